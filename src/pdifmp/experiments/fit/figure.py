"""Draw the data over the smoothed paths, and each parameter's posterior over its prior.

With few parameters, every pair is drawn too. With many, only the most dependent pair is.
"""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.plotting import style
from pdifmp.experiments.records import Look
from pdifmp.experiments.tables import Result
from pdifmp.inference import drawing

_MOST_FOR_PAIRS = 4


def draw(result: Result[Settings], look: Look) -> Figure:
    settings, table, prior = result.settings, result.table, result.metadata["prior"]
    labels = {name: style.label(name, look.units) for name in prior}
    truth = dict(zip(table.parameter, table.truth, strict=True)) if settings.truth else {}
    has_pairs, smoothed = len(prior) <= _MOST_FOR_PAIRS, result.metadata.get("smoothed")
    rows = math.ceil((len(prior) + 1) / 3)
    width, height = (1.9 + 1.2 * len(prior),) * 2 if has_pairs else (6.3, 1.6 * rows + 0.5)
    figure = Figure((width, height))
    part: Any = figure
    if smoothed:
        above = 0.9 + 1.3 * len(smoothed["bands"]) + (0.8 if smoothed["jump_density"] else 0)
        figure.set_size_inches(max(width, 4.4), height + above)
        top, part = figure.subfigures(2, squeeze=False, height_ratios=[above, height])[:, 0]
        _data(top, smoothed, look)
    if has_pairs:
        drawing.draw_pairs(part, result.sample, prior, labels, truth)
    else:
        _marginals(part, rows, result, labels, truth)
    if truth:
        figure.suptitle(f"Simulated data: {settings.series:,} series from the model itself")
    return figure


def _data(part: Any, smoothed: dict[str, Any], look: Look) -> None:
    """Draw the data over the smoothed bands, and below them the density of the jump times."""
    bands, t, jumps = smoothed["bands"], smoothed["t"], smoothed["jump_density"]
    heights = [1.0] * len(bands) + ([0.6] if jumps else [])
    axes = part.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for ax, (name, band) in zip(axes, bands.items(), strict=False):
        drawing.draw_band(ax, style.label(name, look.units), t, band, "smoothed median")
        drawing.draw_data(ax, name, list(bands), smoothed["rows"], smoothed["measured"])
    if jumps:
        axes[-1].stairs(jumps, np.linspace(t[0], t[-1], len(jumps) + 1), fill=True, color="0.6")
        axes[-1].set_ylabel("jumps per\nunit of time")
    axes[-1].set_xlabel(style.label("t", look.units))
    drawing.add_legend(part, loc="outside upper center", ncols=3)


def _marginals(
    figure: Any,
    rows: int,
    result: Result[Settings],
    labels: dict[str, str],
    truth: dict[str, float],
) -> None:
    """Draw each marginal posterior, three in a row, and then the most dependent pair."""
    draws, prior, fitted = result.sample, result.metadata["prior"], list(result.settings.prior)
    axes = figure.subplots(rows, 3, squeeze=False)
    spare = list(axes.flat[len(prior) :])
    for ax, (name, quantiles) in zip(axes.flat, prior.items(), strict=False):
        drawing.draw_marginal(ax, draws[name].to_numpy(), np.array(quantiles), truth.get(name))
        ax.set_xlabel(labels[name])
        ax.locator_params(nbins=4)
    if len(fitted) > 1:
        dependence = np.triu(draws[fitted].corr("spearman").abs().fillna(0) + 1, 1)
        x, y = (fitted[k] for k in divmod(dependence.argmax(), len(fitted)))
        drawing.draw_pair(ax := spare.pop(0), draws, x, y, truth)
        ax.set(xlabel=labels[x], ylabel=labels[y])
    for ax in spare:
        ax.remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def caption(result: Result[Settings], look: Look) -> str:
    settings, found = result.settings, result.metadata["found"]
    data = f"{result.metadata['settings']['series']:,} series"
    if settings.truth:
        data += " that were simulated from the model itself, at the values marked as the truth"
    elif settings.observe:
        data = f"{found['rows']:,} rows of {settings.data}"
    else:
        data = f"the {data} of {settings.data}"
    if settings.observe:
        count = found["particles"]
        how = "filters of one particle" if count == 1 else f"filters of {count:,} particles"
    else:
        how = f"ABC with {found['simulations']:,} simulations"
    intervals = "; ".join(
        f"{text.symbol(row.parameter)} = {text.interval(row.estimate, row.low, row.high)}"
        for row in result.table.itertuples()
    )
    text_of_data = ""
    if smoothed := result.metadata.get("smoothed"):
        series = f"the series {smoothed['series']}" if smoothed["series"] else "the data"
        text_of_data = f" At the top, {series} over the band of the hidden paths."
    return (
        f"{settings.draws:,} draws from the posterior, by {how}, given {data}. "
        f"Medians and 95% intervals: {intervals}.{text_of_data}"
    )
