"""The work that is timed, and the checks that each contender computes the right thing."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

import pdifmp
from benchmarks.timing import Timing
from pdifmp.models import gbm, gbm_state_rate, glioma

PATHS, STEPS, H = 1024, 10_000, 1e-4
LONG_STEPS = 3_600_000
P = SimpleNamespace(**glioma.params)
X0, Z0, V0 = 0.0, 0.1, 2.1e-4

# A standard error of 0.02 in E y(1) for Example 2, at a step whose bias is well below that.
EXAMPLE2 = SimpleNamespace(
    paths=250_000, h=0.125, mean=48.035212, bound=2.0, **gbm_state_rate.params
)
MERTON = SimpleNamespace(paths=4096, steps=1000, mu=0.05, sigma=0.2, rate=1.0, mean=-0.1, sd=0.15)

# A glioma contender returns x and z at the end of each path.
Contender = Callable[[], tuple[Any, Any]]


class Row(NamedTuple):
    work: str
    against: str
    target: float | None  # the least acceptable theirs / ours
    path_steps: int | None
    timing: Timing


def agree(name: str, values: Any, others: Any) -> None:
    """Two samples, or a sample and a known value, must have one mean within 4 standard errors."""
    error = math.sqrt(np.var(values) / np.size(values) + np.var(others) / np.size(others))
    if abs(np.mean(values) - np.mean(others)) > 4 * error + 1e-13:  # or rounding, if nothing varies
        raise SystemExit(f"{name}: the mean is {np.mean(values)}, not {np.mean(others)}")


def glioma_drift(x: Any, z: Any, exp: Callable[[Any], Any]) -> tuple[Any, Any]:
    """For the array peers: one exp and one division, with no guard against overflow."""
    total = 1 + exp(-x)
    inverse = 1 / (total * (P.k_plus + P.k_minus * total))
    kappa = (P.k_plus + P.k_minus * total) ** 2 * inverse
    g = (P.k_plus * P.k_minus * V0) * (total - 1) * (total * inverse) ** 2
    return (z / 2 + (P.a - P.b)) * z * x + V0, g - kappa * z


def ours(steps: int = STEPS, h: float = H, model: Any = glioma, **more: Any) -> pdifmp.Run:
    settings = {"paths": PATHS, "seed": 1, "threads": 1} | more
    return pdifmp.simulate(model, t_end=steps * h, h=h, **settings)


def check_glioma_flow(name: str, x: Any, z: Any, steps: int = STEPS) -> None:
    """A peer's flow must have the law of ours without jumps, within 4 standard errors."""
    truth = ours(steps, params={"lambda0": 0, "lambda1": 0}, paths=4 * len(x), seed=2).y[:, -1]
    x, z = np.asarray(x), np.asarray(z)
    if x.dtype != np.float64:
        raise SystemExit(f"{name} did not compute in float64")
    centre = truth[:, 0].mean()
    for moment, theirs, expected in (
        ("mean of x", x, truth[:, 0]),
        ("variance of x", (x - centre) ** 2, (truth[:, 0] - centre) ** 2),
        ("mean of z", z, truth[:, 1]),
    ):
        agree(f"{name}, {moment}", theirs, expected)


def merton_jump(t: float, y: Any, v: float, p: Any, u: Any) -> Any:
    normal = math.sqrt(-2 * math.log(u[0])) * math.cos(2 * math.pi * u[1])
    return (y[0] * math.exp(p.mean + p.sd * normal),), v + 1


merton = pdifmp.Model(
    state=("y",),
    params={name: getattr(MERTON, name) for name in ("mu", "sigma", "rate", "mean", "sd")},
    y0=(1.0,),
    drift=gbm.drift,
    diffusion=gbm.diffusion,
    rate=lambda t, y, v, p: p.rate,
    rate_bound=lambda t_end, y0, v0, p: p.rate,
    jump=merton_jump,
    marks=2,
)


def check_merton(name: str, y: np.ndarray) -> None:
    p = MERTON
    for k in (1, 2):
        jumps = p.rate * math.expm1(k * p.mean + (k * p.sd) ** 2 / 2)
        expected = math.exp(k * p.mu + k * (k - 1) * p.sigma**2 / 2 + jumps)
        agree(f"{name}, y^{k}", y**k, expected)


def users_drift(t: float, y: Any, v: float, p: Any) -> Any:
    x, z = y
    a = 1 / (1 + math.exp(-x))
    kappa = p.k_plus * a + p.k_minus
    g = p.k_plus * p.k_minus / kappa**2 * v * a * (1 - a)
    return z * z * x / 2 + (p.a - p.b) * z * x + v, -kappa * z + g


# The glioma model as a user would copy it from the paper.
users_glioma = pdifmp.Model(
    state=("x", "z"),
    params=glioma.params,
    y0=(X0, Z0),
    v0=V0,
    drift=users_drift,
    diffusion=lambda t, y, v, p: ((y[0] * y[1],), (0,)),
    rate=lambda t, y, v, p: p.lambda0 - p.lambda1 * y[1],
    rate_bound=glioma.rate_bound,
    jump=lambda t, y, v, p, u: (y, -v),
)
