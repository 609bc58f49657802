"""Models with hidden jumps, data drawn from them without pdifmp, and their exact laws."""

import math

import numpy as np
from scipy import stats

from pdifmp import Jump, Model

SEEN = {"x": "x"}


def prices(returns):
    """Return the rows in which the sums of daily returns are seen exactly."""
    return {"t": np.arange(1, len(returns) + 1), "x": np.cumsum(returns)}


JUMPS = {"sigma": 0.01, "rate": 0.04, "mean": -0.03, "spread": 0.03}
MERTON = Model(
    name="merton",
    state=["x"],
    y0=0,
    params=JUMPS,
    diffusion=lambda t, y, v, p: p.sigma,
    rate=lambda t, y, v, p: p.rate,
    jump=lambda t, y, v, p, u: (y + p.mean + p.spread * stats.norm.ppf(u[0]), v + 1),
    marks=1,
)


def merton_returns(days, seed, sigma, rate, mean, spread):
    rng = np.random.default_rng(seed)
    jumps = rng.poisson(rate, days)
    return rng.normal(jumps * mean, np.sqrt(sigma**2 + jumps * spread**2))


def merton_terms(x, sigma, rate, mean, spread):
    """Return the joint densities of a day's return with 0, 1, 2 … jumps."""
    return [
        stats.poisson.pmf(n, rate) * stats.norm.pdf(x, n * mean, np.sqrt(sigma**2 + n * spread**2))
        for n in range(9)
    ]


def merton_loglik(returns, **params):
    return sum(np.log(sum(merton_terms(x, **params))) for x in returns)


REGIMES = {"calm": 0.01, "wild": 0.025, "up": 0.002, "down": 0.1}
SWITCHING = Model(
    name="switching",
    state=["x"],
    y0=0,
    params=REGIMES,
    diffusion=lambda t, y, v, p: p.wild if v else p.calm,
    rate=lambda t, y, v, p: p.down if v else p.up,
    jump=lambda t, y, v, p, u: (y, 1 - v),
)


def switching_returns(days, seed, calm, wild, up, down):
    rng = np.random.default_rng(seed)
    ends = np.append(0, rng.exponential(np.tile([1 / up, 1 / down], days)).cumsum())
    variances = np.append(0, (np.diff(ends) * np.tile([calm**2, wild**2], days)).cumsum())
    return rng.normal(0, np.sqrt(np.diff(np.interp(np.arange(days + 1), ends, variances))))


def switching_steps(returns, calm, wild, up, down):
    """Return each day's density from one regime to the next, by inverting its Fourier transform."""
    k, step = np.linspace(0, 9 / min(calm, wild), 300, retstep=True)
    fading = k[:, None, None] ** 2 / 2 * np.diag([calm**2, wild**2])
    values, vectors = np.linalg.eig(np.array([[-up, up], [down, -down]]) - fading)
    transform = vectors * np.exp(values[:, None]) @ np.linalg.inv(vectors)
    transform[0] /= 2
    return np.tensordot(np.cos(np.outer(returns, k)), transform, 1) * step / math.pi


def forward_backward(steps):
    """Return the log likelihood, and the probability of the wild regime at the end of each day."""
    forward, backward, loglik = [np.array([1.0, 0])], [np.ones(2)], 0.0
    for step, late_step in zip(steps, steps[::-1], strict=True):
        law, rest = forward[-1] @ step, late_step @ backward[-1]
        loglik += math.log(law.sum())
        forward.append(law / law.sum())
        backward.append(rest / rest.sum())
    joint = np.array(forward) * backward[::-1]
    return loglik, joint[1:, 1] / joint[1:].sum(axis=1)


# The yearly flow of the Nile at Aswan, 1871 to 1970, in 10⁸ m³ (Cobb 1978).
NILE = {"t": range(1, 101)}
NILE["flow"] = [
    *(1120, 1160, 963, 1210, 1160, 1160, 813, 1230, 1370, 1140, 995, 935, 1110, 994, 1020, 960),
    *(1180, 799, 958, 1140, 1100, 1210, 1150, 1250, 1260, 1220, 1030, 1100, 774, 840, 874, 694),
    *(940, 833, 701, 916, 692, 1020, 1050, 969, 831, 726, 456, 824, 702, 1120, 1100, 832, 764),
    *(821, 768, 845, 864, 862, 698, 845, 744, 796, 1040, 759, 781, 865, 845, 944, 984, 897, 822),
    *(1010, 771, 676, 649, 846, 812, 742, 801, 1040, 860, 874, 848, 890, 744, 749, 838, 1050),
    *(918, 986, 797, 923, 975, 815, 1020, 906, 901, 1170, 912, 746, 919, 718, 714, 740),
]
SHIFTS = Model(
    name="shifts",
    discrete=["level"],
    v0=[1100],
    params={"rate": 0.02, "tau": 125},
    rate=lambda t, y, v, p: p.rate,
    jump=lambda t, y, v, p, u: (y, (v[0] + 200 * stats.norm.ppf(u[0]),)),
    marks=1,
)


def around_the_level(t, y, v, p, row):
    return stats.norm.logpdf(row.flow, v[0], p.tau)


def shifts_loglik(flows, rate, tau):
    """Filter on a grid of levels, where a year's shifts are a product in Fourier space."""
    offsets, k = 20 * np.fft.fftfreq(256, 1 / 256), 2 * math.pi * np.fft.rfftfreq(256, 20)
    rate, tau = (x[..., None] for x in np.broadcast_arrays(rate, tau))
    year, law, loglik = np.exp(rate * np.expm1(-((200 * k) ** 2) / 2)), offsets == 0, 0.0
    for flow in flows:
        law = np.fft.irfft(np.fft.rfft(law) * year) * stats.norm.pdf(flow, 1100 + offsets, tau)
        loglik, law = loglik + np.log(law.sum(axis=-1)), law / law.sum(axis=-1, keepdims=True)
    return loglik


def with_crashes(ripples, crashes, booms=0.0):
    """Return a model with small jumps and two kinds of large ones, at these rates."""

    def kind(rate, mean, spread, counted):
        def effect(t, y, v, p, u):
            return y + mean + spread * stats.norm.ppf(u[0]), v + counted

        return Jump(lambda t, y, v, p: rate, effect, marks=1)

    jumps = {"ripple": kind(ripples, 0, 0.2, 0), "crash": kind(crashes, -2, 1, 1)}
    jumps["boom"] = kind(booms, 6, 1, 0)
    return Model(state=["x"], y0=0, diffusion=lambda t, y, v, p: 0.05, jumps=jumps)


def crash_terms(returns, ripples, crashes, booms=0.0):
    """Return the joint densities of each day's return with 0, 1, 2 … crashes."""
    n, c, b = (x[..., None] for x in np.ogrid[:60, :4, :4])
    chances = stats.poisson.pmf(n, ripples) * stats.poisson.pmf(c, crashes)
    densities = stats.norm.pdf(returns, 6 * b - 2 * c, np.sqrt(0.05**2 + 0.2**2 * n + c + b))
    return (chances * stats.poisson.pmf(b, booms) * densities).sum(axis=(0, 2))
