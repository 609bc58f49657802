"""Calls of code outside the graph. Each is one node, which the compiled loop calls path by path."""

import contextlib
import ctypes
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.graph import Node
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.context import Place, current
from pdifmp.compiler.trace.symbols import arrays
from pdifmp.compiler.trace.symbols.numbers import Number, Types, is_number

_KEPT_CALLS = 16
_NUMBERS = ctypes.POINTER(ctypes.c_double)
Entry = ctypes.CFUNCTYPE(None, _NUMBERS, ctypes.c_int64, _NUMBERS)


class Unsure(Exception):
    """A call that cannot be set apart from its caller with any certainty of the same result."""


class Call:
    """Code outside the graph, as the `detail` of a CALL node.

    Its `entry` is a C function that takes numbers which lie a stride apart, the stride, and the
    model's data. It replaces the numbers with its results, and after them writes 1 if the code
    raised, or else 0.
    """

    is_python = False
    entry: Any
    source: Any  # what is called, for a digest
    example: Any  # an example of its result

    def __init__(self, results: int) -> None:
        self.outputs = results + 1
        # Only its number is in the graph's digest, so other code here compiles nothing new.
        self.name = f"call {len(current.get().calls)}"

    def __repr__(self) -> str:
        return self.name

    @property
    def address(self) -> int:
        return ctypes.cast(self.entry, ctypes.c_void_p).value or 0

    def on(self, inputs: Sequence[Node]) -> list[Node]:
        """Return the nodes of its results. It is called only where the present route is taken."""
        route = current.get().route
        node = graph.node(Op.CALL, graph.REAL, (route.reached, *inputs), self)
        *results, raised = [
            graph.node(Op.RESULT, graph.REAL, (node,), k) for k in range(self.outputs)
        ]
        route.failed |= raised.ne(0)
        return results

    def evaluate(self, needed: Any, args: list[Any], data: np.ndarray) -> np.ndarray:
        """Call it at each state where it is `needed`, and return a row for each output."""
        needed, *args = np.broadcast_arrays(needed, *args)
        rows = np.zeros((needed.size, max(len(args), self.outputs)))
        rows[:, : len(args)] = np.reshape(args, (len(args), needed.size)).T
        for k in np.flatnonzero(needed):
            self.entry(rows[k].ctypes.data_as(_NUMBERS), 1, data.ctypes.data_as(_NUMBERS))
        return rows.T.reshape(-1, *needed.shape)


class Cancelled(BaseException):
    """The exception raised in a thread that is still in a user's function when its run ends."""


class InPython(Call):
    """A call of plain Python from machine code.

    Attributes
    ----------
    place, cause
        The line that needs Python, and the reason.
    error
        The exception that the function raised last.
    """

    is_python = True

    def __init__(
        self,
        function: Callable[[list[float]], Sequence[float]],
        inputs: int,
        results: int,
        source: Any,
        place: Place | None,
        cause: str,
    ) -> None:
        super().__init__(results)
        self._function, self._inputs, self.source = function, inputs, source
        self.place, self.cause = place, cause
        self.error: BaseException | None = None
        self._first_calls: list[tuple[list[float], Sequence[float]]] = []
        self._is_cancelled = False
        self._thread: int | None = None  # the thread that is inside the function, if any
        self.entry = Entry(self._enter)

    def _enter(self, numbers: Any, stride: int, data: Any) -> None:
        found: Sequence[float] = [*[math.nan] * (self.outputs - 1), 1.0]
        try:
            if not self._is_cancelled:
                self._thread = threading.get_ident()
                given = numbers[: self._inputs * stride : stride]
                found = [*self._function(given), 0.0]
                if len(self._first_calls) < _KEPT_CALLS:
                    self._first_calls.append((given, found[:-1]))
        except BaseException as error:  # no exception can pass through machine code
            self.error, self._is_cancelled = error, not isinstance(error, Exception)
        finally:
            self._thread = None
            for k, x in enumerate(found):
                numbers[k * stride] = x

    def evaluate(self, needed: Any, args: list[Any], data: np.ndarray) -> np.ndarray:
        found = super().evaluate(needed, args, data)
        self.pass_on_interruption()
        return found

    def repeats_itself(self) -> bool:
        """Return whether its first calls give the same again, as code without memory would."""
        with np.errstate(all="ignore"), contextlib.suppress(Exception):
            return all(
                np.allclose(self._function(given), then, rtol=1e-9, atol=0, equal_nan=True)
                for given, then in self._first_calls
            )
        return False

    def pass_on_interruption(self) -> None:
        """Raise again an exception such as KeyboardInterrupt that the function met."""
        if self.error and not isinstance(self.error, Exception):
            raise self.error

    def cancel(self) -> None:
        """Make the run end soon, however long the function takes."""
        self._is_cancelled = True
        if thread := self._thread:
            raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
            raise_in(ctypes.c_ulong(thread), ctypes.py_object(Cancelled))


def example_of(inputs: Sequence[Node]) -> np.ndarray:
    """Return the inputs' values at an example on this route. Elsewhere, code may fail or hang."""
    trace = current.get()
    nodes = [trace.route.reached, *inputs]
    values = evaluate(nodes, trace.examples, trace.data)
    columns = np.array(np.broadcast_arrays(*(values[x] for x in nodes)), float)
    for reached, *given in columns.reshape(len(nodes), -1).T:
        if reached:
            return np.array(given)
    raise Unsure


def symbolic_like(example: Any, results: Iterator[Node], types: Callable[[Any], Types]) -> Any:
    """Return a call's results arranged in the numbers, tuples, lists and arrays of an example."""
    if is_number(example):
        return Number(next(results), types(example))
    if isinstance(example, np.ndarray):
        dtype = frozenset({example.dtype.type})
        items = [Number(next(results), dtype) for _ in range(example.size)]
        found = np.array(items, object).reshape(example.shape)
        found.flags.writeable = example.flags.writeable
        return arrays.Array(found, dtype)
    items = [symbolic_like(item, results, types) for item in example]
    return getattr(example, "_make", type(example))(items)
