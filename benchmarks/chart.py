"""The benchmark's picture."""

from pathlib import Path
from statistics import median

from benchmarks.problems import Row
from pdifmp.experiments.plotting import style


def draw(rows: list[Row], file: Path) -> None:
    ratios = {row.against: row.timing.ratios for row in rows if row.work == "glioma TEM"}
    medians = {name: median(values) for name, values in ratios.items()} | {"pdifmp": 1.0}
    names = sorted(medians, key=medians.__getitem__, reverse=True)
    with style.applied():
        figure, ((ax,),) = style.grid(1, 1, height=1.8)
        colours = [style.BLUE if name == "pdifmp" else style.GREY for name in names]
        bars = ax.barh(names, [medians[name] for name in names], color=colours)
        ax.bar_label(bars, fmt="%.1f×", padding=3)
        ax.set_xlabel("time relative to pdifmp (lower is better)")
        ax.margins(x=0.16)
        figure.suptitle("Glioma model, 1,024 paths, one core. Only pdifmp has the jumps.", size=8)
        style.save(figure, file, dpi=150)
