"""The user's `observe`, which is traced and checked against Python like a model's functions."""

from bisect import bisect_left
from functools import partial
from typing import Any

import numpy as np

from pdifmp.common import checks, warning
from pdifmp.compiler import graph
from pdifmp.compiler.codegen.machine import Executable
from pdifmp.compiler.graph import Node
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace import audit
from pdifmp.compiler.trace.capture import bytecode
from pdifmp.compiler.trace.capture.reach import Reach, codes_in
from pdifmp.compiler.trace.functions import Function, Record, UnknownName, WrongShape
from pdifmp.compiler.trace.symbols.numbers import is_truth
from pdifmp.compiler.trace.tracing import Tracer
from pdifmp.engine.process import T
from pdifmp.errors import PythonFallbackWarning
from pdifmp.inference.data import blanks, kernel
from pdifmp.inference.data.kernel import Particles
from pdifmp.inference.data.tables import Data
from pdifmp.request import Request
from pdifmp.runtime import shapes
from pdifmp.runtime.diagnostics.audit import refuse_memory
from pdifmp.runtime.translation import States, Translation

_TESTS_FOR_NAN = {"isnan", "isfinite", "isna", "notna", "isnull", "notnull", "nansum", "nan_to_num"}


class Density:
    """The log density of a row of data, given the state.

    Attributes:
        used: The columns that it reads, apart from the time and the series.
        is_empty: For each row, whether all of those are blank.
    """

    def __init__(self, observe: Any, translation: Translation, data: Data) -> None:
        checks.function("observe", observe)
        self._data, request = data, translation.request
        data.answer_to(_names_in(observe))
        examples = dict(translation.tracer.trace.examples)
        tracer = Tracer(examples, translation.distrusted)
        params = request.params | {name: x[0] for name, x in request.per_path.items()}
        p = Record("p", "parameter", params, request.per_path, tracer.trace)
        # Floats compile better, so a flag stays True or False only for code that could tell.
        flags = data.flags if bytecode.uses_is(Reach(observe).functions) else ()
        cells = dict.fromkeys(data.columns, 0.0)
        others: dict[str, Any] = {name: partial(_word, *text) for name, text in data.texts.items()}
        others |= {name: partial(_refuse, fault) for name, fault in data.faults.items()}
        row = Record("row", "column", cells, data.columns, tracer.trace, flags, others)
        self._columns = dict(zip(row.symbols, data.columns.values(), strict=True))
        self._symbols = dict(zip(data.columns, row.symbols, strict=True))
        for symbol, values in self._columns.items():
            known = values[np.isfinite(values)]
            examples[symbol] = np.resize(known if len(known) else values, len(examples[T]))

        arguments: Any = translation.arguments | {"p": p, "row": row}
        self._traced = tracer(Function("observe", observe, arguments, _log_density, (0,)))
        self.tracer = tracer
        if tracer.calls_of_python:
            call = tracer.calls_of_python[0]
            warning.warn(
                f"plain Python runs {self._traced.function}, because {call.cause}. The result is "
                "right, but each particle costs microseconds at each row, on one thread",
                PythonFallbackWarning,
            )

        self.used = self._used_columns(observe)
        self._rows = np.column_stack([data.t, *self._columns.values()])
        layout = translation.y, translation.v, (T, *self._columns, *translation.per_path)
        self._program = kernel.compiled(self._traced.outputs[0], *layout)

        missing = np.isnan([data.columns[name] for name in self.used]).reshape(-1, len(data.t))
        self._has_blanks: Any = missing.any(axis=0)
        self.is_empty: Any = self._has_blanks & missing.all(axis=0)
        if self._has_blanks.any():
            symbols = [self._symbols[name] for name in self.used]
            calls_know = not _TESTS_FOR_NAN.isdisjoint(_names_in(observe))
            strict = blanks.strictly(self._traced.outputs[0], symbols, calls_know)
            self._strict_program = kernel.compiled(strict, *layout)
            if self.is_empty.all() and np.isnan(self._at_the_start(request)).all():
                raise ValueError(f"no row has a value for {' or '.join(self.used)}")

    def _at_the_start(self, request: Request) -> np.ndarray:
        """Return the strict density of the first row at the start of a path."""
        start, columns = request.starts[:1], request.columns
        parts = (start[:, part].copy() for part in (columns.y, columns.v, columns.per_path))
        return self._at(self._strict_program, 0, Particles(*parts))

    def _used_columns(self, observe: Any) -> list[str]:
        """Return the columns that `observe` reads, apart from the time and the series."""
        names = [name for name, symbol in self._symbols.items() if self.reads(symbol)]
        if self._traced.calls:  # code outside the graph may be given the whole row
            names = [name for name in names if name in _names_in(observe)] or names
        return [name for name in names if self._data.is_measurement(name)]

    @property
    def measurements(self) -> list[str]:
        """Of the columns that it reads, those that are measured, unlike a dose or a limit.

        A law of scipy.stats tests its point for NaN, which shows what it is the density of.
        """
        points = [x.args[0] for x in self._traced.nodes if x.op == Op.EQUAL and len({*x.args}) == 1]
        scored = set(graph.walk(points))
        data, names = self._data, [name for name in self.used if self._symbols[name] in scored]
        names = names or self.used
        varying = [
            name
            for name in names
            if any(len(np.unique(data.columns[name][rows])) > 1 for rows in data.series)
        ]
        return varying or names

    def reads(self, symbol: Node) -> bool:
        """Return whether the density depends on this symbol."""
        return symbol in self._traced.nodes

    def __call__(self, row: int, particles: Particles) -> np.ndarray:
        """Return the log density of a row, with the shape (filters, particles).

        A row in which all that `observe` reads is blank counts only if `observe` gives the blank
        a meaning, by testing for NaN.
        """
        if not self.is_empty[row]:
            return self._at(self._program, row, particles)
        logs = self._at(self._strict_program, row, particles)
        return np.where(np.isnan(logs), 0.0, logs)

    def takes_a_blank_for_a_value(self, row: int, particles: Particles) -> bool:
        """Return whether a comparison with a blank cell decides some particle's density."""
        if not self._has_blanks[row] or self.is_empty[row]:
            return False
        is_unfounded = np.isnan(self._at(self._strict_program, row, particles))
        return bool(is_unfounded.any() and (is_unfounded & ~np.isnan(self(row, particles))).any())

    def _at(self, program: Executable, row: int, particles: Particles) -> np.ndarray:
        """Run a compiled density for one row and all particles."""
        return kernel.evaluate(program, self.tracer, self._rows[row], particles)

    def _cells(self, rows: Any) -> dict[Node, Any]:
        times = {T: self._data.t[rows]}
        return times | {symbol: values[rows] for symbol, values in self._columns.items()}

    def audit(self, rows: np.ndarray, states: States) -> None:
        """Check the compiled density against plain Python, at a state for each of these rows."""
        audit.compare(self._traced, states | self._cells(rows), self.tracer.trace.data)
        refuse_memory(self._traced)

    def describe(self, row: int) -> str:
        return self._data.describe(row, self.used)

    def lacks(self, row: int) -> list[str]:
        """Return the columns that `observe` reads and that are blank in this row."""
        return [name for name in self.used if np.isnan(self._data.columns[name][row])]

    def advice_on_blanks(self, row: int) -> str:
        """Say how `observe` should treat the blank cells that it took for values in this row."""
        names = self.lacks(row)
        tests = " or ".join(f"math.isnan(row.{name})" for name in names)
        return (
            f"lacks {' and '.join(names)}, and observe takes that NaN for a value; "
            f"let it leave out the term if {tests}"
        )

    def outcome(self, row: int, state: States) -> str:
        """Describe what `observe` returns or raises in plain Python, at one state."""
        self.audit(np.array([row]), state)
        try:
            with np.errstate(all="ignore"):
                inputs = {symbol: x[0] for symbol, x in state.items()} | self._cells(row)
                return f"{self._traced.function} gives {self._traced.function(inputs)[0]}"
        except UnknownName as error:  # a fault of the data or the code, and not of one state
            raise ValueError(f"{self._traced.function.describe(error)}: {error}") from None
        except Exception as error:
            return f"{self._traced.function.describe(error)} raises {error!r}"


class _Word(str):
    """A cell of text. It refuses to stand for a flag or a number, as "no" would count as true."""

    def __bool__(self) -> bool:
        raise UnknownName(f"{self!r} is text; compare it with other text, as in == {self!r}")

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) if isinstance(other, str) else bool(self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def _word(column: str, words: list[str], row: Any) -> str:
    """Return a row's word. Under the tracer, each comparison of this search is a branch."""
    code = getattr(row, column)
    return _Word(words[bisect_left(range(len(words) - 1), True, key=lambda k: bool(code <= k))])


def _refuse(fault: str, row: Any) -> None:
    raise UnknownName(fault)


def _log_density(result: Any) -> tuple[Any, ...]:
    """Read the result of `observe` as one number, and refuse a truth value."""
    if is_truth(shapes.number(result)[0]):
        raise WrongShape("must return a log density, not True or False: 0 if … else -math.inf")
    return shapes.number(result)


def _names_in(observe: Any) -> set[str]:
    """Return every name that `observe` or its helpers might take from a row."""
    codes = [code for one in Reach(observe).functions for code in codes_in(one.__code__)]
    return {x for code in codes for x in (*code.co_names, *code.co_consts) if isinstance(x, str)}
