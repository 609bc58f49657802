"""Smoothed paths against the exact law of the path given the data."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdifmp
from pdifmp import Boundary, Model, Timer
from tests.inference.cases import COUNTER, EXACT, OU, assert_posterior, assert_share, noisy, ou_data
from tests.support import assert_mean

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"threads": 1, "progress": False, "seed": 1}


def given_the_data(data, times, tau):
    """Return the mean and covariance of an Ornstein–Uhlenbeck path, as Kalman's smoother would."""

    def covariance(s, t):
        return (np.exp(-abs(np.subtract.outer(s, t))) - np.exp(-np.add.outer(s, t))) / 2

    t = data.t.to_numpy()
    gain = covariance(times, t) @ np.linalg.inv(covariance(t, t) + tau**2 * np.eye(len(t)))
    return gain @ data.z, covariance(times, times) - gain @ covariance(t, times)


@pytest.mark.parametrize("tau", [0.5, 0.01])
def test_the_first_row_the_last_and_a_forecast_follow_the_kalman_smoother(tau):
    data = ou_data(12, seed=1, tau=tau).assign(t=np.arange(1, 13) / 2)
    times = np.array([0.25, 0.5, 3.25, 6, 7])
    settings = EXACT | {"params": {"tau": tau}, "h": 0.25, "seed": 1}
    run = pdifmp.smooth(OU, data, noisy, save_at=times, t_end=7, **settings)
    mean, covariance = given_the_data(data, times, tau)
    for mix in (*np.eye(5), np.array([1, -1, 0, 0, 0]), np.array([0, 0, 0, 1, -1])):
        law = stats.norm(mix @ mean, math.sqrt(mix @ covariance @ mix))
        assert_posterior(run.y[:, :, 0] @ mix, law.cdf, 1000)
    assert len(np.unique(run.y[:, 0])) > 900
    assert (run.y_min <= run.y.min(axis=1)).all()
    assert (run.y_max >= run.y.max(axis=1)).all()


def test_paths_pass_through_exact_measurements():
    data = pd.DataFrame({"t": [1, 2, 3], "z": [0.3, 1, -0.2]})
    run = pdifmp.smooth(OU, data, {"x": "z"}, t_start="first", h=0.25, paths=50, **QUIET)
    assert run.t.tolist() == [1, 2, 3]
    assert run.y[:, :, 0] == pytest.approx(np.tile(data.z, (50, 1)), abs=1e-5)


@pytest.mark.parametrize("rate_bound", [None, 1])
def test_the_time_of_one_hidden_switch(rate_bound, tmp_path):
    model = Model(
        discrete=["on"], rate=lambda t, y, v, p: 0.3 * (1 - v[0]), jump=lambda t, y, v, p, u: (y, 1)
    )
    data = pd.DataFrame({"t": range(1, 7), "z": [0.1, -0.2, 0.6, 0.4, 0.9, 0.3]})

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, v[0], 0.4)

    run = pdifmp.smooth(model, data, observe, rate_bound=rate_bound, **QUIET)
    s = np.linspace(0.0005, 39.9995, 40_000)
    fits = stats.norm.pdf(data.z.to_numpy(), data.t.to_numpy() >= s[:, None], 0.4).prod(axis=1)
    cdf = np.cumsum(np.exp(-0.3 * s) * fits) / np.sum(np.exp(-0.3 * s) * fits)
    by_the_end = np.interp(6, s, cdf)
    assert_share(run.jump_count == 1, by_the_end, 1000)
    assert_posterior(run.jumps.t, lambda x: np.interp(x, s, cdf) / by_the_end, len(run.jumps))
    assert (run.v[run.jumps.path, :, 0] == (run.t >= run.jumps.t.to_numpy()[:, None])).all()
    run.to_parquet(tmp_path / "run.parquet")
    assert pdifmp.Run.from_parquet(tmp_path / "run.parquet").jumps.equals(run.jumps)


