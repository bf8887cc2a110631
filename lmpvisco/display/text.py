"""Numbers with their errors, and aligned tables, for the terminal and for the page."""

from collections.abc import Collection

import numpy as np

from lmpvisco.arrays import Array, significant

Rows = list[list[str]]  # the cells of a table, whose first row has the headings


def with_error(value: float | None, error: float | None = None) -> str:
    """Format a number. If it has an error, round it to that error, as in "890 ± 40".

    The error keeps two digits if its first digit is 1 or 2, and otherwise one. A value that is
    missing or not finite gives a dash.
    """
    if value is None or not np.isfinite(value):
        return "–"
    if not error or not np.isfinite(error):
        return f"{value + 0:.4g}"
    exponent = int(np.floor(np.log10(max(abs(value), error))))
    # The power of ten of the last digit that is shown.
    last = max(int(np.floor(np.log10(error / 2.95))), exponent - 5)
    value, error = round(value, -last) + 0.0, max(round(error, -last), 10.0**last)
    if -4 < exponent < 5:
        return f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    places = exponent - last
    return f"({value / 10.0**exponent:.{places}f} ± {error / 10.0**exponent:.{places}f})e{exponent}"


def to_digits(value: float, digits: int) -> str:
    """Round a number to some significant digits, with no exponent unless it is extreme."""
    return f"{significant(value, digits):g}"


def aligned(rows: Rows) -> str:
    """Return a table as lines of text with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )


def abridged_table(columns: dict[str, Array], most: int = 8) -> str:
    """Return columns of numbers as an aligned table of at most `most` evenly spaced rows."""
    count = len(next(iter(columns.values())))
    chosen = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
    rows = [[with_error(float(column[row])) for column in columns.values()] for row in chosen]
    return aligned([list(columns), *rows])


def number_table(columns: dict[str, Array], target_rows: int = 1000) -> str:
    """Align columns of numbers. A long table is thinned evenly to about `target_rows` rows."""
    rows = [
        ["–" if np.isnan(value) else f"{value:.6g}" for value in row]
        for row in zip(*columns.values(), strict=True)
    ]
    return aligned([list(columns), *rows[:: max(len(rows) // target_rows, 1)]])


def counted_noun(count: int, noun: str, plural: str | None = None) -> str:
    """Return a phrase such as "1 sample" or "1,024 atoms"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def parameter_lines(
    values: dict[str, float], errors: dict[str, float], undetermined: Collection[str]
) -> list[str]:
    """Return a line for each parameter of a fit, with its error or a note that it has none."""
    return [
        f"{name} = {value:.2g} (undetermined)"
        if name in undetermined
        else f"{name} = {with_error(value, errors.get(name))}"
        for name, value in values.items()
    ]
