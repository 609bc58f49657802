"""Error over step, on log₂ axes, with the fitted slopes."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdifmp.common import text
from pdifmp.experiments.panels import Settings
from pdifmp.experiments.tables import Result
from pdifmp.plots import style

_MARKERS = {"tem": "o", "tsm": "s", "exact": "D", "milstein": "P"}
_SECOND_COLOURS = {
    "tem": style.BLUE,
    "tsm": style.GREEN,
    "exact": style.SKY,
    "milstein": style.GREEN,
}
_GUIDES = {0.25: "¼", 0.5: "½", 1: "1", 2: "2"}
_HEIGHT = 2.9


def draw_strong(result: Result, look: Settings) -> Figure:
    settings, table = result.settings, result.table
    quantity = f"RMSE of {text.observed(settings)}"
    if settings["decisions"] == "shared":
        figure, axes = _grid(len(settings["panels"]))
        for k, ax in enumerate(axes):
            _draw(ax, table[table.panel == k], {"rmse": ""}, (0.5, 1))
            _name(ax, settings, look, k, k if len(axes) > 1 else None, quantity)
        return figure

    figure, pairs = style.grid(
        len(settings["panels"]), 2, _HEIGHT + 0.3 * (len(settings["schemes"]) - 1)
    )
    slopes = (0.25, 0.5, 1) if "milstein" in settings["schemes"] else (0.25, 0.5)
    for k, (left, right) in enumerate(pairs):
        rows = table[table.panel == k]
        _draw(left, rows, {"rmse": ", all paths", "rmse_agreeing": ", jumps agree"}, slopes)
        _name(left, settings, look, k, 2 * k, quantity)
        _draw(right, rows, {"share_differing": ""}, (0.5, 1))
        right.set_title(style.title(2 * k + 1, "paths whose jumps differ"))
        right.set(xlabel=left.get_xlabel(), ylabel="log₂ share of paths")
    return figure


def draw_weak(result: Result, look: Settings) -> Figure:
    settings, table = result.settings, result.table
    figure, axes = _grid(len(settings["panels"]))
    for k, ax in enumerate(axes):
        _draw(ax, table[table.panel == k], {"bias": "", "richardson": ", extrapolated"}, (1, 2))
        quantity = f"|bias| of E {text.observed(settings)}"
        _name(ax, settings, look, k, k if len(axes) > 1 else None, quantity)
    return figure


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    figure, axes = style.grid(math.ceil(count / 2), min(count, 2), _HEIGHT)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def _name(
    ax: Axes, settings: Settings, look: Settings, panel: int, index: int | None, quantity: str
) -> None:
    units, component = look["units"], settings["component"]
    words = style.setting(settings["panels"][panel]["params"], units)
    ax.set_title(style.title(index, words or f"{settings['paths']:,} paths"))
    ax.set_xlabel("log₂ h" + (f" (h in {units['t']})" if "t" in units else ""))
    has_unit = component in units and settings["observable"] == "identity"
    ax.set_ylabel(f"log₂ {quantity}" + (f" (in {units[component]})" if has_unit else ""))


def _draw(ax: Axes, rows: pd.DataFrame, measures: dict[str, str], guides: Sequence[float]) -> None:
    rows = rows[rows.measure.isin(measures)]
    visible = rows[np.isfinite(rows.estimate) & (rows.estimate != 0)]
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if visible.empty:
        ax.text(0.5, 0.5, "0 or not finite at every step", transform=ax.transAxes, ha="center")
        return
    floor = visible.estimate.abs().min() / 4  # where an interval that reaches 0 is cut off
    for (scheme, measure), series in visible.groupby(["scheme", "measure"], sort=False):
        first = measure == next(iter(measures))
        colour = (style.SCHEME_COLOURS if first else _SECOND_COLOURS)[scheme]
        marker = _MARKERS[scheme] if first else "^"
        _draw_series(ax, series, text.scheme(scheme) + measures[measure], colour, marker, floor)
    if not visible.fitted.all():
        ax.plot([], [], "o", color=style.GREY, mfc="white", label="left out of the fit")
    if hidden := len(rows) - len(visible):
        ax.plot([], [], " ", label=f"{hidden} not drawn: 0 or not finite")
    _draw_guides(ax, visible, guides)
    # Below the axes, where it can cover nothing.
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), handlelength=1.5)


def _draw_series(
    ax: Axes, series: pd.DataFrame, name: str, colour: str, marker: str, floor: float
) -> None:
    sign, used = np.sign(series.estimate), series.fitted.to_numpy()
    x, y = np.log2(series.h.to_numpy()), np.log2(series.estimate.abs().to_numpy())
    ends = (np.log2((sign * series[end]).clip(lower=floor)) for end in ("low", "high"))
    ax.vlines(x, *ends, color=colour, lw=0.8)
    slope = series[["slope", "slope_low", "slope_high"]].iloc[0]
    fit = "too few points to fit"
    if np.isfinite(slope.slope):
        fit = f"slope {text.interval(*slope)}"
        ax.plot(
            x[used], y[used].mean() + slope.slope * (x[used] - x[used].mean()), color=colour, lw=0.8
        )
    ax.plot(x[used], y[used], marker, color=colour, label=f"{name}: {fit}")
    ax.plot(x[~used], y[~used], marker, color=colour, mfc="white")


def _draw_guides(ax: Axes, rows: pd.DataFrame, slopes: Sequence[float]) -> None:
    """A fan of short lines in the lower right corner, below every point there."""
    x, y = np.log2(rows.h.to_numpy()), np.log2(rows.estimate.abs().to_numpy())
    length = max(np.ptp(x), 1) / 4
    start, end = x.max() - length, x.max()
    base = min(y.min(), y[x >= start].min() - max(slopes) * length - 0.5)
    for slope in slopes:
        top = base + slope * length
        ax.plot([start, end], [base, top], color=style.GREY, lw=0.8, ls="--")
        ax.annotate(
            f"slope {_GUIDES[slope]}",
            (end, top),
            (3, 0),
            textcoords="offset points",
            va="center",
            fontsize=7,
            color=style.GREY,
        )
    ax.set_xlim(right=end + 0.85 * length)
