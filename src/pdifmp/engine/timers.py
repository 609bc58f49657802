"""Events at given times: from a schedule, from a function of the state, or at a switch.

Each timer has an alarm, which is the next time at which it fires. The alarm is set again when the
timer has fired, and also after any other event if it depends on the state. Times that differ by
rounding alone, as 3 × 0.1 and 0.3 do, count as one instant.
"""

import math
from functools import reduce

from pdifmp.common.grid import ROUNDING
from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node, greatest, least, real, where
from pdifmp.compiler.operations import Op
from pdifmp.engine import guards
from pdifmp.engine.path import NONE, Path
from pdifmp.engine.process import FIRINGS, T

# A timer that closes in on one time would at last get there by rounding, and then fall silent.
# It is caught by so many firings in a row, each within so many roundings of the one before.
_CROWD, _CROWDED = 3, 100


def _rounding(path: Path, t: Node) -> Node:
    """Return how far apart two times near t may be and still count as one instant."""
    return ROUNDING * t + path.code.argument("rounding_at_start")


def _moment(path: Path, t: Node) -> Node:
    """Return a duration that is just long enough to be surely before or after the time t."""
    return 2 * _rounding(path, t) + ROUNDING * least(path.noise_step, 1.0)


def start(path: Path) -> None:
    """Set a path's first alarms."""
    code, timers = path.code, path.process.timers
    if not timers:
        return
    code.set(path.firings, [code.buffer("first_firings")[k] for k in range(len(timers))])
    code.set([path.event_time, path.crowded], [path.t_start, 0])
    code.set(path.last_alarm, code.argument("fired_until"))
    with code.when(path.alive):
        _set_alarms(path, [graph.TRUE] * len(timers))


def first_due(path: Path) -> Node:
    """Return the kind of the first timer that is due at `end`, or NONE."""
    kind = graph.as_node(NONE)
    for k in reversed(range(len(path.process.timers))):
        kind = where(_is_due(path, k), path.process.first_timer + k, kind)
    return kind


def _is_due(path: Path, k: int) -> Node:
    return path.alarm_times[k] <= path.end.t + _rounding(path, path.end.t)


def is_before_end(path: Path, t: Node) -> Node:
    """Return whether the save time t precedes `end`. One at a timer gets the state after it."""
    if not path.process.timers:
        return t < path.end.t
    return t < where(first_due(path) < 0, path.end.t, path.end.t - _rounding(path, path.end.t))


def begin_instant(path: Path) -> None:
    """Set the model's time for the events at `end`."""
    if path.process.timers:
        path.code.set(path.event_time, least(path.t_start + path.end.t, path.t_end))


def fire(path: Path, k: int) -> None:
    """Count a firing of the k-th timer, and let its effect see the very time that was asked for."""
    code, alarm = path.code, path.alarms[k]
    reads_state = path.process.timers[k].source == "state"
    is_close = alarm - path.last_alarm <= _CROWDED * _rounding(path, path.end.t)
    code.set(path.crowded, where(is_close, path.crowded + int(reads_state), 0))
    if reads_state:
        most = _CROWD * sum(timer.source == "state" for timer in path.process.timers)
        guards.fail_if(path, path.crowded >= most, guards.Fault.ENDLESS_TIMER)
    code.set(path.event_time, greatest(least(alarm, path.t_end), path.t_start))
    code.set(path.last_alarm, greatest(path.last_alarm, alarm))
    code.set(path.firings[k], path.firings[k] + 1)


def has_fired_once(path: Path, k: int) -> Node:
    """Return whether the k-th timer has fired exactly once in this run."""
    return path.firings[k].eq(path.code.buffer("first_firings")[k] + 1)


def after_event(path: Path, had_effect: Node) -> None:
    """Set the timer that fired again, and also those that read the state and are not due."""
    renews = []
    for k, timer in enumerate(path.process.timers):
        has_fired = path.kind.eq(path.process.first_timer + k)
        may_have_changed = had_effect & (timer.source != "schedule") & ~_is_due(path, k)
        renews.append(has_fired | may_have_changed)
    if renews:
        _set_alarms(path, path.code.let(*renews))


def _set_alarms(path: Path, renews: list[Node]) -> None:
    """Set a new alarm for each timer whose entry of `renews` holds."""
    code = path.code
    (now,) = code.let(greatest(path.event_time, least(path.last_alarm, path.t_end)))
    code.set(path.after_event, now + _moment(path, path.end.t))
    for k, renew in enumerate(renews):
        with code.when(renew):
            (alarm,) = code.let(_next_alarm(path, k, now))
            code.set([path.alarms[k], path.alarm_times[k]], [alarm, _as_engine_counts(path, alarm)])
    code.set(path.timer_time, reduce(least, path.alarm_times))
    next_alarm = reduce(least, path.alarms)
    code.set(path.before_timer, next_alarm - _moment(path, least(path.timer_time, path.span)))


def _next_alarm(path: Path, k: int, now: Node) -> Node:
    """Return the model's time at which the k-th timer fires next, or infinity for never."""
    timer, just_after = path.process.timers[k], least(path.after_event, path.t_end)

    def read_at(t: Node) -> Node:
        return path.code.let(*path.at([timer.time], path.end, {T: t, FIRINGS: path.firings[k]}))[0]

    if timer.source == "schedule":
        return read_at(now)
    t = just_after if timer.source == "switch" else now
    alarm, otherwise = read_at(t), graph.as_node(math.inf)
    if timer.source == "state":
        guards.fail_if(path, alarm.ne(alarm), guards.Fault.NOT_FINITE)
        if T in graph.walk([timer.time]):  # floor(t / 0.1 + 1) * 0.1 may round to t itself
            later = read_at(just_after)
            otherwise = where(later > just_after + _moment(path, path.end.t), later, otherwise)
    return where(alarm > greatest(t, path.last_alarm), alarm, otherwise)


def _as_engine_counts(path: Path, alarm: Node) -> Node:
    """Return an alarm counted from t_start, and snapped to a nearby edge; infinity past t_end."""
    t = greatest(alarm - path.t_start, path.end.t)
    edge = real(Op.RINT, t / path.noise_step) * path.noise_step
    t = where((abs(t - edge) <= _rounding(path, t)) & (edge >= path.end.t), edge, t)
    t = where(t >= path.span - _rounding(path, path.span), path.span, t)
    return where(alarm <= path.code.argument("fires_until"), t, math.inf)
