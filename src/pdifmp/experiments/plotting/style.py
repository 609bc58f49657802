"""The look that all figures share."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import repeat
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.common.atomic import atomically
from pdifmp.experiments.panels import Ensembles
from pdifmp.experiments.plotting import fonts
from pdifmp.experiments.records import Look

# Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
BLACK, BLUE, RED, GREEN, SKY = "#000000", "#0072B2", "#D55E00", "#009E73", "#56B4E9"
PINK, ORANGE, GREY = "#CC79A7", "#E69F00", "#777777"

_WIDTH = 6.7  # inches: two columns of a journal
_TEXT_SIZES = "axes.titlesize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize"


class SchemeStyle(NamedTuple):
    """The colours and the marker of a scheme."""

    colour: str
    marker: str
    second_colour: str  # for a second measure in the same axes


_SCHEMES = {
    "tem": SchemeStyle(BLACK, "o", BLUE),
    "tsm": SchemeStyle(RED, "s", GREEN),
    "exact": SchemeStyle(BLUE, "D", SKY),
    "milstein": SchemeStyle(PINK, "P", GREEN),
    "taylor": SchemeStyle(GREEN, "X", SKY),
    "implicit": SchemeStyle(SKY, "h", GREY),
}
_OWN = (ORANGE, "v", GREY), (BLUE, "<", PINK), (GREY, ">", ORANGE), (RED, "*", SKY)


def of_scheme(name: str, look: Look) -> SchemeStyle:
    """Return a scheme's colours and marker. A user's schemes take the spare ones in turn."""
    own = [other for other in look.schemes if other not in _SCHEMES]
    return _SCHEMES.get(name) or SchemeStyle(*_OWN[own.index(name) % len(_OWN)])


def read(file: Path) -> dict[str, Any]:
    """Return the settings of a style file. Refuse a faulty line, which matplotlib only logs."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            raise ValueError(record.getMessage().strip().splitlines()[0])
        return True

    log = logging.getLogger("matplotlib")
    log.addFilter(refuse)
    try:
        found = matplotlib.rc_params_from_file(file, use_default_template=False)
    finally:
        log.removeFilter(refuse)
    return {str(key): value for key, value in found.items()}


@contextmanager
def applied(users: Mapping[str, Any] | None = None) -> Iterator[dict[str, str | None]]:
    """Lay a user's settings over our style. A matplotlibrc, which differs by machine, is set aside.

    Our sizes of text follow the user's `font.size`, unless the user sets them too. This yields the
    file of each font family that is asked for, or None for one that is missing and so is left out.
    """
    ours, users = read(Path(__file__).with_name("journal.mplstyle")), users or {}
    scale = users.get("font.size", ours["font.size"]) / ours["font.size"]
    ours |= {key: ours[key] * scale for key in _TEXT_SIZES}
    with matplotlib.style.context(["default", ours, dict(users)]):
        files = {family: fonts.file_of(family) for family in matplotlib.rcParams["font.family"]}
        if not matplotlib.rcParams["text.usetex"]:  # LaTeX has fonts of its own
            matplotlib.rcParams["font.family"] = [*filter(files.get, files), fonts.FALLBACK]
        yield {} if matplotlib.rcParams["text.usetex"] else files


def note_size() -> float | str:
    """Return the size of a note in a figure, which is that of a legend."""
    return matplotlib.rcParams["legend.fontsize"]


def grid(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure of a journal's width and its axes. Each row is `height` inches high."""
    width = 4.4 if columns == 1 else max(_WIDTH, 2.1 * columns)
    figure = Figure(figsize=(width, rows * height + 0.5))
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def panels(
    settings: Ensembles, units: Mapping[str, str], height: float, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure with axes for each panel, titled by the parameters that set it apart."""
    count = len(settings.panels)
    columns = settings.columns or (min(count, 2) if count <= 4 else 3)
    if count == 1:
        height += 0.6
    figure, axes = grid(math.ceil(count / columns), columns, height, **options)
    for k, (ax, panel) in enumerate(zip(axes.flat, settings.panels, strict=False)):
        ax.set_title(title(k if count > 1 else None, setting(panel.varied, units)))
    for ax in axes.flat[count:]:
        ax.remove()
    return figure, list(axes.flat[:count])


def label_edges(axes: Sequence[Axes], x: str, y: str) -> None:
    """Label the lowest axes of each column, and the first of each row."""
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for k, ax in enumerate(axes):
        ax.set_xlabel(x if k + columns >= len(axes) else "")
        ax.set_ylabel(y if k % columns == 0 else "")


def add_to_title(ax: Axes, words: str) -> None:
    """Add a line to the title of some axes."""
    ax.set_title("\n".join(filter(None, [ax.get_title("left") or ax.get_title(), words])))


def legend_above(figure: Figure, ax: Axes) -> None:
    """Put the legend of some axes above the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside upper center", ncols=len(labels))


def label(name: str, units: Mapping[str, str], prefix: str = "") -> str:
    """Return the label of an axis: a name as a symbol, with its unit in brackets."""
    return prefix + text.symbol(name) + (f" ({text.unit_of(units[name])})" if name in units else "")


def title(index: int | None, words: str) -> str:
    """Return a panel's title, after its letter if it has an `index`."""
    if index is None:
        return words
    letters = repeat(ascii_lowercase[index % 26], 1 + index // 26)  # after z comes aa
    return f"({''.join(letters)}) {words}"


def setting(params: Mapping[str, Any], units: Mapping[str, str]) -> str:
    """Write the values of some parameters with their units, and a scheme by its name."""
    return ", ".join(
        x if isinstance(x, str) else f"{text.symbol(k)} = {text.quantity(x, units.get(k))}"
        for k, x in params.items()
    )


def save(figure: Figure, file: Path, dpi: int = 200, **metadata: Any) -> None:
    """Save a figure without a date, so that the same figure always has the same bytes."""
    if file.suffix == ".pdf":
        metadata["CreationDate"] = None
    with atomically(file) as scratch, matplotlib.rc_context(fonts.pdf_settings(figure)):
        figure.savefig(scratch, format=file.suffix[1:], dpi=dpi, metadata=metadata)
