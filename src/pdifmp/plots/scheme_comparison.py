"""A row for each step: one path by both schemes, and their difference."""

import math

from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.panels import Settings
from pdifmp.experiments.tables import Result
from pdifmp.plots import style


def draw(result: Result, look: Settings) -> Figure:
    settings, name, units = result.settings, look["show"], look["units"]
    table, schemes = result.table[result.table.component == name], settings["schemes"]
    first, second = map(text.scheme, schemes)
    figure, axes = style.grid(len(settings["steps"]), 2, 1.55, sharex=True)

    for row, (h, (left, right)) in enumerate(zip(settings["steps"], axes, strict=True)):
        curves = table[table.h == h].pivot(index="t", columns="scheme", values="value")
        # The curves all but coincide, so a thin one is drawn over a thick one.
        for scheme, width in zip(schemes, (2.0, 0.8), strict=True):
            colour = style.SCHEME_COLOURS[scheme]
            left.plot(curves[scheme], color=colour, lw=width, label=text.scheme(scheme))
        step = f"h = {text.step(h)} {units.get('t', '')}"
        left.set(title=style.title(2 * row, step), ylabel=style.label(name, units))

        right.axhline(0, color=style.GREY, lw=0.5)
        right.plot(curves[schemes[0]] - curves[schemes[1]], color=style.BLUE, lw=0.7)
        rms = math.sqrt(result.sample[result.sample.h == h][f"{name}_square_difference"].mean())
        ensemble = (
            f"RMS over {settings['paths']:,} paths: {text.number(rms, 2)} {units.get(name, '')}"
        )
        right.set_title(style.title(2 * row + 1, ensemble))
        right.set_ylabel(f"{first} − {second}" + (f" ({units[name]})" if name in units else ""))
        right.yaxis.set_major_formatter(lambda value, _: text.number(value, 3))
    for ax in axes[-1]:
        ax.set(xlabel=style.label("t", units), xlim=(0, settings["t_end"]))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
