"""The quick loops for frequent jumps and for long rows of steps give the general loops' bits."""

import dataclasses
import math

import numpy as np
import pytest

import pdifmp
from pdifmp.runtime import supervision
from pdifmp.runtime.conditions import Conditions
from pdifmp.runtime.launch import STOPPED_BY_FAULT, launch
from tests.support import assert_same, model


def kick(t, y, v, p, u):
    return y + u[0] - u[1] + t / 100, v + 1


def rate(t, y, v, p):
    return p.rate - p.fatigue * v


PARTS = {"params": {"rate": 30.0, "fatigue": 0.01}, "rate": rate, "jump": kick, "marks": 2}
MOVING, STILL = model(**PARTS), model(**PARTS, drift=None, diffusion=None)
CASES = {
    "thinning": (MOVING, {"h": 0.03}),
    "long rows of steps": (MOVING, {"h": 2e-5, "t_end": 2}),
    "Gillespie's method": (STILL, {"rate_bound": math.inf}),
}


def simulate(name, **changes):
    process, settings = CASES[name]
    return pdifmp.simulate(process, **{"t_end": 9.01, "paths": 37, "seed": 1} | settings | changes)


@pytest.mark.parametrize("name", CASES)
def test_a_quick_loop_gives_the_bits_of_the_general_one(name):
    """clip_rate turns the quick loops off, and here it finds nothing to clip."""
    assert_same(
        simulate(name, save_at=[0.5, 1.5, 2]), simulate(name, save_at=[0.5, 1.5, 2], clip_rate=True)
    )


@pytest.mark.parametrize("name", CASES)
def test_a_rate_that_turns_negative_fails_at_the_jump_that_caused_it(name):
    healthy = simulate(name, params={"rate": 30.5, "fatigue": 2}, clip_rate=True, t_end=2)
    request = dataclasses.replace(healthy.request, clip_rate=False)
    translation = supervision.audited_translation(CASES[name][0], request)
    run, _ = launch(translation, request, Conditions(1, survives_faults=True))
    fatal = healthy.jumps[healthy.jumps.v == 16]
    assert len(fatal) > 5
    assert np.flatnonzero(run.stopped_by == STOPPED_BY_FAULT).tolist() == fatal.path.tolist()
    assert run.stopped_at[fatal.path].tolist() == fatal.t.tolist()


def test_unchecked_steps_are_taken_again_if_one_of_them_breaks_the_bound():
    spike = model(
        rate=lambda t, y, v, p: 1e-9 + np.exp(-1e6 * (y[0] - 0.3) ** 2),
        drift=lambda t, y, v, p: 1,
        diffusion=None,
    )
    with pytest.raises(pdifmp.RateBoundError, match=r"at t = 0\.297 "):
        pdifmp.simulate(spike, t_end=1, h=1e-3, rate_bound=1e-6, paths=32, seed=1)


def test_a_large_table_is_put_in_order_when_it_is_read():
    large, small = (simulate("Gillespie's method", paths=paths) for paths in (1200, 37))
    assert callable(large.logged)
    assert large.jumps[: len(small.jumps)].equals(small.jumps)
    assert large.jumps.groupby("path").size().tolist() == large.jump_count.tolist()
