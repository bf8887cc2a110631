"""Tables of numbers: read as instruments and spreadsheets write them, and written as plain CSV."""

import csv
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike, existing_file, open_binary, text_encoding, write_text
from lmpvisco.errors import InputError, warn

FORMAT_VERSION = 1
FORMAT_COLUMN = "lmpvisco_format"
MOST_ROWS = 2_000_000
MOST_BYTES = 256 * 2**20

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?([1-9]\d{{0,2}}([{other}' ]\d{{3}})+|\d*)([{mark}]\d*)?([eEdD][+-]?\d+)?")
    for mark, other in (".,", ",.")
}
_MISSING = {"", "-", "--", "---", "nan", "na", "n/a", "#n/a", "null", "none"}

Row = tuple[int, list[Any]]  # the line number, and the cells: text, or floats from a workbook


@dataclass(frozen=True)
class Table:
    """The block of numbers in a file, and the headings above it."""

    path: Path
    names: list[str]  # the heading rows of each column, joined; empty if there are none
    rows: list[Row]
    decimal: str | None

    def column(self, index: int) -> Array:
        """A column's numbers, NaN where a cell is empty."""
        cells = [(line, row[index] if index < len(row) else "") for line, row in self.rows]
        return np.array([self._number(line, cell) for line, cell in cells])

    def _number(self, line: int, cell: Any) -> float:
        if isinstance(cell, float):
            return cell
        if cell.lower() in _MISSING:
            return np.nan
        values = {_parse(cell, mark) for mark in self.decimal or ".,"} - {None}
        if len(values) > 1:
            raise InputError(
                f"{self.path}, line {line}: is the mark in {cell!r} a decimal mark or a thousands separator? "
                "Give --decimal point or --decimal comma"
            )
        if not values:
            raise InputError(f"{self.path}, line {line}: {cell[:40]!r} is not a number")
        return values.pop()  # type: ignore[return-value]


def _parse(cell: str, mark: str) -> float | None:
    if not (_NUMBER.fullmatch(cell) and _GROUPED[mark].fullmatch(cell)):
        return None
    digits = re.sub(r"[' ,]" if mark == "." else r"[' .]", "", cell)
    value = float(digits.replace(",", ".").lower().replace("d", "e"))
    return value if np.isfinite(value) else None


def _is_number(cell: Any) -> bool:
    return isinstance(cell, float) or _parse(cell, ".") is not None or _parse(cell, ",") is not None


def _is_data(cells: list[Any]) -> bool:
    return sum(map(_is_number, cells)) >= 2


def _clean(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'").replace("\u200b", "")
    return text.strip().strip('"').strip().removeprefix("'")


def read_table(path: PathLike, what: str, sheet: str | None = None, decimal: str | None = None) -> Table:
    """Find the table in a CSV, TSV, plain-column or xlsx file. `decimal` is "." or ",", or is worked out."""
    path = existing_file(path, what)
    with open_binary(path) as stream:
        content = stream.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MiB for a table")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or an encrypted workbook: save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        rows, delimiter = _workbook_rows(path, content, sheet), ""
    else:
        rows, delimiter = _text_rows(path, content)
    rows = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
    if len(rows) > MOST_ROWS:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows")
    headings, data = _numeric_block(path, rows)
    names = _column_names(headings, data)
    table = Table(path, names, data, decimal or _decimal_mark(data, delimiter))
    if FORMAT_COLUMN in names and table.column(names.index(FORMAT_COLUMN))[0] > FORMAT_VERSION:
        raise InputError(f"{path} has a newer table format than this release reads: upgrade lmpvisco")
    return table


def _text_rows(path: Path, content: bytes) -> tuple[list[Row], str]:
    try:
        text = content.decode(text_encoding(content[:64]))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")  # only the headings can differ between code pages
    lines = re.split(r"\r\n|\r|\n", text.replace("\ufeff", "").rstrip("\x1a\0"), maxsplit=2 * MOST_ROWS)
    if any("\0" in line for line in lines[:100]):
        raise InputError(f"{path} is not a text table or an xlsx workbook")
    for index in range(min(len(lines), 100) - 2, -1, -1):  # a quoted heading may run over two lines
        if re.search(r'(^|[,;\t]) *"[^",;\t]*$', lines[index]) and re.match(r'[^"]*"($|[,;\t])', lines[index + 1]):
            lines[index : index + 2] = [f"{lines[index]} {lines[index + 1]}", ""]
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // 200 + 1]

    def score(delimiter: str) -> tuple[float, bool]:
        rows = [cells for line in sample if _is_data(cells := _split(line, delimiter))]
        # "0,5 1,5" is two columns with decimal commas, and not three with a space in the middle one.
        whole = not any(re.fullmatch(r"[\d.eE+-]+ +[\d.eE+-]+", cell) for cells in rows for cell in cells)
        return round(len(rows) / max(len(sample), 1), 1), whole or delimiter != ","

    delimiter = max((";", "\t", "|", ",", " "), key=score)
    return [(number, _split(line, delimiter)) for number, line in enumerate(lines, 1)], delimiter


def _split(line: str, delimiter: str) -> list[str]:
    comment = line.lstrip().startswith(("#", "%", "//"))
    line = line.lstrip().lstrip("#%/") if comment else line
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|(?:tan\s)?\S+(?:\s*[(\[][^)\]]*[)\]])?', line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    cells = [_clean(cell) for cell in cells]
    return [] if comment and _is_data(cells) else cells


def _workbook_rows(path: Path, content: bytes, sheet: str | None) -> list[Row]:
    import openpyxl  # slow to import, and seldom needed

    def cell(value: Any) -> Any:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return float(value) if is_number else _clean("" if value is None else str(value))

    sheets = {}
    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 4 * MOST_BYTES:
            raise ValueError("it unpacks to more than 1 GiB")
        for page in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # instruments often write a wrong size
            values = itertools.islice(page.iter_rows(values_only=True), MOST_ROWS + 1)
            sheets[page.title] = [(line, [cell(item) for item in row]) for line, row in enumerate(values, 1)]
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from None
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path} has no sheet {sheet!r}; it has {', '.join(sheets)}")
        return sheets[sheet]
    filled = [name for name, rows in sheets.items() if sum(_is_data(cells) for _, cells in rows[:1000]) > 2]
    if len(filled) > 1:
        raise InputError(f"{path} has numbers on the sheets {', '.join(filled)}: choose one with --sheet")
    return sheets[filled[0]] if filled else []


