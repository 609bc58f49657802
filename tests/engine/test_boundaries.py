"""Stopping, reflection and forced jumps. Each bias allowed is a stated multiple of h."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import special, stats

import pdifmp
from pdifmp import Boundary, Model
from tests.support import assert_law, assert_mean
from tests.zoo import EVERYTHING, neuron


def boundaries_of(then, *insides):
    return {f"boundary {k}": Boundary(inside, then) for k, inside in enumerate(insides)}


def brownian(drift=0.0, **parts):
    flow = {"drift": lambda t, y, v, p: drift, "diffusion": lambda t, y, v, p: 1}
    return Model(**{"state": ("x",), "y0": 0} | flow | parts)


def below_1(t, y, v, p):
    return 1 - y[0]


def above_0(t, y, v, p):
    return y[0]


@pytest.mark.parametrize(("h", "noise_step"), [(5, 5), (0.3, 0.3), (1, 0.125)])
@pytest.mark.parametrize("jumps", ["none", "bounded", "unbounded"])
def test_a_passage_is_exact_for_a_flat_boundary_and_constant_coefficients(h, noise_step, jumps):
    idle = {"rate": lambda t, y, v, p: 2, "jump": lambda t, y, v, p, u: (y, v)}
    passage = brownian(
        0.8, boundaries=boundaries_of("stop", below_1), **(idle if jumps != "none" else {})
    )
    settings = {"noise_step": noise_step, "rate_bound": 5 if jumps == "bounded" else None}
    run = pdifmp.simulate(passage, t_end=4.1, h=h, paths=50_000, seed=1, **settings)
    law, stopped = stats.invgauss(1 / 0.8), run.stopped_at < math.inf
    assert_mean(stopped, law.cdf(4.1))
    assert_law(run.stopped_at[stopped], lambda t: law.cdf(t) / law.cdf(4.1))
    assert (run.y[stopped, -1] == 1).all()
    assert run.y_max.max() == 1


def test_a_boundary_that_moves_and_a_second_component_at_the_passage():
    parts = {
        "state": ("x", "z"),
        "y0": (0, 0),
        "diffusion": lambda t, y, v, p: ((1, 0), (0.6, 0.8)),
    }
    moving = Model(**parts, boundaries=boundaries_of("stop", lambda t, y, v, p: 1 - 2 * t - y[0]))
    run = pdifmp.simulate(moving, t_end=50, h=2, paths=50_000, seed=1)
    assert_law(run.stopped_at, stats.invgauss(1 / 2).cdf)
    x, z = run.y[:, -1].T
    np.testing.assert_allclose(x, 1 - 2 * run.stopped_at, atol=1e-12)
    assert_law((z - 0.6 * x) / np.sqrt(run.stopped_at), stats.norm(scale=0.8).cdf)


@pytest.mark.parametrize(("mu", "mean"), [(1.2, 1.5191719), (0.8, 3.8963145)])
def test_the_neurons_passage_time(mu, mean):
    run = pdifmp.simulate(neuron(), t_end=200, h=0.002, paths=50_000, seed=1, params={"mu": mu})
    assert_mean(run.stopped_at, mean, bias=0.002 * mean)


def test_a_forced_jump_renews_the_neuron():
    firing = neuron(lambda t, y, v, p, u: (0, v + 1))
    run = pdifmp.simulate(firing, t_end=60, h=0.002, paths=2000, seed=1)
    assert (run.jumps.kind == "spike").all()
    assert (run.jumps.voltage_before == 1).all()
    assert (run.jump_count == run.v[:, -1]).all()
    assert_mean(run.jumps.t[run.jumps.v == 20] / 20, 1.5191719, bias=0.002 * 1.52)


def on_the_grid_alone(h, paths):
    """The neuron's passage times by Euler's method in NumPy."""
    rng, y, times, t = np.random.default_rng(1), np.zeros(paths), [], 0
    while len(y):
        y, t = y + (1.2 - y) * h + 0.3 * math.sqrt(h) * rng.standard_normal(len(y)), t + h
        times.append(np.full((y >= 1).sum(), t))
        y = y[y < 1]
    return np.concatenate(times)


def test_the_error_of_a_passage_time_falls_like_h_and_on_the_grid_alone_like_its_root():
    """Fit a √h + b h + c h^1.5. A grid raises the threshold by 0.5826 σ √h (Siegmund)."""
    steps, paths = np.array([0.16, 0.04, 0.01]), 10**6
    weights = np.linalg.inv(steps[:, None] ** np.array([0.5, 1, 1.5]))

    def fitted(runs):
        bias, noise = np.array([(x.mean() - 1.5191719, x.std() / paths**0.5) for x in runs]).T
        return weights @ bias, 4 * np.sqrt(weights**2 @ noise**2)

    settings = {"t_end": 40, "paths": paths}
    runs = [pdifmp.simulate(neuron(), h=h, seed=k, **settings) for k, h in enumerate(steps)]
    (a, b, _), margins = fitted(run.stopped_at for run in runs)
    assert abs(a) < margins[0]
    assert abs(b) > margins[1]
    (a, _, _), margins = fitted(on_the_grid_alone(h, paths) for h in steps)
    assert abs(a - 0.5826 * math.sqrt(math.pi) * special.erfcx(0.2 / 0.3)) < margins[0] < a


RUIN = Model(
    state=("x",),
    drift=lambda t, y, v, p: 1.5,
    diffusion=lambda t, y, v, p: 1,
    rate=lambda t, y, v, p: 1,
    jump=lambda t, y, v, p, u: (y + math.log(u[0]), v),
    marks=1,
    boundaries=boundaries_of(
        "stop", above_0, lambda t, y, v, p: 60 - y[0]
    ),  # from 60, ruin is below 1e-6
)


@pytest.mark.parametrize("bound", [None, 1.5])
@pytest.mark.parametrize(
    ("start", "ruin", "by_diffusion"), [(1, 0.6083543, 0.1805360), (2, 0.4616092, 0.1241075)]
)
def test_ruin(start, ruin, by_diffusion, bound):
    settings = {"rate_bound": bound, "record_jumps": False}
    run = pdifmp.simulate(RUIN, y0=start, t_end=1e6, h=0.5, paths=40_000, seed=1, **settings)
    last = run.y[:, -1, 0]
    assert_mean(last <= 0, ruin)
    assert_mean(last == 0, by_diffusion)
    assert_law(-last[last < 0], stats.expon.cdf)  # the deficit is kept


@pytest.mark.parametrize("bound", [None, 1])
@pytest.mark.parametrize(("sigma", "h", "mean"), [(0, 7, 2), (0.5, 0.05, 1.515355)])
def test_the_telegraph_process_leaves_an_interval(sigma, h, mean, bound):
    telegraph = Model(
        state=("x",),
        drift=lambda t, y, v, p: v,
        diffusion=lambda t, y, v, p: sigma,
        rate=lambda t, y, v, p: 1,
        jump=lambda t, y, v, p, u: (y, -v),
        boundaries=boundaries_of("stop", lambda t, y, v, p: 1 - abs(y[0])),
    )
    run = pdifmp.simulate(
        telegraph, y0=0, v0=1, t_end=99, h=h, paths=200_000, seed=1, rate_bound=bound
    )
    assert_mean(run.stopped_at, mean)


@pytest.mark.parametrize("scheme", ["tem", "milstein", "tsm", "exact"])
def test_reflection_between_two_boundaries_by_every_scheme(scheme):
    def flow(t, y, v, p, h, dw):
        return y[0] - h + dw[0]

    reflected = brownian(
        -1, boundaries=boundaries_of("reflect", above_0, below_1), exact_flow=flow, subflows=[flow]
    )
    settings = {"scheme": scheme, "save_at": [2.01, 3]}
    run = pdifmp.simulate(reflected, t_end=3, h=0.02, paths=50_000, seed=1, **settings)
    for x in run.y[:, :, 0].T:
        assert_mean(x, 0.3434824)
    assert 0 <= run.y_min.min() <= run.y.min() <= run.y.max() <= run.y_max.max() <= 1
    assert run.jumps.empty


@pytest.mark.parametrize("noise_step", [2, 0.25])
def test_reflection_at_one_boundary_is_exact_in_one_step(noise_step):
    reflected = brownian(boundaries=boundaries_of("reflect", lambda t, y, v, p: 3 * y[0]))
    settings = {"noise_step": noise_step, "save_at": [0.3, 2]}
    run = pdifmp.simulate(reflected, t_end=2, h=2, paths=50_000, seed=1, **settings)
    for t, x in zip(run.t, run.y[:, :, 0].T, strict=True):
        assert_law(x / math.sqrt(t), stats.halfnorm.cdf)


def in_a_disc(then):
    disc = boundaries_of(then, lambda t, y, v, p: 1 - y @ y)
    return Model(state=("x", "z"), y0=(0, 0), diffusion=lambda t, y, v, p: (1, 1), boundaries=disc)


def test_a_curved_boundary():
    h, settings = 0.002, {"paths": 40_000, "seed": 1}
    stopped = pdifmp.simulate(in_a_disc("stop"), t_end=99, h=h, **settings)
    assert_mean(stopped.stopped_at, 0.5, bias=h)
    reflected = pdifmp.simulate(in_a_disc("reflect"), t_end=2, h=h, **settings)
    inner, edge = ((run.y[:, -1] ** 2).sum(axis=1) for run in (reflected, stopped))
    assert_mean(inner, 0.5, bias=h)  # uniform over the disc
    assert inner.max() <= 1
    np.testing.assert_allclose(edge, 1, rtol=1e-13)


def test_without_noise_the_crossing_is_found_inside_the_step():
    parts = {
        "diffusion": None,
        "exact_flow": lambda t, y, v, p, h, dw: p.mu + (y - p.mu) * np.exp(-h),
    }
    firing = dataclasses.replace(neuron(lambda t, y, v, p, u: (0, v)), **parts)
    run = pdifmp.simulate(firing, t_end=10, h=10, seed=1, scheme="exact")
    np.testing.assert_allclose(run.jumps.t, math.log(6) * np.arange(1, 6), rtol=1e-11)


def test_a_start_outside_meets_the_boundary_at_once_unless_it_reflects():
    settings = {"y0": [0.5, 1, 3], "t_start": 2, "t_end": 2.001, "h": 0.1, "paths": 3, "seed": 1}
    run = pdifmp.simulate(neuron(), **settings)
    assert run.stopped_at.tolist() == [math.inf, 2, 2]
    assert run.y[2].ravel().tolist() == [3, 3]
    run = pdifmp.simulate(neuron(lambda t, y, v, p, u: (y - 0.9, v)), **settings)
    assert run.jump_count.tolist() == [0, 1, 3]
    assert run.y[:, 0, 0] == pytest.approx([0.5, 0.1, 0.3])
    with pytest.raises(ValueError, match="path 2 starts beyond the reflecting boundary 'spike'"):
        pdifmp.simulate(neuron("reflect"), **settings)


def test_a_boundary_in_v_stops_a_pure_jump_process():
    dying = Model(
        state=("y",),
        rate=lambda t, y, v, p: v,
        jump=lambda t, y, v, p, u: (y, v - 1),
        boundaries=boundaries_of("stop", lambda t, y, v, p: v),
    )
    run = pdifmp.simulate(dying, y0=0, v0=3, t_end=99, h=1, paths=20_000, seed=1)
    assert_law(run.stopped_at, lambda t: (-np.expm1(-t)) ** 3)


@pytest.mark.parametrize("bound", [None, 4])
def test_saved_states_and_extremes_lie_inside(bound):
    times = np.linspace(0, 4, 158)
    run = pdifmp.simulate(
        EVERYTHING, t_end=4, h=0.1, paths=2000, seed=1, save_at=times, rate_bound=bound
    )
    alive = run.stopped_at == math.inf
    assert 0.1 < alive.mean() < 0.9
    assert 0 == run.y_min[:, 0].min() <= run.y[..., 0].min()
    assert run.y[alive, :, 0].max() <= run.y_max[alive, 0].max() == 1
    assert (run.y[alive, :, 1] ** 2 <= 2 - times / 9).all()
    after = times >= run.stopped_at[:, None]
    assert (run.y == run.y[:, -1:])[after].all()
    assert (run.jumps.t <= run.stopped_at[run.jumps.path]).all()
    assert (run.jumps[run.jumps.kind == "spike"].groupby("path").size().sum()) == run.v[
        :, -1, 0
    ].sum()


def test_the_run_ends_when_all_paths_have_stopped():
    """It has 10¹¹ steps a path otherwise."""
    assert pdifmp.simulate(neuron(), t_end=1e9, h=0.01, paths=64, seed=1).stopped_at.max() < 30


@pytest.mark.parametrize("h", [0.1, 0.125, 0.37, 9])
def test_a_forced_jump_may_stay_on_the_edge_if_it_turns_the_path_back(h):
    turning = boundaries_of(lambda t, y, v, p, u: (y, -v), above_0, below_1)
    shuttle = Model(state=("x",), drift=lambda t, y, v, p: v, boundaries=turning)
    run = pdifmp.simulate(shuttle, y0=0.5, v0=1, t_end=5.25, h=h, seed=1)
    assert run.jumps.t.tolist() == pytest.approx([0.5, 1.5, 2.5, 3.5, 4.5])
    assert run.y[0, -1, 0] == pytest.approx(0.25)


def test_a_forced_jump_that_lands_on_its_own_boundary_ends_the_run():
    stuck = neuron(lambda t, y, v, p, u: (y, v))
    with pytest.raises(pdifmp.SimulationError, match=r"at 'spike' may land on.*limits\.jumps"):
        pdifmp.simulate(stuck, t_end=99, h=0.01, paths=40, seed=1)


def test_a_rate_is_not_asked_for_outside_the_domain():
    parts = {"rate": lambda t, y, v, p: math.sqrt(y[0]), "jump": lambda t, y, v, p, u: (y - 1, v)}
    for then in ("stop", "reflect"):
        run = pdifmp.simulate(
            brownian(boundaries=boundaries_of(then, above_0), **parts),
            y0=1,
            t_end=5,
            h=0.5,
            paths=500,
            seed=1,
        )
        assert run.jump_count.sum() > 0
