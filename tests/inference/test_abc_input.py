"""How `fit_abc` reads the observed summaries: by their names, and with trials that never end."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdifmp
from tests.inference.cases import COUNTER

pytestmark = pytest.mark.filterwarnings("error")


def fitted(observed, names=("half", "end"), **more):
    def summary(run):
        return pd.DataFrame(run.v[:, -len(names) :, 0], columns=list(names))

    settings = {"prior": {"rate": (0, 20)}, "t_end": 2, "save_at": [1, 2], "draws": 50, "seed": 1}
    return pdifmp.fit_abc(COUNTER, observed, summary, progress=False, **settings, **more).samples


@pytest.mark.parametrize(
    ("observed", "names", "by_position"),
    [
        (pd.Series({"end": 7, "half": 3}), ["half", "end"], [3, 7]),
        (pd.Series({2: 7, 1: 3}), [1, 2], [3, 7]),
        ({"end": 7, "half": 3}, ["half", "end"], [[3, 7]]),
        ({"end": [7], "half": [3]}, ["half", "end"], [[3, 7]]),
        (
            [pd.Series({"end": 7, "half": 3}), {"half": 4, "end": 6}],
            ["half", "end"],
            [[3, 7], [4, 6]],
        ),
        ({"Monday": 3, "Tuesday": 7}, ["half", "end"], [[3, 7]]),
        (pd.Series({"north trap": 7, "south trap": 6}), ["end"], [7, 6]),
    ],
)
def test_labelled_data_give_the_fit_of_their_numbers_in_the_right_order(
    observed, names, by_position
):
    pd.testing.assert_frame_equal(fitted(observed, names), fitted(by_position, names))


@pytest.mark.parametrize(
    ("text", "names", "numbers"),
    [
        ("beetles caught\n7\n6\n", ["end"], [[7], [6]]),
        ("Instrument,Reader X\nFilter,600\nEnd,Half\n7,3\n", ["half", "end"], [[3, 7]]),
        ("trap,end,half\n1,7,3\n2b,6,4\n", ["half", "end"], [[3, 7], [4, 6]]),
        ("trap,early,600\nnorth,3,7\nsouth,4,6\n", ["half", "end"], [[3, 7], [4, 6]]),
        ("half;end\n3,000;7,000\n", ["half", "end"], [[3, 7]]),
    ],
)
def test_a_file_gives_the_fit_of_its_numbers(text, names, numbers, tmp_path):
    (tmp_path / "seen.csv").write_text(text)
    found = fitted(tmp_path / "seen.csv", names, decimal=",")
    pd.testing.assert_frame_equal(found, fitted(numbers, names))


def test_a_first_row_of_words_is_not_taken_for_the_header(tmp_path):
    (tmp_path / "seen.csv").write_text("trap,n\nnorth,lost\nsouth,6\n")
    with pytest.raises(ValueError, match=r"line 2 .* not a number"):
        fitted(tmp_path / "seen.csv", ["n"])


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (pd.Series({"ennd": 7, "half": 3}), "'ennd'; did you mean 'end'"),
        ({"half": 3, "ennd": 7}, "'ennd'; did you mean 'end'"),
        (pd.DataFrame({"half": ["3 mm"], "end": [7]}), "half = '3 mm', not a number"),
        (pd.Series({"end": 7}), "observed lacks half"),
        (pd.Series({"half": 3, "end": 7, "trap": 1}), "unknown summary in observed 'trap'"),
    ],
)
def test_names_that_do_not_match_are_refused(observed, message):
    with pytest.raises(ValueError, match=message):
        fitted(observed)


WAITING = pdifmp.Model(
    discrete=["has_happened"],
    params={"rate": 1},
    rate=lambda t, y, v, p: p.rate,
    jump=lambda t, y, v, p, u: (y, v + 1),
    boundaries={"end": pdifmp.Boundary(lambda t, y, v, p: 0.5 - v[0], "stop")},
)
TIMES = stats.expon.ppf((np.arange(20) + 0.5) / 20, scale=1 / 0.8)  # nine are later than 1
TRIALS = {"prior": {"rate": stats.expon(scale=3)}, "t_end": 1, "seed": 1, "progress": False}


@pytest.mark.parametrize("blank", [math.nan, math.inf])
def test_a_blank_in_the_data_brings_the_advice_to_censor(blank):
    observed = np.where(TIMES < 1, TIMES, blank)
    with pytest.raises(ValueError, match=r"row 11 .*censor the data and the simulations alike"):
        pdifmp.fit_abc(WAITING, observed, lambda run: run.stopped_at, **TRIALS)


def test_so_do_simulations_that_never_end():
    with pytest.warns(RuntimeWarning) as caught:
        pdifmp.fit_abc(WAITING, TIMES[TIMES < 1], lambda run: run.stopped_at, draws=100, **TRIALS)
    assert "never stopped; if this is the cause, censor the data" in str(caught[0].message)


def test_censoring_alike_gives_the_exact_posterior():
    """The time at risk and the number of endings are sufficient, and the posterior is a gamma."""

    def censored(times):
        return np.column_stack([np.minimum(times, 1), times < 1])

    observed = censored(TIMES)
    post = pdifmp.fit_abc(WAITING, observed, lambda run: censored(run.stopped_at), **TRIALS)
    at_risk, endings = observed.sum(axis=0)
    exact, worth = stats.gamma(1 + endings, scale=1 / (1 / 3 + at_risk)), 150  # effective draws
    rates = post.samples["rate"]
    assert rates.mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / math.sqrt(worth))
    assert rates.std() == pytest.approx(exact.std(), rel=4 / math.sqrt(2 * worth))
