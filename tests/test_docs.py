"""The manual's examples run, and print what its pages show."""

import json
import re
import runpy

import pandas as pd
import pytest
import yaml

import pdifmp
from tests.inference import hard
from tests.inference.cases import assert_evidence, assert_posterior
from tests.manual import (
    LIBRARY_PAGES,
    blocks,
    follow,
    printed_in,
    run_python_of,
    shown_on,
    steps_of,
    text_of,
)
from tests.plans import result_of
from tests.workspace import ROOT, pages_of, rules_in

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Samplers may draw differently on another CPU, and so round the other way.
PAGES_WITH_SAMPLERS = {"docs/fitting.md", "docs/hidden-jump.md", "docs/sensitivity.md"}
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def agrees_up_to_rounding(shown, printed):
    """Say whether the words are the same, and each number is within 1 in its last shown digit.

    A whole number that ends in 0 is taken as rounded to tens.
    """
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        decimals = len(old.partition(".")[2])
        unit = 10 if decimals == 0 and old.endswith("0") else 10**-decimals
        if abs(float(old) - float(new)) > 1.5 * unit:
            return False
    return True


def assert_output_is_shown(page, log):
    assert any(shown_on(page))
    for shown, printed in zip(shown_on(page), printed_in(log), strict=True):
        advice = f"{page} shows\n{shown}but prints\n{printed}If that is meant, run `make examples`."
        if page in PAGES_WITH_SAMPLERS:
            assert agrees_up_to_rounding(shown, printed), advice
        else:
            assert shown.split() == printed.split(), advice


def test_only_the_last_digit_of_a_samplers_output_may_differ():
    shown = "s: 0.3 [-143, 190]"
    assert agrees_up_to_rounding(shown, "s: 0.2 [-142, 200]")
    for old, new in [("0.3", "0.5"), ("-143", "-141"), ("190", "210"), ("-", ""), ("s", "K")]:
        assert not agrees_up_to_rounding(shown, shown.replace(old, new))


@pytest.mark.parametrize("page", LIBRARY_PAGES)
def test_the_library_examples(page, tmp_path):
    assert_output_is_shown(page, run_python_of(page, tmp_path))
    hidden = [
        file.name for file in tmp_path.glob("*.png") if f"]({file.name})" not in text_of(page)
    ]
    assert hidden == []


def test_the_data_format_example(quick):
    page = "docs/data-format.md"
    assert_output_is_shown(page, run_python_of(page, quick.folder))


def test_an_entry_is_stored_as_the_data_format_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = dict(blocks("docs/data-format.md"))
    metadata = result_of(yaml.safe_load(shown["yaml"])).metadata
    assert metadata["settings"] | {"code": "…"} == json.loads(shown["json"])
    assert f"| `format_version` | {metadata['format_version']}." in text_of("docs/data-format.md")


def test_the_tutorial_on_data_finds_the_exact_posterior_and_notices_an_edit(tmp_path):
    smaller = "kind: fit\n    draws: 200\n    particles: 2048"
    steps = [step.replace("kind: fit", smaller) for step in steps_of("docs/own-data.md")]
    planned = rules_in(follow(steps, tmp_path).partition("P(R₀ > 1) =")[2])
    rules = "compute_sample", "publish_sample", "draw", "write_latex", "write_report"
    assert planned == dict.fromkeys(rules, 1)
    post = pdifmp.Posterior.from_parquet(tmp_path / "study/results/plague.sample.parquet")
    _, truth = hard.eyam()
    for name in ("alpha", "beta"):
        assert_posterior(post.samples[name], truth.cdf(name), post.ess)
    assert_evidence(post, truth.log_evidence)


def test_the_tutorial_ends_with_results_of_the_edited_model(tmp_path):
    page = "docs/own-model.md"
    assert_output_is_shown(page, follow(steps_of(page), tmp_path))
    study = tmp_path / "study"
    figures = {file.stem for file in study.glob("figures/*.pdf")}
    assert figures == {"gene_feedback", "gene_strong_error"}
    assert "<h1>A gene that" in (study / "results/report.html").read_text(encoding="utf-8")
    table = pd.read_parquet(study / "results/gene_feedback.parquet")
    stored = table[(table.feedback == 16) & (table.component == "protein")].path_0.iloc[-1]
    settings = {"t_end": 48, "h": 0.01, "seed": 1, "params": {"feedback": 16}}
    original, edited = (
        pdifmp.simulate(runpy.run_path(study / file)["gene"], **settings).y[0, -1, 1]
        for file in ("gene_expression.py.bak", "gene_expression.py")
    )
    assert original != stored == edited
    assert (study / "results/gene_feedback.medians.csv").read_text().count("\n") == 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^\.\. \w+:: (?:pdifmp\.)?(\w+)", text_of("docs/api.md"), re.M)
    assert set(pdifmp.__all__) - set(listed) == set()


@pytest.mark.parametrize("name", pdifmp.models.__all__)
def test_the_page_of_models_has_their_defaults(name):
    section = text_of("docs/models.md").split(f"## `{name}`")[1].split("\n## ")[0]
    rows = re.findall(r"\| `(\w+)` \| ([\d.]+) \|", section)
    assert {key: float(value) for key, value in rows} == dict(getattr(pdifmp.models, name).params)


@pytest.mark.latex
def test_the_tutorial_on_schemes_goes_from_divergence_to_a_typeset_page(tmp_path):
    page = "docs/own-scheme.md"
    assert_output_is_shown(page, follow(steps_of(page), tmp_path))
    table = pd.read_parquet(tmp_path / "study/results/taming.parquet")
    diverged = table.query("measure == 'share_diverged' and estimate > 0")
    assert set(diverged.scheme) == {"tem", "milstein"}
    slope = table.query("measure == 'rmse' and scheme == 'tamed'").slope.iloc[0]
    (words,) = pages_of(tmp_path / "study/results/manuscript.pdf")
    assert f"the order {slope:.3f}" in words
    assert "one half is supported" in words
