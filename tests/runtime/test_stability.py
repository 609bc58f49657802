"""The warning of an unstable step, beyond the start of the first path."""

import numpy as np
import pytest

import pdifmp
from pdifmp import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS, Family
from tests.support import assert_mean

pytestmark = pytest.mark.filterwarnings("error")

DECAY = Model(state=["y"], params={"k": 1}, y0=1, drift=lambda t, y, v, p: -p.k * y)
LATE = Model(state=["y"], params={"k": 210}, y0=1, drift=lambda t, y, v, p: -p.k * y * (t > 1))
SETTINGS = {"t_end": 2, "h": 0.01, "seed": 1}


@pytest.mark.parametrize(("model", "when"), [(DECAY, "the start"), (LATE, r"t = [12][.\d]*")])
@pytest.mark.parametrize("paths", [2, 5000])
def test_one_stiff_path_among_many_is_found(model, when, paths):
    k = np.ones(paths)
    k[paths * 2 // 3] = 210
    message = rf"unstable at {when}, k = 210: .* below 0.0095,"  # which is 2 / k
    with pytest.warns(RuntimeWarning, match=message) as caught:
        pdifmp.simulate(model, paths=paths, per_path={"k": k}, **SETTINGS)
    assert len(caught) == 1
    run = pdifmp.simulate(model, paths=paths, per_path={"k": k}, **SETTINGS | {"h": 0.009})
    assert abs(run.y).max() <= 1


@pytest.mark.parametrize(
    "parts",
    [
        {"drift": lambda t, y, v, p: 230 * y * (1 - y)},  # it ends in a cycle around 1
        {
            "drift": lambda t, y, v, p: -210 * v * y,
            "timers": {"on": pdifmp.Timer(at=[1], effect=lambda t, y, v, p, u: (y, 1))},
        },
    ],
    ids=["by the state", "by a jump"],
)
def test_stiffness_that_begins_later(parts):
    with pytest.warns(RuntimeWarning, match="h = 0.01 is unstable at t = "):
        pdifmp.simulate(Model(state=["y"], **parts), y0=0.01, **SETTINGS)


@pytest.mark.parametrize(
    ("drift", "y0", "t_end"),
    [
        (lambda t, y, v, p: -y / (2.0001 - t), [1], 2),
        (lambda t, y, v, p: -np.sqrt(np.maximum(y, 0)), [1], 2),
        (lambda t, y, v, p: 0.1 / y, [1], 2),
        (lambda t, y, v, p: (y[1], (1 - y[0] ** 2) * y[1] - y[0]), [2, 0], 300),
    ],
    ids=["a bridge", "a draining tank", "a Bessel process", "van der Pol"],
)
def test_no_warning_of_a_state_that_paths_only_pass_through(drift, y0, t_end):
    state = ["a", "b"][: len(y0)]
    model = Model(state=state, drift=drift, diffusion=lambda t, y, v, p: [0.4] * len(y))
    for seed in range(5):
        run = pdifmp.simulate(model, y0=y0, t_end=t_end, h=0.01, seed=seed, paths=50)
        assert np.isfinite(run.y).all()


@pytest.mark.parametrize(("model", "stiff"), [(DECAY, 1), (LATE, 20)])
def test_a_family_is_probed_beyond_its_median(model, stiff):
    values = np.ones((100, 1))
    values[50 : 50 + stiff] = 210
    settings = SETTINGS | dict.fromkeys(["y0", "v0", "params", "rate_bound"])
    family = Family(model, ["k"], values[0], settings, 1, SAMPLERS_LIMITS)
    family.trusted(lambda: family.warn_as_simulate_would(values[:50]))
    with pytest.warns(RuntimeWarning, match="unstable at .*k = 210"):
        family.trusted(lambda: family.warn_as_simulate_would(values))


@pytest.mark.parametrize("pairs", [1, 13])
@pytest.mark.parametrize("x0", [1e6, 1e9, 1e30])
def test_a_huge_component_neither_feigns_nor_hides_stiffness(x0, pairs):
    def drift(t, y, v, p):  # The Jacobian is triangular, with the eigenvalues 3 z and −k.
        return np.concatenate([3 * y[pairs:] * y[:pairs], -p.k * y[pairs:]])

    state, y0 = [f"y{k}" for k in range(2 * pairs)], np.repeat([x0, 0.1], pairs)
    model = Model(state=state, params={"k": 0.02}, y0=y0, drift=drift)
    pdifmp.simulate(model, **SETTINGS)
    with pytest.warns(RuntimeWarning, match="eigenvalue -210,"):
        pdifmp.simulate(model, params={"k": 210}, **SETTINGS | {"t_end": 0.2})


def test_glioma_cells_that_have_run_far_are_not_called_unstable():
    settings = {"t_end": 360, "h": 0.01, "paths": 16, "seed": 1}
    run = pdifmp.simulate(pdifmp.models.glioma, params={"a": 3, "b": 0.15}, **settings)
    assert abs(run.y).max() > 1e7


def oscillators(count):
    """Each follows x″ = −2.25 x − 0.05 x′ + 0.3 Ẇ, and has the stationary variance 0.4."""

    def drift(t, y, v, p):
        return np.concatenate([y[count:], -2.25 * y[:count] - 0.05 * y[count:]])

    noise = np.repeat([0, 0.3], count)
    state = [f"y{k}" for k in range(2 * count)]
    return Model(state=state, y0=0 * noise, drift=drift, diffusion=lambda *_: noise)


def euler(sde, t, y, h, dw):
    return y + sde.drift(t, y) * h + sde.diffusion(t, y) @ dw


def symplectic(sde, t, y, h, dw):
    speed = euler(sde, t, y, h, dw)[1]
    return y[0] + h * speed, speed


@pytest.mark.parametrize(("scheme", "count"), [("tem", 1), (euler, 1), ("milstein", 15)])
def test_an_oscillation_that_decays_too_slowly(scheme, count):
    with pytest.warns(RuntimeWarning, match=r"h = 0.02 is unstable.* 0.9999,.* 0.999\. "):
        pdifmp.simulate(oscillators(count), scheme=scheme, t_end=200, h=0.02, seed=1)


def test_an_oscillation_that_decays_too_fast():
    with pytest.warns(RuntimeWarning, match="h = 0.05 damps too much"):
        pdifmp.simulate(oscillators(1), scheme="implicit", t_end=200, h=0.05, seed=1)


@pytest.mark.parametrize("scheme", ["taylor", symplectic])
def test_a_scheme_that_gets_the_oscillation_right_is_quiet(scheme):
    run = pdifmp.simulate(oscillators(1), scheme=scheme, t_end=200, h=0.02, paths=2000, seed=1)
    assert_mean(run.y[:, -1, 0] ** 2, 0.4)


@pytest.mark.parametrize("d", [1, 2, 30])
@pytest.mark.parametrize(("scheme", "factor"), [("tem", 1.75), ("milstein", 2.875)])
def test_noise_that_makes_a_step_unstable(scheme, factor, d):
    """With λ h = −1.5 and σ² h = 1.5, Euler's factor is 0.25 + 1.5, and Milstein adds 1.5² / 2."""
    state = [f"y{k}" for k in range(d)]
    model = Model(
        state=state,
        drift=lambda t, y, v, p: -3 * y,
        diffusion=lambda t, y, v, p: 3**0.5 * y[:, None],
        exact_flow=lambda t, y, v, p, h, dw: y * np.exp(3**0.5 * dw - 4.5 * h),
    )
    settings = {"y0": [1] * d, "t_end": 5, "h": 0.5, "seed": 1}
    with pytest.warns(RuntimeWarning, match=f"unstable.* by {factor}, and the equation by 0.2231"):
        pdifmp.simulate(model, scheme=scheme, **settings)
    for stable in ("implicit", "exact"):
        pdifmp.simulate(model, scheme=stable, **settings)


def test_the_papers_splitting_is_quiet_at_its_coarsest_step():
    settings = {"t_end": 60, "h": 16, "noise_step": 2**-12, "paths": 512, "seed": 1}
    run = pdifmp.simulate(pdifmp.models.glioma, scheme="tsm", params={"a": 3}, **settings)
    assert abs(run.y).max() > 1


KICKED = Model(
    state=["x"],
    y0=1,
    drift=lambda t, y, v, p: y - y**3,
    diffusion=lambda t, y, v, p: 1,
    rate=lambda t, y, v, p: 1,
    jump=lambda t, y, v, p, u: (y + 1, v),
)


def heun(sde, t, y, h, dw):
    noise, slope = sde.diffusion(t, y) @ dw, sde.drift(t, y)
    return y + (slope + sde.drift(t + h, y + slope * h + noise)) * h / 2 + noise


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("scheme", "h", "t_end"), [("taylor", 0.1, 0.5), ("taylor", 0.1, 2), (heun, 0.25, 1)]
)
def test_a_run_in_which_a_jump_sets_off_an_explosion_warns(scheme, h, t_end, seed):
    settings = {"paths": 2000, "seed": seed, "allow_divergence": True}
    with pytest.warns(RuntimeWarning, match=r"is unstable.*Take h below 0\.\d"):
        run = pdifmp.simulate(KICKED, scheme=scheme, h=h, t_end=t_end, **settings)
    assert abs(run.y).max() > 100
    assert not run.clipped.any()
    assert abs(pdifmp.simulate(KICKED, scheme=scheme, h=0.005, t_end=t_end, **settings).y).max() < 9


