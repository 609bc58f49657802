"""The filter against exact likelihoods, for each kind of model."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import pdifmp
from pdifmp import Boundary, Model, Timer
from tests.engine.test_networks import RING, SPEEDS, STEP, N
from tests.inference import cases
from tests.inference.cases import COUNTER, EXACT, OU, assert_near, counted, kalman, noisy, ou_data
from tests.support import FOUR_SIGMA, assert_mean

pytestmark = pytest.mark.filterwarnings("error")


def test_it_follows_the_kalman_filter_row_by_row():
    data = ou_data(30, seed=1)
    found = pdifmp.likelihood(OU, data, noisy, particles=50_000, seed=1, **EXACT)
    exact, means, variances = kalman(data)
    assert_near(found, exact)
    assert found.table.loglik.sum() == pytest.approx(found.loglik)

    spread, table = np.sqrt(variances), found.table
    assert (abs(table.x - means) < 4 * spread * np.sqrt(2 / table.ess)).all()
    # The band is read from 2,000 particles, whose 2.5% point has an error of 0.06 spreads.
    assert_mean((table.x_high - means) / spread, 1.96)
    assert_mean((table.x_low - means) / spread, -1.96)


def test_the_great_tits():
    def lognormal(t, y, v, p, row):
        return stats.lognorm.logpdf(row.pairs, p.tau, scale=np.exp(y[0]))

    params = {"m": math.log(190), "s": 0.3, "tau": 0.15}
    start = {"time": "year", "t_start": 1959, "y0": math.log(150), "params": params}
    found = pdifmp.likelihood(OU, cases.TITS, lognormal, particles=10**5, seed=1, **start, **EXACT)
    assert found.error < 0.05
    assert_near(found, -142.92509)


def test_the_plague_at_eyam():
    found = pdifmp.likelihood(cases.SIR, cases.EYAM, cases.exactly, particles=200_000, seed=1)
    assert_near(found, -40.58193)
    assert found.table.S.tolist() == cases.EYAM.S.tolist()


@pytest.mark.parametrize(
    ("particles", "params"), [(800, {}), (4000, {}), (600, {"r": 0.05, "s": 0.2, "tau": 1.0})]
)
def test_the_error_is_honest_and_the_likelihood_unbiased(particles, params):
    warnings.filterwarnings("ignore", "independent filters disagree")
    data, seeds = ou_data(30, seed=2, **params), 60
    found = [
        pdifmp.likelihood(OU, data, noisy, particles=particles, params=params, seed=seed, **EXACT)
        for seed in range(seeds)
    ]
    gaps = np.array([one.loglik for one in found]) - kalman(data, **params)[0]
    assert_mean(np.exp(gaps), 1)
    ratio = gaps.var(ddof=1) / np.mean([one.error**2 for one in found])
    low, high = stats.chi2(seeds - 1).ppf([FOUR_SIGMA / 2, 1 - FOUR_SIGMA / 2]) / (seeds - 1)
    assert low < ratio < high


@pytest.mark.parametrize("particles", [2, 24])
def test_no_pair_of_opposite_particles_spans_two_filters(particles):
    """Filters that shared their pairs would agree, on a row that is symmetric about the start."""
    warnings.filterwarnings("ignore", "independent filters disagree")
    data, settings = pd.DataFrame({"t": [1], "z": [0]}), EXACT | {"particles": particles}
    found = [pdifmp.likelihood(OU, data, noisy, seed=seed, **settings) for seed in range(40)]
    scores = np.array([(one.loglik - kalman(data)[0]) / one.error for one in found])
    assert np.count_nonzero(abs(scores) > 2) <= stats.binom.isf(FOUR_SIGMA, 40, 0.05)


def test_the_heavy_tail_of_the_influenza_draws_a_warning():
    for seed in range(3):
        with pytest.warns(RuntimeWarning, match="independent filters disagree"):
            pdifmp.likelihood(
                cases.INFLUENZA, cases.IN_BED, cases.in_bed, particles=4000, seed=seed
            )


def test_a_line_that_is_drawn_at_the_start_is_right_or_doubted():
    """Few particles that are drawn blindly come near the line."""
    # A timer that may fire twice is not guided.
    draw = Timer(at=[0, 2], effect=lambda t, y, v, p, u: (y, stats.norm.ppf(u)), marks=2)
    model, t = Model(discrete=["a", "b"], v0=[0, 0], timers={"start": draw}), np.linspace(0, 1, 21)
    data = {"t": t, "z": 0.5 - t + np.random.default_rng(1).normal(0, 0.1, 21)}

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, v[0] + v[1] * t, 0.1)

    exact = stats.multivariate_normal(0 * t, 1 + np.outer(t, t) + 0.01 * np.eye(21))
    found = pdifmp.likelihood(model, data, observe, seed=1)
    assert found.settings["particles"] > 10_000
    assert_near(found, exact.logpdf(data["z"]))
    with pytest.warns(RuntimeWarning, match="independent filters disagree"):
        pdifmp.likelihood(model, data, observe, particles=2000, seed=1)


def test_the_size_of_the_audit_changes_no_result(monkeypatch):
    def loglik():
        return pdifmp.likelihood(OU, ou_data(30, seed=1), noisy, seed=1, **EXACT).loglik

    before = loglik()
    monkeypatch.setattr("pdifmp.inference.smc.running._FEWEST_AUDITED", 25)
    assert loglik() == before


def test_a_default_start_far_before_the_data_is_doubted():
    data = pd.DataFrame({"t": range(1960, 1970), "z": 0.0})
    with pytest.warns(
        RuntimeWarning, match="gap before the first row, at t = 1960, is 218"
    ) as seen:
        assert pdifmp.likelihood(OU, data, noisy, seed=1, **EXACT).warnings
    assert seen[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="gap before the first row"):
        assert pdifmp.fit(OU, data, noisy, prior={"m": (-3, 3)}, draws=20, seed=1, **EXACT).warnings
    for t_start in (0, 1959):
        assert not pdifmp.likelihood(OU, data, noisy, t_start=t_start, seed=1, **EXACT).warnings


def test_series_add_up_in_any_order_and_for_any_threads():
    parts = {name: ou_data(8, seed=k) for k, name in enumerate("abc")}
    data = pd.concat(parts, names=["cell"]).reset_index(level=0).reset_index(drop=True)
    found = pdifmp.likelihood(OU, data, noisy, by="cell", seed=1, **EXACT)
    assert_near(found, sum(kalman(part)[0] for part in parts.values()))

    shuffled = data.sample(frac=1, random_state=0)
    again = pdifmp.likelihood(OU, shuffled, noisy, by="cell", seed=1, **EXACT | {"threads": 3})
    assert again.table.index.equals(shuffled.index)
    pd.testing.assert_frame_equal(again.table.sort_index(), found.table, check_index_type=False)


def test_one_large_filter_is_the_same_for_any_threads():
    settings = {"h": 0.005, "particles": 10_001, "seed": 1}
    one, two = (
        pdifmp.likelihood(OU, ou_data(3, seed=1), noisy, threads=n, **settings) for n in (1, 2)
    )
    assert one.table.equals(two.table)


def test_missing_values_a_row_at_the_start_and_two_rows_at_one_time():
    data = pd.DataFrame({"t": [0, 0.3, 0.1 * 3, 1, 2, 2.5], "z": [0.4, 0.5, 0.9, None, -1, None]})
    found = pdifmp.likelihood(OU, data.assign(note="x", spare=1), noisy, seed=1, **EXACT)
    assert_near(found, kalman(data)[0])
    assert found.table.loglik[0] == pytest.approx(stats.norm.logpdf(0.4, 0, 0.5))
    assert found.table.loglik[[3, 5]].tolist() == [0, 0]


@pytest.mark.parametrize("rate_bound", [None, 5])
def test_counts_since_the_last_row_even_if_that_is_missing(rate_bound):
    data = pd.DataFrame({"t": [1, 1.5, 3, 3, 4, 5], "n": [2, 0, 4, 4, None, 1]})
    found = pdifmp.likelihood(COUNTER, data, counted, reset="n", rate_bound=rate_bound, seed=1)
    assert_near(found, stats.poisson.logpmf([2, 0, 4, 1], [2, 1, 3, 2]).sum())


def test_a_hidden_switch_whose_rate_depends_on_the_state():
    rates, data = np.array([0.7, 1.9]), ou_data(12, seed=3)
    model = Model(
        discrete=["on"],
        params={"tau": 0.5, "rates": rates},
        rate=lambda t, y, v, p: p.rates[int(v[0])],
        jump=lambda t, y, v, p, u: (y, (1 - v[0],)),
    )
    law, exact, generator = np.array([1.0, 0]), 0, np.array([[-1, 1], [1, -1]]) * rates[:, None]
    for gap, z in zip(np.diff(data.t, prepend=0), data.z, strict=True):
        law = law @ linalg.expm(gap * generator) * stats.norm.pdf(z, [0, 1], 0.5)
        exact, law = exact + math.log(law.sum()), law / law.sum()

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, v[0], p.tau)

    assert_near(pdifmp.likelihood(model, data, observe, seed=1), exact)


def test_a_large_network():
    """One walker goes round a ring, and each row says where it is."""
    model, places = Model(**RING.__getstate__() | {"v0": np.eye(N)[0]}), [0, 1, 1, 4, 6]
    data = {"t": [0, 1, 1.5, 5, 8], "place": places}

    def observe(t, y, v, p, row):
        return 0.0 if np.arange(N) @ v == row.place else -math.inf

    moves = [linalg.expm(gap * SPEEDS[:, None] * STEP) for gap in np.diff(data["t"])]
    exact = sum(math.log(x[i, j]) for x, i, j in zip(moves, places, places[1:], strict=False))
    assert_near(pdifmp.likelihood(model, data, observe, seed=1), exact)


@pytest.mark.parametrize("h", [0.01, 1])
def test_a_diffusion_with_frequent_jumps_from_a_row_at_the_start(h):
    """With h = 1 the paths go at their own pace. x − n is a Wiener process."""
    moving = {"state": ["x"], "y0": 0, "diffusion": lambda t, y, v, p: 1}
    moving["jump"] = lambda t, y, v, p, u: (y + 1, (v[0] + 1,))
    model = Model(**COUNTER.__getstate__() | moving)
    data = pd.DataFrame({"t": [0, 1.5, 4], "n": [0, 2, 8], "z": [0.2, 2.5, 7]})

    def observe(t, y, v, p, row):
        return counted(t, y, v, p, row) + stats.norm.logpdf(row.z, y[0])

    exact = stats.multivariate_normal(data.n, np.minimum.outer(*[data.t.values] * 2) + np.eye(3))
    exact = exact.logpdf(data.z) + stats.poisson.logpmf([2, 6], [3, 5]).sum()
    assert_near(pdifmp.likelihood(model, data, observe, h=h, rate_bound=3, seed=1), exact)


def test_a_stopped_particle_stays_stopped():
    """W is absorbed at 1, and each row says whether it has been."""
    wall = Boundary(lambda t, y, v, p: 1 - y[0], "stop")
    model = Model(state=["w"], y0=0, diffusion=lambda t, y, v, p: 1, boundaries={"wall": wall})
    data = {"t": [0.5, 1, 2, 3], "absorbed": [0, 0, 1, 1]}

    def observe(t, y, v, p, row):
        return 0.0 if (y[0] > 1 - 1e-9) == (row.absorbed == 1) else -math.inf

    found = pdifmp.likelihood(model, data, observe, h=0.05, seed=1)
    assert_near(found, math.log(2 * (stats.norm.sf(1 / math.sqrt(2)) - stats.norm.sf(1))))
    assert found.table.loglik[3] == 0


@pytest.mark.parametrize("first_row", [0, 0.05])
def test_timers_fire_once_whether_on_a_row_or_between_two(first_row):
    def add(amount):
        return lambda t, y, v, p, u: (y, (v[0] + amount, v[1]))

    timers = {
        "listed": Timer(at=[0, 0.25, 0.3], effect=add(1)),
        "regular": Timer(every=0.1, effect=add(10)),
        "delay": Timer(
            at=lambda t, y, v, p: v[1], effect=lambda t, y, v, p, u: (y, (v[0] + 100, t + 0.2))
        ),
    }
    model = Model(discrete=["n", "due"], v0=[0, 0.2], timers=timers)
    data = {"t": [first_row, 0.2, 0.3, 0.1 * 7], "n": [1, 121, 133, 373]}
    assert pdifmp.likelihood(model, data, counted, particles=4, seed=1).loglik == 0


def test_a_timer_at_the_start_draws_a_random_start():
    draw = Timer(at=[0], effect=lambda t, y, v, p, u: (2 * stats.norm.ppf(u[0]), v), marks=1)
    model = Model(**OU.__getstate__() | {"timers": {"start": draw}})
    data = pd.DataFrame({"t": [0, 0, 1], "z": [1.5, 1.1, 0.2]})
    assert_near(pdifmp.likelihood(model, data, noisy, seed=1, **EXACT), kalman(data, variance=4)[0])


def test_a_timer_that_a_row_would_put_off_is_refused():
    tick = Timer(at=lambda t, y, v, p: t + 2, effect=lambda t, y, v, p, u: (y, (v[0] + 1,)))
    model = Model(discrete=["n"], timers={"tick": tick})
    with pytest.raises(ValueError, match="timer 'tick' changes between events"):
        pdifmp.likelihood(model, {"t": [1, 3], "n": [0, 1]}, counted, seed=1)


def test_a_density_that_underflows_works_and_is_doubted():
    data = pd.DataFrame({"t": [1, 2], "z": [0, 60]})
    with pytest.warns(RuntimeWarning, match=r"filters disagree.*row 1.*raise particles"):
        found = pdifmp.likelihood(OU, data, noisy, particles=10_000, seed=1, **EXACT)
    assert -10_000 < found.loglik < -1000
    assert "raise particles" in repr(found)


def test_a_density_that_is_nan_for_some_particles_counts_them():
    def observe(t, y, v, p, row):
        return 0 * math.log(y[0]) + row.z

    with pytest.warns(RuntimeWarning, match=r"NaN for \d,\d+ particles.*row 0.*raises ValueError"):
        found = pdifmp.likelihood(OU, {"t": [1], "z": [0]}, observe, seed=1, **EXACT)
    assert_near(found, math.log(0.5))
    assert found.table.failed[0] == round(16 * 626 * (1 - math.exp(found.loglik)))


def test_a_particle_that_fails_has_no_weight_and_is_explained():
    model = Model(**COUNTER.__getstate__() | {"rate": lambda t, y, v, p: 1 - 2 * v[0]})
    with pytest.warns(RuntimeWarning, match="particles failed.*rate is negative"):
        found = pdifmp.likelihood(model, {"t": [1, 2]}, lambda t, y, v, p, row: 0, seed=1)
    assert_near(found, -2)


def test_a_diffusion_that_fails_is_explained():
    model = Model(state=["x"], y0=0.1, diffusion=lambda t, y, v, p: np.sqrt(y[0]))
    with pytest.warns(RuntimeWarning, match=r"particles failed.*sqrt\(-"):
        found = pdifmp.likelihood(model, {"t": [2]}, lambda t, y, v, p, row: 0, h=1, seed=1)
    assert_near(found, stats.norm.logcdf(math.sqrt(0.1)))


@pytest.mark.parametrize(
    ("observe", "error", "message"),
    [
        (lambda t, y, v, p, row: math.log(row.z), pdifmp.SimulationError, r"all 10,000.*row 1 "),
        (lambda t, y, v, p, row: math.inf, pdifmp.SimulationError, r"row 0 .*gives inf"),
        (lambda t, y, v, p, row: row.z + row.w, ValueError, r"row 0 .*lacks w.*isnan"),
        (lambda t, y, v, p, row: row.zz, ValueError, r"column 'zz'; did you mean 'z'"),
        (lambda t, y, v, p, row: row["size (mm)"], ValueError, r"write row\.size_mm, not"),
        (lambda t, y, v, p, row: p.taus, ValueError, r"parameter 'taus'; did you mean 'tau'"),
        (lambda t, y, v, p, row: row.note, ValueError, r"row 1 of the data has note = '<5'"),
        (lambda t, y, v, p, row: y[0] == row.z, ValueError, "log density, not True or False"),
        (lambda t, y, v, p: 0, ValueError, r"observe must take \(t, y, v, p, row\)"),
        (lambda t, y, v, p, row: np.random.rand(), ValueError, "random"),  # noqa: NPY002
    ],
)
def test_a_wrong_observe_is_named(observe, error, message):
    data = {"t": [1, 2], "z": [1, -1], "w": [None, 1], "note": ["3", "<5"]}
    with pytest.raises(error, match=message):
        pdifmp.likelihood(OU, data, observe, particles=10_000, seed=1, **EXACT)


def test_a_blank_cell_that_is_only_compared_is_named():
    def careless(t, y, v, p, row):
        return math.log(0.9 if (y[0] > row.dose) == (row.seen == 1) else 0.1)

    def careful(t, y, v, p, row):
        return 0.0 if math.isnan(row.seen) else careless(t, y, v, p, row)

    def flagged(t, y, v, p, row):
        return 0.0 if row.dose > 0 else careless(t, y, v, p, row)

    data = {"t": [1, 2], "dose": [0, 1], "seen": [1, None]}
    with pytest.warns(RuntimeWarning, match=r"row 1 .* lacks seen.*math.isnan\(row.seen\)"):
        pdifmp.likelihood(OU, data, careless, seed=1, **EXACT)
    for observe in (careful, flagged):
        found = pdifmp.likelihood(OU, data, observe, seed=1, **EXACT)
        assert not found.warnings
        assert_near(found, math.log(0.5))
    with pytest.raises(pdifmp.SimulationError, match=r"row 1 .*It lacks I, .*isnan\(row.I\)$"):
        pdifmp.likelihood(
            cases.SIR, {"t": [0, 0.5], "S": [254, 235], "I": [7, None]}, cases.exactly, seed=1
        )


def test_a_blank_that_a_comparison_takes_for_censored_is_named():
    def observe(t, y, v, p, row):
        return (
            stats.norm.logpdf(row.x, y[0]) if row.x > row.lod else stats.norm.logcdf(row.lod, y[0])
        )

    with pytest.warns(RuntimeWarning, match=r"row 1 .* lacks x.*math.isnan\(row.x\)"):
        pdifmp.likelihood(OU, {"t": [1, 2], "x": [1, None], "lod": 0}, observe, seed=1, **EXACT)


@pytest.mark.parametrize("x", [[None, 1], [None, None]])
@pytest.mark.parametrize(
    "is_blank",
    [math.isnan, lambda x: x != x, lambda x: not np.isfinite(x), lambda x: np.isnan(2 * x)],
)
def test_a_blank_that_observe_gives_a_meaning_is_scored(is_blank, x):
    def observe(t, y, v, p, row):
        return stats.norm.logcdf(-1) if is_blank(row.x) or row.x < -1 else stats.norm.logpdf(row.x)

    found = pdifmp.likelihood(Model(discrete=["n"]), {"t": [1, 2], "x": x}, observe, seed=1)
    assert found.table.loglik[0] == pytest.approx(stats.norm.logcdf(-1))


def test_nansum_leaves_out_a_blank_without_a_warning():
    def observe(t, y, v, p, row):
        return np.nansum([stats.norm.logpdf(row.a), stats.lognorm.logpdf(row.b, 1)])

    data = {"t": [1, 2, 3], "a": [0, None, None], "b": [None, 1, None]}
    found = pdifmp.likelihood(Model(discrete=["n"]), data, observe, seed=1)
    assert found.loglik == pytest.approx(2 * stats.norm.logpdf(0))


def test_an_observe_that_cannot_be_traced_runs_in_python():
    def observe(t, y, v, p, row):
        return -(float(f"{row.z - y[0]:.17g}") ** 2) * 2 - math.log(0.5 * math.sqrt(2 * math.pi))

    data = ou_data(4, seed=1).assign(spare=1.0)
    data.loc[2, "z"] = None
    with pytest.warns(pdifmp.PythonFallbackWarning, match="observe"):
        found = pdifmp.likelihood(OU, data, observe, particles=300, seed=1, **EXACT)
    traced = pdifmp.likelihood(OU, data, noisy, particles=300, seed=1, **EXACT)
    assert found.loglik == pytest.approx(traced.loglik)


def test_an_observe_that_remembers_its_calls_is_refused():
    seen = []

    def observe(t, y, v, p, row):
        seen.append(f"{y[0]:.3f}")
        return -abs(row.z - y[0]) - (len(seen) > 500)

    warnings.simplefilter("ignore", pdifmp.PythonFallbackWarning)
    with pytest.raises(ValueError, match=r"observe.* is refused.*remembers"):
        pdifmp.likelihood(OU, ou_data(4, seed=1), observe, particles=300, seed=1, **EXACT)


@pytest.mark.parametrize("where", ["observe", "drift"])
def test_the_audit_catches_a_graph_that_is_wrong_only_where_the_data_lead(where, monkeypatch):
    """The tracer is made to mistake one function, once x has passed 50."""
    from pdifmp.compiler import graph
    from pdifmp.compiler.trace import tracing

    def mistaken(function, *args):
        (first,) = trace_function(function, *args)
        is_far = function.arguments["y"][0] > 50
        return (graph.where(is_far, first + 1, first) if function.name == where else first,)

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, y[0])

    model = Model(state=["x"], y0=0, drift=lambda t, y, v, p: 30)
    data, trace_function = {"t": [1, 2, 3, 4], "z": [30, 60, 90, 120]}, tracing.trace_function
    monkeypatch.setattr(tracing, "trace_function", mistaken)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = pdifmp.likelihood(model, data, observe, h=1, particles=10, seed=1)
    assert found.loglik == pytest.approx(4 * stats.norm.logpdf(0))
    assert [where in str(x.message) and "audit" in str(x.message) for x in caught] == [True]


def test_a_request_past_the_limits_is_refused_at_once():
    with pytest.raises(ValueError, match=r"past the limit.*particles"):
        pdifmp.likelihood(OU, ou_data(5, seed=1), noisy, h=1e-9, particles=10**6, seed=1)
    with pytest.raises(
        ValueError, match=r"GB of memory.*use fewer paths, which here are the particles"
    ):
        pdifmp.likelihood(OU, ou_data(5, seed=1), noisy, particles=10**11, seed=1, **EXACT)


def test_a_long_leg_shows_its_progress_and_can_be_interrupted():
    def interrupt(done):
        if done > 0:
            raise KeyboardInterrupt

    for model in (OU, pdifmp.models.glioma):
        with pytest.raises(KeyboardInterrupt):  # it would take hours
            pdifmp.likelihood(
                model, {"t": [10]}, lambda t, y, v, p, row: 0, h=1e-7, seed=1, progress=interrupt
            )
