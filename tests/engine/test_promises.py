"""The promises of docs/method.md. The fifth, of the same bits, is in test_released.py."""

import math
import signal
import subprocess
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdifmp
from pdifmp.models import gbm_state_rate, glioma
from pdifmp.runtime import compiling
from tests.support import BROWNIAN, assert_mean, assert_same, model
from tests.workspace import python
from tests.zoo import BIRTH_DEATH, EVERYTHING, TIMED, TIMED_BIRTH_DEATH

# The promises hold for steps of any length, also for those that are too long for the law.
pytestmark = pytest.mark.filterwarnings("ignore:.*across the whole domain", "ignore:.*unstable")

seeds = st.integers(0, 2**70)
steps = st.sampled_from([0.01, 0.1, 0.125, 0.3, 1.0, 7.0])
ends = st.floats(0.05, 6) | st.sampled_from([0.3, 0.9, 3.0])
# A model, and settings for it: each way in which the engine takes a path to its end.
cases = st.sampled_from(
    [
        (glioma, {}),
        (glioma, {"scheme": "tsm"}),
        (glioma, {"rate_bound": math.inf, "scheme": "milstein"}),
        (EVERYTHING, {}),
        (EVERYTHING, {"rate_bound": 4}),
        (BIRTH_DEATH, {}),
        (TIMED, {}),
        (TIMED, {"rate_bound": 4}),
        (TIMED_BIRTH_DEATH, {}),
    ]
)


# 1. A path's randomness depends on the seed, its index, noise_step and rate_bound alone.


@given(seeds, steps, ends, st.integers(1, 150), st.integers(1, 150), cases)
def test_shards_join_into_the_whole_run(seed, h, t_end, cut, rest, case):
    one, settings = case
    settings = settings | {"t_end": t_end, "h": h, "seed": seed, "save_at": [t_end / 3, t_end]}
    whole = pdifmp.simulate(one, paths=cut + rest, **settings)
    parts = [
        pdifmp.simulate(one, paths=n, first_path=k, **settings) for k, n in ((0, cut), (cut, rest))
    ]
    for name in ("y", "v", "y_min", "y_max", "stopped_at"):
        assert (
            np.concatenate([getattr(p, name) for p in parts]).tobytes()
            == getattr(whole, name).tobytes()
        )
    assert pd.concat([part.jumps for part in parts], ignore_index=True).equals(whole.jumps)


@pytest.mark.parametrize("paths", [20, 700])
def test_threads_change_nothing_and_a_path_alone_is_the_same(paths):
    settings = {"t_end": 20, "h": 1e-4 if paths == 20 else 1e-3, "seed": 1}
    one, many = (pdifmp.simulate(glioma, paths=paths, threads=n, **settings) for n in (1, 5))
    assert_same(one, many)
    assert pdifmp.simulate(glioma, first_path=13, **settings).y.tobytes() == one.y[13].tobytes()


@given(seeds, st.integers(1, 9), st.floats(0, 5))
def test_w_on_the_noise_grid_ignores_h_and_the_rate_bound(seed, multiple, rate):
    settings = {"t_end": 3, "seed": seed, "paths": 9, "save_at": np.arange(31) / 10}
    plain = pdifmp.simulate(BROWNIAN, h=0.1, params={"rate": 0}, **settings)
    other = pdifmp.simulate(
        BROWNIAN, h=multiple / 10, noise_step=0.1, params={"rate": rate}, **settings
    )
    np.testing.assert_allclose(other.y, plain.y, rtol=0, atol=1e-13)


def test_proposals_ignore_the_scheme_the_step_and_the_parameters():
    settings = {"t_end": 9, "seed": 1, "paths": 30, "rate_bound": 2, "noise_step": 0.01}
    often = pdifmp.simulate(glioma, h=0.01, params={"lambda0": 2, "lambda1": 0}, **settings)
    seldom = pdifmp.simulate(glioma, h=0.5, params={"a": 1}, scheme="tsm", **settings)
    keys = ["path", "proposal", "t"]
    assert (
        0 < len(seldom.jumps) == len(seldom.jumps[keys].merge(often.jumps[keys])) < len(often.jumps)
    )


