"""Times on a grid of floats, where 3 × 0.1 is not quite 0.3."""

import math

import numpy as np

_ROUNDING = 1e-13  # relative; times this close to a grid point are that point


def is_multiple(value: float, step: float) -> bool:
    ratio = value / step
    return math.isfinite(ratio) and ratio >= 0.5 and abs(ratio - round(ratio)) <= _ROUNDING * ratio


def cells_until(t_end: float, step: float) -> tuple[int, bool]:
    """How many cells reach t_end, and whether the last of them ends there."""
    if is_multiple(t_end, step):
        return round(t_end / step), True
    return max(1, math.ceil(t_end / step)), False


def points(t_end: float, step: float) -> np.ndarray:
    """0, step, 2 step, ... and t_end."""
    return np.append(np.arange(cells_until(t_end, step)[0]) * step, t_end)


def is_past(t: float, t_end: float) -> bool:
    return t > t_end * (1 + _ROUNDING)


def snap(times: np.ndarray, step: float, t_end: float) -> np.ndarray:
    """The times as the engine computes them, where they are grid points but for rounding."""
    nearest = np.round(times / step) * step
    snapped = np.where(abs(times - nearest) <= _ROUNDING * times, nearest, times)
    return np.where(times >= t_end * (1 - _ROUNDING), t_end, snapped)
