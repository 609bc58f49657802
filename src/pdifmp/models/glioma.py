"""A glioma cell at position x, with a share z of its receptors bound and velocity v.

    dx = (z²x/2 + (a − b) z x + v) dt + z x dW
    dz = (−κ z + g) dt

with A = 1/(1 + e^−x), κ = k_plus A + k_minus and g = k_plus k_minus v A (1 − A) / κ².
The cell turns at the rate lambda0 − lambda1 z.
"""

import math

from pdifmp.model import Model, Params, State


def binding(x: float, v: float, p: Params) -> tuple[float, float]:
    """Return κ and g, the rate of decay and the source in the equation of z."""
    # A = share / total and A (1 − A) = decay / total², which stay finite when |x| passes 1e30.
    decay = math.exp(-abs(x))
    share, total = (1.0 if x >= 0 else decay), 1 + decay
    kappa_total = p.k_plus * share + p.k_minus * total
    kappa = kappa_total / total
    g = p.k_plus * p.k_minus * v * decay / kappa_total**2 if kappa_total**2 > 0 else 0.0
    return kappa, g


def drift(t: float, y: State, v: float, p: Params) -> State:
    x, z = y
    kappa, g = binding(x, v, p)
    return (z / 2 + (p.a - p.b)) * z * x + v, g - kappa * z


def diffusion(t: float, y: State, v: float, p: Params) -> tuple[State, State]:
    x, z = y
    return (z * x,), (0.0,)


def rate(t: float, y: State, v: float, p: Params) -> float:
    return p.lambda0 - p.lambda1 * y[1]


def turn(t: float, y: State, v: float, p: Params, u: State) -> tuple[State, float]:
    """Reverse the velocity, with the probability `turn_probability`."""
    return y, (-v if u[0] < p.turn_probability else v)


def linear_flow(start: float, c: float, source: float, h: float) -> float:
    """Solve u' = c u + source over a time h: e^(ch) u + φ(ch) h source."""
    growth = math.expm1(c * h)
    phi_h = growth / c if abs(c * h) > 1e-300 else h  # c is exactly 0 for a = b
    return start + growth * start + phi_h * source


def transport(t: float, y: State, v: float, p: Params, h: float, dw: State) -> State:
    """Solve the splitting's first part, dx = ((a − b) z x + v) dt, over a time h."""
    x, z = y
    return linear_flow(x, (p.a - p.b) * z, v, h), z


def fluctuate(t: float, y: State, v: float, p: Params, h: float, dw: State) -> State:
    """Solve the splitting's second part, dx = z²x/2 dt + z x dW, over a time h."""
    x, z = y
    return math.exp(z * dw[0]) * x, z


def bind(t: float, y: State, v: float, p: Params, h: float, dw: State) -> State:
    """Solve the splitting's third part, dz = (−κ z + g) dt, over a time h."""
    x, z = y
    kappa, g = binding(x, v, p)
    return x, linear_flow(z, -kappa, g, h)


def rate_bound(t_end: float, y0: State, v0: float, p: Params) -> float:
    """Return the highest rate over all z within reach.

    lambda0 is no bound, as z can dip below 0. But z relaxes towards g/κ, and since A (1 − A) ≤ 1/4
    and κ ≥ k_minus, the size of g/κ is at most k_plus |v| / (4 k_minus²).
    """
    reach = p.k_plus * abs(v0) / (4 * p.k_minus**2) if p.k_minus > 0 else 0.0
    return max(p.lambda0 - p.lambda1 * z for z in (y0[1], -reach, reach))


glioma = Model(
    name="glioma",
    state=("x", "z"),
    params={
        "k_plus": 0.01,
        "k_minus": 0.01,
        "a": 0.5,
        "b": 0.2,
        "lambda0": 0.7,
        "lambda1": 0.08,
        "turn_probability": 1.0,  # 0.5 redraws v from ±|v| instead of reversing it
    },
    ranges={
        **dict.fromkeys(("k_plus", "k_minus", "a", "b", "lambda0"), (0, math.inf)),
        "turn_probability": (0, 1),
    },
    units={
        "t": "s",
        "x": "mm",
        **dict.fromkeys(("k_plus", "k_minus", "lambda0", "lambda1"), "1/s"),
    },
    y0=(0.0, 0.1),
    v0=2.1e-4,
    drift=drift,
    diffusion=diffusion,
    subflows=(transport, fluctuate, bind),
    rate=rate,
    rate_bound=rate_bound,
    jump=turn,
    marks=1,
)
