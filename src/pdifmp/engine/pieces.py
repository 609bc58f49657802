"""Take a path through one cell of the noise grid, piece by piece: from one event to the next.

A path's grid is the points i·h, the times of its jumps and reflections, and t_end. The state at any
later time is a trial step from the last of them, with the true W at that time. An event makes its
trial a grid point. A rejected proposal or a save time leaves no trace.
"""

from pdifmp.compiler import graph
from pdifmp.compiler.graph import (
    FALSE,
    TRUE,
    Node,
    every,
    greatest,
    is_finite,
    least,
    to_real,
    where,
)
from pdifmp.engine import boundaries, bridges, events, guards, jumps, recording
from pdifmp.engine.brownian import Brownian
from pdifmp.engine.path import NONE, Path, Point


def has_work(path: Path, t_stop: Node, ends_step: Node) -> Node:
    """Whether anything is left to do in the cell that ends at t_stop."""
    return ends_step | path.is_watched | (path.proposal_time <= t_stop) | (path.save_time < t_stop)


def through_cell(path: Path, noise: Brownian, cell: Node, ends_step: Node) -> None:
    """The cell −1, which has no length, checks the start."""
    code, grid, seen, end = path.code, path.grid, path.seen, path.end
    code.set(seen.t, path.time_of(greatest(cell, 0)))
    code.copy(seen.w, noise.at(greatest(cell, 0)))
    if path.process.walls:
        with code.when(grid.t.eq(seen.t)):
            code.copy(seen.y, grid.y)

    going = code.variable(True, varying=True)
    times, flags = [seen.t, end.t, path.ahead.t], [path.is_due, path.kind, path.wall]
    busiest = times, flags, seen.w, end.w, end.y, path.ahead.w, path.rates
    with code.in_registers(*busiest), code.repeat(going):
        guards.stop_if_asked(path)
        _aim(path, noise, cell)
        matters = TRUE if path.is_watched else path.is_due | ends_step
        pushed = code.variable(False, varying=True)
        with code.when(matters):
            _settle(path, cell, pushed)
        with code.repeat(path.save_time < path.end.t):
            _look(path, cell)
        with code.when(matters):
            _arrive(path, cell, pushed | (ends_step & ~path.is_due))
        cut_short = path.alive & (path.is_due | (path.wall >= 0))
        code.set(going, cut_short & has_work(path, path.time_of(cell + 1), ends_step))


def _aim(path: Path, noise: Brownian, cell: Node) -> None:
    """Set the time and W of `end`: at the next proposal, or else at the end of the cell."""
    code, ahead, end = path.code, path.ahead, path.end
    t_right, t_stop = to_real(cell + 1) * path.noise_step, path.time_of(cell + 1)
    code.set([path.is_due, path.wall, path.kind], [path.proposal_time <= t_stop, NONE, NONE])
    code.set(ahead.t, least(path.proposal_time, t_right))
    code.set(end.t, least(path.proposal_time, t_stop))
    code.copy(ahead.w, noise.at(cell + 1))
    if path.rates:
        with code.when(ahead.t < t_right):
            bridges.draw_at(path, ahead, t_right, noise.at(cell + 1), path.normals.__getitem__)
    code.copy(end.w, ahead.w)
    with code.when(path.ends_in_a_cell & path.cells.eq(cell + 1), rare=True):
        with code.when(~path.is_due):
            bridges.read_at(path, end, cell)


def _try(path: Path, point: Point, cell: Node) -> Node:
    """Set the point's y by a trial step. Returns whether a wall reflected it."""
    grid = path.grid
    new = path.stepped(grid.t, point.t, point.w)
    path.code.set(point.y, [where(point.t > grid.t, *ys) for ys in zip(new, grid.y, strict=True)])
    return boundaries.reflect(path, point, cell)


def _settle(path: Path, cell: Node, pushed: Node) -> None:
    """Step to `end`, and move it back to the first event if there is one before."""
    code, end, walls = path.code, path.end, path.process.walls
    if not path.is_watched:
        _try(path, end, cell)
        events.take_rates(path)
        return
    search = None if walls == path.process.mirrors else boundaries.Search(path, cell)
    moved, shortened = (code.variable(start, varying=True) for start in (True, False))
    with code.repeat(moved):
        code.set([pushed, moved], [_try(path, end, cell), False])
        gaps = code.let(*path.at_point([wall.gap for wall in walls], end))
        with code.when(end.t > path.grid.t):  # no rate is asked for outside the domain
            boundaries.land(path)
            boundaries.confine(path, end, walls)
        events.take_rates(path)
        # The clock comes first: W at a jump must be drawn before anything is known of crossings.
        if path.has_clock:
            _watch_clock(path, moved)
        if search:
            with code.when(~moved):
                search.examine(gaps, moved)
        code.set(shortened, shortened | moved)
    with code.when(shortened):
        code.set([path.ahead.t, *path.ahead.w], [end.t, *end.w])


def _watch_clock(path: Path, moved: Node) -> None:
    """If the hazard runs out before `end`, move that there."""
    code, end, ahead = path.code, path.end, path.ahead
    (rate,) = code.let(graph.total(greatest(rate, 0.0) for rate in path.rates))
    spent = jumps.hazard(path.rate, rate, end.t - path.seen.t)
    with code.when((spent > path.hazard_left) & is_finite(spent) & ~path.is_due & (path.wall < 0)):
        code.set([ahead.t, *ahead.w, end.t], [end.t, *end.w, jumps.clock_time(path, rate)])
        bridges.draw_at(path, end, ahead.t, ahead.w, path.normals.__getitem__)
        code.set([moved, path.is_due], [True, True])


def _look(path: Path, cell: Node) -> None:
    """Save the state at the next save time, which is no grid point. Its rate decides nothing."""
    code, view, end = path.code, path.view, path.end
    guards.stop_if_asked(path)
    code.set(view.t, path.save_time)
    bridges.read_at(path, view, cell)
    _try(path, view, cell)
    boundaries.confine(path, view, path.process.walls)
    with code.when(~every(map(is_finite, view.y)), rare=True):
        code.set([end.t, *end.w, *end.y], [view.t, *view.w, *view.y])
        guards.fail_if(path, TRUE, guards.NOT_FINITE)
    recording.state(path, view)


def _arrive(path: Path, cell: Node, is_grid_point: Node) -> None:
    """Accept the piece, and carry out the event at its end."""
    code, seen, end, walls = path.code, path.seen, path.end, path.process.walls
    (rate,) = code.let(path.rate)
    events.check(path)
    if path.has_clock:
        left = path.hazard_left - jumps.hazard(rate, path.rate, end.t - seen.t)
        code.set(path.hazard_left, where(path.is_due, 0.0, greatest(left, 0.0)))
    if path.rates:
        with code.when(path.is_due):
            jumps.decide(path)
    if walls:
        with code.when(cell < 0):
            code.set([path.kind, path.wall], [boundaries.first_met(path, end), NONE])
        code.set(path.kind, where(path.wall >= 0, len(path.rates) + path.wall, path.kind))
    (happens,) = code.let(path.kind >= 0)
    with code.when(happens | is_grid_point):
        events.commit(path)
    events.happen(path)

    code.set([seen.t, *seen.w], [end.t, *end.w])
    if walls:
        code.set(seen.y, end.y)
    used_up = path.is_due & (happens if path.has_clock else TRUE) if path.rates else FALSE
    with code.when(used_up):
        jumps.advance(path)
    if path.is_watched:
        with code.when((path.is_due | (path.wall >= 0)) & ~used_up):
            jumps.detour(path)
