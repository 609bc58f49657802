"""A study without the paper: its report, its style, and the folder that it starts from."""

import html
from pathlib import Path

import pytest

from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import build, digests, run_job

MODELS = """
import pdifmp
named = pdifmp.Model(name="a leaky tank", state=["x"], y0=1, drift=lambda t, y, v, p: -y)
nameless = pdifmp.Model(state=["x"], y0=1, drift=lambda t, y, v, p: -y)
"""
SWEEP = {"kind": "sweep", "model": "mine.py:named", "t_end": 1, "h": 0.5, "paths": 2, "points": 2}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MODELS)


def jobs_of(entry=SWEEP, **config):
    return Jobs(make_plan({"seed": 1, "experiments": {"mine": entry}, **config}, [Path()]))


def changed_steps(before, after):
    return {key[0] for key, digest in digests(after).items() if digest != digests(before)[key]}


def test_the_report_is_headed_by_the_studys_own_words():
    front = {"title": "<b>Tanks</b>", "authors": ["Ng, A.", "B & C"], "abstract": "One.\n\n<Two>"}
    jobs = jobs_of(**front)
    build(jobs, "mine")
    run_job(jobs, jobs.all["figure", "mine"])
    run_job(jobs, jobs.all["report", "report"])
    page = Path("results/report.html").read_text(encoding="utf-8")
    texts = ["<b>Tanks</b>", "Ng, A., B & C", "One.", "<Two>", "Sweep of a leaky tank"]
    places = [page.rindex(f">{html.escape(text)}</") for text in texts]
    assert places == sorted(places)
    assert "Buckwar" not in page
    for key in front:
        assert changed_steps(jobs, jobs_of(**front | {key: "Other"})) == {"report"}


def test_a_model_without_a_name_is_called_as_in_its_file():
    jobs = jobs_of(SWEEP | {"model": "mine.py:nameless"})
    assert jobs.plan.experiments["mine"].look.model == "nameless"
