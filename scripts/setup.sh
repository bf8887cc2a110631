#!/usr/bin/env bash
# Make a stack's virtual environment, or bring it up to date. Usage: setup.sh STACK [EXTRA]
set -euo pipefail
cd "$(dirname "$0")/.."
stack=$1
extra=${2:-}
venv=$(scripts/in_stack.sh "$stack" printenv VIRTUAL_ENV)
petsc_version=3.26

# The requirements of pyproject.toml, without LAMMPS and mpi4py, which Debian or conda-forge supplies.
other_requirements() {
    "$venv/bin/python" - "$extra" <<'PYTHON'
import sys, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"].get(sys.argv[1], []):
    if not requirement.startswith(("lammps", "mpi4py")):
        print(requirement)
PYTHON
}

if [ "$stack" = system ]; then
    command -v apt-get >/dev/null || { echo "The system stack needs apt: use STACK=source" >&2; exit 2; }
    scripts/apt_install.sh python3-lammps lammps lammps-data liblammps-dev python3-slepc4py-real python3-petsc4py-real \
        python3-mpi4py python3-venv libopenblas-dev
elif [ "$stack" = source ] && command -v apt-get >/dev/null; then
    scripts/apt_install.sh build-essential libopenblas-dev
fi

stamp="$venv/.ready-$extra"
[ "$stamp" -nt pyproject.toml ] && [ "$stamp" -nt environment.yml ] && [ "$stamp" -nt "$0" ] && exit 0
echo "Setting up the $stack stack in $(basename "$venv")"
pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)

if [ "$stack" = conda ]; then
    conda=$(type -P micromamba mamba conda | head -n 1) || true
    conda=${conda:-${MAMBA_EXE:-${CONDA_EXE:-}}}
    [ -n "$conda" ] || { echo "The conda stack needs micromamba, mamba or conda on the PATH" >&2; exit 2; }
    if ! cmp -s environment.yml "$venv/.environment.yml"; then
        rm -rf "$venv"
        CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
            "$conda" env create --quiet --prefix "$venv" --file environment.yml >/dev/null
        cp environment.yml "$venv/.environment.yml"
    fi
    mapfile -t requirements < <(other_requirements)
    "${pip[@]}" --root-user-action=ignore "${requirements[@]}"
    "${pip[@]}" --root-user-action=ignore --no-deps --editable .
    scripts/in_stack.sh conda scripts/install_potentials.sh
elif [ "$stack" = system ]; then
    /usr/bin/python3 -m venv --system-site-packages "$venv"
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    ls -d /usr/lib/{petsc,slepc}dir/*/*-real/lib/python3/dist-packages >"$site/debian-petsc.pth"
    # Debian's petsc4py is built against Debian's NumPy, so that one stays.
    numpy=$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__)')
    mapfile -t requirements < <(other_requirements)
    "${pip[@]}" "numpy==$numpy" "${requirements[@]}"
    "${pip[@]}" --no-deps --editable .
else
    "${PYTHON:-python3}" -m venv "$venv"
    "${pip[@]}" --editable ".${extra:+[$extra]}"
fi

if [ "$stack" = source ]; then
    key=$("$venv/bin/python" -c 'import sys, importlib.metadata as m; print(sys.implementation.cache_tag + "-mpich-" + m.version("mpich"))')
    cache="${XDG_CACHE_HOME:-$HOME/.cache}/lmpvisco/petsc-$petsc_version-$key"
    scripts/build_petsc_wheels.sh "$venv" "$cache" "$petsc_version"
fi
touch "$stamp"
