"""`sensitivity` and `sobol` against closed forms. benchmarks/sensitivities.py takes more seeds."""

import math

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp import Model
from tests.inference.cases import COUNTER, EXACT, OU
from tests.sensitivities import cases
from tests.sensitivities.cases import BOUNDED, DERIVATIVES, INDICES, Case, count, end
from tests.support import FOUR_SIGMA, standard_error

pytestmark = pytest.mark.filterwarnings("error")


def assert_right(intervals, exact, widest):
    """Within four standard errors, and with half-widths of at most `widest`."""
    estimate, low, high = intervals
    assert not (abs(estimate - exact) > 4 * standard_error(low, high)).any(), (intervals, exact)
    assert ((high - low) / 2 <= widest).all(), (intervals, widest)


def assert_honest(estimates, lows, highs, exact):
    """Over many seeds, 95% of the intervals hold the truth, and their width fits their spread."""
    misses = int(np.sum((exact < lows) | (highs < exact)))
    assert stats.binomtest(misses, lows.size, 0.05, alternative="greater").pvalue > FOUR_SIGMA
    spread = np.sqrt(np.mean(((estimates - exact) / standard_error(lows, highs)) ** 2))
    assert abs(spread - 1) < 4 / math.sqrt(2 * len(lows))


def assert_rejects_wrong_intervals(estimates, lows, highs, exact):
    margins = (highs - lows) / 2
    for shift, factor in ((0, 0.5), (0, 3), (margins, 1)):
        moved = estimates + shift
        with pytest.raises(AssertionError):
            assert_honest(moved, moved - factor * margins, moved + factor * margins, exact)


def without_noise(function, value):
    return cases.formula(lambda a, z: np.full(2, function(a)), None, value, paths=2)


@pytest.mark.parametrize("name", [name for name in DERIVATIVES if "probability" not in name])
def test_derivatives_in_closed_form(name):
    """The widths follow from the paths that a step changes: about 200 at the barrier."""
    case = DERIVATIVES[name]
    intervals = case.intervals(seed=1)
    widest = 0.3 if "barrier" in name else 0.15
    assert_right(intervals, case.exact, widest * (abs(case.exact) or 1))
    if name.startswith("ODE"):
        assert intervals[1] < case.exact < intervals[2]
        assert intervals[0] == pytest.approx(case.exact, rel=0.03)  # a step of h is 1% of a time
    if case.exact:
        with pytest.raises(AssertionError):
            assert_right(intervals, case.exact * 0.0217 / 0.0399, math.inf)


def test_a_diffusion_with_a_parameter_at_zero_and_one_without_effect():
    table = pdifmp.sensitivity(OU, lambda run: end(run) ** 2 + end(run), t_end=1, seed=1, **EXACT)
    variance = (1 - math.exp(-2)) / 2
    exact = np.array([math.exp(-2) - variance, 1 - math.exp(-1), 2 * variance, 0])
    assert table.parameter.tolist() == ["r", "m", "s", "tau"]
    assert_right(table[["derivative", "low", "high"]].to_numpy().T, exact, 0.1 * abs(exact))
    mean = table.attrs["settings"]["mean"]
    assert table.elasticity.tolist() == (table.derivative * table.value / mean).tolist()


@pytest.mark.parametrize(
    ("function", "value", "exact", "widest"),
    [
        (np.sin, 2005, math.cos(2005), 2e-5),
        (np.exp, 1e-30, 1, 2e-5),
        (lambda a: a + (a > 1.001), 1, 1, 2e-5),
        (lambda a: 1 + a**3, 0, 0, 1e-8),
        (lambda a: np.float32(np.sin(a)), 1, math.cos(1), 1e-3),
    ],
    ids=["far from 0", "nearly 0", "beside a leap", "a flat point", "single precision"],
)
def test_the_step_follows_the_outcome(function, value, exact, widest):
    _, low, high = without_noise(function, value).intervals(seed=1)
    assert low < exact < high < low + 2 * widest


def test_the_interval_at_a_kink_holds_both_slopes():
    _, low, high = without_noise(lambda a: max(a - 1, 0), 1).intervals(seed=1)
    assert [*low, *high] == pytest.approx([0, 1], abs=0.01)


