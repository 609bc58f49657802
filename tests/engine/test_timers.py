"""Events at a time, and models that only jump."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp import Boundary, Jump, Model, Timer, simulate
from tests.support import assert_law, assert_mean, assert_same, assert_slope, model

pytestmark = pytest.mark.filterwarnings("error")
BOUNDS = pytest.mark.parametrize("bound", [math.inf, 30])


def count(t, y, v, p, u):
    return y, v + 1


def firing_times(timer, t_end, **settings):
    clock = Model(state=["x"], drift=lambda t, y, v, p: 1, timers={"tick": timer})
    return simulate(clock, y0=0, t_end=t_end, seed=1, **{"h": 0.37} | settings).jumps.t.tolist()


@pytest.mark.parametrize("h", [0.7, 5, 100])
def test_doses_are_exact_at_any_step(h):
    drug = Model(
        state=["drug"],
        exact_flow=lambda t, y, v, p, h, dw: y * math.exp(-0.1 * h),
        timers={"dose": Timer(at=[24, 0, 12], effect=lambda t, y, v, p, u: (y + 100, v))},
    )
    run = simulate(drug, y0=0, t_end=30, h=h, seed=1, scheme="exact", save_at=[0, 12, 30])
    assert run.y[0, :, 0] == pytest.approx([100, 100 + 100 * math.exp(-1.2), 76.38976], abs=1e-5)
    assert run.jumps[["t", "kind"]].values.tolist() == [[0, "dose"], [12, "dose"], [24, "dose"]]


def test_which_times_fire():
    assert firing_times(Timer(every=0.1, effect=count), 0.3) == [0.1, 0.2, 0.3]
    assert firing_times(Timer(every=2, effect=count), 9, t_start=4) == [6, 8]
    assert firing_times(Timer(every=2, effect=count), 1, t_start=-3) == [-2, 0]
    assert firing_times(Timer(at=[1, 4, 9, 10], effect=count), 9, t_start=4) == [4, 9]
    assert firing_times(Timer(at=[], effect=count), 9) == []
    assert firing_times(Timer(at=[3]), 9) == []
    assert firing_times(Timer(at=lambda t, y, v, p: 2**v, effect=count), 9) == [1, 2, 4, 8]
    assert firing_times(Timer(at=lambda t, y, v, p: math.inf, effect=count), 9) == []


def test_a_million_listed_times():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 10**6))
    assert firing_times(Timer(at=times, effect=count), times[-1], h=1000) == times.tolist()


def test_timers_of_one_instant_fire_in_order():
    timers = {
        "double": Timer(at=[0.3], effect=lambda t, y, v, p, u: (y, 2 * v)),
        "add": Timer(every=0.1, effect=count),
        "triple": Timer(at=lambda t, y, v, p: 0.3, effect=lambda t, y, v, p, u: (y, 3 * v)),
    }
    run = simulate(Model(discrete=["n"], timers=timers), v0=[0], t_end=0.35, seed=1)
    assert run.jumps.kind.tolist() == ["add", "add", "double", "add", "triple"]
    assert run.v[0, -1, 0] == 15


def test_marks_at_the_start_draw_the_start():
    start = Timer(at=[0], marks=1, effect=lambda t, y, v, p, u: (stats.norm.ppf(u[0]), v))
    spread = model(timers={"start": start})
    run = simulate(spread, t_end=1, h=0.5, paths=5000, seed=1)
    assert_law(run.y[:, 0, 0], stats.norm.cdf)
    assert_law(run.y[:, -1, 0], stats.norm(0, math.sqrt(2)).cdf)


def test_a_timer_leaves_w_as_it_was_and_has_the_right_w_itself():
    settings = {"t_end": 2, "h": 1, "paths": 5000, "seed": 1, "save_at": [1, 2]}
    timed = simulate(model(timers={"look": Timer(at=[0.3, 0.4], effect=count)}), **settings)
    np.testing.assert_allclose(timed.y, simulate(model(), **settings).y, atol=1e-13)
    first, second = timed.jumps.query("kind == 'look'").y.to_numpy().reshape(-1, 2).T
    for step, length in ((first, 0.3), (second - first, 0.1), (timed.y[:, 0, 0] - second, 0.6)):
        assert_law(step, stats.norm(0, math.sqrt(length)).cdf)


@BOUNDS
@pytest.mark.parametrize("moves", [False, True])
def test_a_counter_with_a_dead_time(bound, moves):
    flow = {"state": ["x"], "y0": 0, "diffusion": lambda t, y, v, p: 1} if moves else {}
    counter = Model(
        discrete=["wakes_at", "awake"],
        jumps={"count": Jump(lambda t, y, v, p: 2 * v[1], lambda t, y, v, p, u: (y, (t + 0.5, 0)))},
        timers={
            "wake": Timer(at=lambda t, y, v, p: v[0], effect=lambda t, y, v, p, u: (y, (0, 1)))
        },
        **flow,
    )
    run = simulate(counter, v0=[0, 1], t_end=60, h=0.9, paths=500, seed=1, rate_bound=bound)
    counts = run.jumps.query("kind == 'count'")
    gaps = counts.groupby("path").head(21).groupby("path").t.diff().dropna()
    assert_law(gaps, stats.expon(0.5, 0.5).cdf)


def reaction(rate, change):
    return Jump(lambda t, y, v, p: rate(*v), lambda t, y, v, p, u: (y, v + np.array(change)))


IMMIGRATION = Model(
    discrete=["X"],
    v0=[0],
    jumps={"birth": reaction(lambda x: 1, [1]), "death": reaction(lambda x: 0.1 * x, [-1])},
    timers={"reset": Timer(at=[22.5], effect=lambda t, y, v, p, u: (y, [20]))},
)
DIMERS = Model(
    discrete=["P", "P2"],
    v0=[100, 0],
    jumps={
        "join": reaction(lambda p, p2: 0.001 * p * (p - 1) / 2, [-2, 1]),
        "part": reaction(lambda p, p2: 0.01 * p2, [2, -1]),
    },
    timers={"reset": Timer(at=[25], effect=lambda t, y, v, p, u: (y, [100, 0]))},
)


@BOUNDS
@pytest.mark.parametrize(
    ("network", "known"),
    [
        (IMMIGRATION, {23: (19.51229, 1.18977), 50: (10.63928, 3.24924)}),
        (DIMERS, {26: (91.03177, 3.86250), 50: (34.88745, 4.96469)}),
    ],
    ids=["00029", "00032"],
)
def test_the_event_cases_of_the_sbml_stochastic_suite(network, known, bound):
    """The values are the suite's (Evans, Gillespie and Wilkinson 2008)."""
    settings = {"t_end": 50, "paths": 10_000, "seed": 1, "record_jumps": False}
    run = simulate(network, save_at=list(known), rate_bound=bound, **settings)
    assert run.y.shape == (10_000, 2, 0)
    for found, (mean, deviation) in zip(run.v[:, :, 0].T, known.values(), strict=True):
        assert_mean(found, mean)
        assert_mean((found - mean) ** 2, deviation**2)


