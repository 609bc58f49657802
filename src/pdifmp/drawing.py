"""`Run.plot`."""

import numpy as np
from matplotlib.axes import Axes

from pdifmp.common import checks
from pdifmp.run import Run

_COLOURS = "#000000", "#D55E00", "#009E73", "#CC79A7", "#E69F00"  # of Okabe and Ito's palette
_BAND, _MEDIAN = "#56B4E9", "#0072B2"


def draw_run(run: Run, component: str | None, paths: int, ax: Axes | None) -> Axes:
    components = run.components
    name = checks.one_of("component", component or run.state[0], components)
    values, paths = components[name], min(checks.whole("paths", paths, least=0), len(run.y))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if len(values) > max(paths, 1):
        low, median, high = np.quantile(values, (0.05, 0.5, 0.95), axis=0)
        band = f"5–95% of {len(values):,} paths"
        ax.fill_between(run.t, low, high, color=_BAND, alpha=0.35, lw=0, label=band)
        ax.plot(run.t, median, color=_MEDIAN, ls="--", label="median")
    for k in range(paths):
        _draw_path(ax, run, name, k, _COLOURS[k % len(_COLOURS)])
    if len(run.t) <= 2:
        ax.set_title("Only the start and the end were saved: give save_at more times", size="small")
    ax.set(xlabel="t", ylabel=name)
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))  # each label once
    if handles:
        ax.legend(handles.values(), handles.keys(), fontsize="small")
    return ax


def _draw_path(ax: Axes, run: Run, name: str, k: int, colour: str) -> None:
    """Through its saved states and both sides of each jump, until it stops."""
    t, values = np.minimum(run.t, run.stopped_at[k]), run.components[name][k]
    if run.request.record_jumps:
        jumps = run.jumps[(run.jumps.path == run.path[k]) & run.jumps.t.between(t[0], t[-1])]
        sides = jumps[[f"{name}_before", name]].to_numpy()
        t, values = np.append(np.repeat(jumps.t, 2), t), np.append(sides, values)
        if len(jumps):
            ax.plot(jumps.t, sides[:, 1], "o", color=colour, ms=3, label="jump", zorder=3)
    order = np.argsort(t, kind="stable")
    ax.plot(t[order], values[order], color=colour, lw=0.8)
    if run.stopped_at[k] <= run.t[-1]:
        ax.plot(t[order[-1]], values[order[-1]], "x", color=colour, label="stopped", zorder=3)
