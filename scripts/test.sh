#!/usr/bin/env bash
# Test the active stack. Tests that start several ranks have the machine to themselves: MPI spins while it waits.
set -euo pipefail
cd "$(dirname "$0")/.."
echo "Testing the $LMPVISCO_STACK stack"
# The PETSc stacks run what depends on the stack; the rest is the same code on all.
[ "$LMPVISCO_STACK" = wheels ] && serial="not ranks" || serial="stack and not ranks"
OMP_NUM_THREADS=1 python -m pytest -q -n 2 --dist worksteal -m "$serial"
python -m pytest -q -m ranks
