"""Read the cells of a table from a file, as people and their spreadsheets save one.

A text file says neither what separates its cells nor where its table starts. So it is split by each
usual separator in turn, and the header is sought among the lines above the first row of numbers.
Numbers are left as text, because numerals.py decides each column by its own cells.
"""

import csv
import io
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from bs4 import UnicodeDammit

from pdifmp.inference.data import numerals, workbooks

_SEPARATORS = "\t;,| "  # in the order in which they are tried
# "None" and "Na" may well be the names of series, so fewer words make a label missing.
_MISSING_LABELS = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL"}
_MISSING = {word.lower() for word in _MISSING_LABELS} | {"none"}
_FLAGS = {"true": True, "false": False}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


class Line(NamedTuple):
    """A row of a file, with the number of the line on which it starts."""

    number: int
    cells: list[Any]


class Sheet(NamedTuple):
    """A table's cells.

    Attributes:
        row_word: What the numbers in the frame's index count, as a message calls it.
        point_may_group: Whether the table may come from a place where 1.234 is over a thousand.
    """

    frame: pd.DataFrame
    row_word: str = "row"
    point_may_group: bool = False


def read(file: str, time: str | None, labels: Collection[str]) -> Sheet:
    """Read a text file, a Parquet file, or the first visible sheet of an .xlsx workbook.

    Args:
        time: The name of a column, by which the header can be known.
        labels: The columns that name things, in which 01 is not 1.
    """
    content = Path(file).expanduser().read_bytes()
    if content.startswith(b"PAR1"):
        return Sheet(pd.read_parquet(io.BytesIO(content)))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        rows = workbooks.rows(file, content).items()
        lines = [Line(k, [_plain(x) if isinstance(x, str) else x for x in row]) for k, row in rows]
        return Sheet(_frame(file, _from_header_on(lines, time), labels, "row"), "row", True)

    text = _decoded(file, content)
    separator, lines = _split(file, text, time)
    if _has_row_names(file, lines, text):
        lines[0].cells.insert(0, "")
    _check_widths(file, lines, separator)
    frame = _frame(file, lines, labels, "line")
    # Where the comma marks decimals, spreadsheets separate cells by something else, or quote them.
    times = frame.to_numpy()[:, [_is_named(name, time) for name in frame]].ravel()
    has_decimal_commas = any(re.fullmatch(r"\d+,\d+", str(cell)) for cell in times)
    is_separated_so = separator in "\t;|" and len(lines[0].cells) > 1
    return Sheet(frame, "line", point_may_group=is_separated_so or has_decimal_commas)


def _decoded(file: str, content: bytes) -> str:
    """Return the text of a file in any of Unicode's encodings, or in Windows' Western one."""
    found = UnicodeDammit(content, [json.detect_encoding(content), "cp1252"])
    if content and found.contains_replacement_characters:
        raise ValueError(f"{file} is in an encoding that cannot be told; save it as UTF-8")
    return found.unicode_markup or ""


def _split(file: str, text: str, time: str | None) -> tuple[str, list[Line]]:
    """Choose the separator, and return it with the lines from the header on.

    `csv.Sniffer` misreads decimal commas and titles, and CleverCSV needs a compiler on new Pythons.
    """
    csv.field_size_limit(max(len(text), csv.field_size_limit()))  # a line may be one cell
    tried = []
    for separator in _SEPARATORS:
        lines = _text_lines(text, separator)
        plain = [Line(number, [_plain(cell) for cell in cells]) for number, cells in lines]
        filled = [line for line in plain if any(line.cells)]
        width = len(filled[-1].cells) if filled and separator == " " else None
        table = _from_header_on([_uncommented(x, width, time) for x in filled], time)
        widths = [len(line.cells) for line in table]
        is_split = bool(table) and widths[0] > 1 and max(widths[1:]) > 1
        merits = bool(table), is_split, bool(table) and _names_the_time(table[0], time)
        tried.append((merits, separator, lines, table))
        if is_split and (merits[-1] or time is None):
            break
    _, separator, lines, table = max(tried, key=lambda trial: trial[0])
    _check_quotes(file, lines, separator)
    return separator, table