def test_noise_that_stops_suiting_the_scheme_after_some_jumps_warns():
    model = Model(
        state=["a", "b"],
        y0=[1, 1],
        diffusion=lambda t, y, v, p: [[1, 0], [0, y[0] if v >= 5 else 1]],
        rate=lambda t, y, v, p: 20,
        jump=lambda t, y, v, p, u: (y, v + 1),
    )
    with pytest.warns(RuntimeWarning, match="would need Lévy areas"):
        pdifmp.simulate(model, scheme="taylor", t_end=1, h=0.002, paths=20, seed=1)


def regimes(on, off):
    return Model(
        state=["x"],
        y0=1,
        drift=lambda t, y, v, p: -(1 + 60 * v) * y,
        diffusion=lambda t, y, v, p: 0.2,
        rate=lambda t, y, v, p: off if v else on,
        jump=lambda t, y, v, p, u: (y, 1 - v),
    )


@pytest.mark.parametrize("scheme", ["tem", "taylor", heun])
@pytest.mark.parametrize(("on", "off"), [(0.01, 10), (0.001, 2)])
def test_a_rare_stiff_regime_warns_unless_it_ends_within_a_step(scheme, on, off):
    settings = {"scheme": scheme, "t_end": 2, "h": 0.1, "paths": 5000, "seed": 1}
    with pytest.warns(RuntimeWarning, match="is unstable.*eigenvalue -61"):
        pdifmp.simulate(regimes(on, off), **settings)
    assert abs(pdifmp.simulate(regimes(on, 1000), **settings).y).max() < 2
