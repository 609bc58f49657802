"""Filters and fits."""

import logging
import math
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy import stats

import pdifmp
from benchmarks.problems import Row, agree
from benchmarks.timing import Timing, compare, seconds, use_cores
from tests.inference import cases

QUIET: dict[str, Any] = {"threads": 1, "progress": False}
TWO_CORES: dict[str, Any] = {"threads": 2, "progress": False, "seed": 1}
R, K, S, TAU, START = 1.0, math.log(190), 0.3, 0.15, math.log(150)
TITS = {"t": np.arange(1.0, 28), "z": np.log(cases.TITS.pairs.to_numpy())}
SEEDS = range(12)


def _ours(particles: int, steps: int, seed: int = 1) -> float:
    own = {"params": {"r": R, "m": K, "s": S, "tau": TAU}, "y0": START, "particles": particles}
    found = pdifmp.likelihood(cases.OU, TITS, cases.noisy, h=1 / steps, seed=seed, **own, **QUIET)
    return found.loglik


def _numpy(particles: int, steps: int, seed: int = 1) -> float:
    """It gives the log likelihood alone: no error, no band, and no checks."""
    rng, h = np.random.default_rng(seed), 1 / steps
    x, loglik, places = np.full(particles, START), 0.0, np.arange(particles)
    for z in TITS["z"]:
        for _ in range(steps):
            x += R * h * (K - x) + S * math.sqrt(h) * rng.standard_normal(particles)
        logs = -0.5 * ((z - x) / TAU) ** 2
        ends = np.exp(logs - (greatest := logs.max())).cumsum()
        loglik += greatest + math.log(ends[-1] / particles / TAU / math.sqrt(2 * math.pi))
        x = x[np.searchsorted(ends, (rng.random() + places) * (ends[-1] / particles))]
    return loglik


@numba.njit
def _plague(rng: np.random.Generator, rows: np.ndarray, particles: int) -> float:
    """Each row is met exactly, so all particles that live on are alike."""
    loglik = 0.0
    for k in range(1, len(rows)):
        hits = 0
        for _ in range(particles):
            t, s, i = rows[k - 1]
            while i:
                infect, total = 0.019 * s * i, (0.019 * s + 3.204) * i
                if (t := t + rng.standard_exponential() / total) > rows[k, 0]:
                    break
                s, i = (s - 1, i + 1) if rng.random() * total < infect else (s, i - 1)
            hits += s == rows[k, 1] and i == rows[k, 2]
        loglik += np.log(hits / particles)
    return loglik


def filters() -> Iterator[Row]:
    for particles, steps, target in ((100_000, 1, 2.5), (10_000, 50, 4), (1000, 50, 2)):
        name = f"a filter of 27 rows, {particles:,} particles, h = {1 / steps:g}"
        ours, theirs = (partial(work, particles, steps) for work in (_ours, _numpy))
        agree(name, *([work(seed) for seed in SEEDS] for work in (ours, theirs)))
        yield Row(name, "NumPy", target, None, compare(ours, theirs))

    def eyam(seed: int = 1) -> float:
        problem = cases.SIR, cases.EYAM, cases.exactly
        return pdifmp.likelihood(*problem, particles=20_000, seed=seed, **QUIET).loglik

    rng = np.random.Generator(np.random.SFC64(1))
    scalar = partial(_plague, rng, cases.EYAM.to_numpy(float), 20_000)
    name = "a filter of Eyam, 20,000 particles"
    agree(name, [eyam(seed) for seed in SEEDS], [scalar() for _ in SEEDS])
    yield Row(name, "scalar numba Gillespie", None, None, compare(eyam, scalar))


