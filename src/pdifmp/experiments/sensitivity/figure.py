"""Draw a bar for each parameter, with its interval."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.plotting import style
from pdifmp.experiments.records import Look
from pdifmp.experiments.sensitivity.simulation import Settings
from pdifmp.experiments.tables import Result


def draw(result: Result[Settings], look: Look) -> Figure:
    table, outcome = result.table, _outcome(result.settings)
    figure, ((ax,),) = style.grid(1, 1, 0.5 + 0.27 * len(table))
    rows = np.arange(len(table))
    if result.settings.over:
        for index, shift, colour, label in (
            ("first", -0.19, style.BLUE, "alone"),
            ("total", 0.19, style.SKY, "with its interactions"),
        ):
            values = table[[index, f"{index}_low", f"{index}_high"]].to_numpy()
            _bars(ax, rows + shift, values, height=0.38, color=colour, label=label)
        ax.set_xlabel(f"share of the variance of {outcome}")
        figure.legend(loc="outside upper center", ncols=2)
    else:
        values = table[["derivative", "low", "high"]].to_numpy()
        label = f"derivative of the mean {outcome}"
        if table.value.all():  # scaled by their values, parameters in any units can be compared
            values, label = values * table[["value"]].to_numpy(), f"{label}, × the value"
        _bars(ax, rows, values, color=style.SKY)
        ax.set_xlabel(label)
    ax.axvline(0, color=style.BLACK, lw=0.6)
    ax.set_yticks(rows, map(text.symbol, table.parameter))
    ax.invert_yaxis()
    return figure


def _bars(ax: Axes, rows: np.ndarray, values: np.ndarray, **options: Any) -> None:
    ax.barh(rows, values[:, 0], **options)
    ax.hlines(rows, values[:, 1], values[:, 2], color=style.BLACK, lw=0.8)


def _outcome(settings: Settings) -> str:
    return settings.outcome.rpartition(":")[2]


def caption(result: Result[Settings], look: Look) -> str:
    settings, table = result.settings, result.table
    what = f"{_outcome(settings)}, for a run to t = {text.number(settings.t_end)}"
    if settings.over:
        laws = ", ".join(
            f"{text.symbol(name)} {f'in {text.span(law)}' if isinstance(law, list) else min(law)}"
            for name, law in settings.over.items()
        )
        words = f"Sobol's indices of {what}, with {laws}. The noise is the process's own."
    else:
        values = dict(zip(map(text.symbol, table.parameter), table.value, strict=True))
        words = f"Derivatives of the mean of {what}, at {text.assignments(values)}."
    words += f" Lines are 95% intervals, from {settings.paths:,} paths in each run."
    return words
