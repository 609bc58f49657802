"""A study folder in daily use: its config, its files over time, and upgrades."""

import os
import re
import shutil
import tarfile
import time
from importlib.metadata import version

import pandas as pd
import pytest
from packaging.version import Version

from pdifmp.pipeline import project
from tests.pipeline.test_clusters import cluster
from tests.workspace import ROOT, Workspace, launch, rules_in, run, snakemake

DATA = ROOT / "tests/data"
with_a_released_snakefile = pytest.mark.skipif(
    Version(version("snakemake")) < Version("9.27"), reason="those Snakefiles ask for 9.27"
)
SMALL = """
seed: 1
experiments:
  {name}: {{kind: sweep, model: glioma, t_end: 1, h: 0.1, paths: 4, points: 2, title: }}
"""


def files_in(folder):
    files = [file for name in ("results", "figures") for file in (folder / name).rglob("*")]
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in files if file.is_file()}


def seed_of(file):
    return pd.read_parquet(file).attrs["seed"]


@pytest.fixture
def study(tmp_path):
    project.init(tmp_path / "study")
    (tmp_path / "study/config.yaml").write_text(SMALL.format(name="mine"), encoding="utf-16")
    return tmp_path / "study"


def test_dates_in_the_future_hide_no_change_and_cause_no_work(study):
    def postdate():
        shutil.rmtree(study / ".snakemake")
        for file in files_in(study):
            os.utime(file, 2 * (later,))

    later = time.time() + 1e5
    snakemake(study)
    postdate()
    assert "Nothing to be done" in snakemake(study)
    postdate()
    snakemake(study, "--config", "experiments={mine: {title: New}}")
    assert "<h3>New</h3>" in (study / "results/report.html").read_text(encoding="utf-8")
    postdate()
    snakemake(study, "results/mine.parquet", "--config", "seed=2")
    assert seed_of(study / "results/mine.parquet") == 2


def test_a_copy_is_current_and_a_stale_result_never_passes_for_current(study):
    snakemake(study)
    shutil.rmtree(study / ".snakemake")
    for age, pattern in enumerate(["cache/*/*", "*.parquet", "../figures/*", "*.html"]):
        for file in study.glob(f"results/{pattern}"):  # each is older than what it was made from
            os.utime(file, 2 * (1e9 - 100 * age,))
    assert "Nothing to be done" in snakemake(study, "-n")

    snakemake(study, "results/mine.parquet", "--force")
    assert rules_in(snakemake(study, "-n")) == {"draw": 1, "write_report": 1}

    retitled = "--config", "experiments={mine: {title: New}}"
    assert "out of date: figures/mine.pdf" in snakemake(study, "--touch", *retitled)
    with (study / "Snakefile").open("a") as file:  # as a Snakemake that ignores a stamp
        file.write("from pdifmp.pipeline import freshness\n")
        file.write("freshness.is_stale = lambda *_: False\n")
    printed = snakemake(study, *retitled, fails=True)
    assert "Nothing to be done" in printed
    assert "out of date: figures/mine.pdf, figures/mine.png, results/report.html" in printed


def test_an_archive_has_all_of_the_study_and_a_matplotlibrc_is_noticed(study):
    files = {
        "mine.py": "import sys; sys.path.insert(0, 'lib')\nfrom helper import model",
        "lib/helper.py": "from pdifmp.models import glioma as model\nopen('speed.txt').close()",
        "speed.txt": "1",
        "mine.mplstyle": "font.size: 9",
        "more.yaml": "{style: mine.mplstyle, experiments: {mine: {model: 'mine.py:model'}}}",
    }
    (study / "lib").mkdir()
    for name, text in (files | {"matplotlibrc": ""}).items():
        (study / name).write_text(text)
    printed = snakemake(study, "--archive", "all.tar", "--configfile", "more.yaml")
    assert "matplotlibrc is ignored" in printed
    with tarfile.open(study / "all.tar") as archive:
        assert {*files, "config.yaml", "workflow/report/figure.rst"} <= set(archive.getnames())


@pytest.mark.parametrize("rules", [None, DATA / "study-0.1"], ids=["present", "released"])
def test_snakemakes_report_describes_the_figure_that_is_on_the_disk(study, rules):
    if rules:
        shutil.copytree(rules / "workflow", study / "workflow", dirs_exist_ok=True)
    snakemake(study, "figures/mine.png")
    (study / "config.yaml").write_text(SMALL.format(name="mine").replace("h: 0.1", "h: 0.25"))
    snakemake(study, "figures/mine.png", "--report", "report.html")
    page = (study / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"with h = (0\.\d+)", page) == ["0.1"]


