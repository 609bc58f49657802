"""Copy lanes into a run's results."""

import numpy as np

from pdifmp.engine.block import JUMPS_FOUND, Block, Output
from pdifmp.engine.lanes import V, Y
from pdifmp.engine.native import inline


@inline
def save_state(out: Output, table: np.ndarray, block: Block, lanes: int, save: int) -> None:
    for lane in range(lanes):
        path = block.path[lane]
        out.v[path, save] = table[V, lane]
        for k in range(out.y.shape[2]):
            out.y[path, save, k] = table[Y + k, lane]


@inline
def save_extremes(out: Output, block: Block, lanes: int) -> None:
    d = out.y.shape[2]
    for lane in range(lanes):
        for k in range(d):
            out.low[block.path[lane], k] = block.table[Y + d + k, lane]
            out.high[block.path[lane], k] = block.table[Y + 2 * d + k, lane]


@inline
def _log_state(out: Output, column: int, table: np.ndarray, lane: int) -> None:
    row, d = out.signals[JUMPS_FOUND], out.y.shape[2]
    for k in range(d):
        out.jumps[row, column + k] = table[Y + k, lane]
    out.jumps[row, column + d] = table[V, lane]


@inline
def before_jump(out: Output, block: Block, lane: int) -> None:
    row = out.signals[JUMPS_FOUND]
    if row < len(out.jumps):
        out.jumps[row, 0] = out.first_path + block.path[lane]
        out.jumps[row, 1] = block.proposal[lane]
        out.jumps[row, 2] = block.proposal_time[lane]
        out.jumps[row, -1] = out.jump_count[block.path[lane]]
        _log_state(out, 3, block.table, lane)


@inline
def after_jump(out: Output, block: Block, lane: int) -> None:
    if out.signals[JUMPS_FOUND] < len(out.jumps):
        _log_state(out, 4 + out.y.shape[2], block.table, lane)
    out.signals[JUMPS_FOUND] += 1
    out.jump_count[block.path[lane]] += 1
