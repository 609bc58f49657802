"""Schemes that users write as plain functions, and the time integral of W that they may read."""

import functools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pdifmp
from pdifmp import Boundary, Jump, Model, Timer
from pdifmp.compiler import graph
from pdifmp.engine import schemes
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.translation import Translation
from tests.support import assert_law, assert_mean, assert_same

pytestmark = pytest.mark.filterwarnings("error", "ignore:plain Python runs the scheme by_scipy")


def euler(sde, t, y, h, dw):
    return y + sde.drift(t, y) * h + sde.diffusion(t, y) @ dw


def heun(sde, t, y, h, dw):
    noise, slope = sde.diffusion(t, y) @ dw, sde.drift(t, y)
    return y + (slope + sde.drift(t + h, y + slope * h + noise)) * h / 2 + noise


def integrate(sde, t, y, h, dw, dz):
    """W, and its integral over time."""
    return y[0] + dw[0], y[1] + y[0] * h + dz[0]


def nudge(t, y, v, p, u):
    return (y[0] - 0.5, y[1], y[2]), 1 - v


EVENTFUL = Model(
    state=["a", "b", "delay"],
    params={"k": 1.0},
    y0=[0, 1, 0.37],
    drift=lambda t, y, v, p: (v + math.sin(t) - p.k * y[0], y[0] - y[1], 0),
    diffusion=lambda t, y, v, p: ((0.5, 0), (0.1 * y[0], 0.3), (0, 0)),
    jumps={"kick": Jump(lambda t, y, v, p: (t > y[2]) * (1 + math.tanh(y[0])), nudge)},
    boundaries={
        "reset": Boundary(lambda t, y, v, p: 1 - y[0], then=nudge),
        "floor": Boundary(lambda t, y, v, p: y[0] + 1, then="reflect"),
        "end": Boundary(lambda t, y, v, p: y[1] + 0.3, then="stop"),
    },
    timers={"dose": Timer(every=0.7, effect=nudge)},
)
DECAY = Model(state=["x"], params={"k": 1.0}, y0=1, drift=lambda t, y, v, p: -p.k * y)
QUARTERS = {"t_end": 1, "h": 0.25, "seed": 1}


@pytest.mark.parametrize("rate_bound", [2, math.inf])
def test_eulers_step_by_hand_gives_the_paths_of_tem_with_every_kind_of_event(rate_bound):
    settings = {"t_end": 3.01, "h": 0.05, "seed": 1, "rate_bound": rate_bound, "save_at": [0.33, 3]}
    settings["per_path"] = {"k": np.linspace(0.5, 2, 300)}
    ours, theirs = (pdifmp.simulate(EVENTFUL, scheme=x, **settings) for x in ("tem", euler))
    assert set(ours.jumps.kind) == {"kick", "reset", "dose"}
    assert np.isfinite(ours.stopped_at).any()
    np.testing.assert_allclose(theirs.y, ours.y, atol=1e-10)
    pd.testing.assert_frame_equal(theirs.jumps, ours.jumps, atol=1e-10)


def test_the_zeros_of_the_diffusion_cost_nothing():
    state = [f"x{k}" for k in range(600)]
    model = Model(state=state, y0=[1] * 600, diffusion=lambda t, y, v, p: y)
    translation = Translation(model, resolve(model, scheme=euler, **QUARTERS))
    assert len(graph.walk(translation.process.step)) == 4 * 600  # y, dw, a product and a sum


def test_heuns_step_sees_the_later_time_and_state():
    found = pdifmp.simulate(DECAY, scheme=heun, **QUARTERS).y[0, -1, 0]
    assert found == pytest.approx((1 - 0.25 + 0.25**2 / 2) ** 4, rel=1e-14)
    clock = Model(state=["x"], y0=1, drift=lambda t, y, v, p: t)
    assert pdifmp.simulate(clock, scheme=heun, **QUARTERS).y[0, -1, 0] == 1.5


def theta_method(sde, t, y, h, dw, theta=0.5):
    return sde.implicit(t + h, y + (1 - theta) * h * sde.drift(t, y), theta * h)


def by_scipy(sde, t, y, h, dw):
    return optimize.brentq(lambda z: z - y[0] - h * sde.drift(t, z)[0], -9, 9, xtol=1e-15)


class Exponential:
    def __call__(self, sde, t, y, h, dw):
        y *= math.exp(-sde.p.k * h) if sde.v == 0 else 0
        return y


@pytest.mark.parametrize(
    ("scheme", "name", "factor"),
    [
        (theta_method, "theta_method", 0.875 / 1.125),  # its sixth argument is not dz
        (functools.partial(theta_method, theta=1), "theta_method", 0.8),
        (by_scipy, "by_scipy", 0.8),
        (Exponential(), "Exponential", math.exp(-0.25)),
    ],
)
def test_any_python_may_stand_in_a_scheme(scheme, name, factor):
    run = pdifmp.simulate(DECAY, scheme=scheme, **QUARTERS)
    assert run.y[0, -1, 0] == pytest.approx(factor**4, rel=1e-13)
    assert run.settings["scheme"] == name


def test_a_scheme_with_a_built_in_name_is_still_the_users():
    def exact(sde, t, y, h, dw):
        return euler(sde, t, y, h, dw)

    table = pdifmp.strong_error(DECAY, scheme=exact, steps=[0.1, 0.05], t_end=1, paths=2, seed=1)
    assert table.estimate[0] == pytest.approx((1 - 0.05 / 16) ** 320 - 0.9**10, rel=1e-9)


