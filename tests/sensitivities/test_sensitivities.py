"""`sensitivity` and `sobol` against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp import Boundary, Model, Timer
from tests.inference.cases import COUNTER, EXACT, OU
from tests.support import FOUR_SIGMA, standard_error

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"threads": 1, "progress": False}
BOUNDED = Model(**COUNTER.__getstate__() | {"rate_bound": lambda t, y, v, p: p.rate})


def count(run):
    return run.v[:, -1, 0]


def end(run):
    return run.y[:, -1, 0]


def assert_within(estimate, low, high, exact):
    assert (abs(estimate - exact) <= 4 * standard_error(low, high) + 1e-12).all(), (estimate, exact)


def assert_derivatives(table, exact):
    assert_within(table.derivative, table.low, table.high, np.array(exact))


def assert_covered(lows, highs, exact):
    misses = sum(not low <= exact <= high for low, high in zip(lows, highs, strict=True))
    assert stats.binomtest(misses, len(lows), 0.05).pvalue > FOUR_SIGMA
    # Nor are they too wide.
    spread = np.std(np.add(lows, highs) / 2, ddof=1) / np.mean(standard_error(lows, highs))
    assert abs(spread - 1) < 4 / math.sqrt(2 * len(lows))


def test_a_diffusion_with_a_parameter_at_zero_and_one_without_effect():
    table = pdifmp.sensitivity(OU, lambda run: end(run) ** 2 + end(run), t_end=1, seed=1, **EXACT)
    variance = (1 - math.exp(-2)) / 2
    assert table.parameter.tolist() == ["r", "m", "s", "tau"]
    assert_derivatives(table, [math.exp(-2) - variance, 1 - math.exp(-1), 2 * variance, 0])
    assert (
        table.elasticity.tolist()
        == (table.derivative * table.value / table.attrs["settings"]["mean"]).tolist()
    )


@pytest.mark.parametrize("model", [COUNTER, BOUNDED])
@pytest.mark.parametrize("rate", [0, 2])
def test_jumps_with_and_without_a_bound_and_at_a_rate_of_zero(model, rate):
    settings = {"wrt": "rate", "params": {"rate": rate}, "t_end": 3, "seed": 1, **QUIET}
    table = pdifmp.sensitivity(model, lambda run: count(run) ** 2, paths=40_000, **settings)
    assert_derivatives(table, [3 + 18 * rate])
    assert table.high[0] - table.low[0] < 0.5 * table.derivative[0]


def test_the_upper_edge_of_a_range():
    model = Model(**COUNTER.__getstate__() | {"ranges": {"rate": (0, 2)}})
    assert_derivatives(pdifmp.sensitivity(model, count, t_end=3, seed=1, **QUIET), [3])


def test_the_place_of_a_wall():
    wall = Boundary(lambda t, y, v, p: p.level - y[0], "stop")
    model = Model(
        state=["w"], y0=0, params={"level": 1}, diffusion=lambda *_: 1, boundaries={"wall": wall}
    )
    table = pdifmp.sensitivity(model, lambda run: run.stopped_at < 1, t_end=1, h=0.05, seed=1)
    assert_derivatives(table, [-2 * stats.norm.pdf(1)])


def test_the_step_shrinks_for_a_parameter_that_is_large_beside_its_scale():
    look = Timer(at=[1], effect=lambda t, y, v, p, u: (y, (math.sin(p.phase),)))
    model = Model(discrete=["n"], params={"phase": 30}, timers={"look": look})
    row = pdifmp.sensitivity(model, count, t_end=1, paths=2, seed=1).iloc[0]
    assert row.low <= math.cos(30) <= row.high < row.low + 1e-5


def test_the_intervals_of_derivatives_are_honest():
    settings = {"t_end": 1, "paths": 2000, **QUIET}
    rows = [pdifmp.sensitivity(BOUNDED, count, seed=seed, **settings).iloc[0] for seed in range(80)]
    assert_covered(np.array([x.low for x in rows]), np.array([x.high for x in rows]), 1)


def test_too_few_changed_paths_are_no_interval():
    with pytest.warns(RuntimeWarning, match=r"rate changes the outcome on \d of 50 paths"):
        pdifmp.sensitivity(COUNTER, lambda run: count(run) > 5, t_end=1, paths=50, seed=1)


def test_ishigamis_function_with_noise():
    def drift(t, y, v, p):
        return math.sin(p.a) + 7 * math.sin(p.b) ** 2 + 0.1 * p.c**4 * math.sin(p.a)

    params = dict.fromkeys("abc", 0)
    model = Model(state=["x"], y0=0, params=params, drift=drift, diffusion=lambda *_: 2)
    over = dict.fromkeys("abc", (-math.pi, math.pi))
    table = pdifmp.sobol(model, end, over=over, t_end=1, h=1, paths=50_000, seed=1, **QUIET)

    a, b, ac = (1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, math.pi**8 * 8 / 22500
    whole = a + b + ac + 4
    assert table.parameter.tolist() == ["a", "b", "c", "noise"]
    assert_within(table["first"], table.first_low, table.first_high, np.array([a, b, 0, 4]) / whole)
    assert_within(
        table.total, table.total_low, table.total_high, np.array([a + ac, b, ac, 4]) / whole
    )


@pytest.mark.parametrize("model", [COUNTER, BOUNDED])
def test_the_intervals_of_indices_are_honest(model):
    """A Poisson count whose rate is uniform on (0, 6) has the variance 3 + 3."""
    settings = {"over": {"rate": (0, 6)}, "t_end": 1, "paths": 500, **QUIET}
    tables = [pdifmp.sobol(model, count, seed=seed, **settings) for seed in range(60)]
    for row, index in ((0, "first"), (1, "total")):
        lows, highs = (
            np.array([x[f"{index}_{end}"][row] for x in tables]) for end in ("low", "high")
        )
        assert_covered(lows, highs, 0.5)


def test_the_noise_stays_frozen_when_a_parameter_moves_only_the_bound():
    parts = {"params": {"rate": 2, "spare": 1}, "rate_bound": lambda t, y, v, p: p.rate + p.spare}
    model = Model(**COUNTER.__getstate__() | parts)
    table = pdifmp.sobol(model, count, over={"spare": (0, 5)}, t_end=1, paths=200, seed=1)
    assert table.total[0] == 0


def test_an_outcome_with_heavy_tails_is_doubted():
    with pytest.warns(RuntimeWarning, match="one path holds.*logarithm"):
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


@pytest.mark.parametrize("paths", [50, 2000])
def test_a_mean_that_leaps_has_no_derivative(paths):
    capped = {"params": {"cap": 3, "spare": 1}, "rate": lambda t, y, v, p: 2 * (v[0] < p.cap)}
    model, settings = Model(**COUNTER.__getstate__() | capped), {"t_end": 3, "seed": 1, **QUIET}
    with pytest.warns(RuntimeWarning, match="the mean leaps at cap = 3") as caught:
        cap, spare = pdifmp.sensitivity(model, count, paths=paths, **settings).itertuples()
    assert np.isnan([cap.derivative, cap.low, cap.high, cap.elasticity]).all()
    # Nothing reads the other, so more paths would not help.
    assert (len(caught), spare.low, spare.high) == (1, 0, 0)
    with pytest.warns(RuntimeWarning, match="of cap changes the outcome on 0 .*raise paths"):
        pdifmp.sensitivity(model, count, paths=paths, params={"cap": 2.5}, **settings)


def test_a_flat_point_is_no_leap():
    model = Model(state=["x"], y0=1, params={"a": 0}, drift=lambda t, y, v, p: p.a**3)
    found = pdifmp.sensitivity(model, end, t_end=1, h=1, paths=2, seed=1, **QUIET)
    assert abs(found.derivative[0]) < 1e-9
