"""Load LAMMPS and PETSc, and find the library versions and the shipped LAMMPS scripts.

Loading includes quick checks, so that a faulty installation gives an error message and not a crash
or a wrong result.
"""

import ctypes
import importlib.metadata
import importlib.util
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lmpvisco.disk.files import shipped_folder
from lmpvisco.errors import InputError, argument
from lmpvisco.runtime.launcher import mpi_name
from lmpvisco.version import __version__


def _loaded_libraries(name: str) -> list[str]:
    """Return the paths of this process's shared libraries whose names match a pattern."""
    with suppress(OSError):
        pattern = rf"/.*/{name}\.so[.\d]*$"
        return sorted(set(re.findall(pattern, Path("/proc/self/maps").read_text(), re.MULTILINE)))
    return []


def loaded_mpi_libraries() -> list[str]:
    """Return the paths of the MPI libraries that are loaded in this process."""
    return _loaded_libraries(r"libmpi(?:ch|_cray|_gnu_\d+|_intel)?(?:-[0-9a-f]{8})?")


def _check_one_mpi(package: str) -> None:
    """Raise an error if loading `package` has brought a second MPI library into the process."""
    if len(libraries := loaded_mpi_libraries()) > 1:
        raise InputError(
            f"{package} and mpi4py use two different MPI libraries: {' and '.join(libraries)}. "
            f"Install or build {package} and mpi4py against the same one (for mpi4py, set MPICC to "
            "the mpicc of that MPI and run pip install --no-binary mpi4py mpi4py)"
        )


@contextmanager
def _short_openmp_spin_wait() -> Iterator[None]:
    """Shorten the busy wait of GNU OpenMP if it is loaded in the block, unless the user has set it.

    GNU OpenMP reads this setting when it is loaded. By default a thread waits in a busy loop for
    milliseconds at each barrier of an MD step. That gains little on free cores, and stalls the run
    on shared cores.
    """
    if {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & set(os.environ):
        yield
        return
    os.environ["GOMP_SPINCOUNT"] = "10000"
    try:
        yield
    finally:
        del os.environ["GOMP_SPINCOUNT"]


@cache
def lammps_library() -> ctypes.CDLL:
    """Load and return the LAMMPS shared library, from where the `lammps` module would load it.

    Under a stock `lmp`, return the library that is loaded already. conda-forge has it as two files,
    and a process that loads both crashes at its exit.
    """
    module = importlib.util.find_spec("lammps")
    if module is None or module.origin is None:
        raise InputError("the lammps Python module is not installed: pip install 'lammps[mpi]'")
    beside_module = Path(module.origin).with_name(
        "liblammps.dylib" if platform.system() == "Darwin" else "liblammps.so"
    )
    usual = str(beside_module) if beside_module.exists() else beside_module.name
    try:
        with _short_openmp_spin_wait():
            library = ctypes.CDLL([*_loaded_libraries("liblammps"), usual][0], ctypes.RTLD_GLOBAL)
    except OSError as error:
        raise InputError(
            f"cannot load LAMMPS's library: {error}. It must be on LD_LIBRARY_PATH (on Debian, "
            f"install liblammps-dev) and be built for the MPI that mpi4py uses ({mpi_name()})"
        ) from None
    _check_one_mpi("LAMMPS")
    return library


def has_petsc() -> bool:
    """Return whether petsc4py and slepc4py are installed."""
    return all(importlib.util.find_spec(name) for name in ("petsc4py", "slepc4py"))


def load_petsc(comm: MPI.Comm) -> tuple[Any, Any]:
    """Return the PETSc and SLEPc modules, initialised. All ranks of `comm` must call it."""
    remedy = f"or work without PETSc by using {argument('engine', 'scipy')}"
    try:
        import petsc4py
        import petsc4py.lib

        bindings = petsc4py.lib.ImportPETSc()  # type: ignore[attr-defined, unused-ignore]
    except (ImportError, OSError) as error:
        raise InputError(
            f"PETSc cannot be imported ({error}): install petsc4py and slepc4py, {remedy}"
        ) from None
    _check_one_mpi("PETSc")
    # This symbol belongs to the serial replacement for MPI that PETSc uses when built without MPI.
    if hasattr(ctypes.CDLL(bindings.__file__), "Petsc_MPI_Init"):
        raise InputError(f"PETSc was built without MPI: rebuild it with mpicc on PATH, {remedy}")
    if (scalar := bindings.ScalarType.__name__) != "float64":
        raise InputError(
            f"PETSc was built with {scalar} scalars: use a real, double-precision build (on "
            "Debian, install python3-slepc4py-real; elsewhere, configure PETSc with "
            f"--with-scalar-type=real), {remedy}"
        )
    if not bindings.Sys.isInitialized():
        # Initialisation is collective, but ranks outside a sub-communicator may never call this.
        ranks = None if comm.size == MPI.COMM_WORLD.size else MPI.COMM_SELF
        petsc4py.init(["lmpvisco", "-no_signal_handler"], comm=ranks)  # see `stopping.py`
    try:
        from petsc4py import PETSc
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"SLEPc cannot be imported ({error}): build slepc4py on this PETSc, {remedy}"
        ) from None
    return PETSc, SLEPc


def versions() -> dict[str, str]:
    """Return the versions to store in a result. Code that uses LAMMPS or PETSc adds theirs."""
    found = {"lmpvisco": __version__, "python": platform.python_version(), "mpi": mpi_name()}
    for name in ("numpy", "scipy", "numba", "h5py", "mpi4py"):
        with suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def shipped_script(name: str) -> Path:
    """Return the path of a file in `lammps_inputs/`."""
    return shipped_folder("lammps_inputs") / name