def _subjects() -> Any:
    """Fit a drug's absorption and elimination to twelve subjects, who have two random effects."""

    def draw(t: Any, y: Any, v: Any, p: Any, u: Any) -> Any:
        rate, volume = stats.norm.ppf(u)
        return y, (p.k * np.exp(p.k_spread * rate), p.V * np.exp(p.V_spread * volume))

    def observe(t: Any, y: Any, v: Any, p: Any, row: Any) -> Any:
        return stats.norm.logpdf(row.level, y[1] / v[1], p.tau)

    truth = {"ka": 1.5, "k": 0.08, "V": 0.45, "k_spread": 0.2, "V_spread": 0.2, "tau": 0.7}
    drug = pdifmp.Model(
        state=["gut", "blood"],
        discrete=["rate", "volume"],
        y0=["dose", 0],
        params=truth | {"dose": 1},
        drift=lambda t, y, v, p: (-p.ka * y[0], p.ka * y[0] - v[0] * y[1]),
        timers={"start": pdifmp.Timer(at=[0], effect=draw, marks=2)},
    )
    rng, times = np.random.default_rng(1), [0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24]
    doses = rng.uniform(3, 6, 12)
    run = pdifmp.simulate(drug, per_path={"dose": doses}, t_end=24, h=0.05, save_at=times, seed=3)
    levels = rng.normal(run.y[:, :, 1] / run.v[:, :, 1], truth["tau"])
    data = {"id": np.arange(12).repeat(11), "t": times * 12, "dose": doses.repeat(11)}
    prior = {name: stats.loguniform(value / 6, value * 6) for name, value in truth.items()}
    settings = {"by": "id", "per_series": {"dose": "dose"}, "prior": prior, "h": 0.05}
    return pdifmp.fit(drug, data | {"level": levels.ravel()}, observe, **settings, **TWO_CORES)


def _many_series(count: int) -> Any:
    parts = [cases.ou_data(3, seed, m=1).assign(series=seed) for seed in range(count)]
    prior, settings = {"m": (-10, 10), "s": stats.loguniform(0.1, 10)}, cases.EXACT | TWO_CORES
    return pdifmp.fit(cases.OU, pd.concat(parts), cases.noisy, by="series", prior=prior, **settings)


def _precise_rows(tau: float) -> Any:
    data, observe = cases.ou_data(200, seed=1, r=0.2, tau=tau), cases.noisy if tau else {"x": "z"}
    prior = {"r": (0.01, 2), "m": (-5, 5), "s": (0.1, 5)}
    return pdifmp.fit(
        cases.OU, data, observe, prior=prior, params={"tau": tau}, h=0.13, **TWO_CORES
    )


def _noisy_rows() -> Any:
    data, prior = cases.ou_data(100, seed=1), {"r": (0.05, 4), "s": (0.1, 4)}
    return pdifmp.fit(cases.OU, data, cases.noisy, prior=prior, h=0.02, **TWO_CORES)


def fit() -> Iterator[Row]:
    """Time whole fits on two cores, each against a number of seconds that a user would wait."""
    fits = {
        "2 parameters to 100 noisy rows, h = 0.02": (_noisy_rows, 5),
        "3 parameters to 200 precise rows": (partial(_precise_rows, 0.05), 20),
        "3 parameters to 200 exact rows": (partial(_precise_rows, 0), 20),
        "2 parameters to 10 series of 3 rows": (partial(_many_series, 10), 60),
        "2 parameters to 100 series of 3 rows": (partial(_many_series, 100), 60),
        "6 parameters to 12 subjects with 2 random effects": (_subjects, 120),
    }
    use_cores(2)
    for name, (work, target) in fits.items():
        with warnings.catch_warnings(action="ignore"):  # of coarse steps, which change no timing
            timing = Timing.of([(seconds(work), target) for _ in range(3 if target < 60 else 1)])
        yield Row(f"a fit of {name}, 2 cores", f"{target} s", 1, None, timing)
    use_cores(1)


# For ABC: 30 ends of an Ornstein–Uhlenbeck process. They are normal, so the posterior is known.
SERIES, ABC_STEPS, DRAWS = 30, 50, 300
_DECAY = 1 - 1 / ABC_STEPS
_GAIN = 1 - _DECAY**ABC_STEPS  # of the mean, over m
_SPREAD = math.sqrt((_DECAY ** (2 * np.arange(ABC_STEPS))).mean())  # over s
ENDS = np.random.default_rng(1).normal(_GAIN, _SPREAD, SERIES)