def test_a_rate_that_switches_at_a_timer_is_exact_at_any_step():
    def rate(t, y, v, p):
        return 1.0 if t**3 < 27 else 4.0  # a switch that the graph cannot solve for

    lockdown = model(rate=rate, rate_bound=None, timers={"lockdown": Timer(at=[3])})
    assert_mean(simulate(lockdown, t_end=5, h=2.2, paths=20_000, seed=1).jump_count, 11)


def test_a_barrier_that_is_watched_on_given_dates():
    watch = Timer(at=[0.5, 1], effect=lambda t, y, v, p, u: (y, max(v, y[0] > 0)))
    barrier = Model(state=["x"], diffusion=lambda t, y, v, p: 1, timers={"watch": watch})
    run = simulate(barrier, y0=0, t_end=1, h=0.4, paths=40_000, seed=1)
    assert_mean(run.v[:, -1], 1 - 3 / 8)  # Sparre Andersen's law for two steps


def test_an_effect_beyond_a_boundary_meets_it():
    kick = Timer(every=1, effect=lambda t, y, v, p, u: (y + 1, v))
    boundaries = {"low": Boundary(lambda t, y, v, p: y[0] + 9, "stop")}
    boundaries["high"] = Boundary(lambda t, y, v, p: 2.5 - y[0], "stop")
    kicked = Model(state=["x"], timers={"kick": kick}, boundaries=boundaries)
    run = simulate(kicked, y0=[[0], [-8], [-10]], paths=3, t_end=5, h=0.3, seed=1)
    assert run.stopped_at.tolist() == [3, math.inf, 0]
    assert run.stopped_by.tolist() == ["high", "", "low"]


