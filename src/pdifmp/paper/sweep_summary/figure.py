"""The median range of x over each swept parameter."""

import itertools

from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.plotting import style
from pdifmp.experiments.records import Look
from pdifmp.experiments.tables import Result

TITLE = "The sweeps in summary"
_LOOKS = ((style.BLACK, "o"), (style.RED, "s"))


def draw(result: Result, look: Look) -> Figure:
    table = result.table
    units, groups = look.units, table.groupby("over", sort=False)
    highest = table[table.over != "a_minus_b"][["estimate", "high"]].max(axis=None)
    figure, axes = style.grid(1, groups.ngroups, 2.0)
    for k, (ax, (over, rows)) in enumerate(zip(axes[0], groups, strict=True)):
        fixed = "lambda1" if over == "lambda0" else "lambda0"
        for (_, one), (colour, marker) in zip(rows.groupby("experiment"), itertools.cycle(_LOOKS)):
            label = style.setting({fixed: one[fixed].iloc[0]}, units)
            ax.plot(one[over], one.estimate, marker, color=colour, ms=2.5, label=label)
            ax.vlines(one[over], one.low, one.high, color=colour, lw=0.8)
        if over == "a_minus_b":
            ax.set_xlabel("a − b")
            if (rows.estimate > 0).all():
                ax.set_yscale("log")
                ax.yaxis.set_major_formatter(lambda value, _: text.tick(value))
        else:
            ax.set(xlabel=style.label(over, units), ylim=(0, 1.3 * highest or 1))
            if (rows[over] > 0).all():
                ax.set_xscale("log")
            ticks = sorted(set(rows[over]))[:: 1 + len(rows) // 6]
            ax.set_xticks(ticks, [text.number(tick, 3) for tick in ticks])
        ax.minorticks_off()
        ax.set_title(style.title(k, ""))
        ax.legend(loc="upper left", handlelength=1, frameon=True, edgecolor="0.85")
    axes[0, 0].set_ylabel(style.label("x", units, prefix="median range of "))
    return figure


def caption(result: Result, look: Look) -> str:
    return (
        "The range of x is a path's maximum minus its minimum, over every step. Points are its "
        "median over the ensemble, and bars the median's 95% interval, which can be smaller than "
        "the marker. Only the difference of a and b enters the equations."
    )
