"""Measurements, checked and put in the order of time."""

import datetime
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.common import checks, grid
from pdifmp.inference.data import files

_LONG_GAP = 10  # times the span of the data
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(rf"\d+[-/.]\d+[-/.]\d+|\d+:\d\d|\d{{4}}-\d\d$|(\d+[- ])?{_MONTH}", re.IGNORECASE)


class Table:
    """A DataFrame whose errors name the row as its owner knows it."""

    def __init__(self, given: Any, time: str | None = None, labels: str | None = None) -> None:
        self._file = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        if self._file is not None:
            given = files.read(self._file, time, labels)
        if not isinstance(given, pd.DataFrame | Mapping):
            raise ValueError(
                "data must be a DataFrame or the path of a CSV or Parquet file, "
                f"found a {type(given).__name__}"
            )
        self.frame = pd.DataFrame(given).rename(columns=lambda name: str(name).strip())
        for name in self.frame.columns[self.frame.columns.duplicated()]:
            raise ValueError(f"the data have two columns named {name!r}; rename one")
        if self.frame.empty:
            raise ValueError("the data have no rows")

    @property
    def index(self) -> pd.Index:
        """For a result with the same rows."""
        return pd.RangeIndex(len(self.frame)) if self._file else self.frame.index

    def place(self, row: int) -> str:
        label = self.frame.index[row]
        if self._file and self.frame.index.name == "line":
            return f"line {label} of {self._file}"
        return f"row {label} of {self._file or 'the data'}"

    def column(self, what: str, name: str) -> pd.Series:
        if name not in self.frame and name in self.frame.index.names and not self._file:
            return self.frame.index.get_level_values(name).to_series(index=self.frame.index)
        return self.frame[checks.one_of(what, name, self.frame.columns)]

    def numbers(self, column: pd.Series) -> np.ndarray:
        """With NaN for what is missing."""
        values = _as_numbers(column)
        for row in np.flatnonzero(np.isnan(values) & column.notna().to_numpy())[:1]:
            found, name = column.iloc[row], column.name
            if isinstance(found, datetime.timedelta):
                fix = f"turn durations into numbers, as in data[{name!r}] / pd.Timedelta(days=1)"
            elif isinstance(found, datetime.date) or _DATE.match(str(found)):
                fix = (
                    "turn dates into numbers in the model's unit of time, as in "
                    f"(pd.to_datetime(data[{name!r}]) - pd.Timestamp(START)) / pd.Timedelta(days=1)"
                )
            else:
                fix = "write a plain number, or leave the cell empty if it is missing"
            raise ValueError(f"{self.place(row)} has {name} = {str(found)!r}, not a number; {fix}")
        return values


def _as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mM":
        return np.full(len(column), np.nan)
    numeric = column if column.dtype.kind in "fiub" else column.astype(object)
    return pd.to_numeric(numeric, errors="coerce").to_numpy(float, na_value=np.nan)


class Data:
    """Rows are counted by their position in the table as it was given.

    Attributes:
        series: For each, its rows in the order of time.
        columns: Those that hold numbers, by the names that `observe` knows them by.
        doubts: Warnings about the data as a whole.
        flags: The names of those columns that were given as True and False.
    """

    def __init__(self, given: Any, time: str, by: str | None, start: float | None) -> None:
        self.t_start = t_start = 0.0 if start is None else checks.finite("t_start", start)
        self.table = table = Table(given, time, by)
        self.time, self.by = time, by
        self.t = table.numbers(table.column("time column", time))
        for row in np.flatnonzero(~np.isfinite(self.t))[:1]:
            raise ValueError(f"{table.place(row)} has no time: {time} is {self.t[row]}")
        if grid.is_past(t_start, self.t.min()):
            raise ValueError(
                f"{table.place(int(self.t.argmin()))} has {time} = {self.t.min():g}, before "
                f"t_start = {t_start:g}; lower t_start, which is when the state is y0 and v0"
            )

        # A run needs a span, even if every row is at its start.
        self.t_end = float(self.t.max()) if self.t.max() > t_start else t_start + 1
        self.doubts = self._doubts_of_the_start() if start is None else []

        self.labels = None if by is None else table.column("column for `by`", by)
        codes = np.zeros(len(self.t)) if self.labels is None else pd.factorize(self.labels)[0]
        for row in np.flatnonzero(codes < 0)[:1]:
            raise ValueError(f"{table.place(row)} belongs to no series: its {by} is missing")
        if self.labels is not None:  # by name, so that the order of the rows changes no result
            codes = pd.factorize(self.labels.astype(str), sort=True)[0]
        order = np.lexsort((self.t, codes))
        self.series = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)

        self.columns: dict[str, np.ndarray] = {}
        self.flags: list[str] = []
        self._with_text: dict[str, pd.Series] = {}
        for name, original in _attribute_names(table.frame.columns).items():
            column = table.frame[original]
            values = _as_numbers(column)
            if (np.isnan(values) == column.isna().to_numpy()).all():
                self.columns[name] = values
                if pd.api.types.infer_dtype(column) == "boolean":
                    self.flags.append(name)
            else:
                self._with_text[name] = column

    def _doubts_of_the_start(self) -> list[str]:
        """Warn if the default start lies far before the data, as it does for calendar years."""
        first, span = self.t.min(), np.ptp(self.t)
        if not 0 < _LONG_GAP * span < first:
            return []
        return [
            f"the model starts at t_start = 0, and the gap before the first row, at {self.time} = "
            f"{first:g}, is {first / span:.0f} times as long as the data; set t_start to the time "
            "at which the state is y0 and v0, or write t_start=0 if that is meant"
        ]

    def refuse_text_in(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._with_text:
                self.table.numbers(self._with_text[name])

    def describe(self, row: int, names: Iterable[str] = ()) -> str:
        cells = [] if self.labels is None else [f"{self.by} = {self.labels.iloc[row]}"]
        cells.append(f"{self.time} = {self.t[row]:g}")
        cells += [f"{name} = {self.columns[name][row]:g}" for name in names]
        return f"{self.table.place(row)} ({', '.join(cells)})"


def _attribute_names(columns: Iterable[str]) -> dict[str, str]:
    """The column "size (mm)" is row.size_mm. A name that Python can read as it is goes first."""
    found: dict[str, str] = {}
    for column in sorted(columns, key=lambda name: not name.isidentifier()):
        if (name := checks.as_attribute(column)).isidentifier():
            found.setdefault(name, column)
    return found