def test_an_error_study_with_a_timer():
    halve = Timer(every=0.3, effect=lambda t, y, v, p, u: (y / 2, v))
    cell = dataclasses.replace(pdifmp.models.gbm_state_rate, timers={"divide": halve})
    steps = [2.0**-k for k in range(7, 11)]
    table = pdifmp.strong_error(cell, steps=steps, t_end=1, paths=1000, seed=1)
    assert_slope(table.iloc[0], 0.5)


def test_a_run_with_timers_is_stored_whole(tmp_path):
    run = simulate(IMMIGRATION, t_end=30, paths=5, seed=1)
    run.to_parquet(tmp_path / "run.parquet")
    assert_same(pdifmp.Run.from_parquet(tmp_path / "run.parquet"), run)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"every": x}, "the period `every` must be") for x in (0, -1, math.nan, math.inf)),
        ({}, "either `at`"),
        ({"at": [1], "every": 1}, "either `at`"),
        ({"at": [1, math.nan]}, "at must"),
        ({"at": [1, 2, 1]}, "lists the time 1 twice"),
        ({"every": lambda t, y, v, p: 1}, "keep the next time in v"),
    ],
)
def test_a_bad_timer_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Timer(**settings)


@pytest.mark.parametrize(
    ("timer", "error"),
    [
        (Timer(at=lambda t, y, v, p: 1 - 0.5 ** (v + 1), effect=count), pdifmp.SimulationError),
        (Timer(at=lambda t, y, v, p: t + 1e-12, effect=count), pdifmp.SimulationError),
        (Timer(at=lambda t, y, v, p: math.nan, effect=count), pdifmp.NonFiniteError),
        (Timer(every=1e-300, effect=count), ValueError),
    ],
)
def test_timers_without_end_stop_the_run(timer, error):
    with pytest.raises(error, match=r"tick|raise `every`"):
        firing_times(timer, 2, limits=pdifmp.Limits(jumps=1e4))


def test_a_model_that_only_jumps_asks_for_h_if_its_rate_moves():
    seasons = Model(discrete=["n"], rate=lambda t, y, v, p: 1 + math.sin(t), jump=count)
    settings = {"v0": [0], "t_end": 3, "paths": 20_000, "seed": 1}
    with pytest.raises(ValueError, match=r"h is needed, as rate .* changes with t"):
        simulate(seasons, **settings)
    for remedy in ({"h": 0.02}, {"rate_bound": 2}):
        assert_mean(simulate(seasons, **settings, **remedy).jump_count, 4 - math.cos(3))


def tick(t, y, v, p, u):
    return y, v + 1


def test_a_function_of_t_that_rounds_to_the_present_goes_on():
    timer = Timer(at=lambda t, y, v, p: np.floor(t / 0.1 + 1) * 0.1, effect=tick)
    run = simulate(Model(discrete=["n"], timers={"tick": timer}), t_end=10.05, seed=1)
    assert run.jumps.t.to_numpy() == pytest.approx(0.1 * np.arange(1, 101))


def test_timers_that_often_meet_are_not_taken_for_endless():
    timers = {
        "listed": Timer(every=0.1, effect=lambda t, y, v, p, u: (y, v)),
        "read": Timer(at=lambda t, y, v, p: v[0], effect=lambda t, y, v, p, u: (y, v + 0.1)),
    }
    assert (
        simulate(Model(discrete=["due"], timers=timers), v0=0.1, t_end=5, seed=1).jump_count == 100
    )


@pytest.mark.parametrize("period", [0.1, 1 / 12])
def test_no_firing_is_lost_or_doubled_between_legs_whose_ends_are_summed_up(period):
    timers = {
        "every": Timer(every=period, effect=tick),
        "listed": Timer(at=period * np.arange(1, 200), effect=tick),
        "read": Timer(at=lambda t, y, v, p: period * (v[0] // 3 + 1), effect=tick),
    }
    ticker, t = Model(discrete=["n"], timers=timers), period
    run = simulate(ticker, t_end=t, seed=1)
    for leg in range(2, 111):
        t += period
        run = simulate(ticker, after=run, t_end=t, seed=1)
        assert run.v[0, -1] == 3 * leg
