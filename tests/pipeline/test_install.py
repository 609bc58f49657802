"""The package away from its checkout."""

import shutil
import sys
import sysconfig
import tomllib
import venv

import pytest

from pdifmp.pipeline import project
from tests.workspace import ROOT, run

SOURCES = ("src", "workflow", "envs", "docs")
FILES = ("pyproject.toml", "README.md", "LICENSE", "Snakefile", "config.yaml", ".gitignore")
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_package_sets_up_a_workflow_that_runs(tmp_path, way):
    checkout, python = tmp_path / "checkout", tmp_path / "venv/bin/python"
    for name in SOURCES:
        shutil.copytree(ROOT / name, checkout / name)
    for name in FILES:
        shutil.copy(ROOT / name, checkout)
    if way == "wheel":
        run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, checkout])
        (source,) = tmp_path.glob("*.whl")
    else:
        identity = "-c", "user.name=test", "-c", "user.email=test", "-c", "commit.gpgsign=false"
        for command in (["init"], ["add", "."], [*identity, "commit", "--message", "test"]):
            run(["git", *command], cwd=checkout)
        source = f"git+{checkout.as_uri()}"

    # The dependencies are borrowed from this environment, without its pdifmp.
    venv.create(tmp_path / "venv")
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run([python, *PIP[1:], "install", *OFFLINE, "--ignore-installed", source])
    shutil.rmtree(checkout)
    assert str(site) in run(
        [python, "-c", "import pdifmp.pipeline.project as p; print(p.ROOT)"], cwd=tmp_path
    )

    study = tmp_path / "my study"
    run([python.with_name("pdifmp"), "init", study])
    assert {path.name for path in study.iterdir()} == {
        "Snakefile",
        "config.yaml",
        "workflow",
        "envs",
    }
    blank = tmp_path / "blank"
    run([python.with_name("pdifmp"), "init", blank, "--blank"])
    origin = source.as_uri() if way == "wheel" else f"{source}@"
    assert f'- "pdifmp @ {origin}' in (blank / "envs/pdifmp.yaml").read_text()
    snakemake = python, "-m", "snakemake", "--cores", "8"
    assert "write_report" in run([*snakemake, "--dry-run"], cwd=study)
    if way == "wheel":  # pip builds the same wheel from git
        run(snakemake, cwd=blank)
        page = (blank / "results/report.html").read_text(encoding="utf-8")
        assert page.count("<img") == 2
        assert "Warning" not in page


@pytest.mark.parametrize("mine", ["config.yaml", "workflow"])
def test_init_never_overwrites(tmp_path, mine):
    (tmp_path / mine).write_text("mine")
    with pytest.raises(ValueError, match=f"would be overwritten: .*{mine}"):
        project.init(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(mine, "mine")]


def test_init_again_restores_only_what_is_missing(tmp_path):
    project.init(tmp_path)
    (tmp_path / "Snakefile").unlink()
    assert project.init(tmp_path) == [tmp_path / "Snakefile"]


def test_the_oldest_versions_that_are_tested_are_the_bounds_that_we_state():
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pinned = [x for x in (ROOT / "envs/oldest.txt").read_text().splitlines() if x[0] != "#"]
    assert pinned == [one.partition(",")[0].replace(">=", "==") for one in stated]
