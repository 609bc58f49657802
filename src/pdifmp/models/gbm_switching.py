"""Geometric Brownian motion whose trend v = ±1 reverses: dy = mu v y dt + sigma y dW.

This model is not in the paper. Unlike Example 2 it meets the assumptions of Theorem 4.1:
Lipschitz coefficients, a positive, bounded, Lipschitz rate, and jumps in v alone.
"""

import math

from pdifmp.model import Model, Params, State
from pdifmp.models import gbm


def drift(t: float, y: State, v: float, p: Params) -> State:
    return (p.mu * v * y[0],)


def rate(t: float, y: State, v: float, p: Params) -> float:
    return p.base_rate + p.extra_rate * (1 - 1 / (1 + y[0] ** 2))


def rate_bound(t_end: float, y0: State, v0: float, p: Params) -> float:
    return p.base_rate + p.extra_rate


def reverse(t: float, y: State, v: float, p: Params, u: State) -> tuple[State, float]:
    return y, -v


def exact_flow(t: float, y: State, v: float, p: Params, h: float, dw: State) -> State:
    """Return the exact solution after a time h, in which the Wiener process moves by dw."""
    return (y[0] * math.exp((p.mu * v - p.sigma**2 / 2) * h + p.sigma * dw[0]),)


gbm_switching = Model(
    name="gbm_switching",
    state=("y",),
    params={"mu": 0.5, "sigma": 0.5, "base_rate": 0.5, "extra_rate": 3.0},
    ranges=dict.fromkeys(("sigma", "base_rate", "extra_rate"), (0, math.inf)),
    y0=(1.0,),
    v0=1.0,
    drift=drift,
    diffusion=gbm.diffusion,
    exact_flow=exact_flow,
    rate=rate,
    rate_bound=rate_bound,
    jump=reverse,
)
