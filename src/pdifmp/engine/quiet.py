"""Steps in which nothing happens: no proposal, no clock that runs out, no wall that is touched.

Most steps are such, and a whole block of paths takes them together. A path for which a step turns
out otherwise is left where it was, for pieces.py.
"""

from collections.abc import Sequence

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node, as_node, greatest, to_real
from pdifmp.engine import boundaries, guards, jumps, recording
from pdifmp.engine.brownian import Brownian
from pdifmp.engine.path import Path


def steps(path: Path, noise: Brownian, edge: Node, last: Node, stop: Node) -> None:
    """From an edge, at most to `last`. If a path is left behind, set the variable `stop` there."""
    code, grid, seen = path.code, path.grid, path.seen
    stride = as_node(1) if path.peeks else path.cells_per_step
    point, last = code.variable((greatest(edge, 0) / stride + 1) * stride), code.variable(last)
    before = code.variable(to_real(point - stride) * path.noise_step)
    # One time for all paths spares the most work where the model reads it.
    start = grid.t if path.rejoins or path.peeks else before
    (alive,) = code.let(path.alive)
    quiet = code.variable(alive & (True if start is grid.t else grid.t.eq(start)), varying=True)

    changing = [
        [grid.t],
        grid.w,
        grid.y,
        path.low,
        path.high,
        [path.rate, path.hazard_left] * path.has_clock,
    ]
    with code.when(point <= last), code.in_registers(*changing), code.repeat(point <= last):
        (t,) = code.let(path.time_of(point))
        if path.rates and not path.rejoins:
            with code.when(point.eq(stop), rare=True):
                code.set(quiet, quiet & (path.proposal_time > t))
        with code.when(quiet):
            w = noise.at(point)
            y = code.let(*path.stepped(start, t, w))
            changes = _examine(path, before, t, y, point - 1, quiet)
            for _ in code.if_all(quiet):
                code.set(changes, changes.values())
                if path.peeks:
                    code.set([seen.t, *seen.y], [t, *y])
                with code.when(path.ends_step(point) if path.peeks else graph.TRUE):
                    code.set([grid.t, *grid.y], [t, *y])
                    code.copy(grid.w, w)
                    recording.extremes(path, y)
        with code.when(code.any(alive & ~quiet), rare=True):
            code.set([stop, last], [point, point])
        code.set([point, before], [point + stride, t])


def _examine(
    path: Path, before: Node, t: Node, y: Sequence[Node], cell: Node, quiet: Node
) -> dict[Node, Node]:
    """Set whether the way from `before` to y at t is quiet. Returns the clock's changes."""
    code, changes = path.code, {}
    rates = code.let(*path.rates_at(t, y, path.grid.v))
    start = (path.seen if path.peeks else path.grid)._replace(t=before)
    fine = guards.seem_fine(path, y, rates) & boundaries.are_clear(path, start, t, y, cell)
    if path.has_clock:
        rate = graph.total(rates)
        (left,) = code.let(path.hazard_left - jumps.hazard(path.rate, rate, t - before))
        fine, changes = fine & (left >= 0), {path.rate: rate, path.hazard_left: left}
    code.set(quiet, fine)
    return changes
