"""Plain text as LaTeX, which pdflatex typesets without any package."""

import re
import unicodedata

from pylatexenc.latexencode import unicode_to_latex

# pylatexenc sets these one by one and in different fonts, or leaves them to become ligatures.
_SPECIAL = re.compile(r"([⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+|[₀-₉]+|[|×]|-(?=-)|[!?](?=`))")
_SIGNS = {"|": r"\ensuremath{|}", "×": r"\ensuremath{\times}"}


def escaped(words: str) -> str:
    """Return LaTeX that prints these words as they are. Its white space is single spaces."""
    pieces = _SPECIAL.split(" ".join(words.split()))
    pieces[::2] = [unicode_to_latex(x, unknown_char_warning=False) for x in pieces[::2]]
    pieces[1::2] = map(_special, pieces[1::2])
    return "".join(pieces)


def _special(piece: str) -> str:
    plain = unicodedata.normalize("NFKC", piece).replace("−", "-")
    if plain == piece:
        return _SIGNS.get(piece, piece + "{}")
    return rf"\ensuremath{{{'_' if '₀' <= piece[0] <= '₉' else '^'}{{{plain}}}}}"