def test_a_dry_run_and_lint_leave_nothing_and_the_printed_commands_work(study):
    printed = snakemake(study, "-np", "results/mine.parquet")
    assert not (study / "results").exists()
    for command in re.findall(r"^Shell command: (.*)", printed, re.MULTILINE):
        run(["bash", "-eo", "pipefail", "-c", command], cwd=study)
    before = files_in(study)
    assert seed_of(study / "results/mine.parquet") == 1

    snakemake(study, "-n", "--config", "seed=2")
    lints = launch("snakemake", "--lint", "--config", "seed=3", fails=True, cwd=study)
    titles = set(re.findall(r"^    \* (.*):$", lints, re.MULTILINE))
    assert titles == {"Specify a conda environment or container for each rule."}
    assert files_in(study) == before
    assert "Nothing to be done" in snakemake(study, "results/mine.parquet")


def test_repeated_options_and_the_working_directorys_config_all_count(study):
    (study / "sub").mkdir()
    (study / "sub/config.yaml").write_text("experiments: {mine: {paths: 5}}")
    (study / "one.yaml").write_text("experiments: {mine: {h: 0.5, t_end: 9}}")
    (study / "two.yaml").write_text("experiments: {mine: {t_end: 2}}")
    options = ["--configfile", "one.yaml", "--config", "seed=7", "--configfile", "two.yaml"]
    options += ["--config", "experiments={mine: {points: 3}}", "--directory", "sub"]
    assert "sub/config.yaml is laid over" in snakemake(study, "results/mine.parquet", *options)
    settings = pd.read_parquet(study / "sub/results/mine.parquet").attrs["settings"]
    assert [settings[key] for key in ("paths", "h", "t_end", "seed", "points")] == [5, 0.5, 2, 7, 3]


def test_only_builds_an_experiment_named_report(study):
    (study / "more.yaml").write_text(SMALL.format(name="report") + "only: [report]")
    planned = snakemake(study, "-n", "--configfile", "more.yaml")
    assert re.findall(r"^rule (\w+)", planned, re.M) == [
        "simulate_paths",
        "tabulate",
        "draw",
        "all",
    ]


def test_a_claims_target_without_claims_and_a_dead_link_are_explained(study):
    assert "`claims: null`" in snakemake(study, "results/claims.csv", fails=True)
    (study / "results").symlink_to("/nowhere/at/all")
    assert "is a link to /nowhere/at/all" in snakemake(study, fails=True)


def test_prune_takes_what_the_config_left_behind_and_nothing_of_the_users(study):
    snakemake(study, "figures/mine.pdf")
    old = set(files_in(study))
    (study / "config.yaml").write_text(SMALL.format(name="renamed").replace("seed: 1", "seed: 2"))
    snakemake(study, "figures/renamed.pdf")
    (panel,) = {file.parent for file in old if "cache" in file.parts}
    (panel / "notes.txt").write_text("mine")
    shutil.copy(study / "results/mine.parquet", study / "results/kept.parquet")
    shutil.copy(study / "figures/mine.pdf", study / "figures/kept.pdf")
    everything = set(files_in(study))

    assert "renamed" not in launch("pdifmp", "prune", "--config", "only=mine", cwd=study)
    listed = launch("pdifmp", "prune", cwd=study).splitlines()[:-1]
    assert {study / line for line in listed} == old
    assert set(files_in(study)) == everything
    launch("pdifmp", "prune", study, "--delete")
    assert set(files_in(study)) == everything - old
    assert "Nothing to be done" in snakemake(study, "figures/renamed.pdf")


@pytest.fixture
def released(tmp_path):
    """What `pdifmp init` of release 53c7dd5 wrote, and what a run there made of example2_rmse."""
    shutil.copytree(DATA / "study-0.1", tmp_path / "old")
    return tmp_path / "old"


@with_a_released_snakefile
def test_a_released_study_runs_with_its_old_results_in_place(released):
    table = released / "results/example2_rmse.parquet"
    before = pd.read_parquet(table)
    assert before.attrs["format_version"] == 1
    snakemake(released, "figures/example2_rmse.pdf")
    after = pd.read_parquet(table)
    assert after.attrs["format_version"] == 3
    pd.testing.assert_frame_equal(before, after.drop(columns="cost"), rtol=1e-12)
    assert "Nothing to be done" in snakemake(released, "figures/example2_rmse.pdf")
    snakemake(released, table.relative_to(released), "--config", "seed=2")
    assert seed_of(table) == 2
    new = "experiments={d: {kind: distribution, model: glioma, t_end: 1, h: 1, paths: 2}}"
    assert "pdifmp init --upgrade" in snakemake(released, "-n", "--config", new, fails=True)


