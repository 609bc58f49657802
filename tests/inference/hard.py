"""Hard posteriors, each with a truth that is worked out without pdifmp.

A case is a function that returns the arguments of `fit`, and the truth. The truth is a weighted set
of points: a fine grid, or exact draws. `make calibration` fits every case with ten seeds, and the
tests fit the quick ones with one.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from pdifmp import Model, Timer
from tests.inference import cases, hidden
from tests.inference.cases import OU, kalman, noisy, ou_data

EXACT_DRAWS = 400_000
EXACT = {"scheme": "exact", "h": 100.0}


class Truth(NamedTuple):
    values: dict  # for each parameter, its value at each point
    weights: np.ndarray
    log_evidence: float

    def mean(self, name):
        return np.average(self.values[name], weights=self.weights)

    def cdf(self, name):
        """Return the distribution function, with a grid point's mass spread about that point."""
        points, which = np.unique(self.values[name], return_inverse=True)
        mass = np.bincount(which, self.weights) / self.weights.sum()
        return lambda x: np.interp(x, points, mass.cumsum() - mass / 2)

    def sd(self, name):
        deviations = self.values[name] - self.mean(name)
        return math.sqrt(np.average(deviations**2, weights=self.weights))


def on_grid(prior, axes, loglik):
    """Integrate by the trapezoidal rule. `loglik` takes the parameters by name, as a mesh."""
    mesh = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))
    logs = loglik(**mesh)
    for name, points in axes.items():
        law = prior[name]
        law = stats.uniform(law[0], law[1] - law[0]) if isinstance(law, tuple) else law
        widths = np.diff([points[0], *(points[1:] + points[:-1]) / 2, points[-1]])
        logs = logs + law.logpdf(mesh[name]) + np.log(widths).reshape(mesh[name].shape)
    values = {name: np.broadcast_to(x, logs.shape).ravel() for name, x in mesh.items()}
    return Truth(values, special.softmax(logs).ravel(), special.logsumexp(logs))


def inside(low, high, count, spacing=np.linspace):
    """Return grid points that rounding cannot put beyond the ends of a prior."""
    return spacing(low + 1e-9 * (high - low), high - 1e-9 * (high - low), count)


def static(*names):
    """Return a model in which nothing moves, so that `observe` is the whole likelihood."""
    return Model(discrete=["unused"], params=dict.fromkeys(names, 1.0))


def least_squares(design, x, names, reach):
    """Return the truth of a regression, with flat priors on ±reach, and on (0, reach) for tau."""
    (rows, columns), rng = design.shape, np.random.default_rng(0)
    best, (squares,), *_ = np.linalg.lstsq(design, x)
    freedom, gram = rows - columns - 1, design.T @ design
    tau = np.sqrt(squares / rng.chisquare(freedom, EXACT_DRAWS))
    errors = rng.multivariate_normal(np.zeros(columns), np.linalg.inv(gram), EXACT_DRAWS)
    values = dict(zip(names, (best + tau[:, None] * errors).T, strict=True)) | {"tau": tau}
    evidence = special.gammaln(freedom / 2) - freedom / 2 * math.log(squares / 2) - math.log(2)
    evidence -= (rows - columns) / 2 * math.log(2 * math.pi) + np.linalg.slogdet(gram)[1] / 2
    evidence -= columns * math.log(2 * reach) + math.log(reach)
    return Truth(values, np.ones(EXACT_DRAWS), evidence)


def regression():
    """A parabola with unknown noise, under wide priors"""
    t = np.arange(1.0, 11)
    x = np.array([6.76, 7.73, 8.62, 8.25, 7.23, 6.38, 4.95, 2.27, -1.65, -5.63])

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.x, p.a + p.b * t + p.c * t**2, p.tau)

    prior = dict.fromkeys("abc", (-100, 100)) | {"tau": (0, 100)}
    arguments = {"model": static(*prior), "data": {"t": t, "x": x}, "observe": observe}
    return arguments | {"prior": prior}, least_squares(np.vander(t, 3, True), x, "abc", 100)


