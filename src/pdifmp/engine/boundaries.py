"""Walls, with the crossings between grid points counted.

Over a short piece, a wall's `inside` g moves like a Brownian bridge from g₀ to g₁ with the variance
|σᵀ∇g|² a unit of time. Its minimum decides whether the path crossed (Gobet 2000) and how far a
reflection pushes (Lépingle 1995). Both are exact for a flat wall and constant coefficients.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pdifmp.compiler import graph
from pdifmp.compiler.graph import FALSE, ZERO, Node, every, greatest, least, sqrt, times, where
from pdifmp.engine import bridges
from pdifmp.engine.path import NONE, Path, Point
from pdifmp.engine.process import Wall
from pdifmp.engine.streams import (
    CROSSING,
    LARGEST_EXPONENTIAL,
    PASSAGE,
    W_AT_WALL,
    draw,
    exponential,
    normal,
    uniform,
)

_MOST_TRIES = 60
_TOLERANCE = 1e-13  # of a root, relative to the change in g over the piece


class Bridge(NamedTuple):
    """Of g, over one piece."""

    start: Node
    end: Node
    variance: Node  # over the whole piece
    depth: Node  # an Exp(1) draw, which decides its minimum

    def is_clear(self, depth: Node | float) -> Node:
        return (self.end > 0) & (
            2 * self.start * self.end > times(self.variance, graph.as_node(depth))
        )

    @property
    def minimum(self) -> Node:
        rise = self.end - self.start
        return (self.start + self.end - sqrt(rise * rise + 2 * self.variance * self.depth)) / 2


def bridge(path: Path, k: int, start: Point, t: Node, y: Sequence[Node], cell: Node) -> Bridge:
    walls = path.process.walls
    gap, *across = path.at_point([walls[k].gap, *path.process.noise_across(walls[k])], start)
    variance = times(graph.total(times(x, x) for x in across), t - start.t)
    depth = exponential(draw(path.piece_key, CROSSING, cell * len(walls) + k))
    return Bridge(gap, path.at([walls[k].gap], t, y, start.v)[0], variance, depth)


def are_clear(path: Path, start: Point, t: Node, y: Sequence[Node], cell: Node) -> Node:
    """Whether a step touches no wall. Random numbers are drawn only near one."""
    code, clear = path.code, []
    for k in range(len(path.process.walls)):
        one = bridge(path, k, start, t, y, cell)
        clear.append(code.variable(one.is_clear(LARGEST_EXPONENTIAL), varying=True))
        if one.variance is not ZERO:
            with code.when(~clear[-1]):
                code.set(clear[-1], one.is_clear(one.depth))
    return every(clear)


def is_inside(path: Path, point: Point, walls: Sequence[Wall]) -> Node:
    return every(~(gap < 0) for gap in path.at_point([wall.gap for wall in walls], point))


def first_met(path: Path, point: Point) -> Node:
    """The kind of event for a state that starts or lands on or beyond a wall, or NONE.

    On the edge of the wall that has just forced a jump, the flow decides: a ball may bounce off.
    """
    kind = graph.as_node(NONE)
    for k, wall in reversed(list(enumerate(path.process.walls, len(path.rates)))):
        if not wall.reflects:
            (gap,) = path.at_point([wall.gap], point)
            may_leave = path.kind.eq(k) & (not path.process.stands_still)
            kind = where((gap < 0) | (gap.eq(0) & ~may_leave), k, kind)
    return kind


def _shift(path: Path, wall: Wall, point: Point, slope_at: Point, rise: Node) -> None:
    """Move along ∇g so that g rises by this much, to first order."""
    slope = path.at_point(path.process.gradient(wall), slope_at)
    square = graph.total(times(x, x) for x in slope)
    factor = where(square > 0, rise / square, 0.0)
    path.code.set(
        point.y, [graph.total([y, times(x, factor)]) for y, x in zip(point.y, slope, strict=True)]
    )


def reflect(path: Path, point: Point, cell: Node) -> Node:
    """Push a trial step back by as far as its bridge went beyond. Returns whether it did."""
    code, pushed = path.code, FALSE
    for k, wall in enumerate(path.process.walls):
        if wall.reflects:
            one = bridge(path, k, path.seen, point.t, point.y, cell)
            beyond = code.variable(0.0, varying=True)
            with code.when(~one.is_clear(LARGEST_EXPONENTIAL)):
                code.set(beyond, -least(one.minimum, one.end))
                with code.when(beyond > 0):
                    _shift(path, wall, point, path.seen, beyond)
            pushed |= beyond > 0
    return pushed


def confine(path: Path, point: Point, walls: Sequence[Wall]) -> None:
    """Move a state that lies outside to the edge, by Newton's method."""
    if not walls:
        return
    code, gaps = path.code, path.at_point([wall.gap for wall in walls], point)
    tries, reach = code.variable(0), code.variable(2.0**-56)
    with code.repeat(~is_inside(path, point, walls) & (tries < _MOST_TRIES)):
        for wall, gap in zip(walls, gaps, strict=True):
            slope = path.at_point(path.process.gradient(wall), point)
            size = graph.total(
                abs(y * x) for y, x in zip(point.y, slope, strict=True) if x is not ZERO
            )
            # It may take more than is missing to overcome rounding, or to get out of a corner.
            rise = greatest(-gap * where(tries < 10, 1.0, 2.0), least(reach, 1e-13) * size)
            with code.when(gap < 0):
                _shift(path, wall, point, point, rise)
        code.set([tries, reach], [tries + 1, 2 * reach])


