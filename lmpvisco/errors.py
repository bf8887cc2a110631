"""The one error and the one warning that users meet."""

import math
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Something that the user can mend: a file, an option or the installation."""


class AccuracyWarning(UserWarning):
    """A result was computed, but it may be wrong or may not mean what it seems to."""


_collectors: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("collectors", default=())


def warn(message: str) -> None:
    """Issue an `AccuracyWarning`, and add it to the result that is being built."""
    collectors = _collectors.get()
    repeated = any(message in messages for messages, _ in collectors)
    for messages, _ in collectors:
        if message not in messages:
            messages.append(message)
    if not repeated and not any(quiet for _, quiet in collectors):
        warnings.warn(message, AccuracyWarning, stacklevel=2)


@contextmanager
def collect_warnings(quiet: bool = False) -> Iterator[list[str]]:
    """Record what `warn` is given. With `quiet`, as on all ranks but one, only record it."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), (messages, quiet)))
    try:
        yield messages
    finally:
        _collectors.reset(token)


@contextmanager
def withhold_warnings() -> Iterator[list[str]]:
    """Record what `warn` is given, and keep it from the user and from every result: the caller decides."""
    messages: list[str] = []
    token = _collectors.set(((messages, True),))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def require_positive(**values: float) -> None:
    """Refuse any value that is not a finite number above zero."""
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"{name} must be a positive number, not {value}")


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def describe_failure(error: BaseException) -> tuple[str, int]:
    """The message and the exit status: 2 for what the user can mend, and a traceback only for a bug."""
    if isinstance(error, KeyboardInterrupt):
        return "lmpvisco: interrupted", 130
    if isinstance(error, MemoryError):
        return f"lmpvisco: error: out of memory. {error}".strip(), 2
    if isinstance(error, InputError | OSError):
        return f"lmpvisco: error: {error}", 2
    return "".join(traceback.format_exception(error)).rstrip(), 1
