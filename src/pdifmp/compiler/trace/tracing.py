"""Make a graph of each of a model's functions: by tracing, or else by numba, or else by Python.

The plain Python function is the definition, and a graph is only a quicker way to the same numbers.
So anything doubtful ends a trace, and the next way is tried. audit.py checks the result against the
definition.
"""

import contextlib
import hashlib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.common import warning
from pdifmp.compiler import graph
from pdifmp.compiler.graph import FALSE, TRUE, Node
from pdifmp.compiler.trace import audit
from pdifmp.compiler.trace.capture import branches, bytecode, standins
from pdifmp.compiler.trace.capture.reach import Reach
from pdifmp.compiler.trace.context import (
    NeedsPython,
    Obstacle,
    Refused,
    Route,
    Trace,
    Untraceable,
    current,
)
from pdifmp.compiler.trace.fallback import calls
from pdifmp.compiler.trace.functions import (
    Function,
    Traced,
    UnknownName,
    WrongShape,
    filled,
    flat,
    mapped,
    place_of,
    start_of,
)
from pdifmp.compiler.trace.symbols import numbers, vectors
from pdifmp.compiler.trace.symbols.vectors import Note

# The code is wrong whatever the state, and numba would not mend it.
_MISTAKES = WrongShape, NameError, ImportError, UnknownName
_SIGNS_OF_A_FLOAT = re.compile(
    "only integers|must be (of )?integer|as an integer|ufunc '(invert|bit)"
)
Failure = Exception | Obstacle


