"""Whether a path has met a boundary, also between grid points.

A test at the grid points alone misses excursions between them, and has only the weak order ½. Over
a short stretch, a boundary's gap g moves like a Brownian bridge from g₀ to g₁, with the variance
|σᵀ∇g|² a unit of time. The minimum of that bridge has a known law. It decides whether the path
crossed (Gobet 2000), and how far a reflection pushes (Lépingle 1995). Both are exact for a flat
boundary and constant coefficients.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pdifmp.compiler import graph
from pdifmp.compiler.graph import ZERO, Node, every, sqrt, times, where
from pdifmp.engine.path import NONE, Path, Point
from pdifmp.engine.process import BoundaryFormulas, T
from pdifmp.engine.streams import CROSSING, LARGEST_EXPONENTIAL, draw, exponential

MOST_TRIES = 60  # the most rounds of any iteration towards a boundary


class Bridge(NamedTuple):
    """The Brownian bridge that a boundary's gap follows over one stretch."""

    start: Node
    end: Node
    variance: Node  # over the whole stretch
    depth: Node  # an Exp(1) draw, which decides its minimum

    def is_clear(self, depth: Node | float) -> Node:
        """Return whether the bridge stays above 0, if its Exp(1) draw is `depth`."""
        return (self.end > 0) & (
            2 * self.start * self.end > times(self.variance, graph.as_node(depth))
        )

    @property
    def minimum(self) -> Node:
        """The bridge's least value."""
        rise = self.end - self.start
        return (self.start + self.end - sqrt(rise * rise + 2 * self.variance * self.depth)) / 2


def bridge(path: Path, k: int, begin: Point, end: Point, cell: Node) -> Bridge:
    """Return the bridge of the k-th boundary's gap between two points."""
    boundary, count = path.process.boundaries[k], len(path.process.boundaries)
    gap, *across = path.at([boundary.gap, *path.process.noise_across(boundary)], begin)
    variance = times(graph.total(times(x, x) for x in across), end.t - begin.t)
    depth = exponential(draw(path.stretch_key, CROSSING, cell * count + k))
    return Bridge(gap, path.at([boundary.gap], end._replace(v=begin.v))[0], variance, depth)


def are_clear(path: Path, begin: Point, end: Point, cell: Node) -> Node:
    """Return whether a step touches no boundary. Random numbers are drawn only near one."""
    code, clear = path.code, []
    for k in range(len(path.process.boundaries)):
        one = bridge(path, k, begin, end, cell)
        clear.append(code.variable(one.is_clear(LARGEST_EXPONENTIAL), varying=True))
        if one.variance is not ZERO:
            with code.when(~clear[-1]):
                code.set(clear[-1], one.is_clear(one.depth))
    return every(clear)


def is_inside(path: Path, point: Point, boundaries: Sequence[BoundaryFormulas]) -> Node:
    """Return whether a point lies within or on all of these boundaries."""
    return every(~(gap < 0) for gap in path.at([boundary.gap for boundary in boundaries], point))


def first_met(path: Path) -> Node:
    """Return the kind of the first boundary that `end` lies on or beyond, or else NONE.

    A path may stay exactly on the boundary that has just forced a jump, as its flow may lead away:
    a ball bounces off.
    """
    kind = graph.as_node(NONE)
    for k, boundary in reversed(list(enumerate(path.process.boundaries, len(path.rates)))):
        if boundary.reflects:
            continue
        gaps = path.at([boundary.gap], path.end)
        # A boundary that depends on t may be reached at the very time of a timer, and only then.
        if path.process.timers and T in graph.walk([boundary.gap]):
            gaps += path.at([boundary.gap], path.end, {T: path.event_time})
        may_leave = path.kind.eq(k) & (not path.process.stands_still)
        kind = where(graph.some((gap < 0) | (gap.eq(0) & ~may_leave) for gap in gaps), k, kind)
    return kind
