#!/usr/bin/env bash
# Make a stack's virtual environment, or bring it up to date. Usage: setup.sh STACK [EXTRA]
set -euo pipefail
cd "$(dirname "$0")/.."
stack=$1
extra=${2:-}
venv=$(scripts/in_stack.sh "$stack" printenv VIRTUAL_ENV)
petsc_version=3.26

apt_install() {
    local missing=() sudo=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing with apt: ${missing[*]}"
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# The requirements of pyproject.toml, without those that Debian supplies.
debian_requirements() {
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
    apt_install python3-lammps lammps lammps-data liblammps-dev python3-slepc4py-real python3-petsc4py-real \
        python3-mpi4py python3-venv libopenblas-dev
elif [ "$stack" = source ] && command -v apt-get >/dev/null; then
    apt_install build-essential libopenblas-dev
fi

stamp="$venv/.ready-$extra"
[ "$stamp" -nt pyproject.toml ] && [ "$stamp" -nt "$0" ] && exit 0
echo "Setting up the $stack stack in $(basename "$venv")"
pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)

if [ "$stack" = system ]; then
    /usr/bin/python3 -m venv --system-site-packages "$venv"
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    ls -d /usr/lib/{petsc,slepc}dir/*/*-real/lib/python3/dist-packages >"$site/debian-petsc.pth"
    # Debian's petsc4py is built against Debian's NumPy, so that one stays.
    numpy=$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__)')
    mapfile -t requirements < <(debian_requirements)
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
