"""Each path's proposals: a Poisson process of rate λ*, with random numbers tied to each point."""

import math

from numpy import uint64

from pdifmp.engine.block import Block, Problem
from pdifmp.engine.native import inline
from pdifmp.engine.streams import PROPOSALS, draw, exponential, uniform

# Positions in a proposal's stream. The last three are keys of substreams.
GAP, DECISION, MARKS, W_AT, W_BEFORE = range(5)


@inline
def bits(block: Block, lane: int, position: int) -> uint64:
    return draw(block.proposal_key[lane], position)


@inline
def start(problem: Problem, block: Block, first_path: int, lanes: int) -> None:
    for lane in range(lanes):
        block.path_key[lane] = draw(draw(problem.key, PROPOSALS), first_path + lane)
        block.proposal[lane], block.proposal_time[lane] = -1, 0.0
        advance(problem, block, lane)


@inline
def advance(problem: Problem, block: Block, lane: int) -> None:
    block.passed[0, lane] = block.proposal_time[lane]
    block.proposal[lane] += 1
    block.proposal_key[lane] = draw(block.path_key[lane], block.proposal[lane])
    gap = exponential(bits(block, lane, GAP)) / problem.rate_bound  # infinite for λ* = 0
    block.proposal_time[lane] += gap


@inline
def earliest(block: Block, lanes: int) -> float:
    t = math.inf
    for lane in range(lanes):
        t = min(t, block.proposal_time[lane])
    return t


@inline
def decision_uniform(block: Block, lane: int) -> float:
    return uniform(bits(block, lane, DECISION))


@inline
def draw_marks(block: Block, lane: int) -> None:
    for k in range(len(block.marks) - 1):  # one entry is spare, so that the array is never empty
        block.marks[k] = uniform(draw(bits(block, lane, MARKS), k))
