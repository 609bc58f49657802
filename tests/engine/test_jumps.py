"""The law of the jumps, and the grid that they make."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp.models import gbm_state_rate
from tests.support import BROWNIAN, FOUR_SIGMA, assert_law, assert_mean, assert_same, model


@pytest.mark.parametrize("h", [0.01, 10])
def test_a_constant_rate_gives_a_poisson_process_however_many_jumps_share_a_step(h):
    settings = {"params": {"rate": 3}, "rate_bound": 7}
    run = pdifmp.simulate(BROWNIAN, t_end=10, h=h, paths=10_000, seed=1, **settings)
    assert_mean(run.jump_count, 30)
    assert_mean((run.jump_count - 30) ** 2, 30)
    assert_law(run.jumps.t, stats.uniform(0, 10).cdf)
    assert_law(run.jumps.groupby("path").t.first(), stats.expon(scale=1 / 3).cdf)
    assert (run.v[:, -1] == run.jump_count).all()


def test_a_rate_that_depends_on_time():
    rising = model(rate=lambda t, y, v, p: 2 * t)
    run = pdifmp.simulate(rising, t_end=2, h=0.7, rate_bound=4, paths=20_000, seed=2)
    assert_mean(run.jump_count, 4)
    assert_law(run.jumps.t, lambda t: t**2 / 4)


def test_a_rate_is_taken_at_the_true_w_inside_a_step():
    """Cameron and Martin: E exp(−∫ W² dt) over [0, 1] is cosh(√2)^(−1/2)."""
    squared = model(rate=lambda t, y, v, p: min(y[0] ** 2, 30))
    run = pdifmp.simulate(squared, t_end=1, h=1, rate_bound=30, paths=100_000, seed=3)
    assert_mean(run.jump_count == 0, math.cosh(math.sqrt(2)) ** -0.5)


def test_marks_are_uniform_and_independent_of_each_other_and_of_acceptance():
    marked = model(jump=lambda t, y, v, p, u: ((u[0],), u[1]), marks=2)
    jumps = pdifmp.simulate(marked, t_end=5, h=1, rate_bound=4, paths=10_000, seed=4).jumps
    assert_law(jumps.y, stats.uniform.cdf)
    assert_law(jumps.v, stats.uniform.cdf)
    for first, second in ((jumps.y, jumps.v), (jumps.y[::2][:20_000], jumps.y[1::2][:20_000])):
        assert stats.pearsonr(first, second).pvalue > FOUR_SIGMA


def test_rejected_proposals_leave_no_trace():
    settings = {"t_end": 1, "h": 0.125, "paths": 100, "seed": 5, "params": {"rate_slope": 0}}
    none, many = (pdifmp.simulate(gbm_state_rate, rate_bound=b, **settings) for b in (0, 50))
    assert none.y.tobytes() == many.y.tobytes()


def test_tem_is_euler_maruyama_on_the_grid_points_and_jump_times():
    """By hand, from the W of a model that has the same randomness and accepts every proposal."""
    grid, p = [0, 0.25, 0.5, 0.75, 0.9], gbm_state_rate.params
    settings = {"t_end": 0.9, "h": 0.25, "paths": 20, "seed": 6, "save_at": grid, "rate_bound": 12}
    run = pdifmp.simulate(gbm_state_rate, params={"rate_slope": 0.1}, **settings)
    noise = pdifmp.simulate(BROWNIAN, params={"rate": 12}, **settings)
    accepted = noise.jumps.merge(run.jumps[["path", "proposal"]])
    assert 0 < len(accepted) == len(run.jumps) < len(noise.jumps)
    for path in range(20):
        points = [(t, w, 1.0) for t, w in zip(grid, noise.y[path, :, 0], strict=True)]
        points += [
            (j.t, j.y, p["jump_factor"]) for j in accepted[accepted.path == path].itertuples()
        ]
        seen = [50.0]
        for (t, w, _), (later, w_later, factor) in itertools.pairwise(sorted(points)):
            seen.append(seen[-1] * (1 + p["mu"] * (later - t) + p["sigma"] * (w_later - w)))
            seen.append(seen[-1] * factor)
        found = run.y[path, -1, 0], run.y_min[path, 0], run.y_max[path, 0]
        np.testing.assert_allclose(found, (seen[-1], min(seen), max(seen)), rtol=1e-13)


def test_no_jump_is_lost_when_the_first_log_proves_too_small(monkeypatch):
    settings = {"t_end": 9, "h": 1, "paths": 100, "seed": 7}
    roomy = pdifmp.simulate(BROWNIAN, **settings)
    monkeypatch.setattr("pdifmp.runtime.tasks._LOG_NUMBERS", 50)
    assert_same(pdifmp.simulate(BROWNIAN, **settings), roomy)
