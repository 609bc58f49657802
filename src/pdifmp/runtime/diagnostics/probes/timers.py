"""Warn if a timer's function gave the present time, at which the timer does not fire."""

import numpy as np

from pdifmp.common import grid, warning
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine.process import T
from pdifmp.runtime.diagnostics.visited import Visited
from pdifmp.runtime.translation import States, Translation

_EVENTS = 4096


def probe(translation: Translation, visited: Visited) -> None:
    """Check each timer that reads the state, at the start and after events."""
    for name, at in translation.times.items():
        read = [k for k, x in enumerate((*translation.y, *translation.v)) if x in at.nodes]
        _probe_start(translation, name, read, visited)
        _probe_events(translation, name, read, visited)


def _is_now(translation: Translation, at: Traced, states: States) -> np.ndarray:
    (time,) = translation.values(at.outputs, states)
    return abs(time - states[T]) <= grid.ROUNDING * abs(states[T])


def _probe_start(translation: Translation, name: str, read: list[int], visited: Visited) -> None:
    """Warn if the timer gives t_start, and nothing but its own effect could ever change that."""
    at, state = translation.times[name], (*translation.y, *translation.v)
    others = [effect.outputs for event, effect in translation.effects.items() if event != name]
    others.append([*translation.process.step, *translation.v])
    may_move = T in at.nodes or any(new[k] is not state[k] for k in read for new in others)
    if not (may_move or translation.request.leg) and _is_now(translation, at, visited.start())[0]:
        warning.warn(
            f"{at.function} gives t_start itself, and only a time that lies ahead counts, so the "
            "timer never fires. To fire at the start, add a Timer(at=[t_start]) with its effect",
            about=at.function.name,
        )


def _probe_events(translation: Translation, name: str, read: list[int], visited: Visited) -> None:
    """Warn if an event set the timer for that very instant, as a tie or a delay of 0 does."""
    at, log = translation.times[name], visited.jump_log[:_EVENTS]
    before, after = visited.around(log, "before"), visited.around(log, "after")
    was_set = (log["before"][:, read] != log["after"][:, read]).any(axis=1)
    is_own = log["kind"] == visited.run.request.kinds.index(name)
    was_due = _is_now(translation, at, before) & ~is_own
    if len(times := log["t"][was_set & ~was_due & _is_now(translation, at, after)]):
        warning.warn(
            f"{at.function} gives t = {times[0]:.6g} after an event at that very time, and only "
            "a time that lies ahead counts, so it does not fire. Let that event's effect do all "
            "that is due at once; or, if no firing is meant, give math.inf",
            about=at.function.name,
        )
