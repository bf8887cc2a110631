#!/usr/bin/env bash
# Run a command in a stack's virtual environment. Usage: in_stack.sh STACK COMMAND...
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
export LMPVISCO_STACK=$1
shift
case $LMPVISCO_STACK in
    wheels) export VIRTUAL_ENV="$root/.venv" ;;
    conda | system | source) export VIRTUAL_ENV="$root/.venv-$LMPVISCO_STACK" ;;
    *) echo "STACK must be wheels, conda, system or source, not $LMPVISCO_STACK" >&2; exit 2 ;;
esac
export PATH="$VIRTUAL_ENV/bin:$PATH"
# Open MPI refuses root, and more ranks than cores, unless it is told.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
export OMPI_MCA_btl_tcp_disable_family=6 # or Open MPI 5 complains of link-local IPv6 addresses
exec "$@"
