"""The text in figures, under the styles that journals ask for."""

import logging
import re
from pathlib import Path

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.text import Text

from pdifmp.experiments.plotting import style
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import build, run_job

CELL = "細胞"
CODE = r"""
import pdifmp
from matplotlib.figure import Figure

def named(name):
    return pdifmp.Model(state=["x"], y0=1e-9, params={"a": 1}, units={"x": name},
                        drift=lambda t, y, v, p: -p.a * y)

model, costly, cells = named("m"), named(r"$ or $\nonsense"), named("細胞")

def draw(settings, table, sample):
    figure = Figure()
    ax = figure.subplots()
    ax.loglog([0.01, 1], [0.01, 1])
    ax.set_xlabel(r"$\lambda$")
    return figure
"""
SWEEP = {"kind": "sweep", "model": "mine.py:model", "t_end": 1, "h": 0.5, "paths": 2, "points": 2}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    Path("mine.py").write_text(CODE, encoding="utf-8")


def planned(lines, **entry):
    Path("journal.mplstyle").write_text(lines)
    config = {"seed": 1, "style": "journal.mplstyle", "experiments": {"mine": SWEEP | entry}}
    return Jobs(make_plan(config, [Path()]))


@pytest.fixture
def drawn(monkeypatch):
    """A function that draws a figure, and returns for each text whether it was typeset as maths."""
    texts, save = {}, style.save

    def saving(figure, *args, **kwargs):
        save(figure, *args, **kwargs)
        texts.update(x._preprocess_math(x.get_text()) for x in figure.findobj(Text))

    def draw(lines="", **entry):
        build(jobs := planned(lines, **entry), "mine")
        run_job(jobs, jobs.all["figure", "mine"])
        return texts

    monkeypatch.setattr(style, "save", saving)
    return draw


def fonts_in_the_pdf():
    return set(re.findall(rb"/BaseFont /\w+\+([\w-]+)", Path("figures/mine.pdf").read_bytes()))


def test_mathematics_in_a_users_figure_is_typeset(drawn):
    texts = drawn(figure="mine.py:draw")
    assert texts[r"$\lambda$"]
    assert texts[r"$\mathdefault{10^{-2}}$"]


def test_ticks_are_typeset_in_our_figures_while_names_stay_text(drawn):
    texts = drawn("axes.formatter.use_mathtext: True", model="mine.py:costly")
    assert {is_maths for words, is_maths in texts.items() if "mathdefault" in words} == {True}
    assert texts[r"x ($ or $\nonsense)"] is False


def test_a_style_may_set_only_the_sans_serif_font(drawn):
    drawn("font.sans-serif: STIXGeneral")
    assert b"STIXGeneral-Regular" in fonts_in_the_pdf()


def test_a_missing_font_gets_one_warning(drawn, capsys, caplog):
    with caplog.at_level(logging.WARNING):
        drawn("font.family: No Such Font")
    assert capsys.readouterr().err.count("No Such Font") == 1
    assert "findfont" not in caplog.text
    assert fonts_in_the_pdf() == {b"DejaVuSans"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [("pdf.use14corefonts: True", "lacks signs"), ("text.usetex: True", "needs LaTeX")],
)
def test_what_cannot_be_typeset_is_refused_before_any_job(line, cause, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match=rf"config\.style: .*{cause}"):
        planned(f"{line}\nfont.size: 8.125")  # a size that matplotlib has not kept from elsewhere


def install_font(family, is_truetype):
    pen = TTGlyphPen(None) if is_truetype else T2CharStringPen(1000, None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "cell"], pen.glyph() if is_truetype else pen.getCharString())
    font = FontBuilder(1000, isTTF=is_truetype)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, CELL), "cell"))
    font.setupGlyf(glyphs) if is_truetype else font.setupCFF(family, {}, glyphs, {})
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": family, "styleName": "Regular", "psName": family})
    font.setupOS2(usWeightClass=400)
    font.setupPost()
    font.save(file := Path(f"{family}.{'ttf' if is_truetype else 'otf'}").absolute())
    font_manager.fontManager.addfont(file)


@pytest.mark.filterwarnings("error::UserWarning")  # matplotlib warns of each box that it draws
@pytest.mark.parametrize(("family", "is_truetype"), [("Triangles", True), ("Wedges", False)])
def test_a_second_family_gives_the_letters_that_the_first_lacks(drawn, family, is_truetype):
    install_font(family, is_truetype)
    drawn(f"font.family: DejaVu Sans, {family}", model="mine.py:cells")
    assert family.encode() in fonts_in_the_pdf()
    assert (b"/Subtype /Type3" in Path("figures/mine.pdf").read_bytes()) != is_truetype
