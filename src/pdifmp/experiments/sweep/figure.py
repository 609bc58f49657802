"""Draw one path over the median and the band of each panel, or a few paths in a plane."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.plotting import figures, style
from pdifmp.experiments.records import Look
from pdifmp.experiments.sweep.simulation import Settings
from pdifmp.experiments.sweep.table import leaves
from pdifmp.experiments.tables import Result

_FAR = 100  # times the domain: beyond this, a linear axis would hide the domain
_MOST_ENDS = 5000
_TRACK_COLOURS = style.BLACK, style.RED, style.GREEN, style.PINK
_ALIKE = 8  # panels whose extents are within this factor share their axis


def draw(result: Result[Settings], look: Look) -> Figure:
    if len(look.show) == 2:
        return _draw_plane(result, look)
    settings, name, units = result.settings, look.show[0], look.units
    domain = look.domain.get(name)
    curves = [one for _, one in result.table[result.table.component == name].groupby("panel")]
    extents = [np.ptp(one[["path_0", "q05", "q95"]].to_numpy()) for one in curves]
    shared = max(extents) < _ALIKE * min(extents)
    figure, axes = style.panels(settings, units, 1.8, sharey=shared)
    for ax, lines, (_, sample) in zip(axes, curves, result.sample.groupby("panel"), strict=True):
        _draw_panel(ax, lines, settings.paths)
        if domain and (left := leaves(sample, name, domain)).any():
            style.add_to_title(
                ax, f"{text.percent(left.mean())} of paths leave {text.span(domain)}"
            )
            _show_domain(ax, domain, shared)
        _note_stops(ax, sample)
    style.label_edges(axes, style.label("t", units), style.label(name, units))
    style.legend_above(figure, axes[0])
    return figure


def caption(result: Result[Settings], look: Look) -> str:
    settings, name = result.settings, look.show[0]
    if len(look.show) == 2:
        what = f"A few of {settings.paths:,} paths in the plane of {' and '.join(look.show)}"
        return figures.of_ensembles(what, settings, look)
    what = f"One path of {name} over the median and the 5–95% band of {settings.paths:,}"
    words = figures.of_ensembles(what, settings, look)
    if name in look.domain and not settings.at_domain:
        words += (
            f" A panel says so if paths leave {text.span(look.domain[name])}; "
            "if they go far, its axis is logarithmic outside that."
        )
    return words


def _draw_plane(result: Result[Settings], look: Look) -> Figure:
    (x, y), units = look.show, look.units
    figure, axes = style.panels(result.settings, units, 2.6)
    panels = zip(axes, result.table.groupby("panel"), result.sample.groupby("panel"), strict=True)
    for ax, (_, table), (_, sample) in panels:
        ends = sample.head(_MOST_ENDS)
        label = f"the ends of {len(ends):,} paths"
        dots = ends[f"{x}_end"], ends[f"{y}_end"]
        ax.plot(*dots, ".", color=style.SKY, ms=1.5, label=label, rasterized=True)
        xs, ys = (
            table[table.component == name].filter(regex=r"^path_\d+$").to_numpy() for name in (x, y)
        )
        for k, colour in enumerate(_TRACK_COLOURS[: xs.shape[1]]):
            ax.plot(xs[:, k], ys[:, k], color=colour, lw=0.6, label=None if k else "a few paths")
        ax.plot(xs[0, 0], ys[0, 0], "o", color=style.BLACK, mfc="white", label="start")
        _note_stops(ax, sample)
    style.label_edges(axes, style.label(x, units), style.label(y, units))
    style.legend_above(figure, axes[0])
    return figure


def _note_stops(ax: Axes, sample: pd.DataFrame) -> None:
    if "stopped_at" in sample and (stopped := np.isfinite(sample.stopped_at)).any():
        style.add_to_title(ax, f"{text.percent(stopped.mean())} of paths stop")


def _draw_panel(ax: Axes, curves: pd.DataFrame, paths: int) -> None:
    band = f"5–95% of {paths:,} paths"
    ax.fill_between(curves.t, curves.q05, curves.q95, color=style.SKY, alpha=0.4, lw=0, label=band)
    ax.plot(curves.t, curves["median"], color=style.BLUE, ls="--", label="median")
    ax.plot(curves.t, curves.path_0, color=style.BLACK, lw=0.6, label="one path")
    ax.set_xlim(curves.t.min(), curves.t.max())


def _show_domain(ax: Axes, domain: list[float], shared: bool) -> None:
    """Mark the domain's ends, and make the axis logarithmic beyond them if paths go far."""
    (low, high), edge = ax.get_ylim(), max(map(abs, domain))
    for end in domain:
        if low < end < high:
            ax.axhline(end, color=style.RED, lw=0.7, ls=":")
    if (reach := max(-low, high)) < _FAR * edge:
        return
    decades = math.ceil(math.log10(reach / edge))
    ax.set_yscale("symlog", linthresh=edge, linscale=max(1, decades / 5))
    exponents = sorted({0, decades // 2, decades})
    ticks = [sign * edge * 10.0**k for sign in (-1, 1) for k in exponents]
    ax.set_yticks(ticks, [text.tick(tick) for tick in ticks])
    ax.minorticks_off()
    top = edge * 10.0**decades
    ax.set_ylim(-top if ax.dataLim.y0 < 0 else 0, top if ax.dataLim.y1 > 0 else 0)
    if not shared:
        note = f"log scale past ±{text.number(edge)}"
        ax.text(
            0.03,
            0.97,
            note,
            transform=ax.transAxes,
            va="top",
            fontsize=style.note_size(),
            color=style.GREY,
        )
