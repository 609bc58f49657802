"""The time integrals of W, for a scheme that reads dz.

Over a stretch of length δ, the integral of W is δ times the mean of its ends plus δ H. Here H is
normal with the variance δ / 12, and independent of W at those ends. Each H comes from a stream of
its own, so W is the same as for any other scheme.

A point's `w` then holds W followed by Z, the running integral of W, and a step's dz comes from the
difference of two Z. So a step of several cells adds theirs up exactly. A cell that an event divides
gets a new H for each of its parts, as its own H takes no account of W at that event.
"""

import math

from pdifmp.compiler.graph import Node, fma, sqrt, where
from pdifmp.engine.brownian import Brownian
from pdifmp.engine.path import Path, Point
from pdifmp.engine.streams import AREA, AREAS, INCREMENTS, draw, normal


class IntegratedBrownian(Brownian):
    """The present window of W and Z for a block of paths."""

    STREAMS = INCREMENTS, AREAS

    def _add_up(self, pairs: Node, scale: Node) -> None:
        code, m, (increments, areas) = self._path.code, self._path.m, self._normals
        for k in code.each(self.last - self._first):
            before, after = self.at(self._first + k), self.at(self._first + k + 1)
            for j in code.each(m):
                w = before[j] + scale * increments[k * m + j]
                mean = fma(before[j] + w, 0.5, scale * math.sqrt(1 / 12) * areas[k * m + j])
                code.set(
                    [after[j], after[m + j]], [w, fma(self._path.noise_step, mean, before[m + j])]
                )


def extend_to(path: Path, point: Point, cell: Node) -> None:
    """Set Z at a point of the present stretch. After a whole cell, the window's own Z stands."""
    code, begin, m = path.code, path.begin, path.m
    is_whole = begin.t.eq(path.time_of(cell)) & point.t.eq(path.time_of(cell + 1))
    with code.when(~is_whole | (path.ends_in_a_cell & path.cells.eq(cell + 1))):
        length = point.t - begin.t
        for j in code.each(m):
            area = sqrt(length / 12) * normal(draw(path.stretch_key, AREA, cell), j)
            mean = (begin.w[j] + point.w[j]) * 0.5 + area
            code.set(point.w[m + j], begin.w[m + j] + length * mean)


def shift(path: Path, noise: Brownian, cell: Node, is_cut_short: Node) -> None:
    """Add one constant to Z at `grid` and at `end`, which changes no step.

    At the end of a cell, that makes Z agree with the window again. Inside one it makes Z start from
    0, so that a very short step loses no digits.
    """
    code, grid, end = path.code, path.grid, path.end
    extend_to(path, end, cell)
    for j in code.each(path.m):
        new, at_end = where(is_cut_short, 0.0, noise.at(cell + 1)[path.m + j]), end.w[path.m + j]
        changed = [grid.w[path.m + j], at_end]
        code.set_if(at_end.ne(new), changed, [changed[0] - at_end + new, new])
