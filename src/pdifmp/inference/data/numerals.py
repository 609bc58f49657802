"""Read a column as numbers, whether a point or a comma marks its decimals.

Most numbers can be read in only one way: 0,5 and 1,234.5 and 1,234,567. But 1,234 can be read in
two. It takes the reading that another cell of its column proves for that mark, or it is refused.
"""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd

_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?|inf(inity)?"
        rf"|[1-9]\d{{0,2}}(?P<group>[{other}'’\s])\d{{3}}((?P=group)\d{{3}})*([{mark}]\d*)?)",
        re.IGNORECASE,
    )
    for mark, other in _OTHER.items()
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(rf"\d+[-/.]\d+[-/.]\d+|\d{{4}}-\d\d$|(\d+[- ])?{_MONTH}\w*\W+\d", re.IGNORECASE)
DURATION = re.compile(r"(?:\d+ days? )?\d+:[0-5]\d:[0-5]\d(\.\d+)?")


class BadCell(ValueError):
    """A cell that cannot be read. The message follows the words "line 3 has z = 'x', "."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def is_number(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def is_date(cell: object) -> bool:
    """Return whether the cell is a date or a duration, or is text that looks like a date."""
    kinds = datetime.date | datetime.timedelta | pd.Period
    return isinstance(cell, kinds) or bool(_DATE.match(str(cell)) or DURATION.fullmatch(str(cell)))


def are_words(column: pd.Series) -> bool:
    """Return whether a column holds names of things, and nothing that is meant as a number."""
    values = column.tolist() if column.dtype.kind == "O" else []
    cells = {x.strip() if isinstance(x, str) else "0" for x in values if pd.isna(x) is not True}
    return bool(cells) and not any(is_number(x) or is_date(x) or re.match(r"\W", x) for x in cells)


def read(column: pd.Series, decimal: str | None, point_may_group: bool) -> np.ndarray:
    """Return the column's numbers, with NaN for those that are missing.

    Args:
        decimal: The decimal mark, if the user has named it.
        point_may_group: Whether 1.234 is in doubt, as 1,234 always is.

    Raises:
        BadCell: A cell is no number, or could be two.
    """
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    cells = column.astype(object).tolist()
    by_point, by_comma = (np.array([_number(cell, mark) for cell in cells]) for mark in ".,")
    is_text = np.isnan(by_point) & np.isnan(by_comma) & column.notna().to_numpy()
    if is_text.any():
        row = int(is_text.argmax())
        raise BadCell(row, f"not a number; {_advice(cells[row])}")

    # The rows that can be read with only this decimal mark.
    proofs = {
        ".": np.flatnonzero(np.isnan(by_comma) & ~np.isnan(by_point)),
        ",": np.flatnonzero(np.isnan(by_point) & ~np.isnan(by_comma)),
    }
    if decimal is None:
        in_doubt = np.flatnonzero((by_point < by_comma) | (by_point > by_comma))
        decimal = _decimal_mark(cells, proofs, in_doubt, point_may_group)
    elif len(against := proofs[_OTHER[decimal]]):
        raise BadCell(against[0], f"not a number if decimal is {decimal!r}; use one decimal mark")
    return by_point if decimal == "." else by_comma


def _number(cell: object, decimal: str) -> float:
    """Return the cell's value under this decimal mark, or NaN if it has none."""
    if not isinstance(cell, str):
        with suppress(TypeError, ValueError):
            return float(cell)  # type: ignore[arg-type]
    elif found := _PATTERNS[decimal].fullmatch(cell.strip()):
        return float(found[0].replace(found["group"] or "", "").replace(",", "."))
    return np.nan


def _decimal_mark(
    cells: list[str], proofs: dict[str, np.ndarray], in_doubt: np.ndarray, point_may_group: bool
) -> str:
    """Return the decimal mark that a column's own cells show."""
    if len(proofs["."]) and len(proofs[","]):
        first, second = sorted(rows[0] for rows in proofs.values())
        raise BadCell(second, f"below {cells[first]} in the same column; use one decimal mark")
    decimal = "," if len(proofs[","]) else "."
    # 0,5 shows what a comma is, but the point of a 1.125 beside it may be a slip.
    settled = {mark for mark in ".," if any(mark in cells[row] for row in proofs[decimal])}
    if decimal == "." and not point_may_group:
        settled.add(".")
    for row in in_doubt:
        mark = "," if "," in cells[row] else "."
        if mark not in settled:
            raise BadCell(
                row,
                f"in which {mark!r} may mark decimals or thousands; set decimal to {mark!r} if it "
                f"marks decimals, or to {_OTHER[mark]!r} if this is {cells[row].replace(mark, '')}",
            )
    return decimal


def _advice(cell: object) -> str:
    """Say what to do about a cell that is not a number."""
    if re.match(r"\s*[<>≤≥]", str(cell)):
        return (
            "a value beyond a limit is censored, and a blank in its place would bias the fit. "
            "Write the limit, mark the row in another column, and score it by the probability of "
            "lying beyond the limit, as with stats.norm.logcdf"
        )
    if is_date(cell):
        return "only the times of rows can be dates or durations"
    if str(cell).startswith("="):
        return "open the workbook and save it, so that its formulas have results"
    return "write a plain number, or leave the cell empty if it is missing"
