"""Times on a grid of floats, where 3 × 0.1 is not quite 0.3."""

import math
from typing import Any

import numpy as np

ROUNDING = 1e-13  # relative; times this close to a grid point are that point


def is_multiple(value: float, step: float) -> bool:
    """Return whether `value` is a positive whole multiple of `step`, up to rounding."""
    ratio = value / step
    return math.isfinite(ratio) and ratio >= 0.5 and abs(ratio - round(ratio)) <= ROUNDING * ratio


def is_past(t: float, t_end: float) -> bool:
    """Return whether `t` lies after `t_end` by more than rounding."""
    return t > t_end + ROUNDING * abs(t_end)


def slack(elapsed: Any, t_start: float) -> Any:
    """Return how far rounding may have moved a time that lies `elapsed` after `t_start`."""
    return ROUNDING * elapsed + (2 * math.ulp(t_start) if t_start else 0.0)


class Grid:
    """The times t_start, t_start + step, and so on, as far as t_end.

    A cell is the interval between two neighbouring times, which are its edges. The last cell ends
    at t_end if `ends_on_edge`, and otherwise holds t_end inside it.
    """

    def __init__(self, t_start: float, t_end: float, step: float) -> None:
        self._t_start, self._t_end, self._step = t_start, t_end, step
        self._span = t_end - t_start
        ratio = self._span / step
        self.ends_on_edge = (
            ratio >= 0.5 and abs(ratio - round(ratio)) <= self._slack(self._span) / step
        )
        self.cells: int = round(ratio) if self.ends_on_edge else max(1, math.ceil(ratio))

    def _slack(self, elapsed: Any) -> Any:
        return slack(elapsed, self._t_start)

    @property
    def points(self) -> np.ndarray:
        """The first edge of each cell, and then t_end."""
        return np.append(self._t_start + np.arange(self.cells) * self._step, self._t_end)

    def locate(self, times: np.ndarray, cells_per_step: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the times since t_start, and the number of the edge by which each is passed.

        A time within rounding of an edge is moved onto it, to the bit that the engine computes.
        """
        times, step = np.maximum(times - self._t_start, 0), self._step
        nearest = np.round(times / step)
        on_edge = abs(times - nearest * step) <= self._slack(times)
        edges = np.where(on_edge, nearest + (nearest % cells_per_step > 0), np.ceil(times / step))
        at_end = times >= self._span - self._slack(self._span)
        times = np.where(at_end, self._span, np.where(on_edge, nearest * step, times))
        return times, np.where(at_end, self.cells, np.minimum(edges, self.cells)).astype(np.int64)
