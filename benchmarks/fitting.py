"""Filters and fits."""

import logging
import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import stats

import pdifmp
from benchmarks.problems import Row, agree
from benchmarks.timing import Timing, compare, seconds, use_cores
from tests.inference import cases

QUIET: dict[str, Any] = {"threads": 1, "progress": False}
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
    for particles, steps, target in ((100_000, 1, 2.5), (10_000, 50, 2.5), (1000, 50, 2)):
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


def fit() -> Iterator[Row]:
    """The target is a minute."""
    data, prior = cases.ou_data(100, seed=1), {"r": (0.05, 4), "s": (0.1, 4)}

    def work() -> Any:
        settings = {"prior": prior, "h": 0.02, "seed": 1, "threads": 2, "progress": False}
        return pdifmp.fit(cases.OU, data, cases.noisy, **settings)

    use_cores(2)
    timing = Timing.of([(seconds(work), 60.0) for _ in range(3)])
    use_cores(1)
    yield Row("a fit of 2 parameters to 100 rows, h = 0.02, 2 cores", "a minute", 1, None, timing)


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
