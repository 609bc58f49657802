"""The manual's examples run as they are printed."""

import json
import os
import re
import runpy
import sys

import pandas as pd
import pytest
import yaml

import pdifmp
from tests.inference import hard
from tests.inference.cases import assert_evidence, assert_posterior
from tests.plans import result_of
from tests.workspace import ROOT, rules_in, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S
    )


def run_python_of(page, folder):
    code = "\n".join(text for language, text in blocks(page) if language == "python")
    return run([sys.executable, "-c", code], cwd=folder)


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "spike"),
        ("docs/library.md", "slope"),
        ("docs/functions.md", "Run of"),
        ("docs/recipes.md", "reflected"),
        ("docs/hidden-jump.md", "the jump: [7."),
        ("docs/fitting.md", "Posterior of tits: 1,000 draws, by particle filters"),
        ("docs/data-files.md", "[1.0, 3.0, 15.0]"),
        ("docs/sensitivity.md", "total_high"),
    ],
)
def test_the_library_examples(page, printed, tmp_path):
    assert printed in run_python_of(page, tmp_path)


def test_the_data_format_example(quick):
    assert "rate_bound" in run_python_of("docs/data-format.md", quick.folder)


def test_an_entry_is_stored_as_the_data_format_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = dict(blocks("docs/data-format.md"))
    metadata = result_of(yaml.safe_load(shown["yaml"])).metadata
    assert metadata["settings"] | {"code": "…"} == json.loads(shown["json"])
    page = (ROOT / "docs/data-format.md").read_text(encoding="utf-8")
    assert f"| `format_version` | {metadata['format_version']}." in page


def steps_of(page):
    return [
        {
            "python": f"python - <<'END'\n{text}END\n",
            "snakemake": f"cat >> Snakefile <<'END'\n{text}END\n",
        }.get(language, text)
        for language, text in blocks(page)
    ]


def follow(steps, folder):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    return run(["bash", "-e", "-c", "".join(steps)], cwd=folder, env=os.environ | {"PATH": path})


def test_the_tutorial_on_data_finds_the_exact_posterior_and_notices_an_edit(tmp_path):
    smaller = "kind: fit\n    draws: 200\n    particles: 2048"
    steps = [step.replace("kind: fit", smaller) for step in steps_of("docs/own-data.md")]
    planned = rules_in(follow(steps, tmp_path).partition("P(R₀ > 1) =")[2])
    assert planned == {"compute_sample": 1, "draw": 1, "write_report": 1}
    post = pdifmp.Posterior.from_parquet(tmp_path / "study/results/plague.sample.parquet")
    _, truth = hard.eyam()
    for name in ("alpha", "beta"):
        assert_posterior(post.samples[name], truth.cdf(name), post.ess)
    assert_evidence(post, truth.log_evidence)


def test_the_tutorial_ends_with_results_of_the_edited_model(tmp_path):
    follow(steps_of("docs/own-model.md"), tmp_path)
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
