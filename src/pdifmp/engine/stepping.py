"""Move lanes along the flow, by calls to the model's step kernel."""

import numpy as np

from pdifmp.engine import bridges, guards, recording
from pdifmp.engine.block import MODEL_RAISED, NOT_FINITE, Block, Output, Problem
from pdifmp.engine.lanes import FINE, RAISED, V, Y, copy_lane
from pdifmp.engine.native import call, inline, offset, pointer, subroutine
from pdifmp.engine.proposals import NORMALS


@inline
def start(problem: Problem, block: Block, out: Output, first: int, lanes: int) -> None:
    """Put every lane at the initial state, and check its rate by a step of length 0."""
    table, d = block.table, len(problem.y0)
    for row in range(len(table)):
        value = problem.y0[(row - Y) % d] if Y <= row < Y + 3 * d else 0.0
        for lane in range(lanes):
            table[row, lane] = problem.v0 if row == V else value
    for row in range(len(block.passed)):
        for lane in range(lanes):
            block.targets[0, row, lane] = 0.0
    for lane in range(lanes):
        block.path[lane] = first + lane
    guards.inspect_all(problem, block, out, _to_targets(problem, block, table, lanes), lanes)


@inline
def along_grid(
    problem: Problem, block: Block, out: Output, lanes: int, cell: int, stop: int
) -> None:
    """Step through the points i·h, from the start of one cell to that of the cell `stop`."""
    points, every = block.noise.points, problem.cells_per_step
    window_start = cell & -block.noise.window
    i, last = cell // every + 1, stop // every
    while i <= last:
        first = i * every - window_start
        status = _through(problem, block.table, lanes, points, first, every, last - i + 1)
        if status == FINE:
            break
        guards.inspect_all(problem, block, out, status, lanes)
        i += status  # the rate was clipped: carry on


@inline
def to_end(problem: Problem, block: Block, out: Output, lanes: int) -> None:
    t = problem.cells * block.noise.step if problem.ends_on_grid else problem.t_end
    _aim(block, lanes, problem.cells - 1, t)
    for lane in range(lanes):
        block.targets[0, 0, lane] = problem.t_end  # exactly, where the grid is off by rounding
    guards.inspect_all(problem, block, out, _to_targets(problem, block, block.table, lanes), lanes)


@inline
def try_to_proposals(problem: Problem, block: Block, out: Output, trials: int, cell: int) -> None:
    """Fill `block.trial` with the due lanes' states at their proposals."""
    for trial in range(trials):
        lane = block.due[trial]
        copy_lane(block.table, lane, block.trial, trial)
        block.targets[0, 0, trial] = block.proposal_time[lane]
        for j in range(len(block.passed) - 1):
            w = bridges.at_proposal(block, lane, cell, j, block.drawn[NORMALS + j, trial])
            block.targets[0, 1 + j, trial] = block.passed[1 + j, lane] = w
    status = _to_targets(problem, block, block.trial, trials)
    if status != FINE:
        for trial in range(trials):
            guards.inspect(problem, out, status, block.trial, trial, block.path[block.due[trial]])


@subroutine
def look(problem: Problem, block: Block, out: Output, lanes: int, cell: int, save: int) -> None:
    """Save the state at a save time, by a trial step if that is not a grid point."""
    guards.stop_if_asked(out)
    t, table = problem.save_times[save], block.table
    if cell % problem.cells_per_step or t != cell * block.noise.step:
        table = block.trial
        for lane in range(lanes):
            copy_lane(block.table, lane, table, lane)
        _aim(block, lanes, cell, t)
        status = _to_targets(problem, block, table, lanes)
        for lane in range(lanes):  # the rate here decides nothing, so it is not checked
            if status == RAISED or not guards.is_finite(table, lane, len(problem.y0)):
                fault = MODEL_RAISED if status == RAISED else NOT_FINITE
                guards.fail(out, fault, table, lane, block.path[lane])
    recording.save_state(out, table, block, lanes, save)


@subroutine
def _aim(block: Block, lanes: int, cell: int, t: float) -> None:
    for lane in range(lanes):
        block.targets[0, 0, lane] = t
        for j in range(len(block.passed) - 1):
            block.targets[0, 1 + j, lane] = bridges.at_time(block, lane, cell, j, t)


@inline
def _to_targets(problem: Problem, block: Block, table: np.ndarray, lanes: int) -> int:
    return _through(problem, table, lanes, block.targets, 0, 1, 1)


@inline
def _through(
    problem: Problem,
    table: np.ndarray,
    lanes: int,
    points: np.ndarray,
    first: int,
    every: int,
    steps: int,
) -> int:
    """Step through points[first], points[first + every], ... and return the kernel's status."""
    _, rows, width = points.shape
    subject = pointer(table), lanes, pointer(problem.params), problem.rate_bound
    targets = offset(pointer(points), first * rows * width), steps, every * rows * width, width
    return call(problem.step_kernel, subject + targets)