def test_the_intervals_of_derivatives_are_honest():
    case = Case(BOUNDED, count, {"paths": 5000}, 1)
    found = np.hstack([case.intervals(seed) for seed in range(50)])
    assert_honest(*found, case.exact)
    assert_rejects_wrong_intervals(*found, case.exact)


def test_few_changed_paths_give_a_wide_interval_and_a_warning():
    with pytest.warns(RuntimeWarning, match=r"outcome on 1?\d of 200 paths.*raise paths"):
        _, low, high = Case(COUNTER, lambda run: count(run) > 5, {"paths": 200}, None).intervals(1)
    assert low < stats.poisson.pmf(5, 2) < high


@pytest.mark.parametrize("h", [None, 0.5])
def test_a_discontinuous_mean_has_no_derivative(h):
    capped = {"params": {"cap": 3}, "rate": lambda t, y, v, p: 2 * (v[0] < p.cap)}
    case = Case(Model(**COUNTER.__getstate__() | capped), count, {"paths": 50, "h": h}, None)
    with pytest.warns(RuntimeWarning, match="the mean is discontinuous at cap = 3"):
        assert np.isnan(case.intervals(seed=1, t_end=3)).all()
    # Between its discontinuities it is flat. The interval shows that larger steps have an effect.
    estimate, low, high = case.intervals(seed=1, t_end=3, params={"cap": 2.5})
    assert estimate == low == 0 < high


def test_a_peak_needs_y_max_and_a_derivative_of_zero_asks_for_no_more_paths():
    """y = a sin t, which is greatest between the two times that are saved by default."""
    wave = cases.ode(lambda t, y, v, p: p.a * math.cos(t), a=2)
    settings = {"t_end": 4, "h": 0.001, "paths": 30}
    assert Case(wave, lambda run: run.y[:, :, 0].max(axis=1), settings, 0).intervals(1)[0] == 0
    peak = Case(wave, lambda run: run.y_max[:, 0], settings, 1).intervals(1)[0]
    assert peak == pytest.approx(1, abs=0.001)  # Euler's error is h / 2


def test_values_that_are_only_tried_do_not_warn_and_the_progress_only_grows():
    """Large steps make the second component unstable, and the outcome does not read it."""
    model = Model(
        state=["x", "z"], y0=(1, 1), params={"k": 1}, drift=lambda t, y, v, p: (0, -p.k * y[1])
    )
    reports = []
    found = Case(model, end, {"h": 0.1, "paths": 2}, 0).intervals(1, progress=reports.append)
    assert not found.any()
    assert (np.diff(reports) > -1e-12).all()
    assert reports[-1] == 1


@pytest.mark.parametrize(
    ("name", "widest"),
    [
        ("Ishigami's function, with noise", 0.05),
        ("the g-function of 20 parameters", 0.05),
        ("a Poisson count", 0.05),
        ("an event of probability 0.02", 0.3),
    ],
)
def test_indices_in_closed_form(name, widest):
    case = INDICES[name]
    intervals = case.intervals(seed=1)
    assert_right(intervals, np.array(case.exact), widest)
    with pytest.raises(AssertionError):
        assert_right(intervals, 0.6 * np.array(case.exact), widest)


def test_sobol_points_beat_random_ones():
    """With random points, the first index of x0 has the standard error 0.02."""
    case = cases.shares(lambda x, z: x[0] + 2 * x[1], [(0, 1)] * 2, *[[0.2, 0.8, 0]] * 2)
    assert_right(case.intervals(seed=1), case.exact, widest=0.004)


def test_the_intervals_of_indices_are_honest():
    """A Poisson count whose rate is uniform on (0, 6) has the variance 3 + 3."""
    case = Case(BOUNDED, count, {"over": {"rate": (0, 6)}, "paths": 500}, 0.5)
    found = np.stack([case.intervals(seed)[:, [0, 3]] for seed in range(40)], axis=1)
    assert_honest(*found, case.exact)
    assert_rejects_wrong_intervals(*found, case.exact)