def land(path: Path) -> None:
    """Put `end` on the wall that it has reached, where a curve or a scheme left it beside."""
    code, end = path.code, path.end
    for k, wall in enumerate(path.process.walls):
        if not wall.reflects:
            with code.when(path.wall.eq(k)):
                for _ in code.each(4):
                    _shift(path, wall, end, end, -path.at_point([wall.gap], end)[0])


class Search:
    """Looks for the first wall that a piece crosses, and ends the piece there."""

    def __init__(self, path: Path, cell: Node) -> None:
        self._path, self._cell, self._across = path, cell, path.code.rows(path.m)
        numbers = [path.code.variable(0.0, varying=True) for _ in range(9)]
        self._first = Bridge._make([*numbers[:3], ZERO])  # of that wall
        self._share, self._tries = numbers[3:5]  # of the piece, up to the crossing
        self._bracket = numbers[5:]  # two shares on either side of a root, each with its g

    def examine(self, gaps: Sequence[Node], moved: Node) -> None:
        """Given each g after a trial step to `end`. If this moves `end`, it sets `moved`."""
        path, code = self._path, self._path.code
        with code.when(path.wall >= 0):
            self._refine(gaps, moved)
        with code.when(path.wall < 0):
            code.set(self._share, math.inf)
            for k, wall in enumerate(path.process.walls):
                if not wall.reflects:
                    self._test(k, wall, gaps[k])
            with code.when(path.wall >= 0):
                code.set([moved, path.is_due, path.ahead.t], [True, False, path.end.t])
                code.copy(path.ahead.w, path.end.w)
        with code.when(moved):
            self._move_end()

    def _test(self, k: int, wall: Wall, gap: Node) -> None:
        path, code = self._path, self._path.code
        one = bridge(path, k, path.seen, path.end.t, path.end.y, self._cell)._replace(end=gap)
        with code.when(~one.is_clear(LARGEST_EXPONENTIAL)):
            one = Bridge(*code.let(*one))
            leaves = one.start.eq(0) & one.variance.eq(0) & (one.end >= 0)  # from the very edge
            with code.when(~one.is_clear(one.depth) & ~leaves & graph.is_finite(one.end)):
                (share,) = code.let(_passage(one, draw(path.piece_key, PASSAGE, k)))
                with code.when(share < self._share):
                    code.set([path.wall, self._share, *self._first[:3]], [k, share, *one[:3]])
                    code.set(self._bracket, [0.0, one.start, 1.0, one.end])
                    code.set(
                        self._across, path.at_point(path.process.noise_across(wall), path.seen)
                    )

    def _refine(self, gaps: Sequence[Node], moved: Node) -> None:
        """Without noise across the wall, the crossing is a root. The Illinois method finds it."""
        path, code, first, gap = self._path, self._path.code, self._first, ZERO
        for k, one in enumerate(gaps):
            gap = where(path.wall.eq(k), one, gap)
        (gap,) = code.let(gap)
        off = (abs(gap) > _TOLERANCE * (first.start - first.end)) & (self._tries < _MOST_TRIES)
        with code.when(first.variance.eq(0) & (first.start > 0) & off):
            a, at_a, b, at_b = self._bracket
            turns = gap * at_b < 0
            code.set(
                self._bracket, [where(turns, b, a), where(turns, at_b, at_a / 2), self._share, gap]
            )
            root = (a * at_b - b * at_a) / (at_b - at_a)
            code.set([self._share, self._tries, moved], [root, self._tries + 1, True])

    def _move_end(self) -> None:
        """To the crossing, with W there drawn from the bridge, given that g is then 0."""
        path, code, first, share = self._path, self._path.code, self._first, self._share
        seen, end, ahead, across = path.seen, path.end, path.ahead, self._across
        code.set(end.t, least(seen.t + share * (ahead.t - seen.t), ahead.t))
        bridges.draw_at(
            path, end, ahead.t, ahead.w, partial(normal, draw(path.piece_key, W_AT_WALL))
        )
        with code.when(first.variance > 0):
            gap = code.variable(first.start + share * (first.end - first.start), varying=True)
            for j in code.each(path.m):
                line = seen.w[j] + share * (ahead.w[j] - seen.w[j])
                code.set(gap, gap + across[j] * (end.w[j] - line))
            for j in code.each(path.m):
                code.set(end.w[j], end.w[j] - across[j] * gap * (ahead.t - seen.t) / first.variance)


def _passage(one: Bridge, key: Node) -> Node:
    """The share of the piece after which a bridge that reaches 0 first does so.

    share / (1 − share) has an inverse Gaussian law, drawn as by Michael, Schucany and Haas (1976).
    Without noise this is where the straight line crosses.
    """
    a, b, z = one.start, abs(one.end), normal(key, 1)
    c = one.variance * z * z / 2
    root = a * b + c + sqrt(c * (c + 2 * a * b))
    early = uniform(draw(key, 0)) * (root + a * b) <= root
    return where(a > 0, where(early, a * a / (a * a + root), root / (root + b * b)), 0.0)
