"""Move a state onto a boundary, or back from beyond it, along the gradient of the gap g.

A reflection is normal to the boundary, and as large as the depth to which the gap's Brownian bridge
went below 0. That is the solution of Skorokhod's problem for a flat boundary. On a curved one,
Newton's method finds the move, with bisection as a safeguard.
"""

from collections.abc import Sequence

from pdifmp.compiler import graph
from pdifmp.compiler.graph import FALSE, ZERO, Node, greatest, least, times, where
from pdifmp.engine import boundaries
from pdifmp.engine.path import Path, Point
from pdifmp.engine.process import BoundaryFormulas
from pdifmp.engine.streams import LARGEST_EXPONENTIAL

_MOST_HALVINGS = 200
_ON_THE_EDGE = 1e-12  # g after a step, relative to its terms and to g before


def reflect(path: Path, point: Point, cell: Node) -> Node:
    """Push a trial step back by as far as its bridge went outside, and return whether it did."""
    code, pushed = path.code, FALSE
    for k, boundary in enumerate(path.process.boundaries):
        if boundary.reflects:
            bridge = boundaries.bridge(path, k, path.begin, point, cell)
            beyond = code.variable(0.0, varying=True)
            with code.when(~bridge.is_clear(LARGEST_EXPONENTIAL)):
                code.set(beyond, -least(bridge.minimum, bridge.end))
                with code.when(beyond > 0):
                    _raise_gap(path, boundary, point, path.begin, beyond, allowed=beyond / 2)
            pushed |= beyond > 0
    return pushed


def confine(path: Path, point: Point, among: Sequence[BoundaryFormulas]) -> None:
    """Move a state that lies outside any of these boundaries onto them, by Newton's method."""
    if not among:
        return
    code, gaps = path.code, path.at([boundary.gap for boundary in among], point)
    tries, reach = code.variable(0), code.variable(2.0**-56)
    with code.repeat(~boundaries.is_inside(path, point, among) & (tries < boundaries.MOST_TRIES)):
        for boundary, gap in zip(among, gaps, strict=True):
            # It may take more than is missing to overcome rounding, or to get out of a corner.
            missing = -gap * where(tries < 10, 1.0, 2.0)
            rise = greatest(missing, least(reach, 1e-13) * _size_of_terms(path, boundary, point))
            with code.when(gap < 0):
                _raise_gap(path, boundary, point, point, rise)
        code.set([tries, reach], [tries + 1, 2 * reach])


def land(path: Path) -> None:
    """Put `end` exactly on the boundary that it has reached, which a step may miss slightly."""
    code, end = path.code, path.end
    for k, boundary in enumerate(path.process.boundaries):
        if boundary.reflects:
            continue
        (gap,) = path.at([boundary.gap], end)
        with code.when(path.boundary.eq(k)):
            tries = code.variable(0)
            is_off = abs(gap) > _ON_THE_EDGE * _size_of_terms(path, boundary, end)
            with code.repeat((tries < 4) | (is_off & (tries < boundaries.MOST_TRIES))):
                _raise_gap(path, boundary, end, end, -gap)
                code.set(tries, tries + 1)


def _size_of_terms(path: Path, boundary: BoundaryFormulas, point: Point) -> Node:
    """Return the size to which the rounding error of g is proportional."""
    slope = path.at(path.process.gradient(boundary), point)
    return graph.total(abs(y * x) for y, x in zip(point.y, slope, strict=True) if x is not ZERO)


def _raise_gap(
    path: Path,
    boundary: BoundaryFormulas,
    point: Point,
    slope_at: Point,
    rise: Node,
    allowed: Node = ZERO,
) -> None:
    """Move the point along ∇g so that g rises by `rise`, and by at most `allowed` more."""
    code, slope = path.code, path.at(path.process.gradient(boundary), slope_at)
    square = graph.total(times(x, x) for x in slope)
    move = [times(x, where(square > 0, rise / square, 0.0)) for x in slope]
    if path.process.is_flat(boundary):  # where Newton's step is exact
        code.set(point.y, [graph.total(pair) for pair in zip(point.y, move, strict=True)])
        return

    (gap,) = path.at([boundary.gap], point)
    origin, step = code.rows(len(move)), code.rows(len(move))
    code.set([*origin, *step], [*point.y, *move])
    size = _size_of_terms(path, boundary, point) + abs(rise)
    gap_before, rise, allowed = code.let(gap, rise, allowed + _ON_THE_EDGE * size)

    def go(share: Node | float) -> None:
        code.set(point.y, [y + share * dy for y, dy in zip(origin, step, strict=True)])

    def is_too_far(by: Node | float) -> Node:
        """Return whether g has risen too much, or has turned back."""
        risen = (gap - gap_before) * where(rise < 0, -1.0, 1.0)
        return ~((risen <= abs(rise) + by) & (risen >= -allowed))

    # Where the boundary is curved, Newton's step can be too long by any factor. Bisect it then.
    go(1.0)
    with code.when(is_too_far(allowed), rare=True):
        short, long = (code.variable(share, varying=True) for share in (0.0, 1.0))
        halvings = code.variable(0)
        with code.repeat((long - short > 2.0**-52 * long) & (halvings < _MOST_HALVINGS)):
            (middle,) = code.let((short + long) / 2)
            go(middle)
            (too_far,) = code.let(is_too_far(0.0))
            code.set([short, long], [where(too_far, short, middle), where(too_far, middle, long)])
            code.set(halvings, halvings + 1)
        go(long)
