"""Progress bars and notes on standard error. Silent until the command line turns them on."""

import logging
import sys
import warnings
from collections.abc import Collection, Iterator
from functools import cache
from typing import Any

from tqdm import tqdm

log = logging.getLogger("lmpvisco")


class _AboveTheBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tqdm.write(f"lmpvisco: {record.getMessage()}", file=sys.stderr)


def show_messages(speaking: bool, level: int) -> None:
    """Print each warning as one line; at `logging.INFO`, the rank that is `speaking` adds notes and bars."""

    def show(message: Any, *_: Any, **__: Any) -> None:
        log.warning(f"warning: {message}")

    log.handlers[:] = [_AboveTheBars()]
    log.propagate = False
    log.setLevel(level if speaking else max(level, logging.WARNING))
    warnings.showwarning = show


@cache
def note_once(message: str) -> None:
    """A note that would be tiresome to repeat."""
    log.info(message)


def bar(title: str, total: float | None, unit: str = "step") -> tqdm:
    """A bar that shows once the work has taken a second, and seldom when it goes to a file."""
    return tqdm(
        desc=title,
        total=total,
        unit=unit,
        delay=1,
        leave=False,
        mininterval=0.2 if sys.stderr.isatty() else 5,
        disable=not log.isEnabledFor(logging.INFO),
    )


def counted(items: Collection[Any], title: str, unit: str) -> Iterator[Any]:
    """The items, under a bar."""
    with bar(title, len(items), unit) as progress:
        for item in items:
            yield item
            progress.update()


def duration(seconds: float) -> str:
    """A time span in the unit that suits it."""
    for size, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {name}"
    return f"{seconds:.0f} s"
