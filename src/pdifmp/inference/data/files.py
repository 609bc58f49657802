"""A table from a file, as people and their spreadsheets save one."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from pathlib import Path

import pandas as pd

Line = tuple[int, list[str]]  # its number, and its cells

_SEPARATORS = "\t;,| "  # the first that splits the table is taken
_MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "none", "<na>"}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read(file: str | os.PathLike[str], time: str | None, labels: str | None) -> pd.DataFrame:
    """A text file's index is its line numbers. The column `labels` names things, so 01 is not 1."""
    name, content = os.fspath(file), Path(file).expanduser().read_bytes()
    if content.startswith(b"PAR1"):
        return pd.read_parquet(io.BytesIO(content))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{name} is a workbook or an archive; save the table as CSV")

    separator, (_, header), lines = _table(name, _decoded(content), time)
    first_cells = [cells[0].lower().rstrip(":") for _, cells in lines]
    if first_cells[-1] in _TOTALS and first_cells.count(first_cells[-1]) == 1:
        raise ValueError(f"line {lines[-1][0]} of {name} seems to hold totals; take it out")
    columns = {}
    for k, column in enumerate(header):
        cells = {number: row[k] for number, row in lines}
        if column in columns:
            raise ValueError(f"{name} has two columns named {column!r}; rename one")
        if column:  # one without a name is a program's row numbers, or empty
            columns[column] = cells
    numbers = {column: cells for column, cells in columns.items() if column != labels}
    _check_decimal_mark(name, numbers, separator)

    values = {
        column: (_labels if column == labels else _values)([*cells.values()])
        for column, cells in columns.items()
    }
    return pd.DataFrame(values, index=pd.Index([number for number, _ in lines], name="line"))


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:4]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _table(name: str, text: str, time: str | None) -> tuple[str, Line, list[Line]]:
    """The separator, the header, and the rows below it."""
    found = {mark: _from_header_on(_lines(name, text, mark), time) for mark in _SEPARATORS}
    usable = [mark for mark, lines in found.items() if lines]
    if not usable:
        raise ValueError(f"{name} needs a line of column names with rows of numbers below it")
    separator = next((mark for mark in usable if len(found[mark][0][1]) > 1), usable[0])
    header, *lines = found[separator]

    width = len(header[1])
    for number, cells in lines:
        if len(cells) < width or any(cells[width:]):
            hint = "; quote a decimal comma, or separate with semicolons" * (len(cells) > width)
            raise ValueError(
                f"line {number} of {name} has {len(cells)} cells, and the header in line "
                f"{header[0]} has {width}{hint * (separator == ',')}"
            )
    return separator, header, lines


def _lines(name: str, text: str, separator: str) -> list[Line]:
    """Those that are not empty."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [_plain(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} of {name} cannot be read: {error}") from None
    return [line for line in lines if any(line[1])]


def _plain(cell: str) -> str:
    return cell.strip().replace("−", "-")


def _from_header_on(lines: list[Line], time: str | None) -> list[Line]:
    """Of the lines above the first row of numbers, the header is the one that looks most so."""
    widths = Counter(len(cells) for _, cells in lines[len(lines) // 2 :])
    usual = max(widths, key=lambda width: widths[width], default=0)
    candidates: list[tuple[bool, bool, int, int]] = []
    for k, (_, cells) in enumerate(lines):
        if not any(map(_NUMBER.fullmatch, cells)):
            names = sum(cell.lower() not in _MISSING for cell in cells)
            candidates.append((time in cells, len(cells) == usual, names, k))
        elif candidates and len(cells) == usual:
            return lines[max(candidates)[-1] :]
    return []


def _check_decimal_mark(name: str, columns: dict[str, dict[int, str]], separator: str) -> None:
    """1,234 may be a thousand and more, unless another number shows what the comma is."""
    marked: dict[str, list[tuple[int, str]]] = {",": [], ".": []}
    for cells in columns.values():
        for number, cell in cells.items():
            for mark in marked:
                if mark in cell and _NUMBER.fullmatch(cell):
                    marked[mark].append((number, cell))

    for mark, found in marked.items():
        may_group = mark == "," or separator == ";" or marked[","]
        if found and may_group and all(_LIKE_THOUSANDS.fullmatch(cell) for _, cell in found):
            number, cell = found[0]
            raise ValueError(
                f"line {number} of {name} holds {cell}, in which {mark!r} may mark decimals or "
                f"thousands; write {cell}0 or {cell.replace(mark, '')}"
            )
    if all(marked.values()):
        (one, comma), (other, point) = marked[","][0], marked["."][0]
        raise ValueError(
            f"{name} has both {comma} (line {one}) and {point} (line {other}); "
            "use one decimal mark, and none for thousands"
        )


def _values(cells: list[str]) -> list[float | str]:
    """Text stays text, and is refused only if it is needed as a number."""

    def value(cell: str) -> float | str:
        if cell.lower() in _MISSING:
            return float("nan")
        return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else cell

    return [value(cell) for cell in cells]


def _labels(cells: list[str]) -> list[int] | list[str | None]:
    if all(re.fullmatch(r"0|-?[1-9]\d{0,15}", cell) for cell in cells):
        return [int(cell) for cell in cells]
    return [cell or None for cell in cells]
