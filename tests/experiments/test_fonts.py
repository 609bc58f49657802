"""Letters that matplotlib's own font lacks."""

import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import pdifmp
from pdifmp.common import fonts
from pdifmp.experiments.plotting import figures
from pdifmp.experiments.plotting.captions import Caption

CELL = "細胞"


@pytest.fixture(autouse=True)
def _with_only_matplotlibs_own_font(monkeypatch):
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [x for x in manager.ttflist if x.name == "DejaVu Sans"])
    monkeypatch.setattr(fonts, "_add_new_fonts", lambda: None)
    monkeypatch.setattr(fonts, "_warned", set())


@pytest.fixture
def _with_a_font_for_the_letters(tmp_path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, CELL), "triangle"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "triangles.ttf")
    font_manager.fontManager.addfont(tmp_path / "triangles.ttf")


def by_the_library(folder):
    model = pdifmp.Model(state=[CELL], y0=0, drift=lambda t, y, v, p: 1)
    ax = pdifmp.simulate(model, t_end=1, h=0.5, seed=1).plot(ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    return ax.yaxis.label


def by_the_workflow(folder):
    figure = Figure()
    label = figure.subplots().set_ylabel(CELL)
    figures.save(figure, [folder / "a.pdf", folder / "a.png"], Caption(CELL, CELL), "digest")
    return label


@pytest.mark.usefixtures("_with_a_font_for_the_letters")
@pytest.mark.filterwarnings("error::UserWarning")  # matplotlib warns of each box that it draws
@pytest.mark.parametrize("draw", [by_the_library, by_the_workflow])
def test_an_installed_font_is_used(draw, tmp_path):
    assert draw(tmp_path).get_fontfamily()[-1] == "Triangles"


@pytest.mark.parametrize("draw", [by_the_library, by_the_workflow])
def test_without_a_font_there_is_one_warning_that_names_one(draw, tmp_path):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", UserWarning)
        draw(tmp_path)
        draw(tmp_path)
    (message,) = [str(one.message) for one in given]
    assert CELL in message
    assert "Noto Sans CJK" in message
