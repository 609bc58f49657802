"""Turn a Python function into a graph, and check that the two agree."""

import hashlib
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.graph import FALSE, TRUE, Node
from pdifmp.compiler.trace import arrays, branches, signature, standins
from pdifmp.compiler.trace.context import Refused, Trace, Untraceable, current
from pdifmp.compiler.trace.numbers import Number, value
from pdifmp.compiler.trace.signature import Arguments, describe

Reader = Callable[[Any], Any]  # checks a result's shape, and gives it as nested tuples of numbers

_TOLERANCE = 1e-9


class WrongShape(TypeError):
    """What a `Reader` raises. Its text follows the function's name."""


class Disagreement(Exception):
    """The graph gives other numbers than the function."""


_BEYOND_NUMBA = WrongShape, IndexError, NameError, ImportError, signature.UnknownParameter


@dataclass(frozen=True, eq=False)
class Traced:
    """A function as a graph. Where the function raises, its first output is NaN."""

    name: str
    function: Any
    arguments: Arguments
    read: Reader
    takes_tuples: bool  # or arrays
    result: Any = ()  # nested tuples of nodes
    joins: bool = False  # it uses + or * on a tuple that it is given
    gives_tuples: bool = True  # and no list or array

    @property
    def outputs(self) -> list[Node]:
        return _flat(self.result)

    def __str__(self) -> str:
        return describe(self.name, self.function)


def _flat(nest: Any) -> list[Any]:
    return [x for item in nest for x in _flat(item)] if type(nest) is tuple else [nest]


def _mapped(function: Callable[[Any], Any], nest: Any) -> Any:
    return tuple(_mapped(function, x) for x in nest) if type(nest) is tuple else function(nest)


class Tracer:
    """Traces the functions of one model.

    `examples` holds a few values for each input, at which graphs are compared with functions.
    Parameters that are `varying` become the inputs named "p", and the others data.
    """

    def __init__(
        self,
        params: Mapping[str, Any],
        varying: Collection[str],
        examples: dict[Node, np.ndarray],
        locate: bool = False,
    ) -> None:
        self.trace, self.examples, self.functions = Trace(locate), examples, list[Traced]()
        self._count, symbols, inputs = len(next(iter(examples.values()))), [], 0
        for name, given in params.items():
            first = inputs if name in varying else self.trace.store(given)
            symbols.append(signature.parameter(np.shape(given), first, name in varying))
            for x in np.ravel(given) if name in varying else ():
                examples[graph.symbol("p", inputs)], inputs = np.full(self._count, x), inputs + 1
        record = signature.parameter_class(tuple(params))
        self._params, self._symbolic_params = record(*params.values()), record(*symbols)

    @property
    def digest(self) -> str:
        """Of the graphs, without their data."""
        shapes = [_mapped(lambda _: 0, one.result) for one in self.functions]
        outputs = [x for one in self.functions for x in one.outputs]
        return hashlib.sha256(repr((shapes, graph.digest(outputs))).encode()).hexdigest()

    def __call__(self, name: str, function: Any, arguments: Arguments, read: Reader) -> Traced:
        signature.check(name, function, arguments)
        readings = [Traced(name, function, arguments, read, tuples) for tuples in (True, False)]
        self.trace.example = self._example(0)
        with _refusals(readings[0]):
            self.functions.append(self._either(readings))
        return self.functions[-1]

    def compare_all(self) -> None:
        for traced in self.functions:
            with _refusals(traced):
                self._compare(traced)

    def plainly(self, traced: Traced, inputs: Mapping[Node, float]) -> np.ndarray:
        """What the function itself returns."""
        vector = tuple if traced.takes_tuples else np.array
        args = signature.values(traced.arguments, lambda x: float(inputs[x]), vector, self._params)
        function = traced.function
        with self._tracing():
            if self.trace.uses_numba:  # which would keep for good the globals that it saw first
                function = standins.stand_in(function)
            return np.array(_flat(traced.read(function(*args))), float)

    def _example(self, k: int) -> dict[Node, Any]:
        return {one: values[k] for one, values in self.examples.items()}

    @contextmanager
    def _tracing(self) -> Iterator[None]:
        token = current.set(self.trace)
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            current.reset(token)

    def _either(self, readings: list[Traced]) -> Traced:
        """Try vectors as tuples and as arrays: first by tracing, and then by numba."""
        obstacles: list[BaseException] = []
        for opaque in (False, True):
            found = []
            for k, reading in enumerate(readings):
                if opaque and isinstance(obstacles[k], _BEYOND_NUMBA):
                    continue
                try:
                    with self._tracing():
                        traced = self._traced(reading, opaque)
                    self._compare(traced)
                except (Exception, Untraceable) as obstacle:
                    obstacles.append(obstacle)
                    continue
                found.append(traced)
                if not traced.joins:  # arrays would mean the same
                    break
            if found:
                return self._preferred(*found) if len(found) == 2 else found[0]
        raise ValueError(_explain(readings[0], obstacles))

    def _traced(self, reading: Traced, opaque: bool) -> Traced:
        notes: set[str] = set()

        def vector(items: list[Number]) -> Any:
            return arrays.Tuple(items, notes) if reading.takes_tuples else arrays.symbolic(items)

        def run() -> Any:
            args = signature.values(reading.arguments, Number, vector, self._symbolic_params)
            if opaque:
                from pdifmp.compiler.trace.opaque import call  # numba is slow to import

                result = call(reading.function, tuple(args), {})
            else:
                result = standins.stand_in(reading.function)(*args)
            notes.update(() if _only_tuples(result) else {"other results"})
            return reading.read(result)

        self.trace.operations = 0
        outcome = branches.explore(run)
        if outcome.raised is TRUE:
            raise outcome.errors[0]
        first, *rest = _flat(result := _mapped(value, outcome.result))
        if (wrong := outcome.failed | outcome.raised) is not FALSE:
            outputs = iter([graph.where(wrong, math.nan, first), *rest])
            result = _mapped(lambda _: next(outputs), result)
        gives_tuples = "other results" not in notes
        return replace(reading, result=result, joins="joins" in notes, gives_tuples=gives_tuples)

    def _preferred(self, with_tuples: Traced, with_arrays: Traced) -> Traced:
        """A function that gives tuples is given tuples, as in pdifmp 0.1."""
        keeps = with_tuples.gives_tuples and isinstance(with_tuples.arguments["v"], Node)
        (one, _), (other, _) = self._values(with_tuples), self._values(with_arrays)
        if one.shape != other.shape or not np.allclose(one, other, _TOLERANCE, 0, equal_nan=True):
            warnings.warn(
                f"{with_tuples} uses + or * on a whole vector, which joins or repeats a tuple but "
                f"is arithmetic on an array. It is read as {'a tuple' if keeps else 'an array'}. "
                "To say which you mean, write (*a, *b) to join, or np.array(a) + b to add",
                stacklevel=2,
            )
        return with_tuples if keeps else with_arrays

    def _values(self, traced: Traced) -> tuple[np.ndarray, dict[Node, Any]]:
        """The outputs as (example, output), and the values of all nodes."""
        values = evaluate(outputs := traced.outputs, self.examples, self.trace.data)
        found = np.empty((len(outputs), self._count))
        for k, one in enumerate(outputs):
            found[k] = values[one]
        return found.T, values

    def _compare(self, traced: Traced) -> None:
        outputs, values = self._values(traced)
        for k, found in enumerate(outputs):
            try:
                wanted = self.plainly(traced, self._example(k))
            except Exception as error:
                # A graph goes on with inf or NaN where Python raises. numba also takes a float
                # as a count.
                foreign = any(one.op == "call" for one in values)
                excused = ArithmeticError, ValueError, WrongShape, *[TypeError] * foreign
                if isinstance(error, excused) or np.isnan(found[0]):
                    continue
                raise
            if k == 0 and wanted.tobytes() != self.plainly(traced, self._example(0)).tobytes():
                raise Refused(
                    "it gives different results for one state. Keep nothing from call to call, and "
                    "for random numbers set marks=... and use the uniforms u that a jump receives"
                )
            if (
                wanted.shape == found.shape
                and (abs(wanted - found) <= _TOLERANCE * abs(wanted)).all()
            ):
                continue
            # A small difference of large terms has their rounding errors.
            terms = [
                values[x]
                for one in values
                if one.op in ("add", "subtract", "dot")
                for x in one.args
            ]
            sizes = [abs(np.broadcast_to(term, self._count)[k]) for term in terms]
            slack = 1e-13 * max(size for size in (1e-300, *sizes) if size < math.inf)
            if wanted.shape != found.shape or not np.allclose(
                found, wanted, _TOLERANCE, slack, True
            ):
                raise Disagreement(f"Python gives {wanted[:4]}, but compiled code {found[:4]}")


