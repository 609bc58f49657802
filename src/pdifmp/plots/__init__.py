"""Tables become figures. Nothing here simulates."""

from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pdifmp.experiments.panels import Settings
from pdifmp.experiments.tables import Result
from pdifmp.plots import distribution, errors, scheme_comparison, style, sweep, sweep_summary

_BY_KIND = {
    "sweep": sweep.draw,
    "distribution": distribution.draw,
    "strong_error": errors.draw_strong,
    "weak_error": errors.draw_weak,
    "scheme_comparison": scheme_comparison.draw,
}


def draw(
    result: Result,
    look: Settings,
    files: Iterable[Path],
    digest: str,
    own: Callable[..., Figure] | None = None,
) -> None:
    """`own` is a user's function of the settings, the table and the sample, to draw instead."""
    with style.applied():
        figure = own(*result) if own else _BY_KIND[result.settings["kind"]](result, look)
        if not isinstance(figure, Figure):
            raise ValueError(f"{look['figure']} must return a matplotlib Figure, found {figure!r}")
        if result.settings["clip_rate"]:
            sample = result.sample
            if "t" in sample:  # a strong error's counts are repeated at every time
                sample = sample[sample.t == sample.t.max()]
            note = f"The rate was clipped to its bound {sample.clipped.sum():,} times."
            figure.supxlabel(note, fontsize=7)
        _save(figure, files, digest)


def draw_summary(table: pd.DataFrame, look: Settings, files: Iterable[Path], digest: str) -> None:
    with style.applied():
        _save(sweep_summary.draw(table, look), files, digest)


def _save(figure: Figure, files: Iterable[Path], digest: str) -> None:
    figure.align_ylabels()
    for file in files:
        style.save(figure, file, digest=digest)
        figure.set_layout_engine("none")  # the next file keeps this layout, which is slow to find
