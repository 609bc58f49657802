"""The plague in the village of Eyam, in 1666, as an epidemic with infections and removals.

eyam.csv has the susceptible S and the infected I, over t in months. The counts are from
G. F. Raggett (1982), A stochastic model of the Eyam plague, Journal of Applied Statistics 9.
"""

import math
from typing import Any

import pdifmp
from pdifmp.model import Params, State

model = pdifmp.Model(
    name="eyam",
    discrete=["S", "I"],
    v0=[254, 7],
    params={"alpha": 3, "beta": 0.02},
    units={"t": "months", "alpha": "1/month", "beta": "1/month"},
    jumps={
        "infection": pdifmp.Jump(
            rate=lambda t, y, v, p: p.beta * v[0] * v[1],
            effect=lambda t, y, v, p, u: (y, (v[0] - 1, v[1] + 1)),
        ),
        "removal": pdifmp.Jump(
            rate=lambda t, y, v, p: p.alpha * v[1],
            effect=lambda t, y, v, p, u: (y, (v[0], v[1] - 1)),
        ),
    },
)


def observe(t: float, y: State, v: State, p: Params, row: Any) -> float:
    """The log density of a row. The counts are taken as exact."""
    return 0.0 if v[0] == row.S and v[1] == row.I else -math.inf


def derived(draws: Any) -> dict[str, Any]:
    """How many people an infected one would infect, at the start."""
    return {"R₀": draws.beta * model.v0[0] / draws.alpha}
