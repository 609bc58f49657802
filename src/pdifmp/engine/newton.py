"""The implicit step z = y + h b(t, z), solved by Newton's method.

The Jacobian comes from the traced drift, and the elimination is written out entry by entry, so its
zeros cost nothing. Each path iterates until its own equations hold. Two safeguards lead it to the
root that belongs to y. A step that does not lower the residual is halved. And a component pauses
next to 0 before it changes sign, as a rate law like z / (K + z) has a false root beyond its pole.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdifmp.compiler import calculus, graph
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.graph import ONE, ZERO, Node, fma, greatest, symbol, times, where
from pdifmp.compiler.loops import Loop, loops_in
from pdifmp.compiler.operations import Op

_MOST_ROUNDS = 1000  # far out, a round takes only a third off the root of a cubic
_TOLERANCE = 1e-10  # of a residual, relative to its terms; one more step then squares that
_NEAR_ZERO = 1e-8  # the share of y at which a component pauses
_PATIENCE = 30  # rounds, after which there are no pauses, as those can make a cycle
_SHORTEST_STEP = 1e-14  # which will also do then, as a drift like 1 − exp(z) is all rounding near 0
_SOLVED = -1.0  # stands in place of the rounds that are left

Row = dict[int, Node]  # the entries that are not 0


class ImplicitStep:
    """A function from formulas for (t, y, h) to those for z, which are NaN if none is found."""

    def __init__(self, drift: Sequence[Node], time: Node, z: Sequence[Node]) -> None:
        y, last = ([symbol(name, k) for k in range(len(z))] for name in ("start", "last"))
        rounds, lowest, h = (symbol("newton", k) for k in range(3))
        change, excess = _newton_step(drift, z, y, h)

        is_short = graph.every(abs(x) < _SHORTEST_STEP for x in change)
        is_early = rounds > _MOST_ROUNDS - _PATIENCE
        is_solved = (excess <= 0) | (is_short & ~is_early)
        is_lower, pauses, new = excess < lowest, [], []
        for start, before, now, step in zip(y, last, z, change, strict=True):
            is_on_its_side = (now - 2 * _NEAR_ZERO * start) * start > 0
            pauses.append(is_early & is_on_its_side & ((now + step) * start < 0))
            ahead = where(pauses[-1], _NEAR_ZERO * start, now + step)
            new.append(where(is_solved, now + step, where(is_lower, ahead, (now + before) / 2)))
        body = (
            where(is_solved, _SOLVED, rounds - 1),
            where(is_lower, where(graph.some(pauses), math.inf, excess), lowest),
            *new,
            *(where(is_lower, now, before) for now, before in zip(z, last, strict=True)),
        )
        self._time = time
        self._others = [x for x in graph.walk(drift) if x.op == Op.INPUT and x not in z]
        self._loop = Loop((rounds, lowest, *z, *last, *y, h, *self._others), body)

    def __call__(self, t: Node, y: Sequence[Node], h: Node) -> list[Node]:
        others = [t if x is self._time else x for x in self._others]
        first = graph.as_node(float(_MOST_ROUNDS)), graph.as_node(math.inf)
        rounds, _, *z = self._loop.on([*first, *y, *y, *y, h, *others])
        return [where(rounds.eq(_SOLVED), x, math.nan) for x in z[: len(y)]]


def fails(step: Sequence[Node], inputs: Mapping[Node, Any], data: np.ndarray) -> bool:
    """Return whether a scheme's step from these inputs holds an equation that is not solved."""
    loops = loops_in(graph.walk(step))
    values = evaluate(loops, inputs, data)
    return any(values[loop][0] != _SOLVED for loop in loops)


def _newton_step(
    drift: Sequence[Node], z: Sequence[Node], y: Sequence[Node], h: Node
) -> tuple[list[Node], Node]:
    """Return Newton's change of z, and by how much the residuals at z exceed their tolerances."""
    rows, excess = [], []
    for k, slope in enumerate(drift):
        gradient = enumerate(calculus.gradient(slope, z))
        row = {j: -h * entry for j, entry in gradient if entry is not ZERO}
        terms = [y[k], z[k], *(entry * z[j] for j, entry in row.items())]
        residual = graph.total([y[k] - z[k], times(h, slope)])
        excess.append(greatest(0.0, abs(residual) - _TOLERANCE * graph.total(map(abs, terms))))
        rows.append(row | {k: graph.total([ONE, row.get(k, ZERO)]), len(z): residual})
    return _solved(rows), graph.total(excess)


def _solved(rows: list[Row]) -> list[Node]:
    """Solve a linear system whose last column is its right side, with pairwise pivoting."""
    size = len(rows)
    for k in range(size):
        for i in [i for i in range(k + 1, size) if k in rows[i]]:
            columns = sorted(rows[k] | rows[i])
            upper, lower = ([row.get(j, ZERO) for j in columns] for row in (rows[k], rows[i]))
            swaps = abs(lower[0]) > abs(upper[0])
            pairs = zip(columns, upper, lower, strict=True)
            both = {j: (where(swaps, b, a), where(swaps, a, b)) for j, a, b in pairs}
            factor = where(both[k][1].eq(0), 0.0, -both[k][1] / both[k][0])
            rows[k] = {j: pivot for j, (pivot, _) in both.items()}
            rows[i] = {j: fma(factor, *both[j]) for j in columns[1:]}
    found = {size: -ONE}
    for k in reversed(range(size)):
        found[k] = -graph.total(x * found[j] for j, x in rows[k].items() if j > k) / rows[k][k]
    return [found[k] for k in range(size)]
