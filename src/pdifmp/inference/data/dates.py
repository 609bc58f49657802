"""Read dates, and turn them into the model's time.

All cells of a column must fit one format. So 13/02/2024 shows that the day comes first in
01/02/2024 too. If two formats fit all cells and give different dates, the column is refused.
"""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.common import checks
from pdifmp.inference.data.numerals import DURATION, BadCell, is_number

_DAY = 86_400.0
_SECONDS = {"millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0, "day": _DAY}
_SECONDS |= {"week": 7 * _DAY, "month": 365.25 / 12 * _DAY, "year": 365.25 * _DAY}
# A space stands for any of - / . and the comma.
_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y%m%d", "%Y %m"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%b %Y", "%B %Y"),
)
_HALF_A_CENTURY = 50  # Two-digit years that seem further apart may be nearer the other way round.
_DAY_AND_CLOCK = re.compile(
    r"(.*?)(?:[T\s]+(\d\d?:\d\d[:.\d]*\s*(?:[AP]M)?\s*(?:Z|UTC|[+-]\d\d:?\d*)?))?",
    re.IGNORECASE | re.DOTALL,
)
_ADVICE = "write the year first, as in 2024-01-31 or 2024-01-31 14:30"


class Calendar:
    """The model's time, which is 0 at `origin`: the start, or else the earliest of the dates."""

    def __init__(self, dates: list[pd.Timestamp], start: Any, seconds: float) -> None:
        self._seconds, self._has_zone = seconds, dates[0].tz is not None
        for row, date in enumerate(dates):
            if (date.tz is not None) != self._has_zone:
                raise BadCell(row, f"unlike {dates[0]}; give a time zone with all dates or none")
        self.origin = min(dates) if start is None else self.date("t_start", start)

    def date(self, name: str, given: Any) -> pd.Timestamp:
        """Read the argument of this name, which must be a date as the rows' times are."""
        try:
            (date,) = read([given])
        except BadCell as fault:
            raise ValueError(f"the times are dates, but {name} is {given!r}, {fault}") from None
        if (date.tz is not None) != self._has_zone:
            raise ValueError(
                f"{name} is {given!r}; give a time zone with it and with the rows' dates, as in "
                "2024-01-31 14:30+01:00, or with neither"
            )
        return date

    def times(self, dates: list[pd.Timestamp]) -> np.ndarray:
        """Return the model's time at each date."""
        return np.array([(date - self.origin).total_seconds() for date in dates]) / self._seconds


def seconds_in(unit: Any) -> float:
    """Return the length of a unit of time, whose name may be in the plural."""
    singular = str(unit).lower().removesuffix("s")
    return _SECONDS[
        singular if singular in _SECONDS else checks.one_of("time_unit", unit, _SECONDS)
    ]


def as_durations(column: pd.Series) -> pd.Series:
    """Turn a column of times such as 01:30:00 into durations, and leave any other as it is."""
    if all(isinstance(x, datetime.timedelta) or DURATION.fullmatch(str(x)) for x in column):
        return pd.to_timedelta(
            [x if isinstance(x, datetime.timedelta) else str(x) for x in column]
        ).to_series()
    if re.fullmatch(r"\d+:\d\d", str(column.iloc[0])):
        raise BadCell(0, "which may be h:mm or m:ss; write all three parts, as in 01:30:00")
    return column


def are_dates(column: pd.Series) -> bool:
    """Return whether a column of times holds dates, and not numbers or durations."""
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", str(cell)) for cell in column):
        return True
    return not any(isinstance(x, datetime.timedelta) or is_number(str(x).strip()) for x in column)


def read(cells: Sequence[Any]) -> list[pd.Timestamp]:
    """Return the date in each cell.

    Raises:
        BadCell: A cell is no date, or could be two.
    """
    is_text = [isinstance(cell, str) for cell in cells]
    if any(is_text) and any(isinstance(cell, datetime.date) for cell in cells):
        raise BadCell(
            is_text.index(True),
            "which is text among true dates. A spreadsheet that converts only some dates may have "
            "swapped their days and months; check them, and make all cells dates or all text",
        )
    readings = [_as_far_as_it_fits(cells, form) for form in _FORMATS]
    best = max(readings, key=len)
    if len(best) < len(cells):
        like = f" in the form of {cells[0]}" if best else ""
        raise BadCell(len(best), f"not a date{like}; {_ADVICE}")
    whole = [reading for reading in readings if len(reading) == len(cells)]
    for row, found in enumerate(zip(*whole, strict=True)):
        if len(set(found)) > 1:
            choices = " or ".join(f"{date.day} {date:%B %Y}" for date in sorted(set(found)))
            raise BadCell(row, f"which may be {choices}; {_ADVICE}")
    years = [date.year for date in best]
    if "%y" in _FORMATS[readings.index(best)] and np.ptp(years) > _HALF_A_CENTURY:
        doubt = f"which would be in {max(years)}, while another row would be in {min(years)}"
        raise BadCell(int(np.argmax(years)), f"{doubt}; write the years with four digits")
    return best


def _as_far_as_it_fits(cells: Sequence[Any], form: str) -> list[pd.Timestamp]:
    """Read the cells in one format, up to the first that does not fit it."""
    found = []
    with suppress(ValueError):
        for cell in cells:
            found.append(_date(cell, form))
    return found


def _date(cell: Any, form: str) -> pd.Timestamp:
    """Read one cell in this format, or raise ValueError."""
    if isinstance(cell, pd.Period):
        return cell.start_time
    if isinstance(cell, datetime.date | np.datetime64) and not pd.isna(cell):
        return pd.Timestamp(cell)
    day, clock = _DAY_AND_CLOCK.fullmatch(str(cell).strip()).groups("")  # type: ignore[union-attr]
    if day.isdecimal() and len(day) != len("20240131"):
        raise ValueError("strptime would read 202411 as 1 January")
    day = re.sub(r"(?i)\bsept\b", "Sep", day)
    date = datetime.datetime.strptime(re.sub(r"[-/.,\s]+", " ", day).strip(), form)
    return pd.Timestamp(f"{date.isoformat()[:10]} {clock}") if clock else pd.Timestamp(date)
