"""The paper's outlook, at a small size."""

import html
import re
import shutil

import pandas as pd
import pytest

from pdifmp.common import storage, text
from pdifmp.paper.report import outlook
from pdifmp.pipeline import layout, project
from tests.plans import default_config, jobs_for, run_job
from tests.workspace import QUICK, ROOT, snakemake

NAMES = "outlook_derivatives", "outlook_shares", "outlook_tracks"
OTHERS = ", ".join(f"{name}: null" for name in default_config()["experiments"] if name not in NAMES)
ALONE = f"{{claims: null, experiments: {{{OTHERS}}}}}"
SMALL = """
experiments:
  outlook_derivatives: {paths: 256, h: 1}
  outlook_shares: {paths: 512, h: 1}
  outlook_tracks: {simulated: 10, draws: 100, simulations: 3000}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("outlook"))
        jobs = jobs_for(ALONE, SMALL)
        for job in jobs.all.values():
            run_job(jobs, job)
    return folder


def test_the_tables_and_the_report(folder):
    derivatives, shares, tracks = (
        pd.read_parquet(folder / layout.table(name)).set_index("parameter") for name in NAMES
    )
    # Only a − b enters the equations.
    a, b = derivatives.loc["a"], derivatives.loc["b"]
    assert 0 < a.low < -b.derivative < a.high
    assert tracks.narrowed["a − b"] > 2 * tracks.narrowed[["a", "b"]].max()
    assert tracks.truth[["lambda0", "a − b"]].tolist() == [0.7, 0.3]
    assert set(shares.total.nlargest(2).index) == {"a", "b"}

    page = html.unescape((folder / layout.REPORT).read_text(encoding="utf-8"))
    drivers, fitted = (
        re.search(rf'<section id="{name}">(.*?)</section>', page, re.S)[1]
        for name in ("drivers", "tracks")
    )
    assert [part.count("<img") for part in (drivers, fitted, page)] == [2, 1, 3]
    assert f"+{text.number(0.5 * a.derivative, 2)}% for a" in drivers
    assert f" b (total {shares.total['b']:.0%}, first-order {shares['first']['b']:.0%})" in drivers
    assert "lets λ₁ go up to 5. We stop at 2" in drivers
    assert "we simulated 10 tracks" in fitted
    assert re.search(r"Of .*\ba\b.*\bb\b.* they tell little or nothing", fitted)


def test_an_experiment_that_was_turned_into_another_gets_no_sentences(folder):
    shares = folder / layout.table("outlook_shares")
    assert outlook.sections({"outlook_derivatives": shares, "outlook_tracks": shares}) == []


def test_settings_for_the_whole_glioma_model_do_not_break_the_ranges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared = "models: {glioma: {y0: [0, 0.5], v0: 0, rate_bound: 1, params: {a: 1}}}"
    jobs = jobs_for(ALONE, SMALL, shared, "experiments: {outlook_shares: {paths: 200}}")
    run_job(jobs, jobs.tables["outlook_shares"])
    assert pd.read_parquet(layout.table("outlook_shares")).total.notna().all()


def test_an_upgraded_study_whose_config_has_no_outlook_takes_the_quick_config(tmp_path):
    shutil.copytree(ROOT / "tests/data/study-0.1", study := tmp_path / "old")
    project.upgrade(study)
    assert "outlook" not in snakemake(study, "-n", "--configfile", QUICK.relative_to(ROOT))


def test_the_cost_of_the_papers_accuracy_is_read_off_each_curve(tmp_path):
    """With errors of √h and 4h, the paper's accuracy of 0.01 takes steps of 10⁻⁴ and 0.0025."""
    curves = {"tem": (lambda h: h**0.5, 100), "tsm": (lambda h: 4 * h, 500)}
    rows = [
        {"scheme": scheme, "h": h, "estimate": error(h), "cost": operations * 60 / h}
        for scheme, (error, operations) in curves.items()
        for h in (0.1, 0.01, 0.001)
    ]
    table = pd.DataFrame(rows).assign(measure="rmse", fitted=True, panel=0).to_dict("list")
    settings = {"seed": 1, "schemes": [*curves], "t_end": 60}
    storage.write(tmp_path / "costs.parquet", table, "strong_error", settings)
    (section,) = outlook.sections({"outlook_costs": tmp_path / "costs.parquet"})
    assert "an RMSE of 0.01 up to t = 60. One path takes 60 million" in section.paragraphs[0]
    assert (
        "TSM is as accurate at h = 0.0025, for 12 million, which is 1/5 " in section.paragraphs[0]
    )
