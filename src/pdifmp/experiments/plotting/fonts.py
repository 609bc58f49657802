"""Make a figure's text come out right, whichever fonts and typesetting a style asks for."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from fontTools.ttLib import TTFont
from matplotlib import font_manager, ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text

from pdifmp.common import tex

FALLBACK = "DejaVu Sans"  # which comes with matplotlib, and has every sign that our labels use


def file_of(family: str) -> str | None:
    """Return the file of a font family, or None if matplotlib knows no such font."""
    try:
        properties = font_manager.FontProperties(family=[family])
        return font_manager.findfont(properties, fallback_to_default=False)
    except ValueError:
        return None


def missing(style: Path, families: list[str]) -> str:
    """Return the warning that a style file asks for font families that are not installed."""
    return (
        f"warning: {style} asks for the font {' and '.join(families)}, which matplotlib does not "
        f"find, so {FALLBACK} stands in. If you have installed it lately, delete matplotlib's list "
        f"of fonts in {matplotlib.get_cachedir()}"
    )


def check_typesetting() -> None:
    """Raise if the present style cannot typeset our labels."""
    if matplotlib.rcParams["pdf.use14corefonts"] and not matplotlib.rcParams["text.usetex"]:
        raise ValueError("pdf.use14corefonts lacks signs such as − and λ; remove that line")
    if matplotlib.rcParams["text.usetex"]:
        (figure := Figure(figsize=(1, 1))).suptitle("x")
        try:
            figure.savefig(io.BytesIO())
        except (RuntimeError, OSError) as error:
            raise ValueError(
                "text.usetex needs LaTeX, with dvipng and the packages type1cm and cm-super; "
                f"install them, or remove that line. {error}"
            ) from None


def keep_literal(figure: Figure) -> None:
    """Escape all text of one of our figures, as names from a model or a config are in it."""
    for text in figure.findobj(Text):
        text.set_text(_literal(text.get_text()))
    for axis in figure.findobj(Axis):
        if isinstance(labels := axis.get_major_formatter(), ticker.FuncFormatter):
            labels.func = partial(_literal_tick, labels.func)


def _literal(words: str) -> str:
    if matplotlib.rcParams["text.usetex"]:
        return "\n".join(map(tex.escaped, words.split("\n")))
    return words.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else words


def _literal_tick(label: Callable[..., Any], *tick: Any) -> str:
    return _literal(str(label(*tick)))


def pdf_settings(figure: Figure) -> dict[Any, int]:
    """Return the settings under which a figure's fonts make a valid PDF.

    matplotlib embeds any font as TrueType if asked to, but OpenType outlines are then unreadable.
    """
    families = {family for text in figure.findobj(Text) for family in text.get_fontfamily()}
    return (
        {"pdf.fonttype": 3} if any(map(_is_opentype, filter(None, map(file_of, families)))) else {}
    )


def _is_opentype(file: str) -> bool:
    with TTFont(file, fontNumber=0, lazy=True) as font:
        return "glyf" not in font
