"""Draw a histogram or a survival curve for each panel, with the mean and its interval."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.distribution.simulation import Settings
from pdifmp.experiments.plotting import figures, style
from pdifmp.experiments.records import Look
from pdifmp.experiments.tables import Result


def draw(result: Result[Settings], look: Look) -> Figure:
    settings, units, survival = result.settings, look.units, result.settings.is_survival
    figure, axes = style.panels(settings, units, 1.9, sharey=survival)
    for ax, (_, rows) in zip(axes, result.table.groupby("panel"), strict=True):
        (_draw_survival if survival else _draw_histogram)(ax, rows)
        mean, low, high, paths = rows[["mean", "low", "high", "paths"]].iloc[0]
        ax.axvline(mean, color=style.RED, lw=0.8, label="mean, with its 95% interval")
        if np.isfinite(low):
            ax.axvspan(low, high, color=style.RED, alpha=0.25, lw=0)
        words = f"mean {text.interval(mean, low, high)}"
        if survival and (never := rows.never_stopped.iloc[0]):
            counted = f"{never:,} of {paths:,.0f} paths never stopped"
            words = counted if never == paths else f"{counted};\nthe others' {words}"
        style.add_to_title(ax, words)
    x, y = ("t", "share not yet stopped") if survival else (settings.show, "density")
    style.label_edges(axes, style.label(x, units), y)
    style.legend_above(figure, axes[0])
    return figure


def caption(result: Result[Settings], look: Look) -> str:
    settings = result.settings
    paths, end = f"{settings.paths:,} paths", f"t = {text.number(settings.t_end)}"
    if not settings.is_survival:
        what = f"The law of {settings.show} at {end} over {paths}"
        return figures.of_ensembles(what, settings, look)
    words = figures.of_ensembles(f"The share of {paths} that have not yet stopped", settings, look)
    return f"{words} The mean is over the paths that stop by {end}."


def _draw_histogram(ax: Axes, rows: pd.DataFrame) -> None:
    edges, label = [*rows.left, rows.right.iloc[-1]], f"{rows.paths.iloc[0]:,} paths"
    ax.stairs(rows.density, edges, fill=True, color=style.SKY, label=label)


def _draw_survival(ax: Axes, rows: pd.DataFrame) -> None:
    ax.fill_between(rows.t, rows.survival_low, rows.survival_high, color=style.SKY, lw=0)
    label = f"{rows.paths.iloc[0]:,} paths, with a 95% band"
    ax.plot(rows.t, rows.survival, color=style.BLUE, label=label)
    ax.set(xlim=(rows.t.min(), rows.t.max()), ylim=(0, 1.03))