def linear(columns, rows):
    """Return a regression on so many correlated columns."""
    rng, names = np.random.default_rng(1), [f"b{k}" for k in range(columns)]
    design = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    x = design @ rng.normal(0, 3, columns) + rng.normal(0, 0.5, rows)
    data = pd.DataFrame(design, columns=names).assign(t=np.arange(rows), x=x)

    def observe(t, y, v, p, row):
        mean = sum(getattr(p, name) * getattr(row, name) for name in names)
        return stats.norm.logpdf(row.x, mean, p.tau)

    prior = dict.fromkeys(names, (-50, 50)) | {"tau": (0, 50)}
    arguments = {"model": static(*prior), "data": data, "observe": observe, "prior": prior}
    return arguments, least_squares(design, x, names, 50)


def nine_slopes():
    """Nine correlated slopes with unknown noise, under wide priors"""
    return linear(9, 30)


def sixty_parameters():
    """59 correlated slopes with unknown noise, under wide priors"""
    return linear(59, 150)


def oscillator():
    """A damped oscillator, whose frequency has many local optima"""
    t = np.arange(1, 41) / 2
    z = np.exp(-0.1 * t) * np.cos(3.1 * t) + np.random.default_rng(1).normal(0, 0.15, len(t))

    def turn(t, y, v, p, h, dw):
        cos, sin = math.cos(p.omega * h), math.sin(p.omega * h)
        return math.exp(-p.gamma * h) * np.array([cos * y[0] - sin * y[1], sin * y[0] + cos * y[1]])

    model = Model(
        state=["x", "u"],
        y0=[1, 0],
        params={"omega": 1, "gamma": 0.1, "tau": 1},
        drift=lambda t, y, v, p: (
            -p.gamma * y[0] - p.omega * y[1],
            p.omega * y[0] - p.gamma * y[1],
        ),
        exact_flow=turn,
    )

    def loglik(omega, gamma, tau):
        squares = sum(
            (x - np.exp(-gamma * s) * np.cos(omega * s)) ** 2 for s, x in zip(t, z, strict=True)
        )
        return -squares / 2 / tau**2 - len(t) * np.log(tau * math.sqrt(2 * math.pi))

    prior = {"omega": (0.1, 6), "gamma": (0, 2), "tau": (0, 5)}
    axes = {"omega": inside(2.9, 3.3, 161), "gamma": inside(0, 0.3, 121)}
    truth = on_grid(prior, axes | {"tau": inside(0.05, 0.35, 121)}, loglik)
    arguments = {"model": model, "data": {"t": t, "z": z}, "observe": noisy, "prior": prior}
    return arguments | EXACT, truth


def ridge():
    """A narrow, curved ridge: the data tell only a product"""

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, p.a * p.b, 0.05)

    prior = {"a": (0.1, 10), "b": (0.1, 10)}
    axes = {name: inside(0.1, 10, 1500, np.geomspace) for name in prior}
    truth = on_grid(prior, axes, lambda a, b: stats.norm.logpdf(4, a * b, 0.05))
    arguments = {"model": static(*prior), "data": {"t": [1], "z": [4]}, "observe": observe}
    return arguments | {"prior": prior}, truth


def two_modes():
    """Two narrow modes with 88% and 12% of the mass"""

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, p.m**2, 0.01) + stats.norm.logpdf(row.w, p.m + p.k, 0.1)

    def loglik(m, k):
        return stats.norm.logpdf(1, m**2, 0.01) + stats.norm.logpdf(0, m + k, 0.1)

    prior = {"m": stats.norm(1, 1), "k": (-10, 10)}
    axes = {"m": inside(-1.1, 1.1, 2201), "k": inside(-2, 2, 201)}
    arguments = {"model": static(*prior), "data": {"t": [1], "z": [1], "w": [0]}, "prior": prior}
    return arguments | {"observe": observe}, on_grid(prior, axes, loglik)


