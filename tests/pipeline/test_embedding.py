"""The workflow as a module of another, and with its config from a profile or from Python."""

import json
import sys

import pandas as pd
import pytest
import yaml

from pdifmp.pipeline import project
from tests.workspace import run, snakemake

ENTRY = {"kind": "distribution", "model": "glioma", "t_end": 1, "h": 0.5, "paths": 4}
TITLE = 'it\'s "$\\lambda$" in C:\\new'
MODULE = """
module {name}:
    snakefile: "study/Snakefile"
    {options}

use rule * from {name} as {name}_*
"""


@pytest.fixture
def study(tmp_path):
    project.init(tmp_path / "study")
    config = {"seed": 1, "experiments": {"mine": ENTRY, "other": ENTRY}}
    (tmp_path / "study/config.yaml").write_text(json.dumps(config))
    return tmp_path / "study"


def around(study, **modules):
    """A workflow with these modules, and a config.yaml that pdifmp would refuse."""
    own = {"seed": 7, "experiments": {"given": ENTRY}}
    config = {"samples": ["a"], "first": own, "second": own | {"seed": 8}}
    (study.parent / "config.yaml").write_text(json.dumps(config))
    texts = [MODULE.format(name=name, options=options) for name, options in modules.items()]
    (study.parent / "Snakefile").write_text("".join(['configfile: "config.yaml"\n', *texts]))
    return study.parent


def plan_in(folder):
    (file,) = folder.glob(".snakemake/pdifmp/plan-*.json")
    return json.loads(file.read_text(encoding="utf-8"))


def test_a_module_runs_on_the_config_that_it_is_given(study):
    outer = around(study, first='config: config["first"]')
    snakemake(outer, "results/given.parquet")
    assert pd.read_parquet(outer / "results/given.parquet").attrs["seed"] == 7


def test_a_module_without_a_config_reads_the_one_beside_it(study):
    outer = around(study, first="")
    snakemake(outer, "--dry-run", "results/mine.parquet")
    assert list(plan_in(outer)["experiments"]) == ["mine", "other"]


@pytest.mark.parametrize(
    ("modules", "message"),
    [
        ({"first": 'prefix: "out"'}, "cannot take `prefix:`"),
        ({"first": 'replace_prefix: {"figures/": "plots/"}'}, "or `replace_prefix:`"),
        ({x: f'config: config["{x}"]' for x in ("first", "second")}, "only one module"),
    ],
)
def test_what_a_module_cannot_do_is_refused_by_name(study, modules, message):
    assert message in snakemake(around(study, **modules), "--dry-run", fails=True)


def assert_arrived(plan):
    assert list(plan["experiments"]) == ["mine"]
    mine = plan["experiments"]["mine"]
    assert mine["look"]["title"] == TITLE
    assert [plan["seed"], mine["settings"]["h"], mine["settings"]["y0"]] == [3, 1e-1, [0.25, 0.5]]


def test_a_profiles_values_arrive_as_they_are(study):
    mine = {"title": TITLE, "h": 1e-1, "y0": [0.25, 0.5], "rate_bound": float("inf")}
    config = {"seed": 3, "experiments": {"mine": mine, "other": None}}
    (study / "profile").mkdir()
    (study / "profile/config.yaml").write_text(yaml.safe_dump({"config": config}))
    snakemake(study, "--dry-run", "--profile", study / "profile")
    assert_arrived(plan_in(study))


FROM_PYTHON = f"""
from pathlib import Path
import numpy as np
from snakemake.api import ConfigSettings, ResourceSettings, SnakemakeApi

mine = dict(title={TITLE!r}, h=np.float64(0.1), y0=(0.25, np.float32(0.5)))
mine["vary"] = dict(a=np.array([1, 2]))
config = dict(seed=np.int64(3), only=None, experiments=dict(mine=mine, other=None))
with SnakemakeApi() as api:
    workflow = api.workflow(
        ResourceSettings(cores=1), ConfigSettings(config=config), snakefile=Path("Snakefile")
    )
    workflow.dag().execute_workflow(executor="dryrun")
"""


def test_pythons_values_arrive_as_they_are(study):
    run([sys.executable, "-c", FROM_PYTHON], cwd=study)
    assert_arrived(plan := plan_in(study))
    panels = plan["experiments"]["mine"]["settings"]["panels"]
    assert [panel["params"] for panel in panels] == [{"a": 1}, {"a": 2}]