def _text_lines(text: str, separator: str) -> list[Line]:
    """Split the text into lines of cells, which keep their line breaks."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    lines, number = [], 1
    for row in reader:
        lines.append(Line(number, row))
        number = reader.line_num + 1
    return lines


def _has_row_names(file: str, lines: list[Line], text: str) -> bool:
    """Return whether each row starts with a quoted name that the header lacks, as R writes them."""
    rows = lines[1:]
    if any(len(row.cells) != len(lines[0].cells) + 1 for row in rows):
        return False
    raw = io.StringIO(text, newline=None).readlines()
    names = {row.cells[0] for row in rows if raw[row.number - 1].startswith('"')}
    if len(names) < len(rows):
        return False
    is_filled = any(row.cells[-1] for row in rows)
    if not is_filled and any(map(str.isdecimal, names)):
        raise ValueError(
            f"the rows of {file} may start with R's row names, or end in a stray separator; "
            "save it with row.names = FALSE, or take the separators out"
        )
    return is_filled


def _uncommented(line: Line, width: int | None, time: str | None) -> Line:
    """Take off the "# " that np.savetxt puts before a header, unless it is a column's name.

    Args:
        width: That of the rows, if spaces separate their cells and so make a cell of the "#".
    """
    first, *others = line.cells
    is_extra = first == "#" and len(others) == width
    cells = others if is_extra else [first.removeprefix("# "), *others]
    bare = Line(line.number, cells)
    is_header = _names_the_time(bare, time) or (time is None and not any(map(_is_value, cells)))
    return bare if is_header else line


def _plain(cell: str) -> str:
    """Return a cell without outer spaces, and with its accents and minus signs in one form."""
    return unicodedata.normalize("NFC", cell).strip().replace("−", "-")


def _check_quotes(file: str, lines: list[Line], separator: str) -> None:
    """Refuse a stray quotation mark, which makes one cell of the rows that follow it.

    A note may have several lines too, but they do not look like rows of the table. A ditto mark
    stands alone, so the cell that it opens starts with the separator or with a line break.
    """
    opened_by_ditto = re.compile(rf" *[{separator}]((.*[{separator}])?\Z|.*\n)")
    for number, cells in lines:
        for position, cell in enumerate(cells):
            is_stray = bool(opened_by_ditto.match(cell))
            for swallowed in cell.split("\n")[1:]:
                parts = swallowed.split(separator)
                is_wide = len(parts) >= max(position, min(len(cells), 2))
                is_stray |= is_wide and any(re.match(r"\s*[-+.]?\d", part) for part in parts)
            if is_stray:
                raise ValueError(
                    f'line {number} of {file} opens a quotation mark (") and does not close '
                    "it, so the cells after it would be read as one; close it or take it out"
                )


def _is_named(cell: Any, name: str | None) -> bool:
    return name is not None and str(cell).casefold() == str(name).casefold()


def _names_the_time(line: Line, time: str | None) -> bool:
    return any(_is_named(cell, time) for cell in line.cells)


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or cell.lower() in _FLAGS or numerals.is_number(cell)


def _is_word(cell: Any) -> bool:
    is_filled = not _is_value(cell) and cell.lower() not in _MISSING
    return is_filled and any(letter.isalpha() for letter in cell)


def _from_header_on(lines: list[Line], time: str | None) -> list[Line]:
    """Find the header, and return it with the rows below it. The list is empty if there is none."""
    widths = Counter(len(line.cells) for line in lines[len(lines) // 2 :])
    usual = max(widths, key=widths.__getitem__, default=0)

    def likeness(k: int) -> tuple[bool, int]:
        return len(lines[k].cells) >= usual, sum(map(_is_word, lines[k].cells))

    if naming := [k for k, line in enumerate(lines[:-1]) if _names_the_time(line, time)]:
        # A block of settings may name the time too, but the table is the first with times below it.
        for k, end in pairwise([*naming, len(lines)]):
            place = [_is_named(cell, time) for cell in lines[k].cells].index(True)
            below = [x for row in lines[k + 1 : end] for x in row.cells[place : place + 1]]
            if any(_is_value(cell) or numerals.is_date(cell) for cell in below):
                return lines[k:]
        return lines[max(naming, key=likeness) :]

    # Otherwise a header has no numbers, or it has a word above a column of numbers.
    candidates: list[int] = []
    for k, (_, cells) in enumerate(lines):
        pairs = zip(cells, lines[-1].cells, strict=False)
        if not any(map(_is_value, cells)) or any(_is_word(a) and _is_value(b) for a, b in pairs):
            candidates.append(k)
        elif candidates and len(cells) >= usual:
            # Of two like lines the upper is a title, unless the rows have words and it may be one.
            order = candidates if any(map(_is_word, cells)) else reversed(candidates)
            return lines[max(order, key=likeness) :]
    return []


def _check_widths(file: str, lines: list[Line], separator: str) -> None:
    """Refuse a row with more cells than the header, or with fewer if any might be the lost one.

    Empty cells beyond the header's are harmless only if all rows have them, or if they are spaces.
    """
    narrowest = min((len(line.cells) for line in lines[1:]), default=0)
    for number, cells in lines[1:]:
        width = len(lines[0].cells)
        is_shifted = len(cells) < width if separator == " " else len(cells) > max(width, narrowest)
        if any(cells[width:]) or is_shifted:
            hint = "; quote a decimal comma, or use semicolons" if separator == "," else ""
            raise ValueError(
                f"line {number} of {file} has {len(cells)} cells, and the header in line "
                f"{lines[0].number} has {width}{hint}"
            )


def _frame(file: str, lines: list[Line], labels: Collection[str], row_word: str) -> pd.DataFrame:
    """Arrange the header and the rows as a frame, whose index is their numbers in the file."""
    if not lines:
        raise ValueError(f"{file} needs a line of column names with rows of numbers below it")
    header, *rows = lines
    first_cells = [str(row.cells[0]).lower().rstrip(":") for row in rows]
    if first_cells[-1] in _TOTALS and first_cells.count(first_cells[-1]) == 1:
        raise ValueError(
            f"{row_word} {rows[-1].number} of {file} seems to hold totals; take it out"
        )

    columns = {}
    for k, name in enumerate(header.cells):
        cells = [row.cells[k] if k < len(row.cells) else "" for row in rows]
        if name != "":  # a column without a name is a program's row numbers, or empty
            is_label = any(_is_named(name, label) for label in labels)
            is_label |= any(map(_is_word, cells)) and not any(map(_is_value, cells))
            columns[k] = _labels(cells) if is_label else [_value(cell) for cell in cells]
    frame = pd.DataFrame(columns, index=[row.number for row in rows])
    return frame.set_axis([header.cells[k] for k in columns], axis="columns")


def _value(cell: Any) -> Any:
    """Return None for a missing cell, True or False for a flag, and any other cell as it is."""
    if not isinstance(cell, str):
        return cell
    return None if cell.lower() in _MISSING else _FLAGS.get(cell.lower(), cell)


def _labels(cells: list[Any]) -> list[int] | list[str | None]:
    """Return the labels of series as integers if all are plain ones, and otherwise as text."""
    texts = [str(cell) for cell in cells]
    if all(re.fullmatch(r"0|-?[1-9]\d{0,15}", text) for text in texts):
        return [int(text) for text in texts]
    return [None if text in _MISSING_LABELS else text for text in texts]
