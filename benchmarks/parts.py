"""The list of the parts. A part is a function that yields the rows of one table."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from inspect import signature

GROUPS = "speed", "validation"
Rows = Iterator[Sequence[object]]
Function = Callable[..., Rows]


@dataclass(frozen=True)
class Part:
    """A function, with the heading of its table."""

    function: Function
    heading: str
    only_if_named: bool

    @property
    def module(self) -> str:
        """Such as "speed.spectra"."""
        return self.function.__module__.removeprefix("benchmarks.")

    @property
    def summary(self) -> str:
        """The first line of the docstring."""
        return (self.function.__doc__ or "").split("\n")[0]


_parts: dict[str, Part] = {}


def part(
    heading: str = "task | measured | ratio", only_if_named: bool = False
) -> Callable[[Function], Function]:
    """Register a function as a part. One that needs a path is run only if it is named."""

    def register(function: Function) -> Function:
        if function.__name__ in _parts:
            raise ValueError(f"two parts are named {function.__name__}")
        needs_path = any(p.default is p.empty for p in signature(function).parameters.values())
        _parts[function.__name__] = Part(function, heading, only_if_named or needs_path)
        return function

    return register


def all_parts() -> dict[str, Part]:
    """Import every benchmark, and return the parts by name."""
    for group in GROUPS:
        for module in pkgutil.iter_modules(importlib.import_module(f"benchmarks.{group}").__path__):
            importlib.import_module(f"benchmarks.{group}.{module.name}")
    return dict(_parts)


def select(name: str) -> list[Part]:
    """Return the part of this name, or the parts of a group or of a module such as speed.sound."""
    parts = all_parts()
    if name in parts:
        return [parts[name]]
    return [
        own
        for own in parts.values()
        if f"{own.module}.".startswith(f"{name}.") and not own.only_if_named
    ]
