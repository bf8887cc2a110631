#!/usr/bin/env bash
# Test the active stack. Usage: test.sh serial|ranks all|first|rest|needs [STACKS THAT SHARE THE TESTS]
#
# `ranks` chooses the tests that start several MPI ranks, and `serial` the others.
# `all` runs every test that applies to this stack. `first` runs a share of them: the shares of the
# wheels and of one PETSc stack together hold every test. `rest` runs what `first` leaves out.
# `needs` runs only the tests that need a feature of the stack, such as PETSc.
set -euo pipefail
cd "$(dirname "$0")/.."
unset PYTHONDONTWRITEBYTECODE # or each of the many child processes would compile the package again
export LMPVISCO_TESTED_STACKS="${*:3}" # tests/conftest.py marks `only_here` what the others cannot run
if [ "$LMPVISCO_STACK" = wheels ]; then
    serial="not ranks" first="not ranks or only_here"
else # the tests without the marker `stack` run the same code on every stack
    serial="stack and not ranks" first="ranks or only_here"
fi
case $2 in
    all) share="" ;;
    first) share=" and ($first)" ;;
    rest) share=" and not ($first)" ;;
    needs) share=" and needs" ;;
    *) echo "PART must be all, first, rest or needs, not $2" >&2; exit 2 ;;
esac

run_pytest() {
    local status=0
    "$@" || status=$?
    [ $status = 0 ] || { [ $status = 5 ] && [ -n "$share" ]; } # a share may hold no test of one kind
}

echo "Running the $1 tests on the $LMPVISCO_STACK stack"
if [ "$1" = ranks ]; then
    python tests/compile_kernels.py
    run_pytest python -m pytest -q -m "ranks$share"
else
    # Both kinds of test run at the same time. MPI is very slow if a rank has to wait for a core, so
    # the serial tests get only the time that the ranks leave.
    export OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive
    run_pytest nice -n 19 python -m pytest -q -n 2 --dist worksteal -m "$serial$share"
fi
