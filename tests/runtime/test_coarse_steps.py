"""Where a step is too coarse for a rate or a boundary, the law is right or there is a warning."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp import Boundary, Model, Timer, simulate
from tests.support import assert_mean, model

pytestmark = pytest.mark.filterwarnings("error")


def counter(rate):
    return model(rate=rate, rate_bound=None)


def brownian(*insides, sigma=1.0):
    boundaries = {f"boundary {k}": Boundary(inside, "stop") for k, inside in enumerate(insides)}
    return Model(state=["x"], diffusion=lambda t, y, v, p: sigma, boundaries=boundaries)


def the_one_warning(match, one, **settings):
    with pytest.warns(RuntimeWarning, match=match) as caught:
        simulate(one, **{"paths": 100, "seed": 1} | settings)
    assert len(caught) == 1
    return str(caught[0].message)


@pytest.mark.parametrize(
    ("rate", "t_end", "jumps"),
    [
        (lambda t, y, v, p: 10 * (t < 1), 2, 10),
        (lambda t, y, v, p: 100 * (0.42 <= t < 0.47), 1, 5),
        (lambda t, y, v, p: 8 if 2 * t - 0.1 > p.rate else 0, 1, 3.6),
        (lambda t, y, v, p: 20 * (t % 0.25 < 0.03), 1, 2.4),
        (lambda t, y, v, p: [0, 9, 1][int(t / 0.33)], 0.9, 3.21),
    ],
)
def test_a_rate_that_switches_in_time_is_exact(rate, t_end, jumps):
    assert_mean(simulate(counter(rate), t_end=t_end, h=0.1, paths=40_000, seed=1).jump_count, jumps)


def test_a_boundary_that_is_lifted_at_a_time():
    lifted = brownian(lambda t, y, v, p: 130 - y[0] if t <= 0.5 else 1, sigma=25)
    run = simulate(lifted, y0=100, t_end=1, h=1 / 12, paths=100_000, seed=1)
    assert_mean(run.stopped_by != "", 2 * stats.norm.sf(30 / 25 / math.sqrt(0.5)))


@pytest.mark.parametrize(
    ("inside", "target", "edge"),
    [
        (lambda t, y, v, p: y @ y - 1, (0.1, 0), (1, 0)),
        (lambda t, y, v, p: math.tanh(y[0]), (-3, 2), (0, 2)),
        (lambda t, y, v, p: 1 - y @ y, (30, 40), (0.6, 0.8)),
    ],
)
def test_a_jump_beyond_a_reflecting_boundary_lands_on_its_edge(inside, target, edge):
    jumper = Model(
        state=["a", "b"],
        boundaries={"boundary": Boundary(inside, "reflect")},
        rate=lambda t, y, v, p: 5,
        jump=lambda t, y, v, p, u: (target, v),
    )
    run = simulate(jumper, y0=edge, t_end=5, h=0.1, seed=1)
    assert run.y[0, -1] == pytest.approx(edge, abs=1e-9)


@pytest.mark.parametrize(
    ("rate", "t_end", "h"),
    [
        (lambda t, y, v, p: 1 - math.cos(2 * math.pi * t), 10, 1),
        (lambda t, y, v, p: 0.5 / math.sqrt(t + 1e-9), 1, 0.001),
        (lambda t, y, v, p: 50 * math.exp(-(((t - 0.55) / 0.01) ** 2)), 1, 0.1),
    ],
)
def test_a_rate_that_the_grid_misses_draws_a_warning(rate, t_end, h):
    the_one_warning(r"rate \(.*line \d+\) changes.*rate_bound", counter(rate), t_end=t_end, h=h)


def test_a_smooth_rate_on_a_fine_grid_draws_none():
    wave = counter(lambda t, y, v, p: 1 - math.cos(2 * math.pi * t))
    assert_mean(simulate(wave, t_end=10, h=0.05, paths=10_000, seed=1).jump_count, 10)


def test_a_boundary_that_stands_for_a_time_points_to_timers():
    dose = Boundary(lambda t, y, v, p: 2 - t % 2, lambda t, y, v, p, u: (y + 1, v))
    drug = Model(state=["drug"], drift=lambda t, y, v, p: -y, boundaries={"dose": dose})
    the_one_warning(r"inside of 'dose'.*Timer\(every=", drug, y0=0, t_end=9, h=0.01)


def test_an_inside_that_changes_sign_without_passing_zero():
    box = brownian(lambda t, y, v, p: 1.0 if abs(y[0]) < 1 else -1.0)
    the_one_warning("'boundary 0'.*without passing 0.*distance", box, y0=0, t_end=20, h=0.01)


def test_the_step_that_is_advised_for_two_close_boundaries_serves():
    slit = brownian(lambda t, y, v, p: y[0], lambda t, y, v, p: 0.1 - y[0])
    advice = the_one_warning("across the whole domain", slit, y0=0.03, t_end=1, h=0.1)
    h = float(re.search(r"Take h = (\S+)", advice)[1])
    assert_mean(simulate(slit, y0=0.03, t_end=1, h=h, paths=20_000, seed=1).stopped_at, 0.0021)


def test_a_root_of_a_negative_state_is_told_the_remedy_that_is_right():
    def cir(floor):
        return Model(
            state=["r"],
            drift=lambda t, y, v, p: 0.1 * (0.1 - floor(y[0])),
            diffusion=lambda t, y, v, p: 0.5 * np.sqrt(floor(y[0])),
        )

    settings = {"y0": 0.1, "t_end": 5, "h": 0.01, "paths": 20_000, "seed": 1}
    with pytest.raises(pdifmp.NonFiniteError, match=r"max\(y\[0\], 0\)|max\(y, 0\)") as caught:
        simulate(cir(lambda r: r), **settings)
    assert "add a boundary" not in str(caught.value).lower()
    assert_mean(np.maximum(simulate(cir(lambda r: max(r, 0)), **settings).y[:, -1, 0], 0), 0.1)


def test_a_timer_at_the_switch_silences_the_warning():
    def rate(t, y, v, p):
        return 100.0 * (math.sin(t) > 0.9999)

    settings = {"t_end": 3, "h": 0.5}
    the_one_warning(r"Timer\(at=", counter(rate), **settings)
    switches = math.asin(0.9999), math.pi - math.asin(0.9999)
    timed = model(rate=rate, rate_bound=None, timers={"switch": Timer(at=switches)})
    run = simulate(timed, paths=20_000, seed=1, **settings)
    assert_mean(run.jump_count, 100 * (switches[1] - switches[0]))


@pytest.mark.parametrize("record_jumps", [True, False])
def test_a_rate_that_an_event_excites_for_less_than_a_step(record_jumps):
    def excitement(t, v):
        return v[0] * np.exp(-20 * (t - v[1]))

    hawkes = Model(
        discrete=["height", "since"],
        rate=lambda t, y, v, p: 0.2 + excitement(t, v),
        jump=lambda t, y, v, p, u: (y, (excitement(t, v) + 10, t)),
    )
    settings = {"t_end": 20, "record_jumps": record_jumps}
    the_one_warning("changes too much within a step", hawkes, h=0.1, **settings)
    run = simulate(hawkes, h=0.005, paths=2000, seed=1, **settings)
    assert_mean(run.jump_count, 0.4 * 20 - 0.02)


def test_a_boundary_that_bends_within_a_step():
    wavy = brownian(lambda t, y, v, p: 2 + np.cos(2 * np.pi * t) - y[0])
    the_one_warning("'boundary 0'.*bends", wavy, y0=0, t_end=3, h=1)
    simulate(wavy, y0=0, t_end=3, h=0.01, seed=1)
    simulate(brownian(lambda t, y, v, p: 1 + t / 2 - y[0]), y0=0, t_end=3, h=1, seed=1)


def test_a_pulse_in_the_drift_that_the_grid_stretches():
    flow = {"state": ["drug"], "y0": 0, "drift": lambda t, y, v, p: 100 * (t % 8 < 0.25)}
    the_one_warning(r"drift .* to 0\.25.*Timer\(at=", Model(**flow), t_end=24, h=0.1)
    timed = Model(**flow, timers={"switch": Timer(at=[0.25, 8, 8.25, 16, 16.25])})
    for one, h in ((timed, 0.7), (Model(**flow), 0.125)):
        assert simulate(one, t_end=24, h=h, seed=1).y[0, -1, 0] == pytest.approx(75)


def test_a_timer_that_is_set_for_the_present_instant():
    def serve_one(t, y, v, p, u):
        return y, (v[1], 1e9)

    queue = Timer(at=lambda t, y, v, p: min(v), effect=serve_one)
    servers = Model(discrete=["first", "second"], timers={"done": queue})
    the_one_warning("at of 'done'.*gives t = 3 after an event", servers, v0=[3, 3], t_end=9)
    the_one_warning("at of 'done'.*never fires", servers, v0=[0, 3], t_end=9)
    assert simulate(servers, v0=[3, 4], t_end=9, seed=1).jump_count == 2


def test_a_study_says_when_it_leaves_out_the_bias_of_reading_a_rate_once_a_step():
    ageing = Model(
        state=["age", "count"],
        drift=lambda t, y, v, p: (1, 0),
        rate=lambda t, y, v, p: 5 * (y[0] > 0.25),
        jump=lambda t, y, v, p, u: ((0, y[1] + 1), v),
    )
    settings = {"y0": [0, 0], "steps": [1, 0.5], "t_end": 20, "component": "count", "seed": 1}
    with pytest.warns(RuntimeWarning, match="leaves out part of the bias"):
        pdifmp.weak_error(ageing, paths=300, **settings)
    pdifmp.weak_error(ageing, paths=300, rate_bound=5, **settings)