class Tracer:
    """The tracer of one model's functions. Called with a `Function`, it returns its graph.

    `examples` holds a few values for each input. `distrusted` maps the names of the functions that
    go straight to Python to the reason.
    """

    def __init__(
        self,
        examples: dict[Node, np.ndarray],
        distrusted: Mapping[str, str],
        locate: bool = False,
    ) -> None:
        self.trace, self._distrusted = Trace(examples, locate), distrusted
        self.functions: list[Traced] = []

    @property
    def digest(self) -> str:
        """A digest of the graphs, without their data and without the code that they call."""
        shapes = [mapped(lambda _: 0, one.result) for one in self.functions]
        outputs = [x for one in self.functions for x in one.outputs]
        return hashlib.sha256(repr((shapes, graph.digest(outputs))).encode()).hexdigest()

    @property
    def calls_of_python(self) -> list[calls.InPython]:
        """The calls in all graphs that go to plain Python."""
        return [call for call in self.calls if isinstance(call, calls.InPython)]

    @property
    def calls(self) -> list[calls.Call]:
        """The calls in all graphs that go to numba's code or to plain Python."""
        return [call for one in self.functions for call in one.calls]

    @property
    def addresses(self) -> dict[str, int]:
        """The arguments through which a compiled program makes those calls."""
        return {call.name: call.address for call in self.calls}

    def __call__(self, function: Function) -> Traced:
        function.check_signature()
        try:
            traced = self._best(function)
        except Refused as cause:
            raise ValueError(f"{function.describe(cause)} is refused: {cause}") from None
        self.functions.append(traced)
        return traced

    def _best(self, function: Function) -> Traced:
        """Return the graph from the first of the three ways that works."""
        if function.name in self._distrusted:
            return self._in_python(function, Exception(self._distrusted[function.name]))
        found = self._in_either_reading(function, standins.traced)
        if isinstance(found, Traced):
            return found
        if not isinstance(found, (NeedsPython, IndexError, *_MISTAKES)):
            with contextlib.suppress(audit.Disagreement):
                by_numba = self._in_either_reading(function, _by_numba)
                if isinstance(by_numba, Traced):
                    audit.compare(by_numba, self.trace.examples, self.trace.data)
                    return by_numba
        return self._in_python(function, found)

    def _in_either_reading(self, function: Function, call: Callable[..., Any]) -> Traced | Failure:
        """Trace with vectors as tuples, and again as arrays if that could make a difference."""
        notes: set[Note] = set()
        with_tuples = self._attempt(function, call, notes)
        if call is _by_numba:  # it takes no notes, so plain Python must
            notes |= self._plain_notes(function)
        tuples_will_do = vectors.tuples_will_do(notes, function.v_is_a_number)
        if Note.JOINED in notes:
            self._warn_if_ambiguous(function, tuples_will_do)
        if tuples_will_do and isinstance(with_tuples, Traced):
            return with_tuples
        if Note.JOINED in notes and isinstance(with_tuples, Untraceable):
            return with_tuples
        with_arrays = self._attempt(replace(function, on_arrays=True), call, set())
        if isinstance(with_arrays, Traced | Untraceable):
            return with_arrays
        return with_tuples if isinstance(with_tuples, Traced | Untraceable) else with_arrays

    def _attempt(
        self, function: Function, call: Callable[..., Any], notes: set[Note]
    ) -> Traced | Failure:
        """Trace once, and return the graph or else what went wrong."""
        try:
            with self._tracing():
                result = trace_function(function, call, notes)
        except (Exception, Untraceable) as failure:
            return failure
        if self.trace.meets_numba:
            from pdifmp.compiler.trace.fallback import by_numba

            function = replace(function, code=by_numba.without_numba(function.code))
        return Traced(function, result)

    @contextlib.contextmanager
    def _tracing(self) -> Iterator[None]:
        trace = self.trace
        trace.operations, trace.obstacle, trace.route = 0, None, Route([], {})
        token = current.set(trace)
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            current.reset(token)

    def _at_examples(self, call: Callable[[dict[Node, Any]], Any]) -> list[Any]:
        """Return what plain Python gives or raises at each example."""
        examples, found = self.trace.examples, list[Any]()
        for state in zip(*examples.values(), strict=True):
            try:
                with np.errstate(all="ignore"):
                    found.append(call(dict(zip(examples, state, strict=True))))
            except Exception as error:
                found.append(error)
        return found

    def _plain_notes(self, function: Function) -> set[Note]:
        """Return how the function uses its vectors, when plain Python runs it on tuples."""
        notes: set[Note] = set()
        self._at_examples(lambda inputs: function.with_tuples(inputs, notes))
        return notes

    def _warn_if_ambiguous(self, function: Function, keeps_tuples: bool) -> None:
        """Warn if the function gives different results on tuples and on arrays."""
        with_tuples = self._at_examples(lambda inputs: function.with_tuples(inputs, set()))
        for one, other in zip(with_tuples, self._at_examples(function.with_arrays), strict=True):
            if isinstance(one, Exception) or isinstance(other, Exception):
                continue
            if len(flat(one)) != len(flat(other)) or not np.allclose(
                flat(one), flat(other), 1e-9, 0, True
            ):
                warning.warn(
                    f"{function} uses + or * on a whole vector, which joins or repeats a tuple but "
                    f"is arithmetic on an array. It is read as "
                    f"{'a tuple' if keeps_tuples else 'an array'}. "
                    "To say which you mean, write (*a, *b) to join, or np.array(a) + b to add",
                    UserWarning,
                )
                return

    def _in_python(self, function: Function, failure: Failure) -> Traced:
        """Return a graph that is a single call of the whole function in Python."""
        if self._needs_arrays(function):
            function = replace(function, on_arrays=True)
        shape = self._shape(function, failure)
        blank = mapped(lambda _: 0, shape)
        # A function that never reads t does not hold up a process that stands still between jumps.
        unused = function.symbols[:1] if bytecode.ignores_first_argument(function.code) else []
        symbols, fixed = function.symbols[len(unused) :], dict.fromkeys(unused, 0.0)

        def call(given: list[float]) -> list[float]:
            found = function(fixed | dict(zip(symbols, given, strict=True)))
            if function.shape is None and mapped(lambda _: 0, found) != blank:
                raise WrongShape("must return the same shape at every state")
            return flat(found)

        place = place_of(failure) or start_of(function.code)
        with self._tracing():
            size, cause = len(flat(shape)), _cause(failure)
            node = calls.InPython(call, len(symbols), size, function.code, place, cause)
            self.trace.calls[node] = node
            return Traced(function, filled(shape, node.on(symbols)), is_python=True)

    def _needs_arrays(self, function: Function) -> bool:
        """Return whether a function that runs in Python should be given arrays at once."""
        notes = self._plain_notes(function)
        # On the entries of a tuple, ~(y[0] > 0) would run, but not as NumPy's users mean it.
        if notes != {Note.USED_AS_ARRAY} and not bytecode.inverts(Reach(function.code).functions):
            return False
        with_arrays = self._at_examples(function.with_arrays)
        return Note.JOINED not in notes and not any(isinstance(x, Exception) for x in with_arrays)

    def _shape(self, function: Function, failure: Failure) -> Any:
        """Return a sample of the result, or raise ValueError if the function is at fault."""
        results = self._at_examples(function)
        errors = [x for x in results if isinstance(x, Exception)]
        if isinstance(failure, _MISTAKES) and not errors and self._is_the_users(failure):
            raise ValueError(_explain(function, failure)) from None
        if len(errors) < len(results):
            return next(x for x in results if not isinstance(x, Exception))
        may_depend_on_the_state = isinstance(errors[0], ArithmeticError | ValueError | LookupError)
        if isinstance(failure, Untraceable) and may_depend_on_the_state and function.shape:
            return function.shape
        raise ValueError(_explain(function, errors[0])) from errors[0]

    @staticmethod
    def _is_the_users(failure: Exception) -> bool:
        """Return whether a mistake lies in the user's code, and is not caused by a stand-in."""
        return not isinstance(failure, WrongShape) or failure.is_sure


