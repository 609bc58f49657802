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


# Influenza in a boarding school, 1978 (British Medical Journal 1, 587).
IN_BED = {"t": range(1, 15), "boys": [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]}
INFLUENZA = pdifmp.Model(
    name="influenza",
    discrete=["S", "I", "B"],
    v0=[762, 1, 0],
    jumps={
        "infection": pdifmp.Jump(
            lambda t, y, v, p: 3.57235 * v[0] * v[1] / 763,
            lambda t, y, v, p, u: (y, (v[0] - 1, v[1] + 1, v[2])),
        ),
        "to_bed": pdifmp.Jump(
            lambda t, y, v, p: 1.94169 * v[1], lambda t, y, v, p, u: (y, (v[0], v[1] - 1, v[2] + 1))
        ),
        "recovery": pdifmp.Jump(
            lambda t, y, v, p: 0.332468 * v[2], lambda t, y, v, p, u: (y, (v[0], v[1], v[2] - 1))
        ),
    },
)


def in_bed(t, y, v, p, row):
    return stats.poisson.logpmf(row.boys, 0.98454 * v[2] + 1e-6)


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
    assert found.error < 0.3
    assert abs(found.loglik + found.error**2 / 2 - exact) <= 4 * found.error, (found, exact)


def assert_posterior(values, cdf, effective):
    """Compare the place and the spread of a sample with the exact law, within four errors.

    Through the exact `cdf`, a right sample becomes a standard normal one. The errors are those of
    `effective` independent draws.
    """
    scores = stats.norm.ppf(np.clip(cdf(np.asarray(values)), 1e-6, 1 - 1e-6))
    assert abs(scores.mean()) <= 4 / math.sqrt(effective), ("mean", scores.mean())
    assert abs(math.log(scores.std())) <= 4 / math.sqrt(2 * effective), ("spread", scores.std())


def assert_share(events, exact, effective):
    assert abs(np.mean(events) - exact) <= 4 * math.sqrt(exact * (1 - exact) / effective)


def assert_evidence(post, exact):
    assert post.evidence_error < 0.1
    assert abs(post.log_evidence - exact) <= 4 * post.evidence_error, (post.log_evidence, exact)


def _ranks(post, truth):
    return [(post.samples[name] < value).mean() for name, value in truth.items()]


def ranks_by_abc(seed, draws, rows):
    rng, prior = np.random.default_rng([seed, 1]), {"rate": stats.gamma(3, scale=4)}
    truth = {"rate": prior["rate"].rvs(random_state=rng)}
    settings = {"prior": prior, "t_end": 1, "draws": draws, "seed": seed, "threads": 1}
    observed = rng.poisson(truth["rate"], rows)
    return _ranks(pdifmp.fit_abc(COUNTER, observed, lambda run: run.v[:, -1], **settings), truth)
