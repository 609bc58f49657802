"""Error over step, on log₂ axes, with the fitted slopes. Both kinds of error study draw this."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdifmp.common import text
from pdifmp.experiments.panels import ErrorStudy
from pdifmp.experiments.plotting import style
from pdifmp.experiments.records import Look
from pdifmp.experiments.tables import Result

HEIGHT = 2.9
_GUIDES = {0.25: "¼", 0.5: "½", 1: "1", 1.5: "1½", 2: "2"}


def observed(settings: ErrorStudy) -> str:
    """Return the name of what the study measures, such as y, y² or F(y)."""
    state = settings.state
    listed = state if len(state) < 5 else [state[0], "…", state[-1]]
    name = settings.component or f"({', '.join(listed)})"
    known = {"identity": name, "square": f"{name}²", "bounded": f"F({name})"}
    return known.get(settings.observable, f"{settings.observable}({name})")


def observable(settings: ErrorStudy) -> str:
    """Return the caption's sentence that defines F, if the study uses F."""
    return " F(y) is y / (1 + |y|)." if settings.observable == "bounded" else ""


def reference(settings: ErrorStudy, look: Look) -> str:
    """Return the caption's words for what the study compares with."""
    if settings.reference_scheme is None:
        return "its known expectation"
    step = "" if isinstance(settings.reference, str) else f" at h = {text.step(settings.reference)}"
    return f"{look.schemes[settings.reference_scheme]}{step} on the same noise"


def fits(table: pd.DataFrame, look: Look, measures: Iterable[str], why: str = "") -> str:
    """Return what a caption says of the bars, the cost, hollow points and paths that diverged."""
    drawn = table[
        table.measure.isin(measures) & np.isfinite(table.estimate) & (table.estimate != 0)
    ]
    hollow = "" if drawn.fitted.all() else f" Hollow points are left out of the fit{why}."
    words = f"Bars and brackets are 95% intervals.{hollow}"
    if look.against == "cost":
        words += " The cost counts the arithmetic for one path, and each order is the slope over h."
    diverged = table[(table.measure == "share_diverged") & (table.estimate > 0)]
    for scheme, rows in diverged.groupby("scheme", sort=False):
        words += (
            f" Up to {text.percent(rows.estimate.max())} of the paths by {look.schemes[scheme]} "
            f"diverged, at steps down to {text.step(rows.h.min())}, where the error is infinite."
        )
    return words


def draw(
    result: Result, look: Look, measures: dict[str, str], guides: Sequence[float], quantity: str
) -> Figure:
    """Draw these measures for each panel, with two panels in a row."""
    count = len(result.settings.panels)
    height = HEIGHT + 0.3 * max(0, len(result.settings.schemes) * len(measures) - 2)  # the legend's
    figure, axes = style.grid(math.ceil(count / 2), min(count, 2), height)
    for spare in axes.flat[count:]:
        spare.remove()
    for k, ax in enumerate(axes.flat[:count]):
        draw_measures(ax, result.table[result.table.panel == k], look, measures, guides)
        label(ax, result.settings, look, k, k if count > 1 else None, quantity)
    return figure


def label(
    ax: Axes, settings: ErrorStudy, look: Look, panel: int, letter: int | None, quantity: str
) -> None:
    """Give one panel its title and the labels of its axes."""
    units, component = look.units, settings.component or ""
    words = style.setting(settings.panels[panel].params, units)
    ax.set_title(style.title(letter, words or f"{settings.paths:,} paths"))
    step = "log₂ h" + (f" (h in {units['t']})" if "t" in units else "")
    ax.set_xlabel(step if look.against == "h" else "log₂ cost (operations for one path)")
    has_unit = component in units and settings.observable == "identity"
    ax.set_ylabel(f"log₂ {quantity}" + (f" (in {units[component]})" if has_unit else ""))


def draw_measures(
    ax: Axes, rows: pd.DataFrame, look: Look, measures: dict[str, str], guides: Sequence[float]
) -> None:
    """Draw some measures of one panel, with guide lines of the slopes in `guides`.

    `measures` maps the name of each to the words that follow the scheme's name in the legend.
    """
    rows = rows[rows.measure.isin(measures)]
    visible = rows[np.isfinite(rows.estimate) & (rows.estimate != 0)]
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if visible.empty:
        ax.text(0.5, 0.5, "0 or not finite at every step", transform=ax.transAxes, ha="center")
        return
    floor = visible.estimate.abs().min() / 4  # where an interval that reaches 0 is cut off
    for (scheme, measure), series in visible.groupby(["scheme", "measure"], sort=False):
        colour, marker, second_colour = style.of_scheme(scheme, look)
        if measure != next(iter(measures)):
            colour, marker = second_colour, "^"
        name = look.schemes[scheme] + measures[measure]
        _draw_series(ax, series, look.against, name, colour, marker, floor)
    if not visible.fitted.all():
        ax.plot([], [], "o", color=style.GREY, mfc="white", label="left out of the fit")
    if hidden := len(rows) - len(visible):
        ax.plot([], [], " ", label=f"{hidden} not drawn: 0 or not finite")
    if look.against == "h":
        _draw_guides(ax, visible, guides)
    # Below the axes, where it can cover nothing.
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), handlelength=1.5)


def _draw_series(
    ax: Axes, series: pd.DataFrame, against: str, name: str, colour: str, marker: str, floor: float
) -> None:
    """Draw one scheme's errors with their intervals, and the line that is fitted to them."""
    sign, used = np.sign(series.estimate), series.fitted.to_numpy()
    x, y = np.log2(series[against].to_numpy()), np.log2(series.estimate.abs().to_numpy())
    ends = (np.log2((sign * series[end]).clip(lower=floor)) for end in ("low", "high"))
    ax.vlines(x, *ends, color=colour, lw=0.8)
    slope = series[["slope", "slope_low", "slope_high"]].iloc[0]
    fit = "too few points to fit"
    if np.isfinite(slope.slope):
        fit = f"{'slope' if against == 'h' else 'order'} {text.interval(*slope)}"
        log_h = np.log2(series.h.to_numpy()[used])
        line = y[used].mean() + slope.slope * (log_h - log_h.mean())
        ax.plot(x[used], line, color=colour, lw=0.8)
    ax.plot(x[used], y[used], marker, color=colour, label=f"{name}: {fit}")
    ax.plot(x[~used], y[~used], marker, color=colour, mfc="white")


def _draw_guides(ax: Axes, rows: pd.DataFrame, slopes: Sequence[float]) -> None:
    """Draw a fan of lines of these slopes in the lower right corner, below every point."""
    x, y = np.log2(rows.h.to_numpy()), np.log2(rows.estimate.abs().to_numpy())
    length = max(np.ptp(x), 1) / 4
    start, end = x.max() - length, x.max()
    base = min(y.min(), y[x >= start].min() - max(slopes) * length - 0.5)
    for slope in slopes:
        top = base + slope * length
        ax.plot([start, end], [base, top], color=style.GREY, lw=0.8, ls="--")
        beside: dict[str, Any] = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(
            f"slope {_GUIDES[slope]}",
            (end, top),
            fontsize=style.note_size(),
            color=style.GREY,
            **beside,
        )
    ax.set_xlim(right=end + 0.85 * length)
