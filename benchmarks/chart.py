"""The benchmark's picture."""

from pathlib import Path

from benchmarks.cases import Row
from pdifmp.plots import style


def draw(rows: list[Row], file: Path) -> None:
    rows = [row for row in rows if row.work == "glioma TEM"]
    size = rows[0].path_steps or 1
    times = {row.against: row.timing.theirs / size * 1e9 for row in rows}
    times["pdifmp"] = sorted(row.timing.ours for row in rows)[len(rows) // 2] / size * 1e9
    names = sorted(times, key=times.__getitem__, reverse=True)
    with style.applied():
        figure, axes = style.grid(1, 1, height=2.3)
        colours = [style.BLUE if name == "pdifmp" else style.GREY for name in names]
        bars = axes[0, 0].barh(names, [times[name] for name in names], color=colours)
        axes[0, 0].bar_label(bars, fmt="%.1f", padding=3)
        axes[0, 0].set_xlabel("ns per path and step, on one core (lower is better)")
        axes[0, 0].set_title("Glioma model, 1,024 paths; only pdifmp includes the jumps")
        style.save(figure, file, dpi=130)