def _summaries(ends: np.ndarray) -> np.ndarray:
    return np.column_stack([ends, ends**2])


def _error(m: np.ndarray, s: np.ndarray, weights: np.ndarray) -> float:
    """The mean gap between a sample's distribution functions and the exact ones."""
    levels = np.arange(0.5, 100) / 100
    exact_m = stats.t(SERIES - 1, ENDS.mean(), stats.sem(ENDS)).ppf(levels) / _GAIN
    exact_s = np.sqrt(SERIES * ENDS.var() / stats.chi2(SERIES - 1).isf(levels)) / _SPREAD
    shares = [
        (x <= at[:, None]) @ weights / weights.sum() for x, at in ((m, exact_m), (s, exact_s))
    ]
    return float(np.mean(abs(np.array(shares) - levels)))


def _our_abc(seed: int) -> float:
    settings = {"prior": {"m": (-5, 5), "s": stats.loguniform(0.1, 10)}, "draws": DRAWS}
    settings |= {"t_end": 1, "h": 1 / ABC_STEPS, "seed": seed, **QUIET}
    draws = pdifmp.fit_abc(
        cases.OU, _summaries(ENDS), lambda run: _summaries(run.y[:, -1, 0]), **settings
    ).samples
    return _error(draws.m.to_numpy(), draws.s.to_numpy(), np.ones(DRAWS))


@numba.njit
def _ends(rng: np.random.Generator, m: float, s: float) -> np.ndarray:
    x = np.zeros(SERIES)
    for k in range(SERIES):
        for _ in range(ABC_STEPS):
            x[k] += (m - x[k]) / ABC_STEPS + s * rng.standard_normal() / math.sqrt(ABC_STEPS)
    return x


ACCURACY = 0.05  # well above what chance leaves, which more generations would not lower


def _pyabc(seed: int, is_enough: Callable[[float], bool]) -> float:
    """With a compiled simulator, and stopped by the exact posterior, which no user could do."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)  # noqa: NPY002
    rng, errors = np.random.Generator(np.random.SFC64(seed)), []

    def means(ends: np.ndarray) -> dict[str, float]:
        return {"x": ends.mean(), "square": ends @ ends / SERIES}

    sampler = pyabc.ABCSMC(
        lambda p: means(_ends(rng, p["m"], math.exp(p["log_s"]))),
        pyabc.Distribution(
            m=pyabc.RV("uniform", -5, 10), log_s=pyabc.RV("uniform", math.log(0.1), math.log(100))
        ),
        pyabc.AdaptivePNormDistance(scale_function=pyabc.distance.median_absolute_deviation),
        population_size=DRAWS,
        sampler=pyabc.SingleCoreSampler(),
    )

    def should_stop(t: int, **_: Any) -> bool:
        draws, weights = sampler.history.get_distribution(t=t)
        errors.append(_error(draws.m.to_numpy(), np.exp(draws.log_s.to_numpy()), weights))
        return is_enough(errors[-1]) or len(errors) == 15

    sampler.check_terminate = should_stop
    with tempfile.TemporaryDirectory() as folder:
        sampler.new(f"sqlite:///{folder}/abc.db", means(ENDS))
        sampler.run()
    return errors[-1]


def abc() -> Iterator[Row]:
    """pyabc stops at its first generation that is accurate enough, and ours by its own rule."""
    try:
        import pyabc  # noqa: F401
    except ImportError:
        print("pyabc is left out; `make bench` installs it", file=sys.stderr)
        return
    worst, theirs = max(map(_our_abc, range(5))), []
    _ends(np.random.Generator(np.random.SFC64(1)), 0.0, 1.0)  # compiles
    rounds = [
        (
            seconds(partial(_our_abc, seed)),
            seconds(lambda seed=seed: theirs.append(_pyabc(seed, lambda x: x <= ACCURACY))),
        )
        for seed in range(3)
    ]
    name = f"ABC of 2 parameters, to an error of {worst:.3f}"
    yield Row(name, f"pyabc with numba, to {max(theirs):.3f}", None, None, Timing.of(rounds))