@with_a_released_snakefile
def test_every_released_rule_gives_the_bytes_of_the_present_ones(released, quick):
    shutil.copy(ROOT / "config.yaml", released)
    shutil.rmtree(released / "results")
    for name in ("results", "figures"):
        shutil.copytree(quick / name, released / name)
    again = [*quick.one_shard_of_each_rule(), "results/variants/redraw.parquet"]
    ran = snakemake(released, "--forcerun", *again, "--configfile", ROOT / "workflow/quick.yaml")
    text = "".join(file.read_text(encoding="utf-8") for file in released.glob("workflow/rules/*"))
    assert set(rules_in(ran)) == set(re.findall(r"^(?:rule|use rule \w+ as) (\w+)", text, re.M))
    assert Workspace(released).checksums() == quick.checksums()


@pytest.mark.parametrize("edited", ["workflow/rules/experiments.smk", "workflow/rules/common.smk"])
def test_an_upgrade_keeps_what_was_edited_and_the_mixture_runs(released, edited):
    for name in (edited, "config.yaml"):
        with (released / name).open("a") as file:
            file.write("# mine\n")
    before = {name: (released / name).read_bytes() for name in (edited, "config.yaml")}
    output = launch("pdifmp", "init", "--upgrade", released)
    assert re.findall(r"Kept (.*?),", output) == [str(released / edited)]
    for file in (
        *ROOT.glob("workflow/rules/*"),
        *ROOT.glob("workflow/examples/*.*"),
        ROOT / "config.yaml",
    ):
        name = file.relative_to(ROOT).as_posix()
        assert (released / name).read_bytes() == before.get(name, file.read_bytes())
    snakemake(released, "results/example2_rmse.parquet")
    assert pd.read_parquet(released / "results/example2_rmse.parquet").attrs["format_version"] == 3


def test_an_upgrade_knows_every_released_file(released):
    assert project.upgrade(released)[1] == []


ERRORS = """
seed: 1
experiments:
  errors: {kind: strong_error, model: gbm_poisson, t_end: 1, steps: [0.5, 0.25], paths: 2}
"""


@with_a_released_snakefile
def test_the_second_releases_rules_run_and_an_upgrade_knows_them(study):
    shutil.copytree(ROOT / "tests/pipeline/study-0.2", study, dirs_exist_ok=True)
    (study / "more.yaml").write_text(ERRORS)
    ran = rules_in(snakemake(study, "--configfile", "more.yaml"))
    simulating = {"simulate_paths": 1, "simulate_errors": 1}
    assert ran == simulating | {"tabulate": 2, "draw": 2, "write_report": 1}
    written, edited = project.upgrade(study)
    assert (study / "workflow/rules/experiments.smk" in written, edited) == (True, [])
    before = Workspace(study).checksums()
    snakemake(study, "--configfile", "more.yaml")
    assert Workspace(study).checksums() == before


def test_an_upgrade_knows_the_third_releases_rules(study):
    shutil.copytree(ROOT / "tests/pipeline/study-0.3", study, dirs_exist_ok=True)
    assert project.upgrade(study) == ([study / "workflow/rules/experiments.smk"], [])


@with_a_released_snakefile
def test_the_fourth_releases_rules_notice_an_edit_and_an_upgrade_knows_them(study):
    shutil.copytree(ROOT / "tests/pipeline/study-0.4", study, dirs_exist_ok=True)
    (study / "mine.py").write_text("outcome = lambda run: run.y[:, -1, 0]")
    entry = (
        "{kind: sensitivity, model: glioma, outcome: 'mine.py:outcome', t_end: 1, h: 1, paths: 8}"
    )
    (study / "config.yaml").write_text(f"experiments: {{slope: {entry}}}")
    for seed in (1, 2):
        snakemake(study, "results/slope.parquet", "--config", f"seed={seed}", *cluster(study))
        assert seed_of(study / "results/slope.parquet") == seed
    unshared = snakemake(study, "--shared-fs-usage", "none", "--config", "seed=2", fails=True)
    assert "pdifmp init --upgrade" in unshared
    assert project.upgrade(study)[1] == []


@pytest.mark.parametrize("name", ["simulate_samples", "simulate_errors"])
def test_the_renamed_rule_answers_to_both_names(study, name):
    (study / "config.yaml").write_text(ERRORS)
    assert rules_in(snakemake(study, "-n", "--until", name)) == {name: 1}
    (study / "profile").mkdir()
    (study / "profile/config.yaml").write_text(f"set-resources: {{{name}: {{runtime: 777}}}}")
    assert "runtime=777" in snakemake(study, "-n", "--profile", study / "profile")
