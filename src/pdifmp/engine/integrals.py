"""The time integrals of W, for a scheme that reads dz.

Over a stretch of length δ, the integral of W is δ times the mean of its ends plus δ H. Here H is
normal with the variance δ / 12, and independent of W at those ends. Each H comes from a stream of
its own, so W is the same as for any other scheme.

A point's `w` then holds W followed by Z, the running integral of W, and a step's dz comes from the
difference of two Z. So a step of several cells adds theirs up exactly. A cell that an event divides
gets a new H for each of its parts, as its own H takes no account of W at that event.
"""

import math

from pdifmp.compiler.codegen.program import Rows
from pdifmp.compiler.graph import Node, sqrt, where
from pdifmp.engine.brownian import Brownian
from pdifmp.engine.path import Path, Point
from pdifmp.engine.streams import AREA, AREAS, draw, normal


class IntegratedBrownian(Brownian):
    """The present window of W and Z for a block of paths."""

    def __init__(self, path: Path, width: int) -> None:
        super().__init__(path, width)
        self._areas = Brownian(path, width, AREAS)  # its increments are √12 H
        self._both = path.code.rows(2 * len(self._points))

    def at(self, edge: Node) -> Rows:
        return self._both.part((edge - self._first) * (2 * self._path.m), 2 * self._path.m)

    def start(self) -> None:
        super().start()
        self._areas.start()
        for j in self._path.code.each(2 * self._path.m):
            self._path.code.set(self._both[j], 0.0)

    def draw_window(self) -> None:
        code, m, length = self._path.code, self._path.m, self._path.noise_step
        code.copy(self._both.part(0, 2 * m), self.at(self.last))
        super().draw_window()
        self._areas.draw_window()
        for k in code.each(self.last - self._first):
            before, after = self.at(self._first + k), self.at(self._first + k + 1)
            w, areas = self._points.part(k * m, 2 * m), self._areas._points.part(k * m, 2 * m)
            for j in code.each(m):
                mean = (w[j] + w[m + j]) * 0.5 + (areas[m + j] - areas[j]) * math.sqrt(1 / 12)
                code.set([after[j], after[m + j]], [w[m + j], before[m + j] + length * mean])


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
