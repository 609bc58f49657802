"""The forms that a model and its start may take."""

import copy
import math
import multiprocessing
import pickle

import numpy as np
import pytest

import pdifmp
from pdifmp.errors import DamagedFileError
from pdifmp.models import gbm_state_rate, glioma
from tests.support import assert_mean, assert_same, model

DECAY = pdifmp.Model(state=("y",), params={"k": 1.0}, drift=lambda t, y, v, p: -p.k * y)


def test_a_model_needs_only_its_state():
    run = pdifmp.simulate(pdifmp.Model(state=("y",)), y0=50, t_end=1, h=0.1, paths=3, seed=1)
    assert (run.y == 50).all()
    assert run.jumps.empty
    assert (run.stopped_at == math.inf).all()


def test_without_diffusion_and_jumps_it_is_eulers_method():
    run = pdifmp.simulate(DECAY, y0=50, t_end=1, h=0.125, seed=1, save_at=[0.3, 1])
    assert run.y[0, :, 0] == pytest.approx([50 * 0.875**2 * 0.95, 50 * 0.875**8], rel=1e-14)


@pytest.mark.parametrize("d", [1, 3, 200])
def test_a_flat_diffusion_is_diagonal_noise(d):
    parts = {"state": [f"x{k}" for k in range(d)], "params": {"s": np.arange(1, d + 1)}}
    parts |= {"drift": lambda t, y, v, p: -y, "y0": np.ones(d)}
    flat, matrix = (
        pdifmp.Model(**parts, diffusion=diffusion)
        for diffusion in (lambda t, y, v, p: p.s, lambda t, y, v, p: np.diag(p.s))
    )
    settings = {"t_end": 1, "h": 0.25, "paths": 2000, "seed": 1, "save_at": [0.1, 1]}
    run = pdifmp.simulate(flat, **settings)
    assert_same(run, pdifmp.simulate(matrix, **settings))
    assert pdifmp.simulate(flat, **settings | {"paths": 1}).y.tobytes() == run.y[0].tobytes()
    z = (run.y[:, -1] - 0.75**4) / flat.params["s"]
    assert_mean((z**2).ravel(), 0.25 * sum(0.75 ** (2 * k) for k in range(4)))
    if d > 1:
        assert_mean(z[:, 0] * z[:, -1], 0)


@pytest.mark.parametrize("t_start", [2.0, -0.7, 1e6])
def test_t_start_moves_the_models_time_and_the_grid(t_start):
    def clock(start):
        return model(
            drift=lambda t, y, v, p: t - start, rate=lambda t, y, v, p: min(1, abs(t - start))
        )

    settings, times = {"h": 0.1, "paths": 40, "seed": 1}, np.array([0, 0.3, 0.55, 1.25])
    plain = pdifmp.simulate(clock(0), t_end=1.25, save_at=times, **settings)
    later = {"t_start": t_start, "t_end": t_start + 1.25, "save_at": t_start + times}
    moved = pdifmp.simulate(clock(t_start), **later, **settings)
    assert (moved.t == t_start + times).all()
    np.testing.assert_allclose(moved.jumps.t - t_start, plain.jumps.t, atol=1e-9)
    # Off the grid, W moves by the root of the rounding in the time.
    np.testing.assert_allclose(moved.y, plain.y, atol=10 * math.ulp(t_start) ** 0.5)


def test_each_path_is_as_if_run_alone_with_its_own_start_and_parameters():
    rng = np.random.default_rng(0)
    y0, v0, slopes = rng.uniform(20, 80, (37, 1)), np.arange(37), rng.uniform(0, 0.1, 37).tolist()
    settings = {"t_end": 1, "h": 0.1, "seed": 1}
    own = {"y0": y0, "v0": v0, "per_path": {"rate_slope": slopes}}
    run = pdifmp.simulate(gbm_state_rate, paths=37, first_path=5, **own, **settings)
    for k in (0, 17, 36):
        own = {"y0": y0[k], "v0": k, "params": {"rate_slope": slopes[k]}}
        alone = pdifmp.simulate(gbm_state_rate, first_path=5 + k, **own, **settings)
        assert (alone.y.tobytes(), alone.v.tobytes()) == (run.y[k].tobytes(), run.v[k].tobytes())


def test_an_array_parameter_for_each_path():
    mover = pdifmp.Model(state=("a", "b"), params={"s": [0, 0]}, drift=lambda t, y, v, p: p.s)
    speeds = np.arange(80.0).reshape(40, 2)
    settings = {"t_end": 1, "h": 1, "seed": 1, "paths": 40}
    assert (
        pdifmp.simulate(mover, y0=[0, 0], per_path={"s": speeds}, **settings).y[:, 1] == speeds
    ).all()


def test_a_model_keeps_its_own_copy_of_an_array():
    values = np.ones(2)
    kept = pdifmp.Model(state=("y",), params={"s": values})
    values[0] = 9
    assert kept.params["s"].tolist() == [1, 1]


