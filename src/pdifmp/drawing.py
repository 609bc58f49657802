"""The drawing behind `Run.plot`. It is a module of its own because matplotlib is slow to import."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

_COLOURS = "#000000", "#D55E00", "#009E73", "#CC79A7", "#E69F00"  # of Okabe and Ito's palette
_BAND, _MEDIAN = "#56B4E9", "#0072B2"


class PathEvents(NamedTuple):
    """The stop and the jumps of one path, which its saved states do not show."""

    stopped_at: float
    jump_times: np.ndarray
    before: np.ndarray
    after: np.ndarray


def draw_paths(
    ax: Axes | None, name: str, t: np.ndarray, values: np.ndarray, events: Sequence[PathEvents]
) -> Axes:
    """Draw the band of `values`, of shape (paths, times), and a path for each of `events`."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if len(values) > max(len(events), 1):
        low, median, high = np.quantile(values, (0.05, 0.5, 0.95), axis=0)
        band = f"5–95% of {len(values):,} paths"
        ax.fill_between(t, low, high, color=_BAND, alpha=0.35, lw=0, label=band)
        ax.plot(t, median, color=_MEDIAN, ls="--", label="median")
    for k, path in enumerate(events):
        _draw_path(ax, t, values[k], path, _COLOURS[k % len(_COLOURS)])
    if len(t) <= 2:
        ax.set_title("Only the start and the end were saved: give save_at more times", size="small")
    ax.set(xlabel="t", ylabel=name)
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))  # each label once
    if handles:
        ax.legend(handles.values(), handles.keys(), fontsize="small")
    return ax


def _draw_path(
    ax: Axes, saved: np.ndarray, values: np.ndarray, path: PathEvents, colour: str
) -> None:
    """Draw one path through its saved states and both sides of each jump, until it stops."""
    t = np.minimum(saved, max(path.stopped_at, saved[0]))
    shown = (path.jump_times >= t[0]) & (path.jump_times <= t[-1])
    jump_times, sides = path.jump_times[shown], np.column_stack([path.before, path.after])[shown]
    if len(sides):
        ax.plot(jump_times, sides[:, 1], "o", color=colour, ms=3, label="jump", zorder=3)
    t, values = np.append(np.repeat(jump_times, 2), t), np.append(sides, values)
    order = np.argsort(t, kind="stable")
    ax.plot(t[order], values[order], color=colour, lw=0.8)
    if path.stopped_at <= saved[-1]:
        ax.plot(t[order[-1]], values[order[-1]], "x", color=colour, label="stopped", zorder=3)
