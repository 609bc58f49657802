"""The warning of an unstable step, beyond the start of the first path."""

import numpy as np
import pytest

import pdifmp
from pdifmp import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS, Family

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
