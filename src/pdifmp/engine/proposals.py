"""Each path's proposals: a Poisson process of rate λ*, with random numbers tied to each point."""

import math

from numpy import uint64

from pdifmp.engine.block import Block, Problem
from pdifmp.engine.native import inline
from pdifmp.engine.streams import PROPOSALS, draw, exponential, normal, uniform

# Positions in a proposal's stream. The last three are keys of substreams.
GAP, DECISION, MARKS, W_AT, W_BEFORE = range(5)
# Rows of Block.drawn. There is a normal for each Wiener process.
UNIFORM, NEXT_GAP, NORMALS = range(3)


@inline
def bits(block: Block, lane: int, position: int) -> uint64:
    return draw(block.proposal_key[lane], position)


@inline
def start(problem: Problem, block: Block, first_path: int, lanes: int) -> None:
    for lane in range(lanes):
        block.path_key[lane] = draw(draw(problem.key, PROPOSALS), first_path + lane)
        block.proposal[lane], block.passed[0, lane] = 0, 0.0
        block.proposal_key[lane] = draw(block.path_key[lane], 0)
        block.proposal_time[lane] = exponential(bits(block, lane, GAP)) / problem.rate_bound


@inline
def draw_for_trials(problem: Problem, block: Block, trials: int) -> None:
    """Draw what the due proposals need, side by side so that the loops use vectors."""
    keys, drawn = block.trial_keys, block.drawn
    for trial in range(trials):
        lane = block.due[trial]
        keys[0, trial] = block.proposal_key[lane]
        block.proposal_key[lane] = draw(block.path_key[lane], block.proposal[lane] + 1)
        keys[1, trial] = block.proposal_key[lane]
    padded = (trials + 7) & -8  # whole vectors; the spare draws are never read
    for trial in range(padded):
        drawn[UNIFORM, trial] = uniform(draw(keys[0, trial], DECISION))
        drawn[NEXT_GAP, trial] = exponential(draw(keys[1, trial], GAP)) / problem.rate_bound
    for j in range(len(drawn) - NORMALS):
        for trial in range(padded):
            drawn[NORMALS + j, trial] = normal(draw(keys[0, trial], W_AT), j)


@inline
def advance(block: Block, lane: int, trial: int) -> None:
    block.passed[0, lane] = block.proposal_time[lane]
    block.proposal[lane] += 1
    block.proposal_time[lane] += block.drawn[NEXT_GAP, trial]


@inline
def earliest(block: Block, lanes: int) -> float:
    t = math.inf
    for lane in range(lanes):
        t = min(t, block.proposal_time[lane])
    return t


@inline
def draw_marks(block: Block, trial: int) -> None:
    for k in range(len(block.marks) - 1):  # one entry is spare, so that the array is never empty
        block.marks[k] = uniform(draw(draw(block.trial_keys[0, trial], MARKS), k))
