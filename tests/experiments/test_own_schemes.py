"""A user's schemes and observables in a config, with divergence, cost and a varied step."""

import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp.pipeline.config.errors import ConfigError
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import digests, figure_of, result_of

MINE = """
import dataclasses
import numpy as np
import pdifmp

model = pdifmp.Model(
    state=["x"],
    params={"a": 1.0},
    y0=3,
    drift=lambda t, y, v, p: p.a * y - y**3,
    diffusion=lambda t, y, v, p: y,
)
relax = lambda t, y, v, p, h, dw: y * np.exp(h) / np.sqrt(1 + y * y * np.expm1(2 * h))
slip = dataclasses.replace(model, subflows=[relax, lambda t, y, v, p, h, dw: y * np.exp(dw)])


def tamed(sde, t, y, h, dw):
    change = h * sde.drift(t, y)
    return y + change / (1 + abs(change)) + sde.diffusion(t, y) @ dw


def milstein(sde, t, y, h, dw):
    return tamed(sde, t, y, h, dw) + y * (dw**2 - h) / 2


def call(x):
    return max(x - 1, 0)


def last(run):
    return run.y[:, -1, 0]
"""
COMMON = {"model": "mine.py:model", "t_end": 2, "paths": 300}
STUDY = COMMON | {"kind": "strong_error", "steps": [2**-7, 2**-8]}


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE, encoding="utf-8")
    return runpy.run_path("mine.py")


@pytest.mark.parametrize("kind", ["strong_error", "weak_error"])
def test_a_study_in_shards_gives_the_librarys_table(kind, mine):
    own = {"schemes": ["mine.py:tamed"], "observable": "mine.py:call", "against": "cost"}
    result, figure, caption = figure_of(STUDY | own | {"kind": kind, "shard_paths": 100})
    settings = {"scheme": mine["tamed"], "observable": mine["call"], "steps": STUDY["steps"]}
    table = getattr(pdifmp, kind)(mine["model"], t_end=2, paths=300, seed=1, **settings)
    pd.testing.assert_frame_equal(result.table[table.columns], table)
    assert set(result.table.scheme) == {"tamed"}
    assert "call(x)" in caption.text
    assert "against tamed at h = 2⁻¹²" in caption.text
    assert "cost" in figure.axes[0].get_xlabel()
    low, high = figure.axes[0].get_xlim()
    assert low < math.log2(table.cost[0]) < high


def test_a_function_with_a_built_in_name_is_told_apart_and_gets_a_better_reference():
    result = result_of(STUDY | {"schemes": ["milstein", "mine.py:milstein"]})
    errors = result.table.groupby("scheme").estimate.first()
    assert errors["milstein"] != errors["mine.py:milstein"]
    assert result.settings.reference_scheme == "taylor"


def test_the_warning_of_a_wrong_reference_reaches_the_caption():
    _, _, caption = figure_of(STUDY | {"model": "mine.py:slip", "schemes": ["tsm"]})
    assert "Warning: the reference, by tsm, does not approach" in caption.text
    _, _, caption = figure_of(STUDY | {"reference": 2**-9})
    assert "Warning: the reference is too coarse" in caption.text


def test_one_scheme_that_diverges_leaves_the_others_their_errors():
    own = {"schemes": ["tem", "implicit"], "steps": [0.25, 2**-7], "allow_divergence": True}
    result, _, caption = figure_of(STUDY | own)
    errors = result.table.set_index(["measure", "scheme", "h"]).estimate.sort_index()
    assert np.isinf(errors["rmse"]).tolist() == [False, False, False, True]
    share = pdifmp.common.text.percent(errors["share_diverged", "tem", 0.25])
    assert f"{share} of the paths by TEM diverged" in caption.text


@pytest.mark.filterwarnings("ignore:.*unstable")
@pytest.mark.parametrize("kind", ["sweep", "distribution"])
def test_panels_by_step_and_scheme_are_plain_runs(kind, mine):
    own = {"vary": {"h": ["2^-2", 0.01], "scheme": ["TEM", "mine.py:tamed"]}}
    own |= {"points": 8} if kind == "sweep" else {}
    result, figure, caption = figure_of(COMMON | own | {"kind": kind, "allow_divergence": True})
    shares = []
    for (h, name), rows in result.sample.groupby(["h", "scheme"], sort=False):
        settings = {"t_end": 2, "paths": 300, "seed": 1, "allow_divergence": True}
        run = pdifmp.simulate(mine["model"], h=h, scheme=mine.get(name, name), **settings)
        np.testing.assert_array_equal(rows.get("x_end", rows.get("x")), run.y[:, -1, 0])
        shares.append(pdifmp.common.text.percent(run.diverged.mean()))
    assert shares[0] != "0%" == shares[1]
    assert f"diverged, panel by panel is {', '.join(shares)}." in caption.text
    assert "h = 0.25, tamed" in figure.axes[1].get_title("left")
    if kind == "distribution":
        assert result.table.groupby("panel")["mean"].first().isna().tolist() == [True] + [False] * 3


def test_a_parameter_named_h_is_still_the_one_that_varies():
    Path("mine.py").write_text(MINE.replace('"a"', '"h"').replace("p.a", "p.h"), encoding="utf-8")
    settings = result_of(
        COMMON | {"kind": "distribution", "h": 0.01, "vary": {"h": [1, 2]}}
    ).settings
    assert [(panel.params, panel.h) for panel in settings.panels] == [
        ({"h": k}, None) for k in (1, 2)
    ]


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ({"h": 0.1, "vary": {"h": [0.1, 0.2]}}, "h is both given and in vary"),
        ({"vary": {"h": [0.1, -1]}}, "each h in vary"),
        ({"h": 0.1, "vary": {"scheme": ["tem", "tailor"]}}, "taylor"),
        ({"h": 0.1, "vary": {"a": [1, "tem"]}}, "found 'tem'"),
        ({"h": 0.1, "scheme": "mine.py:call"}, r"call must take \(sde, t, y, h, dw\)"),
    ],
)
def test_a_slip_is_refused_before_any_job(own, cause):
    with pytest.raises(ConfigError, match=cause):
        result_of(COMMON | {"kind": "sweep"} | own)


def test_an_edit_reruns_just_the_experiments_that_use_it():
    experiments = {
        "studied": STUDY | {"schemes": ["tem", "mine.py:tamed"]},
        "helper": COMMON
        | {"kind": "sweep", "h": 0.1, "vary": {"scheme": ["tem", "mine.py:milstein"]}},
        "varied": COMMON
        | {"kind": "sensitivity", "outcome": "mine.py:last", "h": 0.1, "scheme": "mine.py:tamed"},
        "observed": STUDY | {"observable": "mine.py:call"},
        "split": STUDY | {"model": "mine.py:slip", "schemes": ["tsm"]},
    }

    def planned(old="", new=""):
        Path("mine.py").write_text(MINE.replace(old, new), encoding="utf-8")
        return digests(Jobs(make_plan({"seed": 1, "experiments": experiments}, [Path()])))

    def rerun(old, new):
        return {
            key[1] for key, _ in planned(old, new).items() - before.items() if key[0] == "figure"
        }

    before = planned()
    assert rerun("def tamed", "# A comment.\ndef tamed") == set()
    assert rerun("1 + abs(change)", "1 + change**2") == {"studied", "helper", "varied"}
    assert rerun("x - 1", "x - 2") == {"observed"}
    assert "split" in rerun("y**3", "y**5")  # its reference is checked against that drift
