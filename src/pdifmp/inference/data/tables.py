"""Measurements, checked and put in the order of time.

A column is refused only when it is read, so a table may hold notes and whatever else beside them.
"""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.common import checks, grid
from pdifmp.inference.data import dates, files, numerals

_DITTO_MARKS = "''", '"', "”", "〃", "ditto"
_LONG_GAP = 10  # times the span of the data, as when calendar years count from the year 0


class Table:
    """A DataFrame whose errors name the row as its owner knows it."""

    def __init__(
        self,
        given: Any,
        time: str | None = None,
        labels: Collection[str] = (),
        decimal: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', found {decimal!r}")
        self._decimal = decimal
        self._file = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        if self._file is not None:
            self._sheet = files.read(self._file, time, labels)
        elif isinstance(given, pd.DataFrame | Mapping):
            self._sheet = files.Sheet(pd.DataFrame(given))
        else:
            raise ValueError(
                "data must be a DataFrame or the path of a CSV, .xlsx or Parquet file, "
                f"found a {type(given).__name__}"
            )
        self.frame = self._sheet.frame.rename(columns=lambda name: str(name).strip())
        if self.frame.empty:
            raise ValueError("the data have no rows")

    @property
    def index(self) -> pd.Index:
        """The index for a result with the same rows."""
        return pd.RangeIndex(len(self.frame)) if self._file else self.frame.index

    def place(self, row: int) -> str:
        """Return the words for a row in a message, such as "line 3 of counts.csv"."""
        return f"{self._sheet.row_word} {self.frame.index[row]} of {self._file or 'the data'}"

    def column(self, what: str, name: str) -> pd.Series:
        """Return a column or a level of the index, whose name may be in another case."""
        if isinstance(name, str) and name in self.frame and self.frame[name].ndim == 1:
            return self.frame[name]
        levels = [x for x in self.frame.index.names if isinstance(x, str) and x not in self.frame]
        known = [*self.frame.columns, *levels]
        name = checks.one_of(what, in_any_case(name, known), known)
        if known.count(name) > 1:
            raise ValueError(f"the data have two columns named {name!r}; rename one")
        if name in levels:
            return self.frame.index.get_level_values(name).to_series(index=self.frame.index)
        return self.frame[name]

    def numbers(self, column: pd.Series) -> np.ndarray:
        """Return a column's numbers, with NaN for what is missing, or refuse it."""
        with self.naming_the_cell(column):
            return numerals.read(column, self._decimal, self._sheet.point_may_group)

    @contextmanager
    def naming_the_cell(self, column: pd.Series) -> Iterator[None]:
        """Give the place and the content of a cell that is found to be bad in this block."""
        try:
            yield
        except numerals.BadCell as fault:
            cell = f"{column.name} = {str(column.iloc[fault.row])!r}"
            raise ValueError(f"{self.place(fault.row)} has {cell}, {fault}") from None


def in_any_case(name: Any, known: Collection[str]) -> Any:
    """Return the one known name that differs from this at most in case, or else this name."""
    alike = {one for one in known if one.casefold() == str(name).casefold()}
    return alike.pop() if len(alike) == 1 else name


class Data:
    """The rows of a table, with their times, series and columns of numbers.

    Rows are counted by their position in the table as it was given.

    Attributes:
        t: The model's time at each row.
        calendar: The link between the model's time and dates, if the times were given as dates.
        labels: For each name in `by`, its column.
        starts_at_first: Whether each series starts at its own first row, and not at `t_start`.
        series: For each series, its rows in the order of time.
        columns: The columns of numbers, by the names that `observe` knows them by.
        doubts: Warnings about the data as a whole.
        texts: For each column of words, its name among `columns` and the words that its numbers
            there stand for.
        faults: For each column that cannot be read, the message that says why.
        flags: The names of the columns that were given as True and False.
    """

    def __init__(
        self,
        given: Any,
        time: str,
        by: str | Sequence[str] | None,
        start: Any,
        decimal: str | None = None,
        time_unit: str | None = None,
    ) -> None:
        by_names = [] if by is None else np.atleast_1d(by).tolist()
        self.table = table = Table(given, time, by_names, decimal)
        self.time, self.by = time, by if isinstance(by, str) else by_names or None
        self._times = table.column("time column", time)
        self.starts_at_first = isinstance(start, str) and start == "first"
        given_start = None if self.starts_at_first else start
        self.t, self.t_start, self.calendar = self._read_times(given_start, time_unit)
        if self.starts_at_first:
            self.t_start = float(self.t.min())
        if grid.is_past(self.t_start, self.t.min()):
            first = int(self.t.argmin())
            raise ValueError(
                f"{table.place(first)} has {self._when(first)}, before t_start = "
                f"{start if self.calendar else format(self.t_start, 'g')}; "
                "lower t_start, which is when the state is y0 and v0"
            )

        # A run needs a span, even if every row is at its start.
        self.t_end = float(self.t.max()) if self.t.max() > self.t_start else self.t_start + 1
        self.doubts = self._doubts_of_the_start() if start is None else []

        self.labels = {name: table.column("column for `by`", name) for name in by_names}
        self.series = self._split_into_series()

        self.columns: dict[str, np.ndarray] = {}
        self.flags: list[str] = []
        self.texts: dict[str, tuple[str, list[str]]] = {}
        self.faults: dict[str, str] = {}
        self._namesakes = _by_attribute(table.frame.columns)
        self._originals = {name: labels[0] for name, labels in self._namesakes.items()}
        for name in list(self._originals):
            self._offer(name)

    def _read_times(
        self, start: Any, unit: str | None
    ) -> tuple[np.ndarray, float, dates.Calendar | None]:
        """Return the model's time at each row and at the start, and the calendar if any."""
        table, times = self.table, self._times
        self._refuse_first(times.isna(), f"has no time: its {self.time} is missing")
        seconds = None if unit is None else dates.seconds_in(unit)
        with table.naming_the_cell(times):
            times = dates.as_durations(times) if seconds else times
            if seconds and dates.are_dates(times):
                days = dates.read(times.tolist())
                calendar = dates.Calendar(days, start, seconds)
                return calendar.times(days), 0.0, calendar
            if not seconds and numerals.is_date(times.iloc[0]):
                raise numerals.BadCell(
                    0, "not a number; set time_unit to the model's unit of time, such as 'day'"
                )
        if seconds and pd.api.types.infer_dtype(times).startswith("timedelta"):
            t = pd.to_timedelta(times).dt.total_seconds().to_numpy() / seconds
        else:
            t = table.numbers(times)
        self._refuse_first(np.isinf(t), f"has no time: its {self.time} is infinite")
        if numerals.is_date(start):
            raise ValueError(
                f"t_start is {start!r}, but the times are not dates; give t_start as a number, "
                "or if they are a spreadsheet's serial numbers, format them as dates and save again"
            )
        return t, 0.0 if start is None else checks.finite("t_start", start), None

    def _split_into_series(self) -> list[np.ndarray]:
        """Group the rows by their labels' text, so that their order changes no result."""
        codes = np.zeros(len(self.t), int)
        for name, labels in self.labels.items():
            self._refuse_first(labels.isna(), f"belongs to no series: its {name} is missing")
            self._refuse_first(
                labels.astype(str).isin(_DITTO_MARKS),
                f"has a ditto mark for its {name}; write the label out in every row",
            )
            own, texts = pd.factorize(labels.astype(str), sort=True)
            codes = pd.factorize(codes * len(texts) + own, sort=True)[0]
        order = np.lexsort((self.t, codes))
        return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)

    def keep_only(self, label: Any) -> None:
        """Keep the series with this label, which may be None if there is only one."""
        known = {
            tuple(str(x.iloc[rows[0]]) for x in self.labels.values()): rows for rows in self.series
        }
        if label is None and len(known) > 1:
            raise ValueError(
                f"the data have {len(known):,} series; name one, as in "
                f"series={', '.join(map(repr, next(iter(known))))}"
            )
        if label is not None and not self.labels:
            raise ValueError("series names one of the labels in the column `by`, so give that too")
        if label is not None:
            wanted = np.atleast_1d(np.array(label, object))
            matches = [
                rows
                for texts, rows in known.items()
                if texts == tuple(map(str, wanted))
                or [x.iloc[rows[0]] for x in self.labels.values()] == list(wanted)
            ]
            if not matches:
                checks.one_of("series", ", ".join(map(str, wanted)), [*map(", ".join, known)])
            self.series = matches[:1]
        self.t_start = self.start_of(self.series[0])

    def start_of(self, rows: np.ndarray) -> float:
        """Return the time at which the series with these rows starts."""
        return float(self.t[rows[0]]) if self.starts_at_first else self.t_start

    def as_time(self, name: str, given: Any) -> float:
        """Return the model's time for an argument, which may be a date if the rows' times are."""
        if self.calendar and not isinstance(given, int | float | np.number):
            return float(self.calendar.times([self.calendar.date(name, given)])[0])
        return checks.finite(name, given)

    def attribute_for(self, what: str, column: str) -> str:
        """Read a column that an argument names, and return its name among `columns`."""
        original = self.table.column(what, column).name
        known = {theirs: ours for ours, theirs in self._originals.items()}
        name = known.get(original, f"column_{len(self._originals)}")
        self._originals[name] = original
        self._read_column(name)
        return name

    def of_each_series(self, column: str) -> np.ndarray:
        """Return the one value that a column has in each series, blanks aside."""
        name, found = self.attribute_for("column in per_series", column), []
        for rows in self.series:
            known = rows[~np.isnan(self.columns[name][rows])]
            if not len(known):
                raise ValueError(
                    f"the series of {self.describe(rows[0])} has no value for {column}"
                )
            found.append(self.columns[name][known[0]])
            if len(others := known[self.columns[name][known] != found[-1]]):
                one, other = (self.describe(row, [name]) for row in (known[0], others[0]))
                raise ValueError(
                    f"a column in per_series must be constant within a series, but {column} "
                    f"differs between {one} and {other}"
                )
        return np.array(found)

    def _refuse_first(self, is_bad: Any, fault: str) -> None:
        if is_bad.any():
            raise ValueError(f"{self.table.place(int(np.argmax(is_bad)))} {fault}")

    def _offer(self, name: str) -> None:
        """Read a column for `observe`, as numbers or else as words, or note why that fails."""
        try:
            if not numerals.are_words(column := self._named(name)):
                return self._read_column(name)
            # A blank may be part of a merged cell, and so mean the word above it.
            self._refuse_first(column.isna(), f"has no {column.name}; write a word in every row")
            codes, words = pd.factorize(column.astype(str).str.strip(), sort=True)
            self.texts[name] = f"code_of_{name}", list(words)
            self.columns[f"code_of_{name}"] = codes.astype(float)
        except ValueError as error:
            self.faults[name] = str(error)

    def _named(self, name: str) -> pd.Series:
        """Return the column that `observe` knows by this name, unless that could be another."""
        label = self._originals[name]
        column, own = self.table.column("column", label), checks.as_attribute(label)
        if own != label and len(alike := self._namesakes.get(own, ())) > 1:  # as CD4+ and CD4-
            choices = " or ".join(map(repr, alike))
            raise ValueError(f"row.{own} could be the column {choices}; rename one")
        return column

    def _read_column(self, name: str) -> None:
        """Put a column among `columns`, under the name that `observe` knows it by, or refuse it."""
        column = self._named(name)
        is_time = column.name == self._times.name
        self.columns[name] = self.t if is_time else self.table.numbers(column)
        if pd.api.types.infer_dtype(column) == "boolean":
            self.flags.append(name)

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

    def answer_to(self, names: Collection[str]) -> None:
        """Let the names that `observe` uses stand for columns that differ from them in case."""
        for name in sorted(set(names) - set(self._originals)):
            own = in_any_case(name, self._originals)
            if own != name and own not in names and checks.as_attribute(name) == name:
                self._originals[name] = self._originals[own]
                self._offer(name)

    def is_measurement(self, name: str) -> bool:
        """Return whether one of `columns` holds neither the times nor the labels of the series."""
        others = [None, *(x.name for x in (self._times, *self.labels.values()))]
        return self._originals.get(name) not in others

    def describe(self, row: int, names: Iterable[str] = ()) -> str:
        """Return the place of a row, with its series, its time and the named cells."""
        cells = [f"{name} = {labels.iloc[row]}" for name, labels in self.labels.items()]
        cells.append(self._when(row))
        cells += [f"{name} = {self.columns[name][row]:g}" for name in names]
        return f"{self.table.place(row)} ({', '.join(cells)})"

    def _when(self, row: int) -> str:
        shown = self._times.iloc[row] if self.calendar else f"{self.t[row]:g}"
        return f"{self.time} = {shown}"


def _by_attribute(columns: Iterable[str]) -> dict[str, list[str]]:
    """Return the columns by the names that `observe` knows, such as size_mm for "size (mm)".

    A column whose name Python can read as it is goes first.
    """
    found: dict[str, list[str]] = {}
    for column in sorted(columns, key=lambda name: not name.isidentifier()):
        if (name := checks.as_attribute(column)).isidentifier():
            found.setdefault(name, []).append(column)
    return found
