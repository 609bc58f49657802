"""Read the cells of an .xlsx workbook as its author sees them."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="1"|calcOnSave="0"')
_CLOCK = re.compile(r"(d+ *)?[hms:.0]+( am/pm)?(;@)?")  # a format without a calendar date
_LONGEST_DURATION = 10_000  # days; as a date, that is in 1927


def rows(file: str, content: bytes) -> dict[int, list[Any]]:
    """Return the filled rows of the first visible sheet by their numbers, with "" for a blank."""
    from openpyxl import load_workbook  # which is slow to import

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which we skip
            books = [load_workbook(io.BytesIO(content), True, data_only=x) for x in (True, False)]
            sheets = [
                next(x for x in one.worksheets if x.sheet_state == "visible") for one in books
            ]
            settings = zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml")
            # A program that cannot calculate leaves that to the next, and saves each result as 0.
            no_result = (None, 0) if _NOT_CALCULATED.search(settings) else (None,)
            for sheet in sheets:
                sheet.reset_dimensions()  # which reach as far as any cell was ever formatted
            pairs = (
                zip(*pair, strict=True) for pair in zip(*(x.rows for x in sheets), strict=True)
            )
            found = [[_value(cell, typed, no_result) for cell, typed in row] for row in pairs]
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise ValueError(
            f"{file} is an archive, or a workbook that cannot be read ({error}); "
            "save the table as CSV or .xlsx"
        ) from None
    filled = {k: row for k, row in enumerate(found, 1) if any(str(cell).strip() for cell in row)}
    width = max(map(len, filled.values()), default=0)
    return {k: row + [""] * (width - len(row)) for k, row in filled.items()}


def _value(cell: Any, as_typed: Any, no_result: tuple[Any, ...]) -> Any:
    """Return a cell's value, or its formula if that was never calculated."""
    from openpyxl.utils.datetime import to_excel

    value = cell.value
    if isinstance(value, datetime.date | datetime.time):
        # A date in a format such as h:mm, at the very start of Excel's calendar, is a duration.
        days = to_excel(value, cell.parent.parent.epoch)
        shown = re.sub(r'".*?"|\[.*?\]|\\', "", cell.number_format.lower())
        if days < 1 or (days < _LONGEST_DURATION and _CLOCK.fullmatch(shown)):
            value = datetime.timedelta(days)
    saved = value.total_seconds() if isinstance(value, datetime.timedelta) else value
    if as_typed.data_type == "f" and cell.data_type in ("n", "d") and saved in no_result:
        return getattr(as_typed.value, "text", as_typed.value)
    return "" if value is None else value
