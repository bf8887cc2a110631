#!/usr/bin/env bash
# Run a command that cannot see the files of any stack but the active one. Usage: hide_other_stacks.sh COMMAND...
# They are covered in a mount namespace of its own, so nothing changes for other processes.
# The environment that LMPVISCO_ALSO_VISIBLE names, if any, is not covered.
set -euo pipefail
shopt -s nullglob
root=$(cd "$(dirname "$0")/.." && pwd)

if [ "$1" != --inside ]; then
    unshare=(unshare --mount)
    [ "$(id -u)" = 0 ] || unshare+=(--map-root-user)
    "${unshare[@]}" mount -t tmpfs none "$root/scripts" 2>/dev/null && exec "${unshare[@]}" "$0" --inside "$@"
    echo "This system allows no mount namespace, so the other stacks' files stay visible" >&2
    exec "$@"
fi
shift

others=("$root"/.venv*)
if [ "$LMPVISCO_STACK" != system ]; then
    others+=(/usr/share/lammps /usr/lib/{petsc,slepc}dir /usr/bin/{lmp,mpirun,mpiexec,mpicc})
    others+=(/usr/lib/*/{openmpi,liblammps*,libmpi.so*})
fi
for path in "${others[@]}"; do
    if [ "$path" -ef "$VIRTUAL_ENV" ] || [ "$path" -ef "${LMPVISCO_ALSO_VISIBLE:-}" ]; then
        continue
    elif [ -d "$path" ]; then
        mount -t tmpfs -o ro none "$path"
    elif [ -f "$path" ]; then
        mount --bind /dev/null "$path"
    fi
done
unset LAMMPS_POTENTIALS
exec "$@"
