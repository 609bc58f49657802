"""W inside a cell of the noise grid.

W at a proposal is drawn from the Brownian bridge between the previous known point and the end of
the cell. Between known points, W is a bridge that can be read at any time and in any order. So
no save time changes W anywhere, and all values have the right joint law.
"""

import math

import numpy as np
from numpy import uint64

from pdifmp.engine import proposals
from pdifmp.engine.block import Block
from pdifmp.engine.native import inline, subroutine
from pdifmp.engine.streams import draw, normal

_LEVELS = 32  # halvings of an interval; the variance left out is at most 2^-34 of its length
_LEVELS_NEAR_START = 60  # where W has little variance, as when t_end is far below h
_HEIGHTS = np.sqrt(0.5 ** np.arange(_LEVELS_NEAR_START))
_FIXED_POINT = 2.0**56


@inline
def _known_points(block: Block, lane: int, cell: int, j: int) -> tuple[float, float, float, float]:
    """t and W at the cell's start, or at its last decided proposal; then at the cell's end."""
    points, k = block.noise.points, cell & (block.noise.window - 1)
    t_left, left = points[k, 0, lane], points[k, 1 + j, lane]
    if block.passed[0, lane] > t_left:
        t_left, left = block.passed[0, lane], block.passed[1 + j, lane]
    return t_left, left, points[k + 1, 0, lane], points[k + 1, 1 + j, lane]


@inline
def at_proposal(block: Block, lane: int, cell: int, j: int, noise: float) -> float:
    """The j-th Wiener process at a lane's next proposal, which lies in this cell."""
    t_left, left, t_right, right = _known_points(block, lane, cell, j)
    t = block.proposal_time[lane]
    if t >= t_right:
        return right
    s = (t - t_left) / (t_right - t_left)
    return left + s * (right - left) + math.sqrt(s * (t_right - t)) * noise


@inline
def at_time(block: Block, lane: int, cell: int, j: int, t: float) -> float:
    """The j-th Wiener process at a time in this cell, before the lane's next proposal."""
    t_left, left, t_right, right = _known_points(block, lane, cell, j)
    if t <= t_left or t >= t_right:
        return left if t <= t_left else right
    if block.proposal_time[lane] < t_right:
        noise = normal(proposals.bits(block, lane, proposals.W_AT), j)
        t_right, right = block.proposal_time[lane], at_proposal(block, lane, cell, j, noise)
    s = (t - t_left) / (t_right - t_left)
    key = draw(draw(proposals.bits(block, lane, proposals.W_BEFORE), j), cell)
    return left + s * (right - left) + math.sqrt(t_right - t_left) * _standard_bridge(key, s)


@subroutine
def _standard_bridge(key: uint64, s: float) -> float:
    """A Brownian bridge on [0, 1], by the Lévy–Ciesielski series.

    Each dyadic interval carries a tent with a normal weight of its own. Only one tent of each
    level is non-zero at s.
    """
    total = 0  # a sum of integers has no order, so it vectorises and still gives the same bits
    level, levels = 0, _LEVELS if s > 2.0**-8 else _LEVELS_NEAR_START
    while level < levels:
        position = s * (1 << level)
        interval = int(position)
        tent = 0.5 - abs(position - interval - 0.5)
        weight = normal(key, (1 << level) + interval)
        total += int(weight * tent * _HEIGHTS[level] * _FIXED_POINT)
        level += 1
    return total / _FIXED_POINT
