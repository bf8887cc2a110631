"""The exit status, where LAMMPS ends the process itself."""

import ctypes
import sys
from collections.abc import Callable

_LIBC = ctypes.CDLL(None)


@ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p)
def _on_native_exit(status: int, _: object) -> None:
    """A LAMMPS without exceptions calls `exit(1)` on any error, which is to be 2. `-help` and `quit` keep theirs."""
    session = sys.modules.get("lmpvisco.md.session")
    is_quit = sys.argv[1] == "run" and session is not None and session.has_exceptions()
    _LIBC.fflush(None)
    _LIBC._exit(2 if status == 1 and not is_quit else status)


def guarding_the_status(main: Callable[[], int]) -> int:
    """Run a command that starts LAMMPS. C's exit handlers run in the reverse of their order here."""
    status = 1
    _LIBC.on_exit(_on_native_exit, None)
    try:
        status = main()
    finally:  # Python will be gone by the time of a regular exit, so these must end the process first
        _LIBC["__cxa_atexit"](_LIBC._exit, ctypes.c_void_p(status), None)
        _LIBC["__cxa_atexit"](_LIBC.fflush, None, None)
    return status