def short_run(one):
    return pdifmp.simulate(one, t_end=1, h=0.1, paths=20, seed=1)


@pytest.mark.parametrize("name", pdifmp.models.__all__)
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_models_and_runs_can_be_copied(name, copied):
    built_in = getattr(pdifmp.models, name)
    assert_same(copied(short_run(built_in)), short_run(copied(built_in)))


@pytest.mark.parametrize(
    "error",
    [
        DamagedFileError("a.parquet", "cut short"),
        pdifmp.SimulationError("stop", 1, 0.5, (2.0,), 3.0),
        *(kind("stop", path=1) for kind in pdifmp.SimulationError.__subclasses__()),
    ],
)
def test_exceptions_can_be_copied(error):
    for copied in (copy.deepcopy(error), pickle.loads(pickle.dumps(error))):
        assert (type(copied), str(copied), vars(copied)) == (type(error), str(error), vars(error))


def test_a_pool_returns_runs_and_errors(tmp_path):
    (tmp_path / "bad.parquet").write_text("no table")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_same(pool.apply_async(short_run, [glioma]).get(120), short_run(glioma))
        with pytest.raises(DamagedFileError, match=r"bad\.parquet is truncated or damaged"):
            pool.apply_async(pdifmp.Run.from_parquet, [tmp_path / "bad.parquet"]).get(120)


@pytest.mark.parametrize(
    ("drift", "d", "safe"),
    [
        (lambda t, y, v, p: -300 * y[0], 1, "0.0067"),
        (lambda t, y, v, p: (y[1], -1e4 * y[0] - 50 * y[1]), 2, "0.005"),
        (lambda t, y, v, p: 100 * (np.roll(y, 1) - 2 * y + np.roll(y, -1)), 100, "0.005"),
    ],
)
def test_an_unstable_step_is_warned_of_with_one_that_is_stable(drift, d, safe):
    stiff = pdifmp.Model(state=[f"x{k}" for k in range(d)], drift=drift, y0=np.arange(d) + 1)
    with pytest.warns(RuntimeWarning, match=f"h = 0.01 is unstable.* below {safe},") as caught:
        pdifmp.simulate(stiff, t_end=1, h=0.01, seed=1)
    assert caught[0].filename == __file__
    assert abs(pdifmp.simulate(stiff, t_end=9, h=0.9 * float(safe), seed=1).y[0, -1]).max() <= d


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "drift",
    [lambda t, y, v, p: 30 * y, lambda t, y, v, p: -np.sign(y), lambda t, y, v, p: -150 * y],
    ids=["growth", "a step", "stable"],
)
def test_no_warning_where_the_step_is_not_at_fault(drift):
    run = pdifmp.simulate(pdifmp.Model(state=("y",), drift=drift), y0=0, t_end=1, h=0.01, seed=1)
    assert run.y[0, -1, 0] == 0


def root(t, y, v, p):
    scale = 2
    return scale * math.sqrt(y[0])


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (
            {"diffusion": root},
            rf"diffusion \(.*, line {root.__code__.co_firstlineno + 2}\) sqrt\(-",
        ),
        ({"drift": lambda t, y, v, p: np.log(y)}, r"drift \(.*\) log\(-.* is nan"),
        ({"rate": lambda t, y, v, p: 0 * y[0] ** 0.3}, r"rate \(.*\) -.* \*\* 0.3 is nan"),
        ({"jump": lambda t, y, v, p, u: (y, 1 / v)}, r"jump \(.*\) 1 / 0 is inf"),
    ],
)
def test_an_invalid_operation_is_named_with_its_function(parts, cause):
    with pytest.raises(pdifmp.NonFiniteError, match=cause) as caught:
        pdifmp.simulate(model(**parts), y0=0.1, t_end=9, h=0.1, paths=50, seed=1)
    assert "lower h" not in str(caught.value)


def test_a_path_that_blows_up_is_told_to_lower_h():
    with pytest.raises(pdifmp.NonFiniteError, match="lower h"):
        pdifmp.simulate(model(drift=lambda t, y, v, p: y**3), y0=9, t_end=9, h=0.1, seed=1)


def test_a_parameter_named_with_the_micro_sign():
    micro = "\N{MICRO SIGN}"  # which Python reads as the Greek letter
    drift = eval(f"lambda t, y, v, p: p.{micro}")
    one = pdifmp.Model(state=["x"], y0=0, params={micro: 2}, drift=drift)
    settings = {"t_end": 1, "h": 1, "seed": 1}
    assert pdifmp.simulate(one, **settings).y[0, -1, 0] == 2
    for name in (micro, "\N{GREEK SMALL LETTER MU}"):
        assert pdifmp.simulate(one, params={name: 3}, **settings).y[0, -1, 0] == 3
        assert pdifmp.simulate(one, per_path={name: [4]}, **settings).y[0, -1, 0] == 4
