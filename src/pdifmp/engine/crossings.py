"""When and where a stretch first crosses a boundary that stops the path or forces a jump.

If there is noise across the boundary, the time is drawn from the first-passage law of the gap's
Brownian bridge. W at that time is then drawn given that the gap is 0. Without such noise, the time
is the root of the gap along the trial step, which the Illinois variant of regula falsi finds.
"""

import math
from collections.abc import Sequence
from functools import partial

from pdifmp.compiler import graph
from pdifmp.compiler.graph import ZERO, Node, least, sqrt, where
from pdifmp.engine import bridges
from pdifmp.engine.boundaries import MOST_TRIES, Bridge, bridge
from pdifmp.engine.path import Path
from pdifmp.engine.process import BoundaryFormulas
from pdifmp.engine.streams import LARGEST_EXPONENTIAL, PASSAGE, W_AT_BOUNDARY, draw, normal, uniform

_TOLERANCE = 1e-13  # for a root, relative to the change in g over the stretch


class CrossingSearch:
    """The search for the first boundary that a stretch crosses, which ends the stretch there."""

    def __init__(self, path: Path, cell: Node) -> None:
        self._path, self._cell, self._across = path, cell, path.code.rows(path.m)
        numbers = [path.code.variable(0.0, varying=True) for _ in range(9)]
        # The bridge of the first boundary that is crossed.
        self._first = Bridge._make([*numbers[:3], ZERO])
        self._share, self._tries = numbers[3:5]  # the fraction of the stretch before the crossing
        self._bracket = numbers[5:]  # a fraction on either side of the root, each with its g

    def examine(self, gaps: Sequence[Node], moved: Node) -> None:
        """Go on with the gaps after a trial step to `end`, and set `moved` if that moves `end`."""
        path, code = self._path, self._path.code
        with code.when(path.boundary >= 0):
            self._refine(gaps, moved)
        with code.when(path.boundary < 0):
            code.set(self._share, math.inf)
            for k, boundary in enumerate(path.process.boundaries):
                if not boundary.reflects:
                    self._test(k, boundary, gaps[k])
            with code.when(path.boundary >= 0):
                code.set([moved, path.at_proposal, path.next_known.t], [True, False, path.end.t])
                code.copy(path.next_known.w, path.end.w)
        with code.when(moved):
            self._move_end()

    def _test(self, k: int, boundary: BoundaryFormulas, gap: Node) -> None:
        """Note the k-th boundary if the stretch crosses it, and sooner than any other so far."""
        path, code = self._path, self._path.code
        one = bridge(path, k, path.begin, path.end, self._cell)._replace(end=gap)
        with code.when(~one.is_clear(LARGEST_EXPONENTIAL)):
            one = Bridge(*code.let(*one))
            # It starts on the boundary and moves inwards.
            leaves = one.start.eq(0) & one.variance.eq(0) & (one.end >= 0)
            with code.when(~one.is_clear(one.depth) & ~leaves & graph.is_finite(one.end)):
                (share,) = code.let(_passage(one, draw(path.stretch_key, PASSAGE, k)))
                with code.when(share < self._share):
                    code.set([path.boundary, self._share, *self._first[:3]], [k, share, *one[:3]])
                    code.set(self._bracket, [0.0, one.start, 1.0, one.end])
                    code.set(self._across, path.at(path.process.noise_across(boundary), path.begin))

    def _refine(self, gaps: Sequence[Node], moved: Node) -> None:
        """Take one step of the Illinois method, if there is no noise across the boundary."""
        path, code, first, gap = self._path, self._path.code, self._first, ZERO
        for k, one in enumerate(gaps):
            gap = where(path.boundary.eq(k), one, gap)
        (gap,) = code.let(gap)
        off = (abs(gap) > _TOLERANCE * (first.start - first.end)) & (self._tries < MOST_TRIES)
        with code.when(first.variance.eq(0) & (first.start > 0) & off):
            a, at_a, b, at_b = self._bracket
            turns = gap * at_b < 0
            code.set(
                self._bracket, [where(turns, b, a), where(turns, at_b, at_a / 2), self._share, gap]
            )
            root = (a * at_b - b * at_a) / (at_b - at_a)
            code.set([self._share, self._tries, moved], [root, self._tries + 1, True])

    def _move_end(self) -> None:
        """Move `end` to the crossing, and draw W there given that the gap is 0."""
        path, code, first, share = self._path, self._path.code, self._first, self._share
        begin, end, known, across = path.begin, path.end, path.next_known, self._across
        code.set(end.t, least(begin.t + share * (known.t - begin.t), known.t))
        bridges.draw_at(
            path, end, known.t, known.w, partial(normal, draw(path.stretch_key, W_AT_BOUNDARY))
        )
        with code.when(first.variance > 0):
            gap = code.variable(first.start + share * (first.end - first.start), varying=True)
            for j in code.each(path.m):
                line = begin.w[j] + share * (known.w[j] - begin.w[j])
                code.set(gap, gap + across[j] * (end.w[j] - line))
            for j in code.each(path.m):
                code.set(
                    end.w[j], end.w[j] - across[j] * gap * (known.t - begin.t) / first.variance
                )


def _passage(one: Bridge, key: Node) -> Node:
    """Return the fraction s of the stretch after which a bridge that reaches 0 first does so.

    s / (1 − s) has an inverse Gaussian law, which is drawn as by Michael, Schucany and Haas (1976).
    Without noise, s is where the straight line crosses.
    """
    a, b, z = one.start, abs(one.end), normal(key, 1)
    c = one.variance * z * z / 2
    root = a * b + c + sqrt(c * (c + 2 * a * b))
    early = uniform(draw(key, 0)) * (root + a * b) <= root
    return where(a > 0, where(early, a * a / (a * a + root), root / (root + b * b)), 0.0)
