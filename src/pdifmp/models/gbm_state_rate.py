"""Example 2 of the paper: geometric Brownian motion whose jump rate grows with y.

Between jumps, dy = mu y dt + sigma y dW. Jumps come at the rate `rate_slope` × y, and multiply y by
`jump_factor`. v counts them.
"""

import math

from pdifmp.model import Model, Params, State
from pdifmp.models import gbm


def rate(t: float, y: State, v: float, p: Params) -> float:
    return p.rate_slope * y[0]


def jump(t: float, y: State, v: float, p: Params, u: State) -> tuple[State, float]:
    return (p.jump_factor * y[0],), v + 1


def rate_bound(t_end: float, y0: State, v0: float, p: Params) -> float:
    """Return the rate at four times the starting value of y.

    No true bound exists, as y has none. At the defaults this one is about seven standard deviations
    away, and a path that passes it stops the run.
    """
    return 4 * p.rate_slope * abs(y0[0])


gbm_state_rate = Model(
    name="gbm_state_rate",
    state=("y",),
    params={"mu": 0.01, "sigma": 0.2, "rate_slope": 0.01, "jump_factor": 0.9},
    ranges=dict.fromkeys(("sigma", "rate_slope", "jump_factor"), (0, math.inf)),
    y0=(50.0,),
    drift=gbm.drift,
    diffusion=gbm.diffusion,
    exact_flow=gbm.exact_flow,
    rate=rate,
    rate_bound=rate_bound,
    jump=jump,
)
