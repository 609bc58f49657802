"""Stop the loop on a broken bound, on a state that is not finite, or on request."""

import math

import numpy as np

from pdifmp.engine.block import (
    BAD_RATE,
    FAULT,
    FAULTY_PATH,
    MODEL_RAISED,
    NOT_FINITE,
    STOP,
    Block,
    Halt,
    Output,
    Problem,
)
from pdifmp.engine.lanes import FINE, RAISED, RATE, V, Y
from pdifmp.engine.native import inline, subroutine


@inline
def stop_if_asked(out: Output) -> None:
    if out.signals[STOP]:
        raise Halt


@subroutine
def fail(out: Output, fault: int, table: np.ndarray, lane: int, path: int) -> None:
    out.signals[FAULT], out.signals[FAULTY_PATH] = fault, out.first_path + path
    for row in range(len(table)):
        out.faulty_lane[row] = table[row, lane]
    raise Halt


@inline
def is_finite(table: np.ndarray, lane: int, d: int) -> bool:
    finite = math.isfinite(table[V, lane])
    for k in range(d):
        finite &= math.isfinite(table[Y + k, lane])
    return finite


@inline
def inspect(
    problem: Problem, out: Output, status: int, table: np.ndarray, lane: int, path: int
) -> None:
    """Look at one lane after a kernel has reported trouble in any."""
    rate = table[RATE, lane]
    if status == RAISED:
        fail(out, MODEL_RAISED, table, lane, path)
    if math.isnan(rate) or not is_finite(table, lane, len(problem.y0)):
        fail(out, NOT_FINITE, table, lane, path)
    if not 0 <= rate <= problem.rate_bound:
        if not problem.clip_rate:
            fail(out, BAD_RATE, table, lane, path)
        out.clipped[path] += 1  # U λ* ≤ rate already acts as the clipped rate would


@inline
def inspect_all(problem: Problem, block: Block, out: Output, status: int, lanes: int) -> None:
    if status != FINE:
        for lane in range(lanes):
            inspect(problem, out, status, block.table, lane, block.path[lane])
