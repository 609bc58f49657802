"""One path over the ensemble's median and band, in a panel for each setting."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.panels import Settings
from pdifmp.experiments.sweep import leaves
from pdifmp.experiments.tables import Result
from pdifmp.plots import style

_FAR = 100  # times the domain: beyond this, a linear axis would hide the domain
_ALIKE = 8  # panels whose extents are within this factor share their axis


def draw(result: Result, look: Settings) -> Figure:
    settings, name, units = result.settings, look["show"], look["units"]
    count, domain = len(settings["panels"]), look["domain"].get(name)
    columns = settings["columns"] or (min(count, 2) if count <= 4 else 3)
    curves = [one for _, one in result.table[result.table.component == name].groupby("panel")]
    extents = [np.ptp(one[["path_0", "q05", "q95"]].to_numpy()) for one in curves]
    shared = max(extents) < _ALIKE * min(extents)
    height = 2.4 if count == 1 else 1.8
    figure, axes = style.grid(math.ceil(count / columns), columns, height, sharey=shared)

    for k, (ax, panel) in enumerate(zip(axes.flat, settings["panels"], strict=False)):
        _draw_panel(ax, curves[k], settings["paths"])
        words = style.setting(panel["params"], units)
        if domain and (left := leaves(result.sample[result.sample.panel == k], name, domain)).any():
            words += f"\n{text.percent(left.mean())} of paths leave {text.span(domain)}"
            _show_domain(ax, domain, shared)
        ax.set_title(style.title(k if count > 1 else None, words))
        if k + columns >= count:
            ax.set_xlabel(style.label("t", units))
        if k % columns == 0:
            ax.set_ylabel(style.label(name, units))
    for ax in axes.flat[count:]:
        ax.remove()
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside upper center", ncols=3)
    return figure


def _draw_panel(ax: Axes, curves: pd.DataFrame, paths: int) -> None:
    band = f"5–95% of {paths:,} paths"
    ax.fill_between(curves.t, curves.q05, curves.q95, color=style.SKY, alpha=0.4, lw=0, label=band)
    ax.plot(curves.t, curves["median"], color=style.BLUE, ls="--", label="median")
    ax.plot(curves.t, curves.path_0, color=style.BLACK, lw=0.6, label="one path")
    ax.set_xlim(0, curves.t.max())


def _show_domain(ax: Axes, domain: list[float], shared: bool) -> None:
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
        ax.text(
            0.03,
            0.97,
            f"log scale past ±{text.number(edge)}",
            transform=ax.transAxes,
            va="top",
            fontsize=7,
            color=style.GREY,
        )
