"""Settings that each series has for itself, and starts that parameters give."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import pdifmp
from pdifmp import Model
from tests.inference.cases import EXACT, OU, assert_near, assert_posterior, kalman, noisy, ou_data

pytestmark = pytest.mark.filterwarnings("error")
DECAY = Model(
    state=["x"],
    y0=["dose"],
    params={"dose": 1, "k": 1, "tau": 0.1},
    drift=lambda t, y, v, p: -p.k * y[0],
    exact_flow=lambda t, y, v, p, h, dw: y[0] * math.exp(-p.k * h),
)
DOSES = pd.DataFrame({"id": [*"aabb"], "t": [1, 2, 1, 2], "Dose": [2, None, 5, 5]})
DOSES["z"] = [0.8, 0.2, 1.9, 0.7]
BY_DOSE = {"by": "id", "per_series": {"dose": "Dose"}, "seed": 1, **EXACT}


def test_a_series_own_parameter_reaches_the_start_and_the_dynamics():
    data, k = DOSES.assign(speed=[1, 1, 0.9, 0.9]), np.array([1, 1, 0.9, 0.9])
    settings = BY_DOSE | {"per_series": {"dose": "Dose", "k": "speed"}}
    exact = stats.norm.logpdf(data.z, [2, 2, 5, 5] * np.exp(-k * data.t), 0.1).sum()
    assert pdifmp.likelihood(DECAY, data, noisy, **settings).loglik == pytest.approx(exact)


def test_a_start_is_fitted_beside_a_series_own_parameter():
    data, settings = DOSES.assign(speed=1.0), BY_DOSE | {"per_series": {"k": "speed"}}
    post = pdifmp.fit(DECAY, data.drop(columns="Dose"), noisy, prior={"dose": (0, 10)}, **settings)
    shape = np.exp(-data.t)
    exact = stats.norm(shape @ data.z / (shape @ shape), 0.1 / math.sqrt(shape @ shape))
    assert_posterior(post.samples.dose, exact.cdf, post.ess)


def test_each_series_starts_at_its_own_first_row():
    parts = {"a": ou_data(5, seed=1), "b": ou_data(6, seed=2).eval("t = t + 1990")}
    data = pd.concat(parts, names=["id"]).reset_index()
    settings = {"by": "id", "t_start": "first", "seed": 1, **EXACT}
    exact = sum(kalman(one, now=one.t[0])[0] for one in parts.values())
    assert_near(pdifmp.likelihood(OU, data, noisy, **settings), exact)

    # Seen exactly, the first row gives the start, and is not scored.
    starts = {name: {"mean": one.z[0], "now": one.t[0], "tau": 0} for name, one in parts.items()}
    exact = sum(kalman(one[1:], **starts[name])[0] for name, one in parts.items())
    no_start = Model(**OU.__getstate__() | {"y0": None})
    assert pdifmp.likelihood(no_start, data, {"x": "z"}, **settings).loglik == pytest.approx(exact)


def test_a_blank_in_a_first_row_that_gives_the_start_is_named():
    data = {"t": [1, 2, 3], "z": [None, 1, 2]}
    with pytest.warns(RuntimeWarning, match="row 0 .* has no value for x, which therefore starts"):
        pdifmp.likelihood(OU, data, {"x": "z"}, t_start="first", seed=1, **EXACT)


def test_a_named_start_follows_its_parameter_in_every_call():
    run = {"t_end": 1, "h": 1, "scheme": "exact", "seed": 1}
    assert pdifmp.simulate(DECAY, params={"dose": 3}, **run).y[0, 0] == 3
    assert pdifmp.simulate(DECAY, y0="k", v0="tau", params={"k": 2}, **run).y[0, 0] == 2
    draws = pd.DataFrame({"dose": [2.0, 4, 6]})
    assert pdifmp.simulate(DECAY, per_path=draws, **run).y[:, 0, 0].tolist() == [2, 4, 6]
    found = pdifmp.sensitivity(DECAY, lambda run: run.y[:, -1, 0], wrt="dose", paths=50, **run)
    assert found.derivative[0] == pytest.approx(math.exp(-1))
    with pytest.raises(ValueError, match="parameter in y0 'dos'; did you mean 'dose'"):
        pdifmp.simulate(DECAY, y0=["dos"], **run)


def test_a_plot_leaves_out_a_dose_that_observe_reads():
    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, row.mg * y[0], 0.1)

    data = {"t": [1, 2], "mg": [2, 3], "z": [0.7, 0.4]}
    figure = pdifmp.likelihood(DECAY, data, observe, seed=1, **EXACT).plot()
    pyplot.close(figure)
    assert [x.get_text()[:7] for x in figure.legends[0].texts if "data" in x.get_text()] == [
        "data: z"
    ]


def test_a_ditto_mark_is_not_taken_for_a_series():
    with pytest.raises(ValueError, match="row 1 of the data has a ditto mark for its id"):
        pdifmp.likelihood(DECAY, DOSES.assign(id=["a", "''", "b", "''"]), noisy, **BY_DOSE)


def test_a_column_with_a_parameters_name_is_not_ignored_in_silence():
    with pytest.warns(RuntimeWarning, match="column Dose does not set the parameter dose"):
        assert pdifmp.likelihood(DECAY, DOSES, noisy, by="id", seed=1, **EXACT).warnings


@pytest.mark.parametrize(
    ("doses", "changes", "message"),
    [
        ([2, 3, 5, 5], {}, r"constant within a series.*row 0 .*Dose = 2.*row 1 .*Dose = 3"),
        ([None, None, 5, 5], {}, r"id = a.* has no value for Dose"),
        ([2, 2, 5, 5], {"per_series": {"dos": "Dose"}}, "in per_series 'dos'; did you mean"),
        ([2, 2, 5, 5], {"per_series": {"dose": "mg"}}, "column in per_series 'mg'"),
        ([2, 2, 5, 5], {"params": {"dose": 4}}, "dose is in per_series, so it cannot"),
    ],
)
def test_wrong_settings_of_a_series_are_named(doses, changes, message):
    with pytest.raises(ValueError, match=message):
        pdifmp.likelihood(DECAY, DOSES.assign(Dose=doses), noisy, **BY_DOSE | changes)
