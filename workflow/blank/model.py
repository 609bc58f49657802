"""A level x that relaxes towards a target v. The target flips between +1 and −1 at random.

dx = pull (v − x) dt + noise dW
"""

import pdifmp

model = pdifmp.Model(
    name="a switching level",
    state=["x"],
    y0=0,
    v0=1,
    params={"pull": 1, "noise": 0.2, "rate": 1},
    drift=lambda t, y, v, p: p.pull * (v - y[0]),
    diffusion=lambda t, y, v, p: p.noise,
    rate=lambda t, y, v, p: p.rate,
    jump=lambda t, y, v, p, u: (y, -v),
)