def test_each_path_has_its_own_draw_of_a_posterior():
    data = pd.DataFrame({"t": [1, 2, 1], "n": [3, 4, 0], "trap": [7, 7, 8]})
    draws = pd.DataFrame({"rate": np.linspace(1, 5, 1000)})
    settings = {"by": "trap", "series": 7, "reset": ["n"], "t_end": 12, **QUIET}
    run = pdifmp.smooth(COUNTER, data, {"n": "n"}, posterior=draws, **settings)
    assert sorted(run.params["rate"]) == draws.rate.tolist()
    assert (run.v[:, :2, 0] == [3, 4]).all()
    expected = 10 * run.params["rate"]
    assert_mean((run.v[:, 2, 0] - expected) ** 2 / expected, 1)
    assert (run.jump_count == 7 + run.v[:, 2, 0]).all()


def test_a_start_that_is_drawn_and_a_boundary_that_stops():
    model = Model(
        state=["x"],
        y0=0,
        drift=lambda t, y, v, p: 1,
        timers={"start": Timer(at=[0], effect=lambda t, y, v, p, u: (u[0], v), marks=1)},
        boundaries={"top": Boundary(lambda t, y, v, p: 2 - y[0], "stop")},
    )

    def observe(t, y, v, p, row):
        return 0.0 if (y[0] > 2 - 1e-9) == row.done else -math.inf

    data = {"t": [0, 1.2, 1.6, 3], "done": [0, 0, 1, 1]}
    run = pdifmp.smooth(model, data, observe, h=0.1, t_end=4, **QUIET)
    assert_posterior(run.y[:, 0, 0], stats.uniform(0.4, 0.4).cdf, 1000)
    assert run.stopped_at == pytest.approx(2 - run.y[:, 0, 0])
    assert set(run.stopped_by) == {"top"}
    assert run.y[:, 2:] == pytest.approx(2)
    assert run.jumps.kind.tolist() == ["start"] * 1000


def test_too_few_particles_are_doubted():
    with pytest.warns(RuntimeWarning, match="filters disagree.*raise particles above 2"):
        pdifmp.smooth(
            COUNTER,
            {"t": range(1, 21), "z": range(4, 84, 4)},
            lambda t, y, v, p, row: stats.norm.logpdf(row.z, v[0]),
            **{"particles": 2, "paths": 50, **QUIET},
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"series": None}, "the data have 2 series; name one, as in series='a'"),
        ({"series": "c"}, "series 'c'"),
        ({"posterior": pd.DataFrame({"speed": [1]})}, "parameter in posterior 'speed'"),
        ({"posterior": [1, 2]}, "posterior must be a result of fit"),
        ({"t_end": 0.5}, "t_end = 0.5 lies before the last row"),
        ({"save_at": [0, 9]}, r"save_at must lie within \[0, t_end = 1"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    data, settings = {"t": [1, 1], "n": [3, 4], "trap": [*"ab"]}, {"by": "trap", "series": "a"}
    with pytest.raises(ValueError, match=message):
        pdifmp.smooth(COUNTER, data, {"n": "n"}, **settings | changes, **QUIET)


def test_more_paths_than_any_memory_holds_are_refused_at_once():
    with pytest.raises(ValueError, match="use fewer paths"):
        pdifmp.smooth(OU, {"t": [1], "z": [0]}, noisy, paths=10**11, seed=1, **EXACT)
    with pytest.raises(ValueError, match="use fewer paths"):
        pdifmp.sobol(OU, len, over={"s": (1, 2)}, t_end=1, paths=10**11, seed=1, **EXACT)


def test_a_change_point_whose_filters_are_quiet_only_with_many_particles():
    """Their noise falls much faster than the particles rise, which must not lower those again."""
    model = Model(
        state=["x"],
        y0=0,
        drift=lambda t, y, v, p: v,
        rate=lambda t, y, v, p: 0.002 * t * (1 - v),
        jump=lambda t, y, v, p, u: (y, 1),
    )
    t, times = np.arange(1, 13), np.linspace(6, 7, 10_001)
    z = np.maximum(t - 6.4, 0) + 0.02 * np.random.default_rng(1).normal(size=12)

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, y[0], 0.02)

    run = pdifmp.smooth(model, {"t": t, "z": z}, observe, h=0.5, paths=30, **QUIET)
    fits = stats.norm.pdf(z, np.maximum(t - times[:, None], 0), 0.02).prod(axis=1)
    weights = times * np.exp(-0.001 * times**2) * fits
    assert_mean(run.jumps.t.to_numpy(), np.average(times, weights=weights))