def _numeric_block(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the table, and the table: from its first to its last row of numbers."""
    is_data = [_is_data(cells) for _, cells in rows]
    if not any(is_data):
        raise InputError(f"{path} holds no table: it needs two or more columns of bare numbers")

    def kinds(index: int) -> list[bool]:
        return [_is_number(cell) for cell in rows[index][1] if cell != ""]

    # A title may hold numbers too, but it is not followed by a row like itself.
    first = is_data.index(True)
    start = next((i for i in range(first, len(rows) - 1) if is_data[i] and kinds(i) == kinds(i + 1)), first)
    width, lead = len(rows[start][1]), [_is_number(cell) for cell in rows[start][1]].index(True)

    def belongs(cells: list[Any]) -> bool:
        """A row of the table, perhaps with a bad cell, which must be named and not passed over."""
        return any(map(_is_number, cells if len(cells) == width else cells[lead : lead + 1]))

    while start > min(first, 1) and len(rows[start - 1][1]) == width and belongs(rows[start - 1][1]):
        start -= 1
    last = rows[len(rows) - 1 - is_data[::-1].index(True)][0]
    headings, data = [cells for _, cells in rows[max(start - 3, 0) : start]], []
    for line, cells in rows[start:]:
        if belongs(cells):
            data.append((line, cells))
        elif line < last and cells not in headings:
            warn(f"{path}, line {line}: skipped a line of text inside the table")
    return rows[:start], data


def _column_names(above: list[Row], data: list[Row]) -> list[str]:
    """Join the rows just above the numbers that have a cell over most columns: names, then units."""
    width = max(len(cells) for _, cells in data)
    used = [i for i in range(width) if any(i < len(cells) and cells[i] != "" for _, cells in data[:50])]
    headings: list[list[str]] = []
    for _, cells in reversed(above[-4:]):
        row = [str(cell) for cell in cells] + [""] * width
        filled = sum(row[i] != "" for i in used)
        if all(set(cell) <= set("-=_+:") for cell in row):
            continue
        if filled >= 2 and not any(row[width:]) and len(headings) < 2 and not _is_data(cells):
            if headings and filled < sum(headings[0][i] != "" for i in used):
                break
            headings.insert(0, row)
        elif headings:
            break
    return [" ".join(row[i] for row in headings).strip() for i in range(width)]


def _decimal_mark(data: list[Row], delimiter: str) -> str | None:
    """The mark that some cell allows and the other does not, such as the comma in 0,25."""
    cells = {cell for _, row in data[:2000] for cell in row if isinstance(cell, str) and _NUMBER.fullmatch(cell)}
    misfits = {mark: sum(_parse(cell, mark) is None for cell in cells) for mark in ".,"}
    if misfits["."] != misfits[","]:
        return min(misfits, key=misfits.__getitem__)
    return "." if delimiter != ";" and not any("," in cell for cell in cells) else None


def write_table(path: PathLike, columns: Mapping[str, Sequence[Any] | Array]) -> None:
    """Write columns as CSV, atomically."""
    write_text(path, table_text(columns))


def table_text(columns: Mapping[str, Sequence[Any] | Array]) -> str:
    """Columns as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return repr(float(value)) if np.isfinite(value) else ""

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(cell, columns), FORMAT_COLUMN])
    writer.writerows([*map(cell, row), FORMAT_VERSION] for row in zip(*columns.values(), strict=True))
    return text.getvalue()
