"""Draw a row for each step: one path by both schemes, and their difference."""

import math

from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.plotting import style
from pdifmp.experiments.records import Look
from pdifmp.experiments.scheme_comparison.simulation import Settings
from pdifmp.experiments.tables import Result


def draw(result: Result[Settings], look: Look) -> Figure:
    settings, name, units = result.settings, look.show[0], look.units
    table, schemes = result.table[result.table.component == name], settings.schemes
    first, second = (look.schemes[scheme] for scheme in schemes)
    figure, axes = style.grid(len(settings.steps), 2, 1.55, sharex=True)

    for row, (h, (left, right)) in enumerate(zip(settings.steps, axes, strict=True)):
        curves = table[table.h == h].pivot(index="t", columns="scheme", values="value")
        # The curves all but coincide, so a thin one is drawn over a thick one.
        for scheme, width in zip(schemes, (2.0, 0.8), strict=True):
            colour = style.of_scheme(scheme, look).colour
            left.plot(curves[scheme], color=colour, lw=width, label=look.schemes[scheme])
        step = f"h = {text.step(h)} {units.get('t', '')}"
        left.set(title=style.title(2 * row, step), ylabel=style.label(name, units))

        right.axhline(0, color=style.GREY, lw=0.5)
        right.plot(curves[schemes[0]] - curves[schemes[1]], color=style.BLUE, lw=0.7)
        rms = math.sqrt(result.sample[result.sample.h == h][f"{name}_square_difference"].mean())
        ensemble = f"RMS over {settings.paths:,} paths: {text.number(rms, 2)} {units.get(name, '')}"
        right.set_title(style.title(2 * row + 1, ensemble))
        right.set_ylabel(f"{first} − {second}" + (f" ({units[name]})" if name in units else ""))
        right.yaxis.set_major_formatter(lambda value, _: text.number(value, 3))
    for ax in axes[-1]:
        ax.set(xlabel=style.label("t", units), xlim=(settings.t_start, settings.t_end))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def caption(result: Result[Settings], look: Look) -> str:
    schemes = " and ".join(look.schemes[name] for name in result.settings.schemes)
    return (
        f"Left: one path of {look.show[0]} by {schemes}. All curves share one Brownian path and "
        "one set of proposals. Right: their difference, under its root mean square over time and "
        f"{result.settings.paths:,} paths."
    )
