"""Runs that go on from an earlier one."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp import Boundary, Timer, simulate
from tests.support import BROWNIAN, assert_law, assert_mean, assert_same, model

pytestmark = pytest.mark.filterwarnings("error")


def test_each_leg_has_noise_of_its_own():
    legs = [simulate(BROWNIAN, t_end=1, h=0.25, paths=10_000, seed=1)]
    for t_end in (2, 3):
        legs.append(simulate(BROWNIAN, after=legs[-1], t_end=t_end, h=0.25, seed=1))
    assert legs[-1].t.tolist() == [2, 3]
    assert_law(legs[-1].y[:, -1, 0], stats.norm(0, math.sqrt(3)).cdf)
    assert_mean((legs[-1].v[:, -1] - 3) ** 2, 3)


def test_going_on_by_hand_keeps_its_numbers_and_warns():
    settings = {"h": 0.25, "paths": 100, "seed": 77}
    first = simulate(BROWNIAN, t_end=1, **settings)
    with pytest.warns(RuntimeWarning, match=r"replays that run's noise.*after=run"):
        second = simulate(BROWNIAN, y0=first.y[:, -1], t_start=1, t_end=2, **settings)
    np.testing.assert_allclose(second.y[:, -1], 2 * first.y[:, -1], atol=1e-14)


def test_stopped_paths_stay_stopped():
    walled = model(boundaries={"top": Boundary(lambda t, y, v, p: 1 - y[0], "stop")})
    first = simulate(walled, t_end=1, h=0.1, paths=10_000, seed=1)
    second = simulate(walled, after=first, t_end=4, h=0.1, seed=1)
    assert_mean(second.stopped_by == "top", 2 * stats.norm.sf(0.5))

    free = simulate(BROWNIAN, after=first, t_end=4, h=0.1, seed=1)
    stopped = first.stopped_by == "top"
    assert (free.y[stopped] == 1).all()
    assert (free.stopped_at == first.stopped_at).all()
    assert (free.stopped_by == first.stopped_by).all()


@pytest.mark.parametrize(
    "when", [{"every": 0.1}, {"at": [0.1, 0.2, 0.3, 0.4]}, {"at": lambda t, y, v, p: (v + 1) / 10}]
)
def test_a_timer_at_the_joint_fires_once(when):
    tick = Timer(**when, effect=lambda t, y, v, p, u: (y, v + 1))
    clock = pdifmp.Model(state=["x"], y0=0, diffusion=lambda t, y, v, p: 1, timers={"tick": tick})
    first = simulate(clock, t_end=0.3, h=0.07, seed=1)
    second = simulate(clock, after=first, t_end=0.45, h=0.07, seed=1)
    assert (first.v[0, -1], second.v[0, -1]) == (3, 4)


def test_a_stored_run_goes_on_alike_and_so_do_its_shards(tmp_path):
    first = simulate(BROWNIAN, t_end=1, h=0.25, paths=10, seed=1)
    second = simulate(BROWNIAN, after=first, t_end=2, h=0.25, seed=1)
    second.to_parquet(tmp_path / "run.parquet")
    stored = pdifmp.Run.from_parquet(tmp_path / "run.parquet")
    assert_same(*(simulate(BROWNIAN, after=x, t_end=3, h=0.25, seed=1) for x in (second, stored)))

    shard = simulate(BROWNIAN, t_end=1, h=0.25, paths=3, first_path=7, seed=1)
    assert (simulate(BROWNIAN, after=shard, t_end=2, h=0.25, seed=1).y == second.y[7:]).all()


def test_the_parameters_may_change():
    first = simulate(BROWNIAN, t_end=1, h=1, paths=10_000, seed=1)
    second = simulate(BROWNIAN, after=first, t_end=2, h=1, seed=1, params={"rate": 5})
    assert_mean(second.v[:, -1], 6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y0": 1}, "takes y0 from the earlier run"),
        ({"paths": 5}, "takes paths from the earlier run"),
        ({"t_end": 1}, "t_end"),
        ({"model": dataclasses.replace(pdifmp.models.glioma)}, "has 'x', of which the run"),
    ],
)
def test_what_does_not_fit_the_earlier_run_is_refused(changes, message):
    first = simulate(BROWNIAN, t_end=1, h=1, paths=3, seed=1)
    with pytest.raises(ValueError, match=message):
        simulate(**{"model": BROWNIAN, "after": first, "t_end": 2, "h": 1, "seed": 1} | changes)
