import html
import shlex
import sys

import pandas as pd
import pytest

from pdifmp.compiler.codegen import cache
from tests.workspace import ROOT, run

PROFILES = ROOT / "workflow" / "profiles"


def cluster(folder, before_each_job=""):
    """Options for a scheduler that runs each job at once, in a bare environment."""
    submit = folder / "submit"
    submit.write_text(
        f'echo "$1 $2 $3" >> {shlex.quote(str(folder / "asked"))}\n{before_each_job}\n'
        f"env -i PATH=/usr/bin:/bin:{shlex.quote(str(folder))} "
        f"PDIFMP_CACHE_DIR={shlex.quote(str(cache.folder()))} "
        f'HOME="$HOME" sh "$4" >> {shlex.quote(str(folder / "jobs.log"))} 2>&1 &\necho $!\n'
    )
    command = (
        f"sh {shlex.quote(str(submit))} {{threads}} {{resources.mem_mb}} {{resources.runtime}}"
    )
    options = "--profile", PROFILES / "generic", "--cluster-generic-submit-cmd", command
    return *options, "--jobs", 20, "--latency-wait", 5, "--seconds-between-status-checks", 1


def test_the_generic_profile_gives_the_same_bytes(finished, tmp_path):
    """Every rule runs, but only for one experiment of each kind."""
    before = finished.checksums()
    again = finished.one_shard_of_each_rule()
    again += ["results/variants/redraw.parquet", "results/report.html"]
    finished.run("--forcerun", *again, *cluster(tmp_path))
    assert finished.checksums() == before
    requests = [line.split() for line in (tmp_path / "asked").read_text().splitlines()]
    assert len(requests) == 1  # the three long jobs share it, and the short ones stay here
    assert all(int(amount) > 0 for request in requests for amount in request)


MINE = """
import pdifmp
SPEED = float(open("speed.txt").read())
mine = pdifmp.Model(state=["y"], y0=0, drift=lambda t, y, v, p: SPEED)
"""
CONFIG = """
seed: 5
experiments: {mine: {kind: distribution, model: "queue.py:mine", t_end: 1, h: 1, paths: 9}}
"""


@pytest.fixture
def study(workspace):
    workspace.folder.mkdir()
    for name, text in {"queue.py": MINE, "speed.txt": "1.3", "mine.yaml": CONFIG}.items():
        (workspace / name).write_text(text)
    return workspace


def test_queued_jobs_keep_the_config_that_the_run_started_with(study, tmp_path):
    title = "it's $HOME `id`"
    options = {
        "files": [study / "mine.yaml"],
        "config": [f'experiments={{mine: {{title: "{title}"}}}}'],
    }
    spoil = "echo 'seed: [' > mine.yaml"
    study.run(*cluster(tmp_path, spoil), "--replace-workflow-config", **options)
    assert pd.read_parquet(study / "results/mine.parquet").attrs["seed"] == 5
    page = html.unescape((study / "results/report.html").read_text(encoding="utf-8"))
    assert "seed 5" in page
    assert title in page
    assert [file.name for file in study.folder.glob("figures/*.pdf")] == ["mine.pdf"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("echo 'SPEED = 2' >> queue.py", "queue.py has changed since snakemake started"),
        ("echo 2 > speed.txt", "queue.py:mine does not compute what it did"),
        ("echo 1.3000000000000003 > speed.txt", None),  # as on another CPU
    ],
)
def test_a_model_that_changes_while_its_job_waits_stops_the_job(study, tmp_path, edit, message):
    table = "results/mine.parquet"
    study.run(table, *cluster(tmp_path, edit), files=[study / "mine.yaml"], fails=bool(message))
    assert (study / table).exists() == (not message)
    assert (message or "") in (tmp_path / "jobs.log").read_text()


def test_a_job_that_goes_through_srun_as_under_slurm(study, tmp_path):
    """There a job starts a second Snakemake, by a command that no shell reads."""
    (tmp_path / "srun").write_text(
        '#!/bin/sh\necho srun ran\nwhile [ "${1#-}" != "$1" ]; do shift; done\nexec env "$@"\n'
    )
    (tmp_path / "srun").chmod(0o755)
    as_slurm = """sed -i 's/ --mode / --executor slurm-jobstep --jobs 1&/' "$4" """
    study.run("results/mine.parquet", *cluster(tmp_path, as_slurm), files=[study / "mine.yaml"])
    assert pd.read_parquet(study / "results/mine.parquet")["mean"].iloc[0] == pytest.approx(1.3)
    assert "srun ran" in (tmp_path / "jobs.log").read_text()


@pytest.mark.slurm
def test_a_real_slurm_gives_the_same_bytes(quick, workspace, tmp_path_factory):
    workspace.folder.mkdir()
    (workspace / "queue.py").write_text("raise SystemExit('this is not the standard library')")
    slurm = "--profile", PROFILES / "slurm", "--slurm-status-command", "squeue"
    command = workspace.command(*slurm, "--slurm-init-seconds-before-status-checks", 5)
    run(
        [
            sys.executable,
            ROOT / "tests" / "one_node_slurm.py",
            tmp_path_factory.mktemp("s"),
            *command,
        ]
    )
    assert workspace.checksums() == quick.checksums()
