"""A model as a user would annotate it. It is no test for pytest: mypy checks it."""

import math

import numpy as np

import pdifmp
from pdifmp.model import Params, State


def leak(t: float, y: State, v: float, p: Params) -> State:
    return 0.8 - y


def noise(t: float, y: State, v: float, p: Params) -> State:
    (voltage,) = y
    return (p.sigma * math.sqrt(1 + voltage**2),)


def rate(t: float, y: State, v: float, p: Params) -> float:
    return 2 + np.tanh(y).sum() + y[0] ** 2


def kick(t: float, y: State, v: float, p: Params, u: State) -> tuple[State, float]:
    return y + 0.2 * u, v + 1


def reset(t: float, y: State, v: float, p: Params, u: State) -> tuple[State, float]:
    return 0, v


def mean_voltage() -> float:
    neuron = pdifmp.Model(
        state=["voltage"],
        params={"sigma": 0.2, "rest": 0},
        drift=leak,
        diffusion=noise,
        jumps={"input": pdifmp.Jump(rate, kick, marks=1)},
        boundaries={"spike": pdifmp.Boundary(lambda t, y, v, p: 1 - y[0], then=reset)},
        timers={"sleep": pdifmp.Timer(at=[2, 5.5], effect=reset)},
    )
    run = pdifmp.simulate(neuron, y0=["rest"], t_end=10, h=0.01, seed=1, save_at=range(11))
    return run.y[:, -1, 0].mean()
