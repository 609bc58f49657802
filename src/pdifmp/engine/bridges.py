"""W inside a cell of the noise grid, from the Brownian bridge.

Given W at the times a and b, its value at t in between is normal. Its mean lies on the straight
line, and its variance is (t − a)(b − t)/(b − a). W at a proposal or an event is drawn in that way,
and is then known too.

A save time must not change the path, so it draws nothing that is kept. It reads W from a series for
the whole bridge between the known points, which can be evaluated at any times in any order. All
values still have the right joint law.
"""

from collections.abc import Callable

from pdifmp.compiler.codegen.program import Program, Rows
from pdifmp.compiler.graph import Node, sqrt, to_integer, to_real, where
from pdifmp.engine.path import Path, Point
from pdifmp.engine.streams import W_BEFORE, draw, normal

_LEVELS = 32  # halvings of an interval; the variance left out is at most 2^-34 of its length
_LEVELS_NEAR_START = 60  # where W has little variance, as when t_end is far below h
_FIXED_POINT = 2.0**56


def draw_at(
    path: Path, point: Point, t_right: Node, right: Rows, normals: Callable[..., Node]
) -> None:
    """Draw W at the point's time, which lies between `begin` and t_right, where W is `right`."""
    for j in path.code.each(path.m):
        path.code.set(point.w[j], bridged(path, j, point.t, t_right, right[j], normals(j)))


def bridged(path: Path, j: Node | int, t: Node, t_right: Node, right: Node, z: Node) -> Node:
    """Return the j-th Wiener process at t, from its values at `begin` and t_right and a normal."""
    begin = path.begin
    s = where(t_right > begin.t, (t - begin.t) / (t_right - begin.t), 0.0)
    return begin.w[j] + s * (right - begin.w[j]) + sqrt(s * (t_right - t)) * z


def read_at(path: Path, point: Point, cell: Node) -> None:
    """Look up W at the point's time, which lies between `begin` and `next_known`."""
    code, begin, known = path.code, path.begin, path.next_known
    s = (point.t - begin.t) / (known.t - begin.t)
    for j in code.each(path.m):
        code.set(point.w[j], begin.w[j])
        with code.when(point.t > begin.t):
            bridge = _standard_bridge(code, *code.let(draw(path.stretch_key, W_BEFORE, j, cell), s))
            line = begin.w[j] + s * (known.w[j] - begin.w[j])
            code.set(point.w[j], line + sqrt(known.t - begin.t) * bridge)


def _standard_bridge(code: Program, key: Node, s: Node) -> Node:
    """Return a Brownian bridge on [0, 1] at the time s, by the Lévy–Ciesielski series.

    Each dyadic interval carries a tent function with a normal weight of its own. Only one tent of
    each level is non-zero at s.
    """
    level, total = code.variable(0), code.variable(0, varying=True)
    with code.repeat(level < where(s > 2.0**-8, _LEVELS, _LEVELS_NEAR_START)):
        position = s * to_real(1 << level)
        interval = to_integer(position)
        tent = 0.5 - abs(position - to_real(interval) - 0.5)
        weight, height = normal(key, (1 << level) + interval), sqrt(1 / to_real(1 << level))
        code.set(
            [total, level], [total + to_integer(weight * tent * height * _FIXED_POINT), level + 1]
        )
    return to_real(total) / _FIXED_POINT
