"""The observed summaries, and how the columns that `summary` gives are matched with theirs."""

import difflib
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.common import checks
from pdifmp.inference.data import numerals
from pdifmp.inference.data.tables import Table, in_any_case

CENSOR_ALIKE = (
    "censor the data and the simulations alike, as by np.minimum(run.stopped_at, t_end) in "
    "summary and t_end for such a trial in the data. Leaving such trials out biases the posterior"
)


class Observed:
    """The data, as a table with a row for each series and a column for each summary.

    A flat list may be one series of many summaries, or many series of one. To tell which,
    `example` is called, and gives what `summary` makes of a few paths.

    Attributes:
        names: The names of the summaries. Those that have none are called by their positions.
        series: The number of rows.
        means: The mean of each summary over the series.
    """

    def __init__(self, given: Any, example: Callable[..., Any], decimal: str | None = None) -> None:
        table = Table(_as_table(given, example), decimal=decimal)
        self.names = _without_labels(table, example)
        values = np.column_stack([table.numbers(table.column("summary", x)) for x in self.names])
        if not np.isfinite(values).all():
            row, k = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"{table.place(row)} has {values[row, k]} for the summary {self.names[k]}, and "
                f"every series needs every summary. If that trial never ended, {CENSOR_ALIKE}. "
                "Take out the row only if its value was lost by chance"
            )
        self.series, self.means = len(values), values.mean(axis=0)

    def in_order(self, summaries: Any) -> Any:
        """Put simulated summaries in the order of the data's columns, by name if both have names.

        Names that have nothing to do with the data's are matched by position, as an array is.
        """
        names = [in_any_case(name, self.names) for name in _names_of(summaries)]
        if self.names == [str(k) for k in range(len(self.names))]:  # the data have no names
            return summaries
        if set(names) == set(self.names):
            return pd.DataFrame(summaries).set_axis(names, axis=1)[self.names]
        if _are_at_odds(names, self.names):
            stray = [name for name in self.names if name not in names]
            cause = f"observed lacks {', '.join(name for name in names if name not in self.names)}"
            if stray:
                cause = checks.unknown("summary in observed", stray[0], names)
            raise ValueError(f"observed and summary(run) must have the same names: {cause}")
        return summaries


def _without_labels(table: Table, example: Callable[..., Any]) -> list[str]:
    """Return the names of the table's columns, less any text that only labels the series.

    A column with text in it is such a label if `summary` names the others and not it. Without
    names, it must hold no number at all, and the others must be as many as the summaries.
    """
    names = list(table.frame.columns)
    is_number = table.frame.map(lambda cell: numerals.is_number(str(cell).strip()))
    is_text = table.frame.map(lambda cell: isinstance(cell, str) or numerals.is_date(cell))
    with_text = {name for name, found in (is_text & ~is_number).any().items() if found}
    if not with_text:
        return names
    summaries = example(seed=1)  # not the fit's next seed, so that labels change none of its draws
    wanted = {in_any_case(name, names) for name in _names_of(summaries)}
    if wanted and wanted <= set(names):
        return [name for name in names if name in wanted or name not in with_text]
    others = [name for name, found in is_number.any().items() if found or name not in with_text]
    return others if len(others) == math.prod(np.shape(summaries)[1:]) else names


def _as_table(given: Any, example: Callable[[], Any]) -> Any:
    """Turn any form of the data into one that `Table` reads, and keep the summaries' names."""
    if isinstance(given, Mapping) and not any(map(np.ndim, given.values())):
        return pd.DataFrame([given])
    if isinstance(given, pd.DataFrame | Mapping | str | os.PathLike):
        return given
    if isinstance(given, list | tuple) and all(isinstance(x, pd.Series | Mapping) for x in given):
        return pd.DataFrame([dict(row) for row in given])
    if not isinstance(given, pd.Series | list | tuple | np.ndarray | float | int | np.number):
        raise ValueError(f"observed must be n × k numbers, found a {type(given).__name__}")

    values = np.atleast_1d(given)
    if values.ndim > 2:
        raise ValueError(f"observed must be n × k, found the shape {values.shape}")
    if values.ndim == 2:
        return pd.DataFrame(values)
    summaries, labels = example(), None
    names = set(_names_of(summaries))
    # Labels that are numbers may be only what is left of a table's row numbers.
    if isinstance(given, pd.Series) and (
        given.index.inferred_type == "string" or set(map(str, given.index)) == names
    ):
        labels = list(given.index)
    if not names.isdisjoint(labels or ()) or np.shape(summaries)[1:] == values.shape:
        return pd.DataFrame(values[None], columns=labels)
    return pd.DataFrame(values)


def _names_of(summaries: Any) -> list[str]:
    """Return the names of a DataFrame's columns as `Table` writes them, or none for an array."""
    if isinstance(summaries, pd.DataFrame) and not isinstance(summaries.columns, pd.RangeIndex):
        return [str(name).strip() for name in summaries.columns]
    return []


def _are_at_odds(names: list[str], others: list[str]) -> bool:
    """Return whether two unequal lists share a name, or have similar ones in different places."""
    lowered = [name.lower() for name in others]
    for position, name in enumerate(names):
        similar = difflib.get_close_matches(name.lower(), lowered, n=1)
        if name in others or (similar and lowered.index(similar[0]) != position):
            return True
    return False
