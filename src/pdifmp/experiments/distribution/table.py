"""Summarise a sample as a histogram, or as a survival curve."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdifmp.analysis import estimates
from pdifmp.experiments.distribution.simulation import Settings
from pdifmp.experiments.panels import Columns, labelled

_MOST_BINS = 100
_TIMES = 400  # of a survival curve


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    """Return a histogram or a survival curve. A mean stopping time omits paths that never stop."""
    values = sample[settings.show]
    finite = values[np.isfinite(values)]
    diverged = sample.get("diverged", np.False_)  # if any has, the others' mean would mislead
    mean = estimates.UNKNOWN if diverged.any() else estimates.mean(finite)
    facts: dict[str, Any] = dict(zip(("mean", "low", "high"), mean, strict=True))
    facts["paths"] = len(values)
    if not settings.is_survival:
        kept = values[~diverged] if diverged.any() else values
        counts, edges = np.histogram(kept, _edges(kept if len(kept) else np.zeros(1)))
        density = counts / np.diff(edges) / len(values)
        return labelled({"left": edges[:-1], "right": edges[1:], "density": density}, **facts)
    last = values.max()  # the curve ends there, unless some path never stops or none moves
    end = last if settings.t_start < last < np.inf else settings.t_end
    t = np.linspace(settings.t_start, end, _TIMES + 1)
    left = len(values) - np.searchsorted(np.sort(finite), t, side="right")
    shares = np.array([estimates.share(int(count), len(values)) for count in left]).T
    curve = dict(zip(("t", "survival", "survival_low", "survival_high"), (t, *shares), strict=True))
    return labelled(curve, **facts, never_stopped=len(values) - len(finite))


def _edges(values: np.ndarray) -> np.ndarray:
    """Return the edges of a histogram's bins. For whole numbers, each bin holds equally many."""
    low, high = values.min(), values.max()
    if (values == np.round(values)).all() and max(-low, high) < 2**50:
        width = np.ceil((high - low + 1) / _MOST_BINS)
        return low - 0.5 + width * np.arange((high - low) // width + 2)
    margin = 1e-9 * max(-low, high) if high - low < 1e-9 * max(-low, high) else 0
    bins = 1 + min(_MOST_BINS, int(2 * len(values) ** (1 / 3)))
    return np.linspace(low - margin, high + margin, bins + 1)
