"""The report reads as an article, and its counterexample is right."""

import html
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import pdifmp
from pdifmp.common import text
from pdifmp.models import gbm_switching
from pdifmp.paper.report import prose
from pdifmp.publishing import page as report
from tests.workspace import PAPER_FIGURES


@pytest.fixture
def page(quick):
    return (quick / "results/report.html").read_text(encoding="utf-8")


def section(page, name):
    return re.search(rf'<section id="{name}">(.*?)</section>', page, re.S)[1]


def test_it_needs_no_network_and_its_links_lead_somewhere(page):
    links = {x for x in re.findall(r'(?:src|href)="([^"]*)', page) if not x.startswith("data:")}
    places = {f"#{name}" for name in re.findall(r' id="([^"]*)', page)}
    assert links - places == {"https://arxiv.org/abs/2401.13428"}
    assert not re.search(r"<script|@import|url\(", page)


def test_its_parts_come_in_the_order_of_an_article(page):
    order = "summary method figures claims counterexample evidence variants readings"
    assert re.findall(r'<section id="(\w+)"', page) == order.split()
    parts = section(page, "figures").split('<figure id="figure-')[1:]
    assert [part.partition('"')[0] for part in parts] == list(PAPER_FIGURES)
    for part in parts:
        assert part.index("What the paper says") < part.index("What we find")


def test_all_its_latex_is_typeset(page):
    formulas = re.findall(r"<math.*?</math>", page, re.S)
    assert len(formulas) > 100
    for formula in formulas:
        assert "\\" not in "".join(ElementTree.fromstring(formula).itertext())
    assert "$" not in page


def test_each_figure_is_there_once_with_its_table_and_its_command(page, quick):
    figures = re.findall(r'<figure id="figure-(\w+)">(.*?)</figure>', page, re.S)
    drawn = [file.stem for file in quick.folder.glob("figures/*.png")]
    assert sorted(name for name, _ in figures) == sorted(drawn)
    for name, figure in figures:
        assert f"results/{name}.parquet" in figure
        assert f"snakemake --cores 8 figures/{name}.pdf" in figure
    for estimate in pd.read_parquet(quick / "results/example2_rmse.parquet").estimate:
        assert f"<td>{text.number(estimate, 4)}</td>" in dict(figures)["example2_rmse"]


def test_each_verdict_links_to_the_figure_that_it_stands_beside(page, quick):
    found = pd.read_parquet(quick / "results/claims.parquet")
    for row in found.itertuples():
        assert text.interval(row.estimate, row.low, row.high) in page
    assert "slope of the bias when the rate depends on y" in section(page, "evidence")

    beside = {part.partition('"')[0]: part for part in page.split('<figure id="figure-')}
    for row in found[found.role == "claim"].itertuples():
        link = rf'href="#figure-(\w+)">[^\n]*\s*<small><code>{row.id}</code>'
        name = re.search(link, section(page, "claims"))[1]
        assert row.measure in html.unescape(beside[name].partition("</section>")[0])
        assert set(re.findall(r"glioma_\w+", row.measure)) <= {name} or row.id == "stays_in_domain"


def test_the_local_slopes_are_those_of_the_table(page, quick):
    table = pd.read_parquet(quick / "results/switching_own_jumps.parquet")
    errors = table.query("measure == 'rmse' and scheme == 'tem'").estimate.to_numpy()
    slopes = np.log2(errors[:-1] / errors[1:])  # each step is half the last
    assert ", ".join(f"{slope:.2f}" for slope in slopes) in section(page, "counterexample")


def test_a_study_without_claims_has_none_of_the_papers_text(quick, tmp_path):
    name = "tem_vs_tsm"  # of which the paper's report has something to say
    files = [quick / f"results/{name}.parquet", Path(f"{name}.pdf"), quick / f"figures/{name}.png"]
    front = {"title": "", "authors": [], "abstract": ""}
    context = prose.context({name: files[0]}, None) | {"front": front, "seed": 1}
    report.write(tmp_path / "report.html", None, {name: report.Shown(*files, None)}, context, "")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'<section id="(\w+)"', page) == ["others"]
    assert page.count("<img") == 1
    assert not re.search(r"\b(paper|Buckwar|Theorem)\b", page)


def limit_of_the_gap(t):
    """The counterexample's limit of E |λ(Ȳ) − λ(Y)| / √h, by Gauss–Hermite quadrature."""
    normal, weights = np.polynomial.hermite_e.hermegauss(60)
    y = np.exp((0.5 - 0.5**2 / 2) * t + 0.5 * math.sqrt(t) * normal)
    return 0.5**2 * math.sqrt(t / math.pi) * np.average(6 * y**2 / (1 + y**2) ** 2, weights=weights)


def test_the_counterexamples_constant_is_that_of_its_formula():
    constant = 4 * math.exp(-3.5) * integrate.quad(limit_of_the_gap, 0, 1)[0]
    written = Path(prose.__file__).with_name("counterexample.md").read_text(encoding="utf-8")
    assert f"$C = {constant:.4f}$" in written


@pytest.mark.parametrize(("scheme", "has_the_limit"), [("tem", True), ("milstein", False)])
def test_without_jumps_the_rates_differ_as_the_counterexample_says(scheme, has_the_limit):
    h, paths = 2**-10, 10_000

    def rate_at_the_end(scheme):
        settings = {"t_end": 1, "h": h, "paths": paths, "seed": 1, "scheme": scheme}
        run = pdifmp.simulate(gbm_switching, params={"base_rate": 0, "extra_rate": 0}, **settings)
        return 0.5 + 3 * run.y[:, -1, 0] ** 2 / (1 + run.y[:, -1, 0] ** 2)

    gaps = abs(rate_at_the_end(scheme) - rate_at_the_end("exact")) / math.sqrt(h)
    error = gaps.std() / math.sqrt(paths)
    assert (abs(gaps.mean() - limit_of_the_gap(1)) < 4 * error) == has_the_limit


def test_the_summary_shows_each_verdict_that_it_counts(page):
    summary = section(page, "summary")
    for verdict in ("supported", "contradicted", "inconclusive"):
        lists = re.findall(rf"<b>{verdict.title()}</b>(.*?)</ul>", summary, re.S)
        shown = "".join(lists).count("<li>") + summary.count(f'class="verdict {verdict}"')
        assert re.search(rf"\b{shown} {verdict}", summary)
    assert "This is a reduced run" in page.partition('<section id="summary">')[0]


def test_a_caption_speaks_of_hollow_points_only_if_there_are_some(quick, page):
    for name in ("example1_rmse", "example2_rmse", "weak_order", "glioma_strong_error"):
        table = pd.read_parquet(quick / f"results/{name}.parquet")
        drawn = table[table.measure.isin(["rmse", "bias", "richardson"])]
        caption = page.partition(f'id="figure-{name}"')[2].partition("</figure>")[0]
        assert ("Hollow points" in caption) == (not drawn.fitted.all())
