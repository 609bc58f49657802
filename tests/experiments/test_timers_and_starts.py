"""Every kind takes timers, a model that only jumps, and a start at another time than 0."""

import json
import math
import runpy

import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp.pipeline import layout
from pdifmp.pipeline.config.errors import ConfigError
from tests.plans import figure_of, result_of
from tests.workspace import Workspace

MODELS = """
import pdifmp

dosed = pdifmp.Model(
    state=["drug"],
    y0=1,
    drift=lambda t, y, v, p: -y / t,
    diffusion=lambda t, y, v, p: 0.3 * y,
    timers={
        "dose": pdifmp.Timer(at=[1, 2.3], effect=lambda t, y, v, p, u: (y + u[0], v), marks=1),
        "wash": pdifmp.Timer(every=0.7, effect=lambda t, y, v, p, u: (y / 2, v)),
    },
)
births = pdifmp.Model(
    discrete=["n"],
    v0=[1],
    params={"rate": 0.5},
    rate=lambda t, y, v, p: p.rate * v[0],
    jump=lambda t, y, v, p, u: (y, v + 1),
)
"""
SPAN = {"t_start": 2, "t_end": 4, "paths": 300}
DOSED, BIRTHS = (SPAN | {"model": f"mine.py:{name}"} for name in ("dosed", "births"))
STEPS = [0.5, 0.25]


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MODELS)
    return runpy.run_path("mine.py")


def in_shards(entry):
    """The result, figure and caption, which are those of one shard too."""
    result_of(entry, "whole")
    found = figure_of(entry | {"shard_paths": 77}, "split")
    for file in (layout.table, layout.sample):
        assert file("whole").read_bytes() == file("split").read_bytes()
    return found


@pytest.mark.parametrize(("entry", "step"), [(DOSED, {"h": 0.25}), (BIRTHS, {})])
def test_a_sweep_and_a_distribution_hold_the_librarys_paths(models, entry, step):
    model, times = models[entry["model"].partition(":")[2]], [2, 2.5, 3, 3.5, 4]
    run = pdifmp.simulate(model, seed=1, save_at=times, **SPAN, **step)
    name, values = next(iter(run.components.items()))
    assert run.jump_count.max() >= 4

    result, figure, caption = in_shards(entry | step | {"kind": "sweep", "points": 4})
    rows = result.table[result.table.component == name]
    assert rows.t.tolist() == times
    assert (rows.path_0 == values[0]).all()
    assert (result.sample.jumps == run.jump_count).all()
    assert figure.axes[0].get_xlim() == (2, 4)
    assert ("h = " in caption.text) == bool(step)

    result, _, _ = in_shards(entry | step | {"kind": "distribution"})
    assert (result.sample[name] == values[:, -1]).all()


@pytest.mark.parametrize("kind", ["strong_error", "weak_error"])
def test_an_error_study_with_timers_is_the_librarys(models, kind):
    table = getattr(pdifmp, kind)(models["dosed"], steps=STEPS, seed=1, **SPAN)
    stored = in_shards(DOSED | {"kind": kind, "steps": STEPS})[0].table
    assert table.equals(stored[table.columns])
    assert (table.estimate != 0).all()


def test_a_comparison_of_schemes_with_timers_holds_the_librarys_paths(models):
    entry = DOSED | {"kind": "scheme_comparison", "steps": [0.25], "points": 2}
    table = in_shards(entry | {"schemes": ["tem", "milstein"]})[0].table
    same = {"h": 0.25, "seed": 1, "save_at": [2, 3, 4], "scheme": "milstein"}
    run = pdifmp.simulate(models["dosed"], **SPAN, **same)
    rows = table[(table.scheme == "milstein") & (table.component == "drug")]
    assert (rows.value == run.y[0, :, 0]).all()


@pytest.mark.parametrize("kind", ["strong_error", "weak_error"])
def test_a_model_that_only_jumps_has_no_error_at_any_step(kind):
    table = in_shards(BIRTHS | {"kind": kind, "steps": STEPS})[0].table
    assert len(table) >= len(STEPS)
    assert (table.estimate == 0).all()
    assert table.slope.isna().all()


def test_snakemake_takes_both_models_from_the_config_to_the_report(models, tmp_path):
    steps = {"dosed": {"h": 0.25}, "births": {}}
    entries = {
        name: SPAN | step | {"kind": "sweep", "model": f"mine.py:{name}", "shard_paths": 150}
        for name, step in steps.items()
    }
    (file := tmp_path / "mine.json").write_text(json.dumps({"seed": 1, "experiments": entries}))
    Workspace(tmp_path).run("--replace-workflow-config", files=[file])
    for name, step in steps.items():
        run = pdifmp.simulate(models[name], seed=1, **SPAN, **step)
        assert (pd.read_parquet(f"results/{name}.sample.parquet").jumps == run.jump_count).all()
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert "simulated from jump to jump" in page


def test_a_model_that_moves_is_asked_for_its_step():
    with pytest.raises(ConfigError, match="mine: h is needed"):
        result_of(DOSED | {"kind": "sweep"})


def test_a_models_exact_mean_is_not_used_from_a_later_start():
    """It is the mean of paths that start at 0."""
    entry = SPAN | {"kind": "weak_error", "model": "gbm_poisson", "steps": STEPS}
    entry |= {"reference": "expected", "params": {"mu": 0.5, "rate": 0}}
    with pytest.raises(ConfigError, match="needs `expected`"):
        result_of(entry)
    table = result_of(entry | {"expected": 50 * math.e}).table
    assert np.allclose(table.reference, 50 * math.e)
