"""Check a graph against the plain function that it was made from.

Both are evaluated at the same states. They may differ by rounding, which cancellation or a
threshold can magnify without limit. So a difference beyond the tolerance counts only if it is also
larger than what random changes to the last digits of the graph's own operations bring about.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdifmp.compiler.evaluation import Values, evaluate, stacked
from pdifmp.compiler.graph import REAL, Node
from pdifmp.compiler.operations import STEPS, Op
from pdifmp.compiler.trace.functions import Traced, flat

States = Mapping[Node, np.ndarray]  # for each symbol, its value at each state

_TOLERANCE = 1e-9
_ROUNDING, _TRIALS = 1e-14, 16  # by how much, and how often, results are disturbed
_EXACT = {*STEPS, Op.CONSTANT, Op.DATUM, Op.LOOKUP, Op.WHERE, Op.LEAST, Op.GREATEST, Op.TO_REAL}
_EXACT |= {Op.NEGATIVE, Op.FABS, Op.PICK, Op.CALL}


class Disagreement(Exception):
    """The finding that a graph gives other numbers than its function."""

    def __init__(self, traced: Traced, python: object, ours: np.ndarray) -> None:
        shown = f"raises {python!r}" if isinstance(python, Exception) else f"gives {python}"
        super().__init__(f"the audit found that Python {shown} where compiled code gave {ours}")
        self.traced = traced


def compare(traced: Traced, states: States, data: np.ndarray) -> None:
    """Raise `Disagreement` if the two differ beyond rounding at any of these states."""
    symbols = traced.function.symbols
    given = {x: states[x] for x in symbols}
    values = evaluate(traced.outputs, given, data)
    ours = _outputs(traced, values, len(states[symbols[0]]))
    theirs, errors = ours.copy(), {}
    with np.errstate(all="ignore"):
        for k, state in enumerate(np.array([*given.values()]).T.tolist()):
            try:
                theirs[k] = flat(traced.function(dict(zip(symbols, state, strict=True))))
            except Exception as error:
                errors[k] = error
        close = (abs(ours - theirs) <= _TOLERANCE * abs(theirs)) | (ours == theirs)

    for k, raised in errors.items():
        if not np.isnan(ours[k, 0]) and not _is_excused(raised, values, k):
            raise Disagreement(traced, raised, ours[k, :4])
    for k in sorted({*np.flatnonzero(~close.all(axis=1))} - errors.keys()):
        # A NaN stops the run, whatever the other numbers are.
        both_stop = np.isnan(ours[k]).any() and np.isnan(theirs[k]).any()
        if not both_stop and not _is_rounding(traced, given, data, k, ours[k], theirs[k]):
            wrong = ~close[k]
            raise Disagreement(traced, theirs[k, wrong][:4], ours[k, wrong][:4])


def _outputs(traced: Traced, values: Values, count: int) -> np.ndarray:
    return stacked([*map(values.__getitem__, traced.outputs), np.empty(count)])[:-1].T


def _is_excused(error: Exception, values: Values, k: int) -> bool:
    """Return whether Python's error at the k-th state is one that compiled code need not raise."""
    if any(one.op == Op.CALL and not one.detail.is_python for one in values):
        return isinstance(error, ArithmeticError | ValueError | TypeError)
    numbers = (x for one, x in values.items() if one.dtype == REAL and one.op != Op.CALL)
    met_the_infinite = any(not np.isfinite(x[k] if np.ndim(x) else x) for x in numbers)
    return met_the_infinite and isinstance(error, ArithmeticError | ValueError)


def _is_rounding(
    traced: Traced, states: States, data: np.ndarray, k: int, ours: np.ndarray, theirs: np.ndarray
) -> bool:
    """Return whether rounding errors in the graph can explain the difference at the k-th state."""
    signs = np.random.default_rng(0)

    def disturb(one: Node, value: Any) -> Any:
        if one.dtype != REAL or one.op in _EXACT:
            return value
        size = abs(value)
        if one.op == Op.DOT:  # its terms may have cancelled
            size = np.max(abs(data[one.detail])) * len(one.detail) * largest
        return value + _ROUNDING * size * signs.uniform(-1, 1, _TRIALS) * (value != np.rint(value))

    state = {symbol: np.full(_TRIALS, x[k]) for symbol, x in states.items()}
    if traced.calls:  # code that remembers its calls would vary too, but not by rounding
        again = _outputs(traced, evaluate(traced.outputs, state, data), _TRIALS)
        if not np.array_equal(again, np.tile(ours, (_TRIALS, 1)), equal_nan=True):
            return False
    largest = max(abs(x[0]) for x in state.values())
    trials = _outputs(traced, evaluate(traced.outputs, state, data, disturb), _TRIALS)
    with np.errstate(all="ignore"):
        spread = np.fmax.reduce(abs(trials - ours), axis=0)
        return bool((abs(ours - theirs) <= _TOLERANCE * abs(theirs) + 4 * spread).all())
