"""The user's `observe`: traced like a model's functions, and held to plain Python like them."""

from typing import Any

import numpy as np

from pdifmp.common import checks, warning
from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node
from pdifmp.compiler.trace import audit
from pdifmp.compiler.trace.functions import Function, Record, WrongShape
from pdifmp.compiler.trace.numbers import is_truth
from pdifmp.compiler.trace.reach import Reach, codes_in
from pdifmp.compiler.trace.tracing import Tracer
from pdifmp.engine.process import T
from pdifmp.errors import PythonFallbackWarning
from pdifmp.inference.data import kernel
from pdifmp.inference.data.tables import Data
from pdifmp.runtime import shapes
from pdifmp.runtime.audit import refuse_memory
from pdifmp.runtime.translation import States, Translation

_TESTS_FOR_NAN = {"isnan", "isfinite", "isna", "notna", "isnull", "notnull"}


class Density:
    """The log density of a row of data, given the state.

    Attributes:
        used: The columns that it reads, apart from the time and the series.
        is_skipped: For each row, whether all of those are missing.
    """

    def __init__(self, observe: Any, translation: Translation, data: Data) -> None:
        checks.function("observe", observe)
        self._data, request = data, translation.request
        examples = dict(translation.tracer.trace.examples)
        tracer = Tracer(examples, translation.distrusted)
        params = request.params | {name: x[0] for name, x in request.per_path.items()}
        p = Record("p", "parameter", params, request.per_path, tracer.trace)
        row = Record("row", "column", dict.fromkeys(data.columns, 0.0), data.columns, tracer.trace)
        self._columns = dict(zip(row.symbols, data.columns.values(), strict=True))
        self._symbols = dict(zip(data.columns, row.symbols, strict=True))
        for symbol, values in self._columns.items():
            known = values[np.isfinite(values)]
            examples[symbol] = np.resize(known if len(known) else values, len(examples[T]))

        arguments: Any = translation.arguments | {"p": p, "row": row}
        try:
            self._traced = tracer(Function("observe", observe, arguments, _log_density, (0,)))
        except ValueError as error:
            data.refuse_text_in(x for x in _names_in(observe) if f"column {x!r}" in str(error))
            raise
        self.tracer, self._tables = tracer, tracer.trace.data
        for call in tracer.calls_of_python[:1]:
            warning.warn(
                f"plain Python runs {self._traced.function}, because {call.cause}. The result is "
                "right, but each particle costs microseconds at each row, on one thread",
                PythonFallbackWarning,
            )

        self._rows = np.column_stack([data.t, *self._columns.values()])
        shared = T, *self._columns, *translation.per_path
        self._program = kernel.compiled(
            self._traced.outputs[0], translation.y, translation.v, shared
        )

        self.used = self._used_columns(observe)
        missing = [np.isnan(data.columns[name]) for name in self.used]
        self.is_skipped = np.all(missing, axis=0) if missing else np.zeros(len(data.t), bool)
        if self.is_skipped.all():
            raise ValueError(f"no row has a value for {' or '.join(self.used)}")
        self._unguarded = [name for name in self.used if not self._asks_if_missing(name, observe)]

    def _asks_if_missing(self, name: str, observe: Any) -> bool:
        if self._traced.calls and not _TESTS_FOR_NAN.isdisjoint(_names_in(observe)):
            return True
        cell = self._symbols[name]
        tests = cell.ne(cell), cell.eq(cell), graph.is_finite(cell)
        return any(map(self.reads, tests))

    def _used_columns(self, observe: Any) -> list[str]:
        names = [name for name, symbol in self._symbols.items() if self.reads(symbol)]
        if self._traced.calls:  # code outside the graph may be given the whole row
            names = [name for name in names if name in _names_in(observe)] or names
        return [name for name in names if name not in (self._data.time, self._data.by)]

    def reads(self, symbol: Node) -> bool:
        return symbol in self._traced.nodes

    def __call__(self, row: int, y: np.ndarray, v: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """As (filters, particles). The filters' `starts` end with their parameters."""
        if self.is_skipped[row]:
            return np.zeros((len(starts), len(y) // len(starts)))
        return self._at(self._rows[row], y, v, starts)

    def blanks(self, row: int) -> list[str]:
        """The row's missing cells that `observe` reads, and never tests for NaN."""
        missing = [name for name in self._unguarded if np.isnan(self._data.columns[name][row])]
        return [] if self.is_skipped[row] else missing

    def scored_blank(self, row: int, logs: np.ndarray, *states: np.ndarray) -> str | None:
        """One that decides these results, as it does not if another column tells to ignore it."""
        for name in self.blanks(row):
            column, cells = self._data.columns[name], self._rows[row].copy()
            known = column[np.isfinite(column)]
            for value in {known.min(initial=0), known.max(initial=1)}:
                cells[1 + list(self._symbols).index(name)] = value
                if not np.array_equal(self._at(cells, *states), logs, equal_nan=True):
                    return name
        return None

    def advice(self, row: int, otherwise: str) -> str:
        """For a row that no particle can explain."""
        return "".join(f"It {lacking(name)}" for name in self.blanks(row)[:1]) or otherwise

    def _at(
        self, cells: np.ndarray, y: np.ndarray, v: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        filters, particles = len(starts), len(y) // len(starts)
        own = starts[:, y.shape[1] + v.shape[1] + 1 :]
        shared = np.concatenate([cells[None].repeat(filters, axis=0), own], axis=1)
        results = np.empty((filters, particles))
        arguments = {"filters": filters, "particles": particles, "y": y, "v": v, "shared": shared}
        addresses = {call.name: call.address for call in self._traced.calls}
        with np.errstate(all="ignore"):
            self._program(self._tables, arguments | addresses | {"results": results})
        return results

    def _cells(self, rows: Any) -> dict[Node, Any]:
        times = {T: self._data.t[rows]}
        return times | {symbol: values[rows] for symbol, values in self._columns.items()}

    def audit(self, rows: np.ndarray, states: States) -> None:
        """With a state for each of these rows."""
        audit.compare(self._traced, states | self._cells(rows), self._tables)
        refuse_memory(self._traced)

    def describe(self, row: int) -> str:
        return self._data.describe(row, self.used)

    def lacks(self, row: int) -> list[str]:
        return [name for name in self.used if np.isnan(self._data.columns[name][row])]

    def outcome(self, row: int, state: States) -> str:
        """What plain Python does at one state, in words."""
        self.audit(np.array([row]), state)
        try:
            with np.errstate(all="ignore"):
                inputs = {symbol: x[0] for symbol, x in state.items()} | self._cells(row)
                return f"{self._traced.function} gives {self._traced.function(inputs)[0]}"
        except Exception as error:
            return f"{self._traced.function.describe(error)} raises {error!r}"


def lacking(name: str) -> str:
    return (
        f"lacks {name}, and observe takes that NaN for a value; "
        f"let it leave out the term if math.isnan(row.{name})"
    )


def _log_density(result: Any) -> tuple[Any, ...]:
    if is_truth(shapes.number(result)[0]):
        raise WrongShape("must return a log density, not True or False: 0 if … else -math.inf")
    return shapes.number(result)


def _names_in(observe: Any) -> set[str]:
    """All that its code, or its helpers', might take from a row."""
    codes = [code for one in Reach(observe).functions for code in codes_in(one.__code__)]
    return {x for code in codes for x in (*code.co_names, *code.co_consts) if isinstance(x, str)}