def absorption():
    """A drug's absorption and elimination, whose rates can change places"""
    t = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])

    def level(t, ka, ke, volume):
        return 100 * ka / volume * (np.exp(-ke * t) - np.exp(-ka * t)) / (ka - ke)

    z = level(t, 1.5, 0.15, 10) * np.exp(np.random.default_rng(1).normal(0, 0.15, len(t)))

    def observe(t, y, v, p, row):
        return stats.lognorm.logpdf(row.z, 0.15, scale=level(t, p.ka, p.ke, p.volume))

    def loglik(**mesh):
        pairs = zip(t, z, strict=True)
        return sum(stats.lognorm.logpdf(x, 0.15, scale=level(s, **mesh)) for s, x in pairs)

    rate = stats.loguniform(0.01, 10)
    prior = {"ka": rate, "ke": rate, "volume": stats.loguniform(0.1, 100)}
    axes = {"ka": np.geomspace(0.1, 4, 120), "ke": np.geomspace(0.101, 4.04, 120)}
    truth = on_grid(prior, axes | {"volume": np.geomspace(0.3, 20, 100)}, loglik)
    arguments = {"model": static(*prior), "data": {"t": t, "z": z}, "observe": observe}
    return arguments | {"prior": prior}, truth


def eight_schools():
    """The eight schools of Rubin (1981), with an effect for each"""
    x, error = np.array([28, 8, -3, 7, -1, 1, 18, 12]), np.array([15, 10, 16, 11, 9, 11, 10, 18])
    names, rng = [f"e{k}" for k in range(8)], np.random.default_rng(0)

    def observe(t, y, v, p, row):
        effect = sum(getattr(p, name) * (t == k) for k, name in enumerate(names))
        return stats.norm.logpdf(row.x, p.mu + p.omega * effect, row.error)

    def loglik(mu, omega):
        pairs = zip(x, error, strict=True)
        return sum(stats.norm.logpdf(one, mu, np.hypot(omega, e)) for one, e in pairs)

    prior = {"mu": (-100, 100), "omega": (0, 100)}
    grid = on_grid(prior, {"mu": inside(-100, 100, 801), "omega": inside(0, 100, 801)}, loglik)
    some = rng.choice(len(grid.weights), EXACT_DRAWS, p=grid.weights)
    mu, omega = grid.values["mu"][some, None], grid.values["omega"][some, None]
    total = omega**2 + error**2
    effects = rng.normal(omega * (x - mu) / total, error / np.sqrt(total))
    values = {"mu": mu[:, 0], "omega": omega[:, 0]} | dict(zip(names, effects.T, strict=True))
    prior |= dict.fromkeys(names, stats.norm())
    model = Model(**static(*prior).__getstate__() | {"ranges": {"omega": (0, math.inf)}})
    arguments = {"model": model, "data": {"t": range(8), "x": x, "error": error}}
    truth = Truth(values, np.ones(EXACT_DRAWS), grid.log_evidence)
    return arguments | {"observe": observe, "prior": prior}, truth


def random_effects():
    """Twelve subjects, each with a hidden level and four noisy rows"""
    rng = np.random.default_rng(1)
    z = rng.normal(rng.normal(5, 1, (12, 1)), 0.5, (12, 4))
    data = {"subject": np.repeat(range(12), 4), "t": np.tile(range(1, 5), 12), "z": z.ravel()}

    def draw_level(t, y, v, p, u):
        return y, (p.mu + p.omega * stats.norm.ppf(u[0]),)

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, v[0], p.tau)

    def loglik(mu, omega, tau):
        spread = np.sqrt(omega**2 + tau**2 / 4)
        between = sum(stats.norm.logpdf(mean, mu, spread) for mean in z.mean(axis=1))
        within = -4 * z.var(axis=1).sum() / 2 / tau**2 - 36 * np.log(tau * math.sqrt(2 * math.pi))
        return between + within - 12 * math.log(2)

    prior = {"mu": (-20, 20), "omega": (0, 10), "tau": (0, 10)}
    start = Timer(at=[0], effect=draw_level, marks=1)
    model = Model(discrete=["level"], params=dict.fromkeys(prior, 1), timers={"start": start})
    axes = {"mu": inside(2, 8, 121), "omega": inside(0, 4, 121), "tau": inside(0.2, 1, 81)}
    arguments = {"model": model, "data": data, "observe": observe, "by": "subject", "prior": prior}
    return arguments, on_grid(prior, axes, loglik)