@contextmanager
def _refusals(traced: Traced) -> Iterator[None]:
    try:
        yield
    except Refused as cause:
        raise ValueError(
            f"{describe(traced.name, traced.function, cause)} is refused: {cause}"
        ) from None
    except Disagreement as cause:
        raise ValueError(_explain(traced, [cause])) from None


def _only_tuples(result: Any) -> bool:
    if isinstance(result, tuple):
        return all(map(_only_tuples, result))
    return not isinstance(result, list | np.ndarray)


def _explain(traced: Traced, obstacles: list[BaseException]) -> str:
    """The first two obstacles are from tracing with tuples and arrays. The rest are numba's."""
    if disagreement := next((x for x in obstacles if isinstance(x, Disagreement)), None):
        return (
            f"{traced} is refused: {disagreement}. Write whole numbers as floats where they may "
            "pass 2**53 or have a negative power, and keep nothing from call to call"
        )
    first, second, *later = obstacles
    only_first = isinstance(first, Untraceable) and not isinstance(second, Untraceable)
    cause = first if only_first else second
    if isinstance(cause, WrongShape):
        return f"{traced} {cause}"
    text = str(cause) if isinstance(cause, Untraceable) else f"{type(cause).__name__}: {cause}"
    if isinstance(cause, IndexError):
        vectors = {key: x for key, x in traced.arguments.items() if isinstance(x, tuple)}
        sizes = [f"{key} holds {len(x)}{' (marks)' * (key == 'u')}" for key, x in vectors.items()]
        text = f"an index is out of range; {', '.join(sizes)}"
    if later and isinstance(cause, Untraceable):
        text += f". Nor can numba compile it: {later[-1]}"
    place = describe(traced.name, traced.function, cause)
    return f"{place} does not compile: {' '.join(text.split())}"
