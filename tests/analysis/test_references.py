"""A measured order is right, or comes with a warning."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pdifmp
from pdifmp import Model
from tests.engine.test_own_schemes import euler, heun
from tests.support import assert_slope, standard_error

pytestmark = pytest.mark.filterwarnings("error", "ignore:h = 0.25 is unstable")

STUDY = {"steps": [2.0**-k for k in range(4, 11)], "t_end": 1, "paths": 300, "seed": 1}
GBM = Model(state=["x"], y0=1, drift=lambda t, y, *_: 0.05 * y, diffusion=lambda t, y, *_: 0.2 * y)
CUBIC = Model(state=["x"], y0=1, drift=lambda t, y, *_: y - y**3, diffusion=lambda t, y, *_: y)
WRONG = "does not approach the solution"


def relax(t, y, v, p, h, dw):
    return y * math.exp(h) / np.sqrt(1 + y * y * math.expm1(2 * h))


@pytest.mark.parametrize(("scheme", "order"), [("milstein", 1), ("taylor", 1.5)])
def test_the_default_reference_is_as_good_as_the_scheme(scheme, order):
    # At a sixteenth of the finest step, the reference takes up to 1/16 off that point's error.
    assert_slope(pdifmp.strong_error(GBM, scheme=scheme, **STUDY).iloc[0], order, 0.0025)


def test_a_study_of_tem_keeps_its_reference_and_all_its_points():
    table = pdifmp.strong_error(GBM, **STUDY)
    assert table.fitted.all()
    assert table.equals(pdifmp.strong_error(GBM, reference=2**-14, reference_scheme="tem", **STUDY))


@pytest.mark.parametrize(
    "choices", [{"scheme": "milstein", "reference_scheme": "tem"}, {"reference": 2**-11}]
)
def test_points_near_the_references_own_error_are_not_fitted(choices):
    with pytest.warns(RuntimeWarning, match="the reference is too coarse") as caught:
        table = pdifmp.strong_error(GBM, **choices, **STUDY)
    assert [one.filename for one in caught] == [__file__]
    assert not table.fitted[table.h <= 2**-8].any()


def test_a_flow_that_is_exact_in_law_serves_only_a_weak_error():
    def flow(t, y, v, p, h, dw):
        return y * math.exp(-h) + math.sqrt(-math.expm1(-2 * h) / (2 * h)) * dw

    model = Model(state=["x"], y0=1, drift=lambda t, y, *_: -y, diffusion=lambda *_: 1)
    with pytest.warns(RuntimeWarning, match=f"{WRONG}.* exact only in law"):
        table = pdifmp.strong_error(replace(model, exact_flow=flow), **STUDY)
    assert table.slope.isna().all()
    row = pdifmp.weak_error(replace(model, exact_flow=flow), **STUDY | {"paths": 4000}).iloc[0]
    assert abs(row.estimate - (15 / 16) ** 16 + math.exp(-1)) < 4 * standard_error(
        row.low, row.high
    )


@pytest.mark.parametrize("study", [pdifmp.strong_error, pdifmp.weak_error])
@pytest.mark.parametrize("scheme", ["tsm", "tem"])
def test_subflows_without_itos_correction_are_found_out(study, scheme):
    wrong = replace(CUBIC, subflows=[relax, lambda t, y, v, p, h, dw: y * np.exp(dw)])
    with pytest.warns(RuntimeWarning, match=rf"{WRONG}.* about 0\.(19|2|21) "):
        assert study(wrong, scheme=scheme, **STUDY).slope.isna().all()
    right = replace(CUBIC, subflows=[relax, lambda t, y, v, p, h, dw: y * np.exp(dw - h / 2)])
    assert study(right, scheme=scheme, **STUDY).estimate.abs().max() < 0.2


def test_a_users_scheme_that_solves_another_equation_is_found_out():
    def stratonovich(sde, t, y, h, dw):
        return (y + euler(sde, t + h, euler(sde, t, y, h, dw), h, dw)) / 2

    with pytest.warns(RuntimeWarning, match=f"by stratonovich, {WRONG}"):
        assert pdifmp.strong_error(GBM, scheme=stratonovich, **STUDY).slope.isna().all()
    assert_slope(pdifmp.strong_error(GBM, scheme=heun, **STUDY).iloc[0], 0.5)


@pytest.mark.parametrize("study", [pdifmp.strong_error, pdifmp.weak_error])
@pytest.mark.parametrize("noise", [0, 0.7])
def test_errors_of_rounding_have_no_slope(study, noise):
    model = Model(state=["x"], y0=1, drift=lambda *_: 0.3, diffusion=lambda *_: noise)
    table = study(model, **STUDY)
    assert 0 < table.estimate.abs().max() < 1e-11
    assert table.slope.isna().all()


@pytest.mark.parametrize("study", [pdifmp.strong_error, pdifmp.weak_error])
def test_a_step_at_which_paths_diverge_has_an_infinite_error(study):
    settings = {"y0": 3, "t_end": 3, "paths": 300, "seed": 1, "allow_divergence": True}
    table = study(CUBIC, steps=[2**-2, 2**-6, 2**-7], **settings).set_index(["measure", "h"])
    run = pdifmp.simulate(CUBIC, h=2**-2, noise_step=2**-11, **settings)
    assert table.estimate["share_diverged"].tolist() == [run.diverged.mean(), 0, 0]
    assert 0 < run.diverged.mean() < 1
    assert table.estimate.iloc[0] == math.inf
    assert table.fitted.iloc[:3].tolist() == [False, True, True]


def test_an_observable_is_applied_to_each_value():
    settings = STUDY | {"steps": [0.5, 0.25], "expected": 0}
    table = pdifmp.weak_error(GBM, observable=lambda x: max(x - 1, 0), **settings)
    ends = pdifmp.simulate(GBM, t_end=1, h=0.25, paths=300, seed=1).y[:, -1]
    assert table.estimate[1] == pytest.approx(np.maximum(ends - 1, 0).mean())
    with pytest.raises(ValueError, match=r"observable gives no number for the value 0\.\d"):
        pdifmp.weak_error(GBM, observable=lambda x: np.log(x - 1), **settings)


def test_the_cost_grows_with_the_steps_the_proposals_and_the_scheme():
    def costs(**more):
        settings = STUDY | {"steps": [0.1, 0.05], "paths": 2}
        return pdifmp.weak_error(pdifmp.models.gbm_poisson, **settings, **more).cost.to_numpy()

    tem = costs(rate_bound=30)
    np.testing.assert_allclose(tem / tem[0] * 40, [40, 50, 90])  # Richardson's takes both runs
    assert (tem < costs(rate_bound=30, scheme="milstein")).all()
    assert (costs(rate_bound=30, scheme="milstein") < costs(rate_bound=30, scheme="taylor")).all()