def test_a_wrong_shape_is_refused_with_the_file_and_the_line():
    def slip(sde, t, y, h, dw):
        return y + sde.diffusion(t, y) * dw[0]

    model = Model(state=["a", "b"], y0=[0, 0], diffusion=lambda t, y, v, p: (1, 1))
    place = rf"slip \(.*test_own_schemes.py, line {slip.__code__.co_firstlineno}\)"
    with pytest.raises(ValueError, match=rf"{place} must return a number for each .* \(2\)"):
        pdifmp.simulate(model, scheme=slip, **QUARTERS)
    with pytest.raises(ValueError, match="one number t, and then a y of 2"):
        pdifmp.simulate(model, scheme=lambda sde, t, y, h, dw: sde.drift(y, t), **QUARTERS)


def test_a_fault_in_a_scheme_names_its_line():
    def root(sde, t, y, h, dw):
        return np.sqrt(y - 0.7)

    line = root.__code__.co_firstlineno + 1
    with pytest.raises(pdifmp.NonFiniteError, match=rf"scheme root \(.*line {line}\) sqrt"):
        pdifmp.simulate(Model(state=["x"], y0=1, diffusion=lambda *_: 1), scheme=root, **QUARTERS)


def test_a_stored_run_keeps_the_name_and_needs_no_code(tmp_path):
    def local(sde, t, y, h, dw):  # which pickle could not store
        return heun(sde, t, y, h, dw)

    run = pdifmp.simulate(pdifmp.models.glioma, scheme=local, paths=3, **QUARTERS)
    run.to_parquet(tmp_path / "run.parquet")
    for again in (
        pickle.loads(pickle.dumps(run)),
        pdifmp.Run.from_parquet(tmp_path / "run.parquet"),
    ):
        assert_same(again, run)
        assert again.settings == run.settings
        assert again.settings["scheme"] == "local"


def test_a_scheme_may_still_be_added_to_the_table(monkeypatch):
    record = schemes.Scheme(label="Mine", order=0.5, step=schemes.euler_maruyama)
    monkeypatch.setitem(schemes.SCHEMES, "mine", record)
    assert pdifmp.simulate(DECAY, scheme="mine", **QUARTERS).y[0, -1, 0] == 0.75**4


def count(t, y, v, p, u):
    return y, v + 1


def wiener(**events):
    return Model(state=["w", "z"], y0=[0, 0], diffusion=lambda *_: [[1], [0]], **events)


PROPOSED = wiener(rate=lambda *_: 3, jump=count, rate_bound=lambda *_: 6)
DIVIDED = {
    "by nothing": wiener(),
    "by proposals": PROPOSED,
    "by jumps without a bound": wiener(rate=lambda *_: 3, jump=count),
    "by timers": wiener(timers={"tick": Timer(every=0.15, effect=count)}),
    "by a boundary": wiener(
        boundaries={"clock": Boundary(lambda t, y, v, p: 0.3 + v - t**2, then=count)}
    ),
}


@pytest.mark.parametrize("model", DIVIDED.values(), ids=DIVIDED)
def test_dz_has_its_law_and_adds_up_however_a_step_is_divided(model):
    settings = {"scheme": integrate, "t_end": 1.9, "noise_step": 0.5, "paths": 40_000, "seed": 1}
    fine, coarse = (pdifmp.simulate(model, h=h, save_at=[0.7, 1.9], **settings) for h in (0.5, 1.5))
    np.testing.assert_allclose(coarse.y, fine.y, atol=1e-13)
    for t, (w, z) in zip(fine.t, fine.y.transpose(1, 2, 0), strict=True):
        area = (z - w * t / 2) / math.sqrt(t**3 / 12)
        assert_law(area, stats.norm.cdf)
        assert_mean(area**2, 1)
        assert_mean(area * w, 0)
    without = pdifmp.simulate(model, h=0.5, save_at=[0.7, 1.9], **settings | {"scheme": "tem"})
    np.testing.assert_array_equal(fine.y[:, :, 0], without.y[:, :, 0])


def test_the_law_of_dz_tells_a_missing_area():
    def trapezoid(sde, t, y, h, dw):
        return integrate(sde, t, y, h, dw, dw * h / 2)

    w, z = pdifmp.simulate(PROPOSED, scheme=trapezoid, paths=40_000, **QUARTERS).y[:, -1].T
    with pytest.raises(AssertionError):
        assert_mean(12 * (z - w / 2) ** 2, 1)


@pytest.mark.parametrize("h", [0.01, 0.25])
def test_a_path_with_dz_depends_on_neither_the_save_times_nor_the_other_paths(h):
    settings = {"scheme": integrate, "t_end": 30, "h": h, "seed": 1}
    whole = pdifmp.simulate(PROPOSED, paths=70, **settings)
    alone = pdifmp.simulate(PROPOSED, first_path=69, save_at=np.linspace(0, 30, 778), **settings)
    assert alone.y[0, -1].tolist() == whole.y[69, -1].tolist()


@pytest.mark.parametrize("scheme", [integrate, "taylor"])
def test_a_filter_with_dz_finds_the_likelihood_of_an_integrated_wiener_process(scheme):
    model = wiener(drift=lambda t, y, v, p: (0, y[0]))
    t, noise = np.arange(1.0, 7), 0.2
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    law = stats.multivariate_normal(cov=early**2 * (late / 2 - early / 6) + noise**2 * np.eye(6))
    data = pd.DataFrame({"t": t, "seen": law.rvs(random_state=1)})

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.seen, y[1], noise)

    found = pdifmp.likelihood(model, data, observe, h=1, scheme=scheme, particles=200_000, seed=1)
    assert found.error < 0.1
    assert abs(found.loglik - law.logpdf(data.seen)) < 4 * found.error
