"""A formula as a function of t within some cells of the noise grid, with the state held fixed.

The engine takes a rate or a boundary's gap to be linear in t within a cell. The probes compare that
straight line with the formula's values at the nodes of Gauss–Legendre quadrature.
"""

import math

import numpy as np

from pdifmp.common import grid
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine.process import T
from pdifmp.engine.switches import Course
from pdifmp.runtime.diagnostics.visited import Visited, chosen
from pdifmp.runtime.translation import States, Translation

CELLS = 128  # how many cells are probed, unless the run is long

# The Gauss–Legendre nodes are unevenly spaced, so no periodic formula can hide between them.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SHARES = np.array([0, *(_NODES + 1) / 2, 1])


def moves_with_t(translation: Translation, traced: Traced) -> bool:
    """Return whether a function changes with t other than at switches that the engine knows."""
    return T in traced.nodes and translation.switches(traced.outputs).course > Course.STEPWISE


def along_t(translation: Translation, traced: Traced, states: States, t: np.ndarray) -> np.ndarray:
    """Evaluate a function at each state over that state's row of times."""
    repeated = chosen(states, np.repeat(np.arange(len(t)), t.shape[1]))
    return translation.values(traced.outputs, repeated | {T: t.ravel()})[0].reshape(t.shape)


def picked(visited: Visited, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the times at which some sample cells begin, and for how many cells each one stands."""
    request = visited.run.request
    cells = grid.Grid(request.t_start, request.t_end, request.noise_step).cells
    which = np.arange(cells)
    if cells > wanted:  # the first and the last count most, as hazards tend to be steep there
        inner = np.linspace(16, cells - 16, wanted - 32, endpoint=False)
        inner += (cells / wanted - 1) * visited.rng.random(len(inner))
        which = np.unique([*range(16), *inner.astype(int), *range(cells - 16, cells)])
    return request.t_start + which * request.noise_step, np.diff([*which, cells])


class Stretches:
    """A function's values from some times on, each up to the next edge or timer.

    Attributes
    ----------
    values
        Its values at the quadrature nodes, of shape (stretches, nodes).
    chords
        The straight line between its values at both ends, at the same nodes.
    """

    def __init__(
        self, translation: Translation, traced: Traced, states: States, begin: np.ndarray
    ) -> None:
        request = translation.request
        edge = np.floor((begin - request.t_start) / request.noise_step + 1e-6) + 1
        end = np.minimum(request.t_start + edge * request.noise_step, request.t_end)
        begin, end = between_timers(translation, states, begin, end)
        self.lengths = end - begin
        times = begin[:, None] + self.lengths[:, None] * _SHARES
        found = along_t(translation, traced, states, times)
        first, self.values, last = found[:, :1], found[:, 1:-1], found[:, -1:]
        self.chords = first + (last - first) * _SHARES[1:-1]
        self.is_finite = np.isfinite(found).all(axis=1)

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Return the integral over each stretch, from values at its nodes."""
        return np.where(self.is_finite, values @ _WEIGHTS / 2 * self.lengths, 0)


def between_timers(
    translation: Translation, states: States, begin: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each interval cut off at its first timer, and without its very ends."""
    moment = 4 * grid.ROUNDING * (abs(end) + 1) * bool(translation.process.timers)
    begin = begin + moment
    for timer in translation.model.timers.values():
        if timer.every:
            end = np.minimum(end, (np.floor(begin / timer.every) + 1) * timer.every)
        elif timer.has_schedule:
            end = np.minimum(end, np.append(timer.at, math.inf)[np.searchsorted(timer.at, begin)])
    formulas = [timer.time for timer in translation.process.timers if timer.source != "schedule"]
    for time in translation.values(formulas, states | {T: begin}):
        end = np.where(time > begin, np.minimum(end, time), end)
    return begin, np.maximum(begin, end - moment)
