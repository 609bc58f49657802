"""A kind of experiment is one folder and one line, and pdifmp need not know of it."""

import os

import pandas as pd
import pytest

import pdifmp
from pdifmp.common.digests import PACKAGE
from pdifmp.experiments.kinds import KINDS
from tests.workspace import ROOT

MODEL = "tests/pipeline/outside/model.py"
CONFIG = f"""
seed: 1
experiments:
  counts:
    kind: jump_counts
    model: {MODEL}:ramp
    t_end: 2
    h: 0.5
    paths: 100
    shard_paths: 50
  misfit:
    kind: residuals
    model: {MODEL}:ramp
    outcome: {MODEL}:position
    data: measured.csv
    h: 0.5
"""
ALONE = "--replace-workflow-config"


@pytest.fixture
def ramp(monkeypatch):
    """Its file adds the two kinds, which other tests must not see."""
    for kind in ("jump_counts", "residuals"):
        monkeypatch.setitem(KINDS, kind, "")
    from tests.pipeline.outside.model import ramp

    return ramp


def test_kinds_from_outside_run_and_a_data_file_reruns_only_its_own(workspace, ramp):
    workspace.folder.mkdir()
    workspace.environment = {"PYTHONPATH": os.pathsep.join([str(PACKAGE.parent), str(ROOT)])}
    data, config = workspace / "measured.csv", workspace / "mine.yaml"
    data.write_text("t,x\n1,2.5\n2,3\n")
    config.write_text(CONFIG)
    workspace.run(ALONE, files=[config])

    jumps = pdifmp.simulate(ramp, t_end=2, h=0.5, paths=100, seed=1).jump_count
    assert pd.read_parquet(workspace / "results/counts.parquet")["mean"].tolist() == [jumps.mean()]
    residuals = pd.read_parquet(workspace / "results/misfit.parquet").residual
    assert residuals.tolist() == pytest.approx([0.5, -1])
    page = (workspace / "results/report.html").read_text(encoding="utf-8")
    assert "The mean number of jumps of 100 paths." in page
    assert "The residuals of 2 rows." in page

    workspace.environment = {}  # only jobs need it, and without it a command starts sooner
    os.utime(data)
    assert workspace.planned(ALONE, files=[config]) == {}
    data.write_text("t,x\n1,2.5\n2,5\n")
    os.utime(data, (0, 0))
    again = workspace.planned(ALONE, files=[config])
    assert again == {"compute_table": 1, "publish_table": 1, "draw": 1, "write_report": 1}
