"""Models with several kinds of jump, or with boundaries."""

import dataclasses
import math

import numpy as np

from pdifmp import Boundary, Jump, Model, Timer

BIRTH_DEATH = Model(
    state=("y",),
    discrete=("n",),
    y0=0,
    v0=1,
    jumps={
        "birth": Jump(lambda t, y, v, p: 2 * v[0], lambda t, y, v, p, u: (y, v + 1)),
        "death": Jump(lambda t, y, v, p: v[0], lambda t, y, v, p, u: (y, v - 1)),
    },
)

CHANNELS = Model(
    state=("voltage",),
    discrete=("open", "closed"),
    params={"alpha": 2.0},
    y0=0,
    v0=(0, 10),
    drift=lambda t, y, v, p: v[0] / 10 - y,
    diffusion=lambda t, y, v, p: 0.3,
    jumps={
        "opens": Jump(lambda t, y, v, p: p.alpha * v[1], lambda t, y, v, p, u: (y, v + (1, -1))),  # noqa: RUF005
        "closes": Jump(lambda t, y, v, p: v[0], lambda t, y, v, p, u: (y, (v[0] - 1, v[1] + 1))),
    },
)

# All that a model can have at once.
EVERYTHING = Model(
    state=("x", "z"),
    discrete=("spikes", "kicks"),
    params={"push": 1.5},
    y0=(0.2, 0.0),
    drift=lambda t, y, v, p: (p.push - y[0], np.sin(t) - y[1]),
    diffusion=lambda t, y, v, p: ((0.4 + 0.1 * y[0], 0.1), (0, 0.7)),
    jumps={
        "kick": Jump(
            lambda t, y, v, p: 1 + y[0] + np.tanh(y[1]) / 2,
            lambda t, y, v, p, u: (y + u - 0.5, (v[0], v[1] + 1)),
            marks=2,
        ),
        "flip": Jump(lambda t, y, v, p: 0.5, lambda t, y, v, p, u: ((y[0], -y[1]), v)),
    },
    boundaries={
        "floor": Boundary(lambda t, y, v, p: y[0], "reflect"),
        "spike": Boundary(
            lambda t, y, v, p: 1 - y[0],
            lambda t, y, v, p, u: ((u[0] / 2, y[1]), (v[0] + 1, v[1])),
            marks=1,
        ),
        "lost": Boundary(lambda t, y, v, p: 2 - t / 9 - y[1] ** 2, "stop"),
    },
)

TIMERS = {
    "dose": Timer(every=0.7, effect=lambda t, y, v, p, u: (y + u[0] / 9, v), marks=1),
    "delay": Timer(
        at=lambda t, y, v, p: 0.45 * (1 + v[0]), effect=lambda t, y, v, p, u: (y, v + 1)
    ),
    "stop": Timer(at=[0.3, 1.25]),
}
TIMED = dataclasses.replace(EVERYTHING, timers=TIMERS)
TIMED_BIRTH_DEATH = dataclasses.replace(BIRTH_DEATH, timers=TIMERS)


def hawkes():
    return Model(
        state=("y",),
        y0=0,
        drift=lambda t, y, v, p: -y,
        exact_flow=lambda t, y, v, p, h, dw: y * math.exp(-h),
        rate=lambda t, y, v, p: 1 + y[0],
        jump=lambda t, y, v, p, u: (y + 0.8, v + 1),
    )


def neuron(then="stop"):
    return Model(
        state=("voltage",),
        params={"mu": 1.2},
        y0=0,
        drift=lambda t, y, v, p: p.mu - y,
        diffusion=lambda t, y, v, p: 0.3,
        boundaries={"spike": Boundary(lambda t, y, v, p: 1 - y[0], then)},
    )


NEURON = neuron()
DIAGONAL = dataclasses.replace(EVERYTHING, diffusion=lambda t, y, v, p: (0.4 + 0.1 * y[0], 0.7))
