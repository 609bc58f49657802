"""Each posterior over its prior, with the pairs; or of many, with the most dependent pair."""

import math

import numpy as np
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments import style
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.records import Look
from pdifmp.experiments.tables import Result
from pdifmp.inference import drawing

_MOST_FOR_PAIRS = 4


def draw(result: Result[Settings], look: Look) -> Figure:
    settings, table, prior = result.settings, result.table, result.metadata["prior"]
    labels = {name: style.label(name, look.units) for name in prior}
    truth = dict(zip(table.parameter, table.truth, strict=True)) if settings.truth else {}
    if len(prior) <= _MOST_FOR_PAIRS:
        size = 1.9 + 1.2 * len(prior)
        figure = drawing.draw_pairs(Figure((size, size)), result.sample, prior, labels, truth)
    else:
        figure = _marginals(result, labels, truth)
    if truth:
        figure.suptitle(f"Simulated data: {settings.series:,} series from the model itself")
    return figure


def _marginals(result: Result[Settings], labels: dict[str, str], truth: dict[str, float]) -> Figure:
    draws, prior, fitted = result.sample, result.metadata["prior"], list(result.settings.prior)
    figure, axes = style.grid(math.ceil((len(prior) + 1) / 3), 3, 1.6)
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
    return figure


def caption(result: Result[Settings], look: Look) -> str:
    settings, found = result.settings, result.metadata["found"]
    data = f"{settings.series:,} series"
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
    return (
        f"{settings.draws:,} draws from the posterior, by {how}, given {data}. "
        f"Medians and 95% intervals: {intervals}."
    )
