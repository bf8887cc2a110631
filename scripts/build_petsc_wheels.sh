#!/usr/bin/env bash
# Build PETSc, SLEPc and their Python bindings as wheels, against the MPI of a virtual environment.
# Usage: build_petsc_wheels.sh VENV WHEEL_FOLDER VERSION
# Wheels already in the folder are reused. Each one is installed, as the next needs it to build.
set -euo pipefail
venv=$(cd "$1" && pwd)
wheels=$2
version=$3
mkdir -p "$wheels"

# Without mpicc on PATH, PETSc builds without MPI and does not say so.
export PATH="$venv/bin:$PATH"
export LD_LIBRARY_PATH="$venv/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-debugging=0 --with-x=0 COPTFLAGS=-O2"
command -v mpicc >/dev/null || { echo "no mpicc in $venv/bin or on PATH" >&2; exit 1; }

for package in petsc slepc petsc4py slepc4py; do
    if ! compgen -G "$wheels/$package-$version*.whl" >/dev/null; then
        echo "Building $package $version into $wheels"
        pip install --quiet patchelf cython setuptools wheel
        # The bindings are thin and huge: optimising them costs minutes and gains nothing.
        case $package in *4py) export CFLAGS="-O0 -g0" ;; esac
        pip wheel --quiet --no-build-isolation --no-deps --no-cache-dir --wheel-dir "$wheels" "$package==$version.*"
    fi
    pip install --quiet --no-deps "$wheels/$package-$version"*.whl
done
