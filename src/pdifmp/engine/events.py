"""What an event does to a path, whether a rate, a boundary or a timer set it off.

The event's effect is applied to the point `end`, and the new state is checked, logged and made a
grid point. That state may lie on a boundary, or a timer may be due at the same time, so one instant
can hold a chain of events.
"""

from pdifmp.compiler import graph
from pdifmp.compiler.graph import INTEGER, Node, to_integer, where
from pdifmp.engine import boundaries, guards, jumps, projection, recording, sums, timers
from pdifmp.engine.guards import Fault
from pdifmp.engine.path import NONE, Path, Point
from pdifmp.engine.process import Effect, T
from pdifmp.engine.streams import FORCED, MARKS, TIMED, draw, uniform


def take_rates(path: Path) -> None:
    """Evaluate the rates at `end`."""
    path.code.set(path.rates, path.at(path.process.rates, path.end))


def check(path: Path) -> None:
    """Check the state and the rates at `end`, and update the path's total rate."""
    guards.check_end(path, boundaries.is_inside(path, path.end, path.process.boundaries))
    if reflecting := path.process.reflecting_boundaries:
        guards.fail_if(path, ~boundaries.is_inside(path, path.end, reflecting), Fault.STUCK_OUTSIDE)
    if path.design.is_network:
        sums.add_all(path)
        path.code.set(path.rate, sums.total(path))
    elif path.integrates_rate:
        path.code.set(path.rate, graph.total(path.rates))


def commit(path: Path) -> None:
    """Make `end` a grid point."""
    code, grid, end = path.code, path.grid, path.end
    code.set([grid.t, *grid.w, *grid.y], [end.t, *end.w, *end.y])
    with code.when(boundaries.is_inside(path, end, path.process.boundaries)):
        recording.extremes(path, end.y)


def first_at_start(path: Path) -> Node:
    """Return the first event at the start. Timers come first, as one may draw the start."""
    timer = timers.first_due(path)
    return where(timer >= 0, timer, boundaries.first_met(path))


def happen(path: Path) -> None:
    """Carry out the event of `path.kind`, and then any others of the same instant."""
    code, process = path.code, path.process
    may_lead_to_more = may_chain(path)
    first = len(process.rates) if path.design.is_network else 0  # networks.py makes the jumps
    timers.begin_instant(path)
    with (code.repeat if may_lead_to_more else code.when)(path.kind >= 0):
        for kind, outcome in enumerate(process.outcomes[first:], first):
            if outcome != "reflect":
                with code.when(path.kind.eq(kind)), code.among(len(process.outcomes) - first):
                    _carry_out(path, kind, outcome)
        with code.when(path.alive if "stop" in process.outcomes else graph.TRUE):
            _settle(path)
        if may_lead_to_more or path.integrates_rate:
            too_many = path.unbounded_count > code.argument("most_jumps", INTEGER)
            guards.fail_if(path, too_many, Fault.TOO_MANY_JUMPS)
        if may_lead_to_more:
            guards.stop_if_asked(path)
            code.set(path.kind, next_of_instant(path))


def may_chain(path: Path) -> bool:
    """Return whether one instant may hold several events."""
    return bool(path.process.boundaries or path.process.timers)


def next_of_instant(path: Path) -> Node:
    """Return the kind of the next event at the present instant, or NONE."""
    boundary = boundaries.first_met(path)
    return where(path.alive, where(boundary >= 0, boundary, timers.first_due(path)), NONE)


def _carry_out(path: Path, kind: int, outcome: Effect | str | None) -> None:
    """Stop the path, or apply the effect with the random numbers of this kind of event."""
    code, process = path.code, path.process
    if kind < len(process.rates):
        key, is_unbounded = path.proposal_key, path.integrates_rate
    elif kind < process.first_timer:
        key, is_unbounded = draw(path.key_of(FORCED), path.forced_count), True
    else:
        k = kind - process.first_timer
        timers.fire(path, k)
        key = draw(path.key_of(TIMED), k, to_integer(path.firings[k]))
        is_unbounded = process.timers[k].source != "schedule"

    if outcome == "stop":
        recording.extremes(path, path.end.y)  # also if a jump has taken it outside
        code.set([path.alive, path.stopped_at, path.stopped_by], [False, path.time_of_event, kind])
        return
    if isinstance(outcome, Effect):
        draw_marks(path, kind, outcome, key)
        end = path.end
        code.set([*end.y, *end.v], state_after(path, outcome, end, {T: path.time_of_event}))
    if len(process.rates) <= kind < process.first_timer:
        code.set(path.forced_count, path.forced_count + 1)
    if is_unbounded:
        code.set(path.unbounded_count, path.unbounded_count + 1)


def draw_marks(path: Path, kind: int, effect: Effect, key: Node) -> None:
    """Draw the uniform numbers u that an effect receives, unless the controls give them."""
    code, process = path.code, path.process
    for j in code.each(effect.marks):
        code.set(path.marks[j], uniform(draw(key, MARKS, j)))
    if (controls := process.controls) and kind in controls.marks:
        if kind < process.first_timer:
            is_due = jumps.takes_given_marks(path, controls)
        else:
            is_due = timers.has_fired_once(path, kind - process.first_timer)
        for j, given in enumerate(map(path.control, controls.marks[kind])):
            code.set_if(is_due & (given > 0), path.marks[j], given)


def state_after(path: Path, effect: Effect, point: Point, more: dict[Node, Node]) -> list[Node]:
    """Return y and v after an effect at a point. `more` gives other symbols their values."""
    new = path.at(effect.state, point, more)
    y = [x if x is old else x + 0.0 for x, old in zip(new, point.y, strict=False)]  # −0 becomes 0
    return [*y, *new[len(y) :]]


def _settle(path: Path) -> None:
    """Check the state after an event, record it, and go on from there."""
    code, outcomes = path.code, path.process.outcomes
    had_effect = graph.every(path.kind.ne(k) for k, x in enumerate(outcomes) if x is None)
    timers.after_event(path, had_effect)
    projection.confine(path, path.end, path.process.reflecting_boundaries)
    take_rates(path)
    check(path)
    with code.when(had_effect & path.has_not_diverged):
        recording.jump(path)
        code.set([*path.grid.v, path.jump_count], [*path.end.v, path.jump_count + 1])
    commit(path)
