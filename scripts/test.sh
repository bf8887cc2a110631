#!/usr/bin/env bash
# Test the active stack. Usage: test.sh serial|ranks all|first|rest
#
# `ranks` chooses the tests that start several MPI ranks, and `serial` the others.
# `all` runs every test that applies to this stack. `first` runs a share of them: the shares of the
# wheels and of one PETSc stack together hold every test. `rest` runs what `first` leaves out.
set -euo pipefail
cd "$(dirname "$0")/.."
unset PYTHONDONTWRITEBYTECODE # or each of the many child processes would compile the package again
if [ "$LMPVISCO_STACK" = wheels ]; then
    serial="not ranks" first="not ranks or needs" absent_from_rest=serial
else # the tests without the marker `stack` run the same code on every stack
    serial="stack and not ranks" first="ranks or needs" absent_from_rest=ranks
fi
case $2 in
    all) share="" ;;
    first) share=" and ($first)" ;;
    rest) share=" and not ($first)" ;;
    *) echo "PART must be all, first or rest, not $2" >&2; exit 2 ;;
esac
if [ "$2 $1" = "rest $absent_from_rest" ]; then
    exit
fi

echo "Running the $1 tests on the $LMPVISCO_STACK stack"
if [ "$1" = ranks ]; then
    python tests/compile_kernels.py
    exec python -m pytest -q -m "ranks$share"
fi
# Both kinds of test run at the same time. MPI is very slow if a rank has to wait for a core, so the
# serial tests get only the time that the ranks leave.
export OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive
exec nice -n 19 python -m pytest -q -n 2 --dist worksteal -m "$serial$share"
