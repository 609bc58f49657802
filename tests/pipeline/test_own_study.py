"""A study without the paper: its report, its style, and the folder that it starts from."""

import html
from pathlib import Path

import matplotlib
import pytest
import yaml
from PIL import Image

from pdifmp.experiments.plotting import style
from pdifmp.pipeline import project
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import build, digests, run_job
from tests.workspace import ROOT

MODELS = """
import pdifmp
parts = dict(state=["x"], y0=1, params={"a": 1}, drift=lambda t, y, v, p: -p.a * y)
named, nameless = pdifmp.Model(name="a leaky tank", **parts), pdifmp.Model(**parts)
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
    texts = ["<b>Tanks</b>", "Ng, A.; B & C", "One.", "<Two>", "Sweep of a leaky tank"]
    places = [page.rindex(f">{html.escape(text)}</") for text in texts]
    assert places == sorted(places)
    assert "Buckwar" not in page
    for key in front:
        assert changed_steps(jobs, jobs_of(**front | {key: "Other"})) == {"report"}


def test_a_model_without_a_name_is_called_as_in_its_file():
    jobs = jobs_of(SWEEP | {"model": "mine.py:nameless"})
    assert jobs.plan.experiments["mine"].look.model == "nameless"


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"from": -0.3, "to": 0.3, "count": 7}, [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        ({"from": "1e-3", "to": 1, "count": "4", "scale": "Log"}, [0.001, 0.01, 0.1, 1]),
        ({"from": -1, "to": "-0.25", "count": 3, "scale": "log"}, [-1, -0.5, -0.25]),
    ],
)
def test_a_range_is_the_list_that_one_would_type(given, values):
    ranged, listed = (jobs_of(SWEEP | {"vary": {"a": x}}) for x in (given, values))
    assert digests(ranged) == digests(listed)


def test_a_style_lies_over_ours_and_an_edit_to_it_only_draws():
    file = Path("journal.mplstyle")
    file.write_text("font.size: 16\nlegend.fontsize: 5\nfigure.figsize: 3, 9\n")
    with style.applied(style.read(file)):
        keys = "font.size", "xtick.labelsize", "legend.fontsize", "pdf.fonttype"
        assert [matplotlib.rcParams[key] for key in keys] == [16, 14, 5, 42]

    file.write_text("figure.figsize: 3, 9\n")
    jobs = jobs_of(style=file.name)
    build(jobs, "mine")
    run_job(jobs, jobs.all["figure", "mine"])
    with Image.open("figures/mine.png") as image:
        assert image.height < image.width == 3 * 200
    file.write_text("font.family: serif\n")
    assert changed_steps(jobs, jobs_of(style=file.name)) == {"figure", "report"}
    with pytest.raises(ValueError, match="has changed since snakemake started"):
        run_job(jobs, jobs.all["figure", "mine"])


@pytest.mark.parametrize("line", ["font.sise: 9", "font.size: big", "font.size 9"])
def test_a_faulty_line_of_a_style_is_refused(line):
    Path("journal.mplstyle").write_text(f"# mine\n{line}\n")
    with pytest.raises(ValueError, match=r"config.style: .*journal.mplstyle.*line 2"):
        jobs_of(style="journal.mplstyle")


def test_a_blank_study_has_nothing_of_the_paper_even_after_an_upgrade():
    study = Path("study")
    written = project.init(study, blank=True)
    for file in written:
        assert "Buckwar" not in file.read_text(encoding="utf-8")
    environment = yaml.safe_load((study / "envs/pdifmp.yaml").read_text())
    assert environment["dependencies"][-1] == {"pip": [f"pdifmp @ {ROOT.as_uri()}"]}

    (study / "model.py").unlink()
    (study / "Snakefile").write_text("# mine")
    (study / "workflow/rules/publish.smk").unlink()
    assert project.upgrade(study) == ([study / "workflow/rules/publish.smk"], [study / "Snakefile"])
    assert not any("blank" in file.parts for file in project.init(Path("paper")))