def test_a_rare_event_is_covered_and_doubted():
    case = INDICES["an event of probability 0.002"]
    for seed in range(5):
        with pytest.warns(RuntimeWarning, match=r"rests on about \d+ of 8,192 .*raise paths$"):
            _, low, high = case.intervals(seed)
        assert (low[:2] < case.exact[:2]).all()
        assert (case.exact[:2] < high[:2]).all()


def test_an_outcome_or_a_summary_reads_the_drawn_values():
    def drawn(run):
        assert run.settings["params"]["m"] == run.params["m"].tolist()
        return run.settings["params"]["m"]

    table = pdifmp.sobol(OU, drawn, over={"m": (0, 1), "s": (1, 2)}, t_end=1, seed=1, **EXACT)
    assert table.parameter.tolist() == ["m", "s", "noise"]
    assert table.total.tolist() == pytest.approx([1, 0, 0], abs=0.01)

    def summary(run):
        return np.add(drawn(run), end(run))

    # The summary is 1.63 m with a noise of 0.07; without the drawn value it would be 0.63 m.
    settings = {"prior": {"m": (0, 4)}, "params": {"s": 0.1}, "draws": 50, "t_end": 1, "seed": 1}
    posterior = pdifmp.fit_abc(OU, summary=summary, observed=[1.63], **settings, **EXACT)
    assert posterior.samples.m.mean() == pytest.approx(1, abs=0.05)


def test_the_noise_stays_frozen_when_a_parameter_moves_only_the_bound():
    parts = {"params": {"rate": 2, "spare": 1}, "rate_bound": lambda t, y, v, p: p.rate + p.spare}
    model = Model(**COUNTER.__getstate__() | parts)
    table = pdifmp.sobol(model, count, over={"spare": (0, 5)}, t_end=1, paths=200, seed=1)
    assert table.total[0] == 0


def test_an_outcome_with_heavy_tails_is_doubted():
    with pytest.warns(RuntimeWarning, match="variance rests on.*logarithm"):
        pdifmp.sobol(
            OU, lambda run: np.exp(end(run)), over={"s": (0, 30)}, t_end=1, seed=1, **EXACT
        )


@pytest.mark.parametrize(
    ("outcome", "over", "error", "message"),
    [
        (count, (-1, 5), pdifmp.RateBoundError, r"at rate = -0\.\d+, the rate is negative"),
        (lambda run: run.stopped_at, (0, 5), ValueError, r"outcome is inf on path 0, at rate = "),
        (lambda run: run.v[:, 0, 0], (0, 5), ValueError, "the outcome is constant"),
        (lambda run: run.v.mean(), (0, 5), ValueError, r"a number for each path.*found \(\)"),
    ],
)
def test_what_goes_wrong_is_named(outcome, over, error, message):
    with pytest.raises(error, match=message):
        pdifmp.sobol(COUNTER, outcome, over={"rate": over}, t_end=1, paths=100, seed=1)


def test_a_misspelt_parameter_is_named():
    with pytest.raises(ValueError, match="in wrt 'rte'; did you mean 'rate'"):
        pdifmp.sensitivity(COUNTER, count, wrt=["rte"], t_end=1, seed=1)


@pytest.mark.parametrize("call", [{}, {"over": {"rate": (1, 2)}}], ids=["sensitivity", "sobol"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate_bound": 0.5}, "exceeds rate_bound"),
        ({"params": {"less": 5}}, "the rate is negative"),
        ({"params": {"less": [1, 2]}}, "must have a shape like"),
        ({"h": 1e-12}, "steps on each"),
        ({"limits": pdifmp.Limits(memory_gb=1e-6)}, "GB of memory"),
    ],
)
def test_no_error_advises_an_argument_that_the_call_lacks(call, changes, message):
    parts = {"params": {"rate": 2, "less": 0}, "rate": lambda t, y, v, p: p.rate - p.less}
    case = Case(Model(**COUNTER.__getstate__() | parts), count, call, None)
    with pytest.raises((ValueError, pdifmp.SimulationError), match=message) as caught:
        case.intervals(seed=1, **changes)
    for argument in ("clip_rate", "noise_step", "first_path", "per_path"):
        assert argument not in str(caught.value)
