"""Warn if the drift or the diffusion has a pulse in t to which the grid gives the wrong length.

A scheme reads both only at grid points. So a pulse acts from the first grid point after its start
to the first after its end, and a short one may be missed altogether.
"""

import numpy as np

from pdifmp.common import warning
from pdifmp.compiler import graph
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine.process import T
from pdifmp.runtime.diagnostics.probes import cells
from pdifmp.runtime.diagnostics.visited import Visited
from pdifmp.runtime.translation import Translation

_PULSES = 32  # how many pulses are looked at
_DISCONTINUITY = 0.25  # of the greater value; a smaller change is taken as smooth
_TOLERANCE = 0.05  # of a pulse's length


def probe(translation: Translation, visited: Visited) -> None:
    """Warn of a misread pulse in the drift or the diffusion."""
    for traced in (translation.drift, translation.diffusion):
        if traced and not translation.flows and T in traced.nodes:
            next_switch = translation.switches(traced.outputs).next_time
            if next_switch is not None:
                _probe_pulses(translation, traced, next_switch, visited)


def _probe_pulses(
    translation: Translation, traced: Traced, next_switch: graph.Node, visited: Visited
) -> None:
    """Check some pulses. Each lasts from one switch to the next, and the first from t_start."""
    request = translation.request
    times = np.linspace(request.t_start, request.t_end, _PULSES, endpoint=False)
    times[0:2] = request.t_start
    states, is_running = visited.near(times)
    moment = 1e-6 * request.h

    def switch_after(t: np.ndarray) -> np.ndarray:
        (found,) = translation.values([next_switch], states | {T: t + moment})
        return np.fmin(found, request.t_end)

    def delay(t: np.ndarray) -> np.ndarray:
        """Return how late a step first sees the discontinuity at t, or 0 if there is none."""
        near = t - moment, np.minimum(t + moment, request.t_end)
        before, after = (translation.values(traced.outputs, states | {T: x}) for x in near)
        size = np.maximum(abs(before), abs(after))
        is_abrupt = (abs(after - before) > _DISCONTINUITY * size).any(axis=0)
        steps = np.ceil((t - moment - request.t_start) / request.h)
        grid_point = np.minimum(request.t_start + steps * request.h, request.t_end)
        _, seen_at = cells.between_timers(translation, states, t - moment, grid_point)
        return np.where(is_abrupt & (t < request.t_end), np.maximum(seen_at - t, 0), 0)

    begin = switch_after(times)
    late = delay(begin)
    begin[0], late[0] = request.t_start, 0
    end = switch_after(begin)
    is_off = abs(delay(end) - late) > _TOLERANCE * (end - begin) + moment
    if (is_off & is_running).any():
        k = (is_off & is_running).argmax()
        warning.warn(
            f"{traced.function} has one form from t = {begin[k]:.6g} to {end[k]:.6g}, but it is "
            f"read only every {request.h:g}, which gives that span another length. "
            "List the times at which it switches in a Timer(at=[...]), or lower h",
            about=traced.function.name,
        )
