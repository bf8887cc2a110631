#!/usr/bin/env bash
# Give the active environment LAMMPS's potential files, which conda-forge's LAMMPS lacks.
# They are taken from the wheel of LAMMPS, and put where lmpvisco looks for them.
set -euo pipefail
prefix=$(python -c 'import sys; print(sys.prefix)')
folder=$prefix/share/lammps/potentials
[ -d "$folder" ] && exit 0

mkdir -p "$prefix/share/lammps"
work=$(mktemp -d "$prefix/share/lammps/download.XXXXXX")
trap 'rm -rf "$work"' EXIT
python -m pip install --quiet --disable-pip-version-check --root-user-action=ignore \
    --no-deps --only-binary=lammps --target "$work" lammps
mv "$work/lammps/share/lammps/potentials" "$folder"

# LAMMPS's own program, `lmp`, finds them only through this variable.
if [ -d "$prefix/conda-meta" ]; then
    mkdir -p "$prefix/etc/conda/activate.d"
    echo 'export LAMMPS_POTENTIALS="${LAMMPS_POTENTIALS:-$CONDA_PREFIX/share/lammps/potentials}"' \
        >"$prefix/etc/conda/activate.d/lammps-potentials.sh"
fi