def hidden_switch():
    """A hidden switch, with unknown rate and noise"""
    rng = np.random.default_rng(1)
    z = rng.poisson(0.15, 50).cumsum() % 2 + rng.normal(0, 0.3, 50)

    def loglik(rate, tau):
        on, total, flip = 0.0, 0.0, -np.expm1(-2 * rate) / 2
        for x in z:
            on = on + flip * (1 - 2 * on)
            if_on, if_off = on * stats.norm.pdf(x, 1, tau), (1 - on) * stats.norm.pdf(x, 0, tau)
            on, total = if_on / (if_on + if_off), total + np.log(if_on + if_off)
        return total

    def observe(t, y, v, p, row):
        return stats.norm.logpdf(row.z, v[0], p.tau)

    model = Model(
        discrete=["on"],
        params={"rate": 1, "tau": 1},
        rate=lambda t, y, v, p: p.rate,
        jump=lambda t, y, v, p, u: (y, (1 - v[0],)),
    )
    prior = {"rate": stats.loguniform(0.01, 2), "tau": (0.01, 5)}
    axes = {"rate": inside(0.01, 2, 300, np.geomspace), "tau": inside(0.1, 1, 200)}
    arguments = {"model": model, "data": {"t": np.arange(1, 51), "z": z}, "observe": observe}
    return arguments | {"prior": prior}, on_grid(prior, axes, loglik)


def hundred_series():
    """100 series of a diffusion, with three rows each"""
    parts = [ou_data(3, seed, m=1).assign(series=seed) for seed in range(100)]
    prior = {"m": (-10, 10), "s": stats.loguniform(0.1, 10)}
    axes = {"m": inside(0.3, 1.7, 141), "s": inside(0.5, 1.5, 101)}
    truth = on_grid(prior, axes, lambda **mesh: sum(kalman(part, **mesh)[0] for part in parts))
    arguments = {"model": OU, "data": pd.concat(parts), "observe": noisy, "by": "series"}
    return arguments | {"prior": prior} | EXACT, truth


def diffusion():
    """A diffusion over 100 rows, with its rate, mean and noise unknown"""
    data, prior = ou_data(100, seed=1), {"r": (0.01, 5), "m": (-1, 1), "s": (0.01, 5)}
    axes = {"r": inside(0.01, 5, 125), "m": inside(-1, 1, 61), "s": inside(0.2, 3, 71)}
    truth = on_grid(prior, axes, lambda **mesh: kalman(data, **mesh)[0])
    return {"model": OU, "data": data, "observe": noisy, "prior": prior} | EXACT, truth


def great_tits():
    """The great tits, whose counts may have no noise at all"""
    logs, level, keeps = np.log(cases.TITS.pairs), math.log(190), 0.9**10  # of ten Euler steps

    def loglik(s, tau):
        mean, variance, total = math.log(150), 0.0, 0.0
        for x in logs:
            mean = level + keeps * (mean - level)
            variance = keeps**2 * variance + 0.1 * s**2 * (1 - keeps**2) / (1 - 0.9**2)
            spread = variance + tau**2
            total = total + stats.norm.logpdf(x, mean, np.sqrt(spread)) - x
            mean, variance = mean + variance / spread * (x - mean), variance * tau**2 / spread
        return total

    def observe(t, y, v, p, row):
        return stats.lognorm.logpdf(row.pairs, p.tau, scale=np.exp(y[0]))

    prior = {"s": stats.loguniform(0.02, 2), "tau": stats.loguniform(0.001, 1)}
    axes = {name: inside(*law.support(), 500, np.geomspace) for name, law in prior.items()}
    arguments = {"model": OU, "data": cases.TITS, "observe": observe, "prior": prior, "h": 0.1}
    arguments |= {"time": "year", "t_start": 1959, "y0": math.log(150), "params": {"m": level}}
    return arguments, on_grid(prior, axes, loglik)


def counts():
    """Counts that must be met exactly"""
    n = np.random.default_rng(1).poisson(6, 15)
    prior = {"rate": (0, 100)}
    truth = on_grid(
        prior,
        {"rate": inside(2, 12, 1001)},
        lambda rate: stats.poisson.logpmf(n[:, None], rate).sum(0),
    )
    arguments = {"model": cases.COUNTER, "data": {"t": np.arange(1, 16), "n": n.cumsum()}}
    return arguments | {"observe": cases.counted, "prior": prior}, truth


