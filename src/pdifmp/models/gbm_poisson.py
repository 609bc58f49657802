"""Example 1 of the paper: geometric Brownian motion with Poisson jumps, which v counts.

Between jumps, dy = mu y dt + sigma y dW. Jumps come at the constant `rate`.
"""

import math

from pdifmp.model import Model, Params, State
from pdifmp.models import gbm


def rate(t: float, y: State, v: float, p: Params) -> float:
    return p.rate


def jump(t: float, y: State, v: float, p: Params, u: State) -> tuple[State, float]:
    """Multiply y by exp(eta), where eta is exponential with the mean `mean_jump`."""
    eta = -p.mean_jump * math.log(u[0])
    return (y[0] * math.exp(eta),), v + 1


def exact_mean(t: float, y0: State, v0: float, p: Params) -> State:
    """Return the expectation of y at the time t, for a start at time 0."""
    if p.mean_jump >= 1:
        raise ValueError(f"E y is infinite for mean_jump = {p.mean_jump}; it must be below 1")
    mean_factor = 1 / (1 - p.mean_jump)  # E exp(eta)
    return (y0[0] * math.exp((p.mu + p.rate * (mean_factor - 1)) * t),)


gbm_poisson = Model(
    name="gbm_poisson",
    state=("y",),
    params={"mu": 0.001, "sigma": 0.002, "rate": 1e-4, "mean_jump": 1e-4},
    ranges=dict.fromkeys(("sigma", "rate", "mean_jump"), (0, math.inf)),
    y0=(50.0,),
    drift=gbm.drift,
    diffusion=gbm.diffusion,
    exact_flow=gbm.exact_flow,
    rate=rate,
    rate_bound=rate,  # it is constant
    jump=jump,
    marks=1,
    exact_mean=exact_mean,
)
