"""What a jump, a forced jump or a stop does to a path."""

from pdifmp.compiler import graph
from pdifmp.compiler.graph import INTEGER, where
from pdifmp.engine import boundaries, guards, recording
from pdifmp.engine.path import NONE, Path
from pdifmp.engine.process import Effect
from pdifmp.engine.streams import FORCED, MARKS, draw, uniform


def take_rates(path: Path) -> None:
    path.code.set(path.rates, path.rates_at(path.end.t, path.end.y, path.end.v))


def check(path: Path) -> None:
    """Check `end`, and make its rate the path's."""
    guards.check_end(path, boundaries.is_inside(path, path.end, path.process.walls))
    if mirrors := path.process.mirrors:
        guards.fail_if(path, ~boundaries.is_inside(path, path.end, mirrors), guards.STUCK_OUTSIDE)
    if path.has_clock:
        path.code.set(path.rate, graph.total(path.rates))


def commit(path: Path) -> None:
    """Make `end` a grid point."""
    code, grid, end = path.code, path.grid, path.end
    code.set([grid.t, *grid.w, *grid.y], [end.t, *end.w, *end.y])
    with code.when(boundaries.is_inside(path, end, path.process.walls)):
        recording.extremes(path, end.y)


def happen(path: Path) -> None:
    """Carry out the event of `path.kind`, and any at a wall that it leads to at once."""
    code, process, end = path.code, path.process, path.end
    thens = [*process.effects, *(wall.then for wall in process.walls)]
    with (code.repeat if process.walls else code.when)(path.kind >= 0):
        for kind, then in enumerate(thens):
            if then != "reflect":
                with code.when(path.kind.eq(kind)):
                    _apply(path, then, kind >= len(path.rates)) if isinstance(
                        then, Effect
                    ) else _stop(path)
        with code.when(path.alive if "stop" in thens else graph.TRUE):
            boundaries.confine(path, end, process.mirrors)
            take_rates(path)
            check(path)
            recording.jump(path)
            commit(path)
            code.set([*path.grid.v, path.jump_count], [*end.v, path.jump_count + 1])
        if process.walls or path.has_clock:
            count = path.jump_count if path.has_clock else path.forced_count
            guards.fail_if(
                path, count > code.argument("most_jumps", INTEGER), guards.TOO_MANY_JUMPS
            )
        if process.walls:
            guards.stop_if_asked(path)
            code.set(path.kind, where(path.alive, boundaries.first_met(path, end), NONE))


def _apply(path: Path, effect: Effect, forced: bool) -> None:
    code, end = path.code, path.end
    key = draw(path.key_of(FORCED), path.forced_count) if forced else path.proposal_key
    for j in code.each(effect.marks):
        code.set(path.marks[j], uniform(draw(key, MARKS, j)))
    new = path.at_point(effect.traced.outputs, end)
    y = [x if x is old else x + 0.0 for x, old in zip(new, end.y, strict=False)]  # −0 becomes 0
    code.set([*end.y, *end.v], [*y, *new[len(y) :]])
    if forced:
        code.set(path.forced_count, path.forced_count + 1)


def _stop(path: Path) -> None:
    recording.extremes(path, path.end.y)  # also if a jump has taken it outside
    path.code.set([path.alive, path.stopped_at], [False, path.models_time(path.end.t)])
