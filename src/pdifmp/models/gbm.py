"""Geometric Brownian motion, dy = mu y dt + sigma y dW: the flow of Examples 1 and 2."""

import math

from pdifmp.model import Params, State


def drift(t: float, y: State, v: float, p: Params) -> State:
    return (p.mu * y[0],)


def diffusion(t: float, y: State, v: float, p: Params) -> tuple[State]:
    return ((p.sigma * y[0],),)


def exact_flow(t: float, y: State, v: float, p: Params, h: float, dw: State) -> State:
    """Return the exact solution after a time h, in which the Wiener process moves by dw."""
    return (y[0] * math.exp((p.mu - p.sigma**2 / 2) * h + p.sigma * dw[0]),)
