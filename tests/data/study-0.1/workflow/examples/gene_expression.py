"""A gene that its own protein switches off. v is 1 while the gene is on, and 0 while it is off.

    d mrna    = (transcription v − mrna_decay mrna) dt + noise mrna dW₁
    d protein = (translation mrna − protein_decay protein) dt + noise protein dW₂

The parameters are made up for illustration.
"""

import math

import pdifmp
from pdifmp.model import Params, State


def drift(t: float, y: State, v: float, p: Params) -> State:
    mrna, protein = y
    return (
        p.transcription * v - p.mrna_decay * mrna,
        p.translation * mrna - p.protein_decay * protein,
    )


def diffusion(t: float, y: State, v: float, p: Params) -> tuple[State, State]:
    mrna, protein = y
    return (p.noise * mrna, 0.0), (0.0, p.noise * protein)


def rate(t: float, y: State, v: float, p: Params) -> float:
    if v == 0:
        return p.k_on
    repression = y[1] ** 2 / (y[1] ** 2 + p.threshold**2)  # between 0 and 1
    return p.k_off + p.feedback * repression


gene = pdifmp.Model(
    name="gene",
    state=("mrna", "protein"),
    params={
        "transcription": 20.0,
        "translation": 2.0,
        "mrna_decay": 1.0,
        "protein_decay": 0.2,
        "noise": 0.2,
        "k_on": 0.5,
        "k_off": 0.5,
        "feedback": 2.0,
        "threshold": 50.0,
    },
    ranges=dict.fromkeys(("k_on", "k_off", "feedback"), (0, math.inf)),
    units={"t": "hr", "mrna": "nM", "protein": "nM", "feedback": "1/hr"},
    y0=(0.0, 0.0),
    v0=1.0,
    drift=drift,
    diffusion=diffusion,
    rate=rate,
    rate_bound=lambda t_end, y0, v0, p: max(p.k_on, p.k_off + p.feedback),
    jump=lambda t, y, v, p, u: (y, 1 - v),
)
