"""One step of the flow between jumps: `(t, y, v, p, h, dw)` to the new y."""

from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from pdifmp.engine.native import as_floats, fma
from pdifmp.model import Flow, Params, State


def euler_maruyama(drift: Any, diffusion: Any) -> Flow:
    """y + b h + σ ΔW. Strong order ½ (1 for additive noise), weak order 1."""

    def step(t: float, y: State, v: float, p: Params, h: float, dw: State) -> State:
        b, sigma = as_floats(drift(t, y, v, p)), as_floats(diffusion(t, y, v, p))
        for i in range(len(y)):
            change = b[i] * h
            for j in range(len(dw)):
                change = fma(sigma[i][j], dw[j], change)
            y = tuple_setitem(y, i, y[i] + change)
        return y

    return step


def lie_trotter(first: Flow, second: Flow) -> Flow:
    """One exact sub-flow after the other, both over the whole step.

    Strong order 1 for one Wiener process or commuting noise, and ½ otherwise.
    """

    def step(t: float, y: State, v: float, p: Params, h: float, dw: State) -> State:
        return second(t, as_floats(first(t, y, v, p, h, dw)), v, p, h, dw)

    return step
