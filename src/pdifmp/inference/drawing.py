"""The figures that `Likelihood.plot` and `Posterior.plot` draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdifmp.common import checks

_BAND, _LINE, _PRIOR, _TRUTH = "#56B4E9", "#0072B2", "#777777", "#D55E00"
_MOST_COMPONENTS = 6  # rows of axes, which still fit on a page


def _figure(width: float, height: float) -> Figure:
    """Return a new figure that pyplot knows, so that a notebook shows it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _literal(name: object) -> str:
    """Escape dollar signs, between which matplotlib would read mathematics."""
    return str(name).replace("$", r"\$")


def add_legend(figure: Figure, **options: Any) -> None:
    """Give a figure one legend for all of its axes."""
    pairs = [zip(*ax.get_legend_handles_labels()[::-1], strict=True) for ax in figure.axes]
    handles = {label: handle for one in pairs for label, handle in one}  # each label once
    figure.legend(handles.values(), handles.keys(), frameon=False, **options)


def filtered(
    table: pd.DataFrame,
    measured: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    component: str | None,
    most_series: int,
) -> Figure:
    """Draw the data over the filtered band, with a column of axes for each series."""
    table = table.reset_index(drop=True)
    time, by, observed = settings["time"], settings["by"], settings["observed"]
    measured = {name: measured[name] for name in settings.get("measurements", measured)}
    known = [x.removeprefix("state.")[:-5] for x in table if x.endswith("_high")]
    names = [checks.one_of("component", component, known)] if component else []
    names = (names or observed or known)[:_MOST_COMPONENTS]
    series = list(table.groupby(by, sort=False, observed=True)) if by else [(None, table)]
    shown = series[:most_series]

    figure = _figure(3.2 + 2.4 * len(shown), 1 + 2.2 * len(names))
    axes = figure.subplots(len(names), len(shown), squeeze=False, sharex="col")
    for column, (_, rows) in zip(axes.T, shown, strict=True):
        rows = rows.sort_values(time, kind="stable")
        for ax, name in zip(column, names, strict=True):
            stem = f"state.{name}" if f"state.{name}" in rows else name
            band = [rows[stem + ending] for ending in ("_low", "", "_high")]
            draw_band(ax, name, rows[time], band, "filtered mean")
            own = {column: values[rows.index] for column, values in measured.items()}
            draw_data(ax, name, observed, rows[time], own)
        labels = [f"{name} = {rows[name].iloc[0]}" for name in np.atleast_1d(by or [])]
        column[0].set_title(_literal(", ".join(labels)))
        column[-1].set_xlabel(_literal(time))
    if len(shown) < len(series):
        figure.suptitle(f"The first {len(shown)} of {len(series):,} series")
    add_legend(figure, loc="outside lower center", ncols=4)
    return figure


def draw_band(ax: Axes, name: str, t: Any, band: Sequence[Any], label: str) -> None:
    """Draw a component's 95% band. `band` has its lower end, the middle line and the upper end."""
    ax.fill_between(t, band[0], band[2], color=_BAND, alpha=0.4, lw=0, label="95% band")
    ax.plot(t, band[1], color=_LINE, label=label)
    ax.set_ylabel(name)


def draw_data(
    ax: Axes, name: str, components: Sequence[str], t: Any, measured: Mapping[str, Any]
) -> None:
    """Draw the column of a component's name over its band, or else all that name no component."""
    columns = [name] if name in measured else [x for x in measured if x not in components]
    low, high = ax.dataLim.intervaly
    reach, other = (high - low) / 2, None
    for marker, column in zip("os^vD", columns, strict=False):
        values = np.array(measured[column], float)
        # Counts do not belong on the axis of their logarithm.
        middle = pd.Series(values).median()
        is_apart = column != name and (middle < low - reach or middle > high + reach)
        if is_apart:
            other = other or ax.twinx()
            other.set_ylabel(f"{other.get_ylabel()} {column}".strip())
        label = f"data: {column} (right axis)" if is_apart else f"data: {column}"
        own = other if is_apart and other else ax
        own.plot(t, values, marker, c="black", ms=3.5, label=label)


def pairs(samples: pd.DataFrame, prior: Mapping[str, np.ndarray]) -> Figure:
    """Return a new figure with the marginals and the pairs of a posterior."""
    size = max(3.6, 1.8 * len(prior) + 1)
    return draw_pairs(_figure(size, size), samples, prior)


def draw_pairs(
    figure: Any,
    samples: pd.DataFrame,
    prior: Mapping[str, Sequence[float] | np.ndarray],
    labels: Mapping[str, str] | None = None,
    truth: Mapping[str, float] | None = None,
) -> Figure:
    """Draw each parameter's marginal on the diagonal of a grid, and the pairs below it."""
    names, labels, truth = list(prior), labels or {}, truth or {}
    axes = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    for i, name in enumerate(names):
        draw_marginal(axes[i, i], samples[name].to_numpy(), np.array(prior[name]), truth.get(name))
        axes[-1, i].set_xlabel(labels.get(name, name))
        for ax in axes[i, i + 1 :]:
            ax.remove()
        for j, other in enumerate(names[:i]):
            ax = axes[i, j]
            draw_pair(ax, samples, other, name, truth)
            ax.set_ylim(axes[i, i].get_xlim())
            ax.set_ylabel(labels.get(name, name) if j == 0 else "")
            ax.tick_params(labelleft=j == 0)
    for ax in figure.axes:
        ax.locator_params(nbins=3)
    add_legend(figure, loc="upper right" if len(names) > 1 else "outside upper right")
    return figure


def draw_pair(ax: Axes, samples: pd.DataFrame, x: str, y: str, truth: Mapping[str, float]) -> None:
    """Draw the draws of two parameters against each other, and mark the truth if known."""
    ax.plot(samples[x], samples[y], ".", color=_LINE, ms=3, alpha=0.4, mew=0)
    if truth:
        ax.plot(truth[x], truth[y], "+", color=_TRUTH, ms=8, mew=1.5)


def draw_marginal(ax: Axes, values: np.ndarray, prior: np.ndarray, truth: float | None) -> None:
    """Draw a posterior's histogram over its prior, which is given by its quantiles.

    The prior is shown whole, unless the posterior would then be a mere line.
    """
    low, high = values.min(), values.max()
    reach = 2 * (high - low)
    left, right = min(low, max(prior[0], low - reach)), max(high, min(prior[-1], high + reach))
    bins = min(25, max(8, round(len(values) ** 0.5 * 0.7)))
    ax.hist(values, bins, density=True, color=_BAND, label="posterior")

    # Quantiles from a sample are rough, so they are thinned, but not where the law's ends bend.
    ends = np.array([0, 1, 2, 4, 7, 12])
    kept = np.r_[ends, 19 : len(prior) - 19 : 10, len(prior) - 1 - ends[::-1]]
    edges, where = np.unique(prior[kept], return_index=True)  # a discrete law repeats its values
    if len(edges) > 1:
        density = np.diff(kept[where] / (len(prior) + 1)) / np.diff(edges)
        ax.plot((edges[1:] + edges[:-1]) / 2, density, "--", color=_PRIOR, label="prior")
        ax.set_ylim(0, 1.1 * max(bar.get_height() for bar in ax.containers[0]))
    if truth is not None:
        ax.axvline(truth, color=_TRUTH, label="truth")
        left, right = min(left, truth), max(right, truth)
    margin = 0.03 * (right - left) or 0.5
    ax.set(xlim=(left - margin, right + margin), yticks=[])