def eyam_likelihood(alpha, beta):
    """Solve the master equation by uniformisation, counting infections and removals since a row."""
    alpha, beta = (x[..., None, None] for x in np.broadcast_arrays(alpha, beta))
    total, rows = 0.0, cases.EYAM.to_numpy()
    for (t, healthy, ill), (later, healthy_then, ill_then) in pairwise(rows):
        infections = np.arange(healthy - healthy_then + 1)[:, None]
        removals = np.arange(healthy + ill - healthy_then - ill_then + 1)
        ill_now = np.maximum(ill + infections - removals, 0)
        up, down = beta * (healthy - infections) * ill_now, alpha * ill_now
        pace = (up + down).max(axis=(-2, -1), keepdims=True)
        up, down, mean = up / pace, down / pace, pace[..., 0, 0] * (later - t)
        stays, law, found = 1 - up - down, np.zeros(up.shape), 0.0
        law[..., 0, 0] = 1
        for k in range(int(mean.max() + 6 * math.sqrt(mean.max()))):
            found = found + stats.poisson.pmf(k, mean) * law[..., -1, -1]
            before, law = law, law * stays
            law[..., 1:, :] += (before * up)[..., :-1, :]
            law[..., 1:] += (before * down)[..., :-1]
        total = total + np.log(found)
    return total


def eyam():
    """The plague at Eyam, seen exactly"""
    prior = {"alpha": (1, 6), "beta": (0.005, 0.04)}
    axes = {"alpha": inside(2, 4.8, 15), "beta": inside(0.012, 0.029, 15)}
    arguments = {"model": cases.SIR, "data": cases.EYAM, "observe": cases.exactly, "prior": prior}
    return arguments, on_grid(prior, axes, eyam_likelihood)


def merton():
    """Merton's model on 120 exact rows, with its noise and its jumps' rate and mean unknown"""
    returns = hidden.merton_returns(120, seed=1, **hidden.JUMPS)
    prior = {"sigma": (0.002, 0.05), "rate": stats.loguniform(0.005, 0.5), "mean": (-0.1, 0.1)}
    axes = {"sigma": inside(0.005, 0.015, 41), "rate": inside(0.005, 0.5, 60, np.geomspace)}
    axes["mean"] = inside(-0.1, 0.1, 81)
    truth = on_grid(prior, axes, lambda **mesh: hidden.merton_loglik(returns, spread=0.03, **mesh))
    arguments = {"model": hidden.MERTON, "data": hidden.prices(returns), "observe": hidden.SEEN}
    return arguments | {"prior": prior, "h": 1}, truth


def two_volatilities():
    """Two volatilities that switch, on 120 exact rows"""
    rates = {"up": 0.03, "down": 0.1}
    returns = hidden.switching_returns(120, seed=1, **hidden.REGIMES | rates)

    @np.vectorize
    def loglik(calm, wild):
        return hidden.forward_backward(hidden.switching_steps(returns, calm, wild, **rates))[0]

    prior = {"calm": (0.002, 0.02), "wild": (0.01, 0.06)}
    axes = {"calm": inside(0.002, 0.02, 55), "wild": inside(0.01, 0.06, 51)}
    arguments = {"model": hidden.SWITCHING, "data": hidden.prices(returns), "observe": hidden.SEEN}
    return arguments | {"prior": prior, "params": rates, "h": 1}, on_grid(prior, axes, loglik)


def nile():
    """Shifts in the level of the Nile, with unknown rate and noise"""
    prior = {"rate": stats.loguniform(0.001, 1), "tau": (50, 300)}
    axes = {"rate": inside(0.001, 1, 70, np.geomspace), "tau": inside(70, 190, 61)}
    truth = on_grid(prior, axes, lambda **mesh: hidden.shifts_loglik(hidden.NILE["flow"], **mesh))
    arguments = {"model": hidden.SHIFTS, "data": hidden.NILE, "observe": hidden.around_the_level}
    return arguments | {"prior": prior}, truth


CASES = [
    *(counts, ridge, two_modes, hidden_switch, hundred_series, great_tits, eyam, oscillator),
    *(absorption, random_effects, diffusion, regression, nine_slopes, eight_schools),
    *(sixty_parameters, merton, two_volatilities, nile),
]