def trace_function(function: Function, call: Callable[..., Any], notes: set[Note]) -> Any:
    """Return a function's result as nested nodes. Where it would raise, the first is NaN."""

    def run() -> Any:
        result = call(function.code, *function.symbolic_arguments(notes))
        if notes and not vectors.only_tuples(result):
            notes.add(Note.GAVE_OTHERS)
        return function.read(result)

    outcome = branches.explore(run)
    if outcome.raised is TRUE:
        raise outcome.errors[0]
    first, *rest = map(numbers.value, flat(outcome.result))
    if (wrong := outcome.failed | outcome.raised) is not FALSE:
        first = graph.where(wrong, math.nan, first)
    return filled(outcome.result, [first, *rest])


def _by_numba(function: Any, *args: Any) -> Any:
    from pdifmp.compiler.trace.fallback import by_numba  # numba is slow to import

    return by_numba.call(function, args, {})


def _cause(failure: Failure) -> str:
    """Return the reason why a function runs in Python, for the warning."""
    if isinstance(failure, Obstacle) or type(failure) is Exception:
        return str(failure)
    if "_Proxy" in str(failure):
        return "it uses an object in a way that cannot be traced"
    return f"it cannot be traced ({type(failure).__name__}: {' '.join(str(failure).split())})"


def _explain(function: Function, error: Exception) -> str:
    """Return the message for a function that is wrong whatever the state."""
    if isinstance(error, WrongShape):
        return f"{function} {error}"
    text = f"{type(error).__name__}: {error}"
    if _SIGNS_OF_A_FLOAT.search(text):
        text = (
            "a float cannot be an index, a count or a mask, and the state and all parameters are "
            f"floats; write int(x), x.astype(int) or x == 1 ({error})"
        )
    elif isinstance(error, IndexError):
        given = {key: x for key, x in function.arguments.items() if isinstance(x, tuple)}
        sizes = [
            f"{key} holds {len(x)}{' (marks)' if key == 'u' else ''}" for key, x in given.items()
        ]
        text = f"an index is out of range ({error}); {', '.join(sizes)}"
    return f"{function.describe(error)} does not compile: {' '.join(text.split())}"
