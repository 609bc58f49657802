"""Models whose likelihoods are known exactly, and data for them."""

import math

import numpy as np
import pandas as pd
from scipy import stats

import pdifmp


def _relax(t, y, v, p, h, dw):
    """The exact transition, so that the Kalman filter is the truth at any h."""
    decay = math.exp(-p.r * h)
    spread = p.s * math.sqrt(-math.expm1(-2 * p.r * h) / (2 * p.r * h)) if h > 0 else 0.0
    return p.m + (y[0] - p.m) * decay + spread * dw[0]


OU = pdifmp.Model(
    name="ou",
    state=["x"],
    params={"r": 1.0, "m": 0.0, "s": 1.0, "tau": 0.5},
    y0=[0.0],
    drift=lambda t, y, v, p: p.r * (p.m - y[0]),
    diffusion=lambda t, y, v, p: p.s,
    exact_flow=_relax,
)
EXACT = {"scheme": "exact", "h": 100.0, "threads": 1, "progress": False}


def noisy(t, y, v, p, row):
    return stats.norm.logpdf(row.z, y[0], p.tau)


def ou_data(rows, seed, r=1.0, m=0.0, s=1.0, tau=0.5):
    """Simulated without pdifmp, at uneven times."""
    rng = np.random.default_rng(seed)
    gaps, x, z = rng.uniform(0.2, 1.0, rows), 0.0, []
    for decay in np.exp(-r * gaps):
        x = m + (x - m) * decay + s * math.sqrt((1 - decay**2) / (2 * r)) * rng.normal()
        z.append(x + tau * rng.normal())
    return pd.DataFrame({"t": gaps.cumsum(), "z": z})


def kalman(data, r=1.0, m=0.0, s=1.0, tau=0.5, mean=0.0, variance=0.0, now=0.0):
    """The log likelihood, and the filtered means and variances. Parameters may be arrays."""
    loglik, means, variances = 0.0, [], []
    for t, z in zip(data.t, data.z, strict=True):
        decay, now = np.exp(-r * (t - now)), t
        mean = m + (mean - m) * decay
        variance = variance * decay**2 + s**2 * (1 - decay**2) / (2 * r)
        if not math.isnan(z):
            total = variance + tau**2
            loglik = loglik - ((z - mean) ** 2 / total + np.log(2 * math.pi * total)) / 2
            mean, variance = mean + variance / total * (z - mean), variance * tau**2 / total
        means.append(mean)
        variances.append(variance)
    return loglik, np.array(means[-1:] if np.ndim(loglik) else means), variances


# Great tits in Wytham Wood (McCleery and Perrins 1991).
TITS = pd.DataFrame({"year": range(1960, 1987)})
TITS["pairs"] = [
    *(148, 258, 185, 170, 267, 239, 196, 132, 167, 186, 128, 227, 174, 177),
    *(137, 172, 119, 226, 166, 161, 199, 306, 206, 350, 214, 175, 211),
]

# The plague at Eyam (Raggett 1982).
EYAM = pd.DataFrame(
    {
        "t": [0, 0.5, 1, 1.5, 2, 2.5, 3, 4],
        "S": [254, 235, 201, 153, 121, 110, 97, 83],
        "I": [7, 14, 22, 29, 20, 8, 8, 0],
    }
)
SIR = pdifmp.Model(
    name="sir",
    discrete=["S", "I"],
    v0=[254, 7],
    params={"alpha": 3.204, "beta": 0.019},
    jumps={
        "infection": pdifmp.Jump(
            lambda t, y, v, p: p.beta * v[0] * v[1], lambda t, y, v, p, u: (y, (v[0] - 1, v[1] + 1))
        ),
        "removal": pdifmp.Jump(
            lambda t, y, v, p: p.alpha * v[1], lambda t, y, v, p, u: (y, (v[0], v[1] - 1))
        ),
    },
)


def exactly(t, y, v, p, row):
    return 0.0 if v[0] == row.S and v[1] == row.I else -math.inf


COUNTER = pdifmp.Model(
    name="counter",
    discrete=["n"],
    params={"rate": 2.0},
    rate=lambda t, y, v, p: p.rate,
    jump=lambda t, y, v, p, u: (y, (v[0] + 1,)),
)


def counted(t, y, v, p, row):
    return 0.0 if v[0] == row.n else -math.inf


def assert_near(found, exact):
    """Within four of its own standard errors, about the mean of an unbiased estimate's log."""
    assert abs(found.loglik + found.error**2 / 2 - exact) <= 4 * found.error, (found, exact)


def assert_quantiles(values, levels, exact, effective):
    """The share of a sample below each exact quantile, as if of so many independent draws."""
    for level, point, draws in np.broadcast(levels, exact, effective):
        error = math.sqrt(level * (1 - level) / draws)
        assert abs(np.mean(values <= point) - level) <= 4 * error, (level, np.mean(values <= point))


def _ranks(post, truth):
    return [(post.samples[name] < value).mean() for name, value in truth.items()]


def ranks_by_filter(seed, draws, rows):
    """Of parameters drawn from the prior, in the posterior from data that they made."""
    rng = np.random.default_rng([seed, 1])
    prior = {"m": stats.uniform(-2, 4), "s": stats.loguniform(0.3, 3)}
    truth = {name: law.rvs(random_state=rng) for name, law in prior.items()}
    data = ou_data(rows, seed, **truth)
    return _ranks(pdifmp.fit(OU, data, noisy, prior=prior, draws=draws, seed=seed, **EXACT), truth)


def ranks_by_abc(seed, draws, rows):
    rng, prior = np.random.default_rng([seed, 1]), {"rate": stats.gamma(3, scale=4)}
    truth = {"rate": prior["rate"].rvs(random_state=rng)}
    settings = {"prior": prior, "t_end": 1, "draws": draws, "seed": seed, "threads": 1}
    observed = rng.poisson(truth["rate"], rows)
    return _ranks(pdifmp.fit_abc(COUNTER, observed, lambda run: run.v[:, -1], **settings), truth)