def test_neighbouring_seeds_share_no_path():
    runs = [pdifmp.simulate(BROWNIAN, t_end=1, h=1, paths=500, seed=seed) for seed in range(4)]
    assert len(np.unique([run.y[:, -1] for run in runs])) == 2000


# 2. Looking does not disturb.


@given(
    seeds, steps, ends, st.integers(1, 4), st.sets(st.floats(0, 1), min_size=1, max_size=8), cases
)
def test_save_times_change_nothing_else(seed, h, t_end, parts, shares, case):
    one, settings = case
    settings = settings | {
        "t_end": t_end,
        "h": h,
        "noise_step": h / parts,
        "seed": seed,
        "paths": 11,
    }
    few = np.array([t_end / 2, t_end])
    many = np.unique([*few, *(t_end * share for share in shares)])
    plain, watched = (pdifmp.simulate(one, save_at=at, **settings) for at in (few, many))
    assert watched.y[:, np.isin(many, few)].tobytes() == plain.y.tobytes()
    assert watched.y_max.tobytes() == plain.y_max.tobytes()
    assert watched.stopped_at.tobytes() == plain.stopped_at.tobytes()
    assert watched.jumps.equals(plain.jumps)


CLOCK = model(
    params={"rate": 3.0, "end": 1.0},
    drift=lambda t, y, v, p: (1 if t <= p.end else math.nan,),
    diffusion=lambda t, y, v, p: ((0,),),
    rate=lambda t, y, v, p: p.rate if t <= p.end else math.nan,
)


@given(seeds, steps, ends, st.integers(1, 4))
def test_a_run_ends_at_t_end_and_calls_nothing_past_it(seed, h, t_end, parts):
    settings = {"noise_step": h / parts, "params": {"end": t_end}, "save_at": [t_end / 7, t_end]}
    run = pdifmp.simulate(CLOCK, t_end=t_end, h=h, seed=seed, paths=9, **settings)
    assert run.t[-1] == t_end
    np.testing.assert_allclose(run.y[:, :, 0], np.tile(run.t, (9, 1)), rtol=1e-12)
    assert (run.jumps.t <= t_end).all()


def test_extremes_cover_every_step():
    settings = {"t_end": 4, "h": 0.01, "seed": 1, "paths": 70}
    run = pdifmp.simulate(glioma, **settings)
    dense = pdifmp.simulate(glioma, save_at=np.arange(401) / 100, **settings)
    seen = pd.concat([dense.to_frame(), dense.jumps]).groupby("path")[["x", "z"]]
    assert (seen.min().to_numpy() == run.y_min).all()
    assert (seen.max().to_numpy() == run.y_max).all()


# 3. A broken bound is never silent.


def test_the_papers_bound_for_example_2_stops_the_run_though_it_makes_no_proposal():
    with pytest.raises(pdifmp.RateBoundError, match=r"0\.5 exceeds rate_bound = 0\.001 on path 0"):
        pdifmp.simulate(gbm_state_rate, t_end=1, h=0.1, rate_bound=0.001, seed=1)


