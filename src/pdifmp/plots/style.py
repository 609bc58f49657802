"""The look that all figures share."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.common.atomic import atomically

# Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
BLACK, BLUE, RED, GREEN, SKY = "#000000", "#0072B2", "#D55E00", "#009E73", "#56B4E9"
GREY = "#777777"
SCHEME_COLOURS = {"tem": BLACK, "tsm": RED, "exact": BLUE}

_WIDTH = 6.7  # inches: two columns of a journal


def applied() -> AbstractContextManager[None]:
    """Also sets aside the user's matplotlibrc, which would change the bytes."""
    return matplotlib.style.context(["default", Path(__file__).with_name("journal.mplstyle")])


def grid(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """`height` is that of a row, in inches."""
    width = 4.4 if columns == 1 else max(_WIDTH, 2.1 * columns)
    figure = Figure(figsize=(width, rows * height + 0.5))
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def label(name: str, units: Mapping[str, str], prefix: str = "") -> str:
    return prefix + text.symbol(name) + (f" ({text.unit_of(units[name])})" if name in units else "")


def title(index: int | None, words: str) -> str:
    """A panel's title, after its letter."""
    if index is None:
        return words
    return f"({ascii_lowercase[index % 26] * (1 + index // 26)}) {words}"


def setting(params: Mapping[str, float], units: Mapping[str, str]) -> str:
    return ", ".join(
        f"{text.symbol(k)} = {text.quantity(x, units.get(k))}" for k, x in params.items()
    )


def save(figure: Figure, file: Path, dpi: int = 200, digest: str = "") -> None:
    """Without a date, so that the same figure is the same bytes."""
    metadata = {"Keywords": digest} | ({"CreationDate": None} if file.suffix == ".pdf" else {})
    with atomically(file) as scratch:
        figure.savefig(scratch, format=file.suffix[1:], dpi=dpi, metadata=metadata)
