"""Problems whose derivatives and Sobol's indices are known in closed form."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import pdifmp
from pdifmp import Boundary, Model, Timer
from tests.inference.cases import COUNTER

QUIET = {"threads": 1, "progress": False}
BOUNDED = Model(**COUNTER.__getstate__() | {"rate_bound": lambda t, y, v, p: p.rate})


class Case(NamedTuple):
    """`exact` is one derivative, or the first indices followed by the total ones."""

    model: Model
    outcome: Any
    settings: dict
    exact: Any

    def intervals(self, seed, **changes):
        """Return the estimates, the lower ends and the upper ends."""
        settings = {"t_end": 1, "seed": seed} | QUIET | self.settings | changes
        if "over" not in settings:
            table = pdifmp.sensitivity(self.model, self.outcome, **settings)
            return table[["derivative", "low", "high"]].to_numpy().T
        table = pdifmp.sobol(self.model, self.outcome, **settings)
        columns = [[f"first{end}", f"total{end}"] for end in ("", "_low", "_high")]
        return np.array([table[pair].to_numpy().T.ravel() for pair in columns])


def count(run):
    return run.v[:, -1, 0]


def end(run):
    return run.y[:, -1, 0]


def ode(drift, y0=0, **params):
    return Model(state=["y"], y0=y0, params=params, drift=drift)


def formula(function, exact, value, **settings):
    """The derivative of the mean of function(a, z) by a, for a standard normal z."""
    model = Model(state=["z"], y0=0, params={"a": value}, diffusion=lambda *_: 1)
    return Case(model, lambda run: function(run.params["a"], end(run)), {"h": 1} | settings, exact)


def shares(function, over, first, total):
    """The indices of function(x, z), for the list x of parameters and a standard normal z."""
    names = [f"x{k}" for k in range(len(over))]
    model = Model(state=["z"], y0=0, params=dict.fromkeys(names, 0), diffusion=lambda *_: 1)

    def outcome(run):
        return function([run.params[name] for name in names], end(run))

    settings = {"over": dict(zip(names, over, strict=True)), "h": 1}
    return Case(model, outcome, settings, np.concatenate([first, total]))


SURVIVAL = Model(
    state=["y"],
    y0=100,
    params={"barrier": 99.5},
    diffusion=lambda *_: 20,
    boundaries={"ruin": Boundary(lambda t, y, v, p: y[0] - p.barrier, "stop")},
)
DOSE = Model(
    state=["y"],
    y0=0,
    params={"year": 2005},
    drift=lambda t, y, v, p: -0.2 * y[0],
    exact_flow=lambda t, y, v, p, h, dw: y[0] * math.exp(-0.2 * h),
    timers={"dose": Timer(at=lambda t, y, v, p: p.year, effect=lambda t, y, v, p, u: (y + 10, v))},
)
INFUSION = ode(lambda t, y, v, p: (t < p.off) - 0.5 * y[0], off=1.234)
NOISY_INFUSION = Model(**INFUSION.__getstate__() | {"diffusion": lambda t, y, v, p: 0.3 * y[0]})
# y rises at the speed k until it is 1, and then at the speed k + 1. So y(2) = 2 k + 2 − 1 / k.
THRESHOLD = ode(lambda t, y, v, p: p.k + (y[0] > 1), k=1.3)
DECAY = Model(
    state=["y"],
    y0=1e12,
    params={"k": 1e-9},
    drift=lambda t, y, v, p: -p.k * y[0],
    exact_flow=lambda t, y, v, p, h, dw: y[0] * math.exp(-p.k * h),
)
CAPPED_RATE = Model(**COUNTER.__getstate__() | {"ranges": {"rate": (0, 2)}})
EXACTLY = {"scheme": "exact", "paths": 2}
FINELY = {"h": 0.01, "t_end": 5, "paths": 2}
density = stats.norm.pdf

DERIVATIVES = {
    "a rate, without a bound": Case(COUNTER, lambda run: count(run) ** 2, {"t_end": 3}, 39),
    "a rate, by thinning": Case(BOUNDED, count, {}, 1),
    "a rate of 0": Case(COUNTER, lambda run: count(run) > 0, {"params": {"rate": 0}}, 1),
    "a rate at the top of its range": Case(CAPPED_RATE, lambda run: count(run) ** 2, {}, 5),
    "a rate, and an event of probability 0.005": Case(
        COUNTER, lambda run: count(run) > 6, {}, stats.poisson.pmf(6, 2)
    ),
    "a barrier at 99.5, from 100": Case(
        SURVIVAL, lambda run: run.stopped_at > 1, {"h": 0.25}, -density(0.025) / 10
    ),
    "a threshold at 2005": formula(lambda a, z: 2004 + z < a, density(1), 2005),
    "a threshold at 0, on a scale of 10⁶": formula(lambda a, z: 1e6 * z < a, density(0) / 1e6, 0),
    "a threshold at 0, on a scale of 10⁻⁹": formula(lambda a, z: z / 1e9 < a, density(0) * 1e9, 0),
    "a smooth part and a threshold, at 10⁻⁶": formula(
        lambda a, z: a + (z < a), 1 + density(0), 1e-6
    ),
    "a spread that leaves the mean alone": formula(lambda a, z: a * z, 0, 1),
    "a drift that switches, with noise": Case(
        NOISY_INFUSION, end, FINELY | {"paths": 1000}, math.exp(-0.5 * (5 - 1.234))
    ),
    "ODE: a timer at 2005": Case(
        DOSE, end, EXACTLY | {"t_start": 2000, "t_end": 2010, "h": 0.1}, 2 / math.e
    ),
    "ODE: a drift that switches": Case(INFUSION, end, FINELY, math.exp(-0.5 * (5 - 1.234))),
    "ODE: the same, on a grid point": Case(
        INFUSION, end, FINELY | {"params": {"off": 1}}, math.exp(-2)
    ),
    "ODE: a switch at a level of y": Case(THRESHOLD, end, FINELY | {"t_end": 2}, 2 + 1 / 1.3**2),
    "ODE: a rate of 10⁻⁹, a state of 10¹²": Case(
        DECAY, end, EXACTLY | {"t_end": 1e9, "h": 1e8}, -1e21 / math.e
    ),
}


def ishigami(noise):
    def function(x, z):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2 + noise * z

    a, b, ac = (1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, math.pi**8 * 8 / 22500
    first, total = np.array([[a, b, 0, noise**2], [a + ac, b, ac, noise**2]])
    variance = a + b + ac + noise**2
    return shares(function, [(-math.pi, math.pi)] * 3, first / variance, total / variance)


def product(factor, over, means, variances):
    """The indices of the product of independent factors, factor(k, x[k]), without noise."""
    ratios = np.append(np.divide(variances, np.square(means)), 0)
    whole = np.prod(1 + ratios)

    def function(x, z):
        return np.prod([factor(k, values) for k, values in enumerate(x)], axis=0)

    return shares(function, over, ratios / (whole - 1), ratios * whole / (1 + ratios) / (whole - 1))


def g_function(a):
    def factor(k, x):
        return (abs(4 * x - 2) + a[k]) / (1 + a[k])

    return product(factor, [(0, 1)] * len(a), 1, 1 / 3 / (1 + a) ** 2)


def rare_event(probability):
    """A parameter and the noise must both be low, each with the root of this probability."""
    p = math.sqrt(probability)
    level, first, total = stats.norm.ppf(p), p / (1 + p), 1 / (1 + p)
    return shares(lambda x, z: (x[0] < p) & (z < level), [(0, 1)], [first] * 2, [total] * 2)


INDICES = {
    "Ishigami's function": ishigami(noise=0),
    "Ishigami's function, with noise": ishigami(noise=2),
    "the g-function of 20 parameters": g_function(np.arange(20) ** 2 / 2),
    # A Poisson count whose rate is uniform on (0, 6) has the variance 3 + 3. How the two interact
    # depends on how the noise is frozen, so only these two indices are known.
    "a Poisson count": Case(COUNTER, count, {"over": {"rate": (0, 6)}}, [0.5, np.nan, np.nan, 0.5]),
    "a product of lognormal parameters": product(
        lambda k, x: x, [stats.lognorm(0.5)] * 3, *stats.lognorm([0.5] * 3).stats()
    ),
    "an event of probability 0.02": rare_event(0.02),
    "an event of probability 0.006": rare_event(0.006),
    "an event of probability 0.002": rare_event(0.002),
}
