"""Warn if a rate without a bound changes too fast in t for the trapezoid rule.

The engine's integral of the rate over sample cells is compared with Gauss–Legendre quadrature.
"""

import numpy as np

from pdifmp.common import warning
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine.process import T
from pdifmp.runtime.diagnostics.probes import cells
from pdifmp.runtime.diagnostics.visited import Visited
from pdifmp.runtime.translation import Translation

# The integrated rate may be off by these shares: at the end of a cell, and anywhere inside.
_HAZARD_AT_EDGES, _HAZARD_INSIDE = 0.02, 0.05
_LEAST_HAZARD = 0.5  # an error is measured against at least this much


def probe(translation: Translation, visited: Visited) -> None:
    """Warn of each rate whose integral the engine gets noticeably wrong."""
    for rate in translation.rates:
        if not visited.run.request.is_bounded and cells.moves_with_t(translation, rate):
            _along_the_grid(translation, rate, visited)
            _after_events(translation, rate, visited)


def _along_the_grid(translation: Translation, rate: Traced, visited: Visited) -> None:
    """Check the error that builds up over the whole run."""
    wanted = int(np.clip(visited.run.request.work / 2e4, cells.CELLS, 2**14))
    begin, counts = cells.picked(visited, cells.CELLS if rate.calls else wanted)
    states, is_running = visited.near(begin)
    hazards = _hazards(cells.Stretches(translation, rate, states, begin))
    true, net, gross = np.cumsum(hazards * counts * is_running, axis=1)
    scale = np.maximum(true, _LEAST_HAZARD)
    is_off = _is_off(net / scale, gross / scale)
    if is_off.any():
        _warn(translation, rate, f"near t = {begin[is_off.argmax()]:.6g}", (gross / scale).max())


def _after_events(translation: Translation, rate: Traced, visited: Visited) -> None:
    """Check just after events, as a rate that one excites may have died down by the next edge."""
    states = visited.at_events(cells.CELLS)
    if len(states[T]):
        true, net, gross = _hazards(cells.Stretches(translation, rate, states, states[T]))
        scale = np.maximum(true, 1).sum()  # each event has used up a hazard of 1, on average
        if _is_off(net.sum() / scale, gross.sum() / scale):
            _warn(translation, rate, "just after an event", gross.sum() / scale)


def _hazards(stretches: cells.Stretches) -> np.ndarray:
    """Return each stretch's integrals of the rate, of its error and of its absolute error."""
    values = np.maximum(stretches.values, 0)
    errors = np.maximum(stretches.chords, 0) - values
    return np.array([stretches.integral(x) for x in (values, errors, abs(errors))])


def _is_off(net: np.ndarray, gross: np.ndarray) -> np.ndarray:
    return (abs(net) > _HAZARD_AT_EDGES) | (gross > _HAZARD_INSIDE)


def _warn(translation: Translation, rate: Traced, when: str, share: float) -> None:
    warning.warn(
        f"{rate.function} changes too much within a step of {translation.request.noise_step:g}, "
        f"{when}, so the jumps' law is off: its integral is misplaced by {share:.0%}. "
        "Lower h; or give a rate_bound, which is exact at any h; "
        "or, if it switches at known times, list those in a Timer(at=[...])",
        about=rate.function.name,
    )
