"""The median range of x over each swept parameter."""

import itertools

import pandas as pd
from matplotlib.figure import Figure

from pdifmp import text
from pdifmp.experiments.panels import Settings
from pdifmp.plots import style

_LOOKS = ((style.BLACK, "o"), (style.RED, "s"))


def draw(table: pd.DataFrame, look: Settings) -> Figure:
    units, groups = look["units"], table.groupby("over", sort=False)
    figure, axes = style.grid(1, groups.ngroups, 2.0)
    for k, (ax, (over, rows)) in enumerate(zip(axes[0], groups, strict=True)):
        fixed = "lambda1" if over == "lambda0" else "lambda0"
        for (_, one), (colour, marker) in zip(rows.groupby("experiment"), itertools.cycle(_LOOKS)):
            one = one.sort_values(over)
            label = style.setting({fixed: one[fixed].iloc[0]}, units)
            ax.plot(
                one[over], one.estimate, color=colour, marker=marker, ms=2.5, lw=0.6, label=label
            )
            ax.vlines(one[over], one.low, one.high, color=colour)
        if over == "a_minus_b":
            ax.set(xlabel="a − b", yscale="log" if (rows.estimate > 0).all() else "linear")
        else:
            ax.set(
                xlabel=style.label(over, units),
                xscale="log" if (rows[over] > 0).all() else "linear",
            )
            values = sorted(set(rows[over]))
            if len(values) <= 5:
                ax.set_xticks(values)
            ax.set_ylim(
                0, 1.3 * table[table.over != "a_minus_b"][["estimate", "high"]].max(axis=None) or 1
            )
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(lambda value, _: text.number(value, 3))
        ax.minorticks_off()
        ax.set_title(style.title(k, ""))
        ax.legend(loc="upper left", handlelength=1.5)
    axes[0, 0].set_ylabel(style.label("x", units, prefix="median range of "))
    return figure
