"""Fonts for letters that a figure's own font lacks, such as Chinese and Japanese ones."""

import contextlib
import warnings
from collections.abc import Iterator
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from pdifmp.common import warning

_warned: set[str] = set()


def cover(drawing: Artist) -> None:
    """Let each text fall back on installed fonts. Warn once of letters that none of them has."""
    boxes = set()
    for text in drawing.findobj(Text):
        letters = {x for x in text.get_text() if not x.isascii() and x.isprintable()}
        if not letters:
            continue
        families = list(text.get_fontfamily())
        for family in families:
            properties = font_manager.FontProperties(family=[family])
            letters -= _among(letters, font_manager.findfont(properties))
        if not letters:
            continue
        for family, file in _installed():
            if found := _among(letters, file):
                families.append(family)
                letters -= found
            if not letters:
                break
        text.set_fontfamily(families)
        boxes |= letters
    if new := sorted(boxes - _warned):
        _warned.update(new)
        warning.warn(
            f"no installed font has {''.join(new)!r}, which will be drawn as boxes; install one "
            "that has them, such as Noto Sans CJK (on Debian, fonts-noto-cjk), and draw again",
            UserWarning,
        )
    for letter in boxes:  # matplotlib would say it again, for each letter and each drawing
        warnings.filterwarnings("ignore", f"Glyph {ord(letter)} ", UserWarning)


def _among(letters: set[str], file: str) -> set[str]:
    """Return those of the letters that a font's file can draw."""
    return {letter for letter in letters if ord(letter) in _code_points(file)}


@cache
def _code_points(file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(file).get_charmap())
    except (OSError, RuntimeError):  # it was removed since matplotlib listed it
        return frozenset()


def _installed() -> Iterator[tuple[str, str]]:
    """Yield each family with its regular font's file, sans-serif ones first, in a fixed order."""
    _add_new_fonts()
    families = {font.name for font in font_manager.fontManager.ttflist}
    for family in sorted(families, key=lambda name: ("Sans" not in name, name)):
        if "Last Resort" not in family:  # which has a box for every letter
            yield family, font_manager.findfont(font_manager.FontProperties(family=[family]))


@cache
def _add_new_fonts() -> None:
    """Tell matplotlib of the fonts that were installed after it made its list."""
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - listed):
        with contextlib.suppress(OSError, RuntimeError):  # a font that it cannot draw with
            font_manager.fontManager.addfont(file)
