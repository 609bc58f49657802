"""Look-ups in a pandas Series or DataFrame at a symbolic label or position."""

from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.context import NeedsPython, fail_unless
from pdifmp.compiler.trace.symbols import arrays, numbers, tables
from pdifmp.compiler.trace.symbols.numbers import Number, value


def look_up(table: Any, key: Any, by_label: bool) -> Any:
    """Return `table.loc[key]` or `table.iloc[key]`, where the row is symbolic."""
    if table.ndim == 2 and type(key) is not tuple:
        return _Row(table, key, by_label)
    if table.ndim == 2:
        key, column = key
        table = table[column] if by_label else table.iloc[:, column]
    if by_label:
        found, key = _place_of_label(table, key)
        fail_unless(found)
    return _column(table, key)[key]


def get(series: Any, key: Any, default: Any = None) -> Any:
    """Return `series.get(key, default)` for a symbolic label."""
    found, place = _place_of_label(series, key)
    if numbers.is_number(default):
        return numbers.choose(found, _column(series, key)[place], default)
    return _column(series, key)[place] if Number(found) else default


class _Row:
    """A DataFrame's row at a symbolic key, which is looked up once a column is named."""

    def __init__(self, frame: Any, key: Any, by_label: bool) -> None:
        self.__parts = frame, key, by_label

    def __getitem__(self, name: Any) -> Any:
        frame, key, by_label = self.__parts
        if not isinstance(name, str) or name not in frame.columns:
            raise NeedsPython("it uses a whole row of a DataFrame; take the column first")
        common = frame.iloc[:1].to_numpy().dtype  # a row has one dtype for all columns
        return look_up(
            frame[name].astype(common) if common.kind != "O" else frame[name], key, by_label
        )

    __getattr__ = __getitem__


def _column(series: Any, key: Any) -> Any:
    if series.ndim != 1 or type(key) is not Number or numbers.is_truth(key):
        raise NeedsPython("it asks pandas for more than one number of one column")
    return arrays.table(series.to_numpy())


def _place_of_label(series: Any, key: Any) -> tuple[Node, Number]:
    """Return whether the label is in the index, and its position, or else any valid one."""
    _column(series, key)
    labels = series.index.to_numpy()
    if labels.dtype.kind not in "iuf" or not series.index.is_unique or not len(labels):
        raise NeedsPython("it looks up a label in an index that is not of distinct numbers")
    label, order = value(key), np.argsort(labels)
    if labels.dtype.kind != "f" and (np.diff(labels.astype(float)) == 1).all():  # no search
        place = graph.real(Op.FLOOR, label - float(labels[0]))
        place = graph.least(graph.greatest(place, 0.0), len(labels) - 1.0)
        return (place + float(labels[0])).eq(label), Number(place, numbers.INT)
    rank = graph.least(tables.rank(labels[order], label, "left"), len(labels) - 1)
    found = tables.entry(labels[order], rank).eq(label)
    return found, Number(tables.entry(order, rank), numbers.INT)
