"""Reads a CSV table the way people and spreadsheets save one."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

from pipeline.text_encoding import decode_text

DELIMITERS = ",;\t|"
UNKNOWN = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
YES = {"1", "true", "yes", "y"}
NO = {"0", "false", "no", "n"}


class TableError(ValueError):
    """A table cannot be used; the message says where and why."""


def read_table(path: Path | str, required: Sequence[str] = ("file",)) -> list[dict[str, str]]:
    """The rows, trimmed, under column names in lower case with underscores.

    The header is the first line that names every `required` column, so a title may stand above it.
    """
    path = Path(path)
    text = _text(path)
    try:
        for delimiter in DELIMITERS:
            reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
            for _, cells in zip(range(20), reader, strict=False):
                header = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]
                if set(required) <= set(header):
                    return _rows(path, header, [(reader.line_num, row) for row in reader])
    except csv.Error as error:
        raise TableError(f"{path.name} is not a well-formed CSV file: {error}") from error
    raise TableError(f"{path.name} has no header line with the columns: {', '.join(required)}")


def number(row: dict[str, str], column: str) -> float | None:
    """None for an empty cell or a missing column. A decimal comma is read as a point."""
    cell = row.get(column, "")
    if cell.lower() in UNKNOWN:
        return None
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        raise TableError(f"{_place(row, column)} is {cell!r}, which is ambiguous; write it without a comma")
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise TableError(f"{_place(row, column)} is {cell!r}, which is not a number")
    return value


def label(row: dict[str, str], column: str) -> bool | None:
    """None for a label that is not known."""
    cell = re.sub(r"[.,]0+$", "", row.get(column, "").lower())
    if cell in UNKNOWN:
        return None
    if cell not in YES | NO:
        raise TableError(f"{_place(row, column)} is {row[column]!r}; a label is 1, 0 or empty")
    return cell in YES


def _place(row: dict[str, str], column: str) -> str:
    return f"{column} of {row.get('file') or row.get('record') or 'a row'}"


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise TableError(f"{path} cannot be read: {error.strerror}") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise TableError(f"{path.name} is a workbook; save it as CSV UTF-8")
    try:
        return decode_text(data)
    except ValueError as error:
        raise TableError(f"{path.name}: {error}; save it as CSV UTF-8") from error


def _rows(path: Path, header: list[str], lines: list[tuple[int, list[str]]]) -> list[dict[str, str]]:
    if twice := sorted({name for name in header if name and header.count(name) > 1}):
        raise TableError(f"{path.name} has more than one column named {', '.join(twice)}")
    rows = []
    for line, raw in lines:
        cells = [cell.strip() for cell in raw]
        if any(cells[len(header) :]):
            raise TableError(f"{path.name}, line {line}, has more cells than the header; is a quote missing?")
        if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
            cells += [""] * (len(header) - len(cells))
            rows.append({name: cell for name, cell in zip(header, cells, strict=False) if name})
    return rows
