"""Run parts of the benchmarks, and print their tables. Without a name, list the parts.

Usage: python -m benchmarks [NAME | NAME=PATH]...
"""

import sys
import warnings
from contextlib import chdir
from inspect import signature
from pathlib import Path

import lmpvisco
from benchmarks.common import WORK
from benchmarks.parts import Part, all_parts, select


def main(words: list[str]) -> None:
    """Check all the names first, so that a mistake does not show only after an hour."""
    chosen = []
    for word in words:
        name, *given = word.split("=", 1)
        paths = [Path(path).resolve() for path in given]
        if not (parts := select(name)):
            sys.exit(f"no part is named {name}: `make bench PARTS=` lists them")
        if paths and not paths[0].exists():
            sys.exit(f"{paths[0]} does not exist")
        for own in parts:
            try:
                signature(own.function).bind(*paths)
            except TypeError:
                sys.exit(f"{name} takes no path" if paths else f"{name} needs a path: {name}=PATH")
            chosen.append((own, paths))
    if not words:
        for name, own in all_parts().items():
            print(f"{name} ({own.module})\n    {own.summary}")
    for own, paths in chosen:
        _run(own, paths)


def _run(own: Part, paths: list[Path]) -> None:
    """Run a part in the folder of its module, where its files are kept for the next run."""
    print(f"\n## {own.function.__name__}\n\n{own.summary}\n\n| {own.heading} |")
    print("|---" * (own.heading.count("|") + 1) + "|", flush=True)
    folder = WORK / own.module
    folder.mkdir(parents=True, exist_ok=True)
    with chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("once", lmpvisco.AccuracyWarning)
        for row in own.function(*paths):
            print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