@pytest.mark.parametrize("paths", [1, 5, 200])
@pytest.mark.parametrize(
    ("part", "value", "error", "message"),
    [
        ("rate", 1.0, pdifmp.RateBoundError, "raise rate_bound"),
        ("rate", -1.0, pdifmp.RateBoundError, "negative"),
        ("rate", math.nan, pdifmp.NonFiniteError, "rate is NaN"),
        ("drift", math.inf, pdifmp.NonFiniteError, "not finite"),
        ("drift", math.nan, pdifmp.NonFiniteError, "not finite"),
    ],
)
def test_a_fault_at_a_single_step_is_caught(paths, part, value, error, message):
    def blip(t):
        return value if 0.495 < t < 0.505 else 0.0

    faulty = {"rate": lambda t, y, v, p: blip(t), "drift": lambda t, y, v, p: (blip(t + 0.01),)}
    broken = model(params={"rate": 0}, **{part: faulty[part]})
    with pytest.raises(error, match=message) as caught:
        pdifmp.simulate(broken, t_end=1, h=0.01, rate_bound=1e-9, paths=paths, first_path=3, seed=1)
    assert (caught.value.path, caught.value.t, caught.value.v) == (3, 0.5, 0)
    assert "path 3 at t = 0.5 (y = " in str(caught.value)


def test_a_jump_to_a_state_that_is_not_finite_is_caught():
    broken = model(jump=lambda t, y, v, p, u: (y, 1 / v))
    with pytest.raises(pdifmp.NonFiniteError, match="v = inf"):
        pdifmp.simulate(broken, t_end=50, h=1, seed=1)


def test_an_exception_in_a_model_function_stops_the_run():
    def drift(t, y, v, p):
        if t > 0.5:
            raise ValueError("too late")
        return (0.0,)

    with pytest.raises(pdifmp.ModelFunctionError, match=r"model function raised.*too late"):
        pdifmp.simulate(model(drift=drift), t_end=1, h=0.1, seed=1)


def test_an_index_past_the_end_of_a_users_array_stops_the_run():
    speeds = np.array([1.0, 2.0])
    with pytest.raises(pdifmp.ModelFunctionError):
        pdifmp.simulate(model(drift=lambda t, y, v, p: (speeds[int(t)],)), t_end=3, h=0.5, seed=1)


def test_clipping_is_counted_and_thins_at_the_bound():
    settings = {"t_end": 1, "h": 0.1, "paths": 20_000, "seed": 1, "clip_rate": True}
    run = pdifmp.simulate(BROWNIAN, params={"rate": 5}, rate_bound=2, **settings)
    assert_mean(run.jump_count, 2)
    assert (run.clipped == 11 + 2 * run.jump_count).all()  # the grid, and both sides of a jump
    assert not pdifmp.simulate(BROWNIAN, **settings).clipped.any()


# 4. Memory follows what is saved, and Ctrl-C works.


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_steps():
    code = """
import pdifmp, re
for h in (1e-2, 1e-6):
    pdifmp.simulate(pdifmp.models.glioma, t_end=5, h=h, paths=16, seed=1, threads=1)
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    pdifmp.simulate(glioma, t_end=1, h=1, seed=1)  # or the compiler's peak could hide a leak
    short, long = map(int, python(code).split())
    assert (long - short) * 1000 < 5_000_000  # less than a byte for each step of one path


@pytest.mark.parametrize(
    "work",
    [
        "h=1e-9, rate_bound=1",
        "h=100, rate_bound=1e7",
        "h=100, rate_bound=float('inf'), params={'lambda0': 1e9}, limits=pdifmp.Limits(jumps=1e15)",
    ],
)
def test_ctrl_c_stops_a_run_that_would_take_hours(work):
    code = f"""
import pdifmp, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
pdifmp.simulate(pdifmp.models.glioma, t_end=100, {work}, paths=64, seed=1, record_jumps=False,
                progress=lambda done: print("running", flush=True))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


@given(seeds, steps, ends, st.sampled_from([glioma, TIMED]))
def test_paths_at_their_own_pace_have_the_same_bits(seed, h, t_end, one):
    settings = {"t_end": t_end, "h": h, "seed": seed, "paths": 19, "rate_bound": 4}
    runs = []
    for threshold in (0, math.inf):
        with mock.patch.object(compiling, "_FREQUENT", threshold):
            runs.append(pdifmp.simulate(one, save_at=[0, t_end / 3, t_end], **settings))
    assert_same(*runs)
