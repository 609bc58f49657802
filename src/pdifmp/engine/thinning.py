"""Thinning on a jump-adapted grid: section 3 of the paper.

A path's grid is the points i·h, its accepted jump times, and t_end. Each lane holds its path's
last grid point. The state at any later time is a trial step from there, with the true W at that
time. An accepted proposal makes its trial a grid point; a rejected one leaves no trace.

This code is the same for every model, whose two kernels (kernel.py) it calls by address.
"""

import numba
import numpy as np

from pdifmp.engine import brownian, guards, proposals, recording, stepping
from pdifmp.engine.block import CELLS_DONE, Block, Output, Problem
from pdifmp.engine.lanes import FINE, RATE, copy_lane
from pdifmp.engine.native import bits_of, call, from_bits, inline, pointer, subroutine


def simulate_paths(problem: Problem, block: Block, out: Output) -> None:
    width = len(block.path)
    for first in range(0, len(out.y), width):
        simulate_block(problem, block, out, first, min(width, len(out.y) - first))


@numba.njit(inline="always")  # pasted into its one caller, which saves compiling it twice
def simulate_block(problem: Problem, block: Block, out: Output, first: int, lanes: int) -> None:
    """Take `lanes` paths from 0 to t_end in lockstep, through the cells of the noise grid."""
    noise, save_times, last_cell = block.noise, problem.save_times, problem.cells - 1
    brownian.start(noise, problem.key, out.first_path + first)
    proposals.start(problem, block, out.first_path + first, lanes)
    stepping.start(problem, block, out, first, lanes)
    next_proposal = proposals.earliest(block, lanes)
    cell = window_end = save = 0

    while True:
        if cell == window_end:
            guards.stop_if_asked(out)
            out.signals[CELLS_DONE] = first * problem.cells + lanes * cell
            window_end = min(cell + noise.window, problem.cells)
            brownian.draw_window(noise, cell, window_end - cell)

        # This cell's proposals and save times, in order.
        until = problem.t_end if cell == last_cell else just_before((cell + 1) * noise.step)
        while True:
            t = min(until, save_times[save])
            if next_proposal <= t:
                next_proposal = thin(problem, block, out, lanes, cell, t)
            if t < save_times[save] or t == problem.t_end:
                break
            stepping.look(problem, block, out, lanes, cell, save)
            save += 1
        if cell == last_cell:
            break

        # Then plain steps, as far as the next cell in which anything happens.
        event = min(next_proposal, save_times[save], problem.t_end)
        stop = max(cell + 1, min(cell_of(event, noise.step), window_end, last_cell))
        stepping.along_grid(problem, block, out, lanes, cell, stop)
        cell = stop

    stepping.to_end(problem, block, out, lanes)
    for at_end in range(save, len(save_times) - 1):
        recording.save_state(out, block.table, block, lanes, at_end)
    recording.save_extremes(out, block, lanes)


@subroutine
def thin(problem: Problem, block: Block, out: Output, lanes: int, cell: int, until: float) -> float:
    """Decide every proposal up to the time `until`, and return the time of the next.

    Each round takes at most one proposal from each lane, so a path meets its own in order.
    """
    while True:
        guards.stop_if_asked(out)
        trials = 0
        for lane in range(lanes):
            block.due[trials] = lane
            trials += block.proposal_time[lane] <= until
        if trials == 0:
            return proposals.earliest(block, lanes)

        proposals.draw_for_trials(problem, block, trials)
        stepping.try_to_proposals(problem, block, out, trials, cell)
        for trial in range(trials):
            lane = block.due[trial]
            if accepts(problem, block, out, lane, trial):
                copy_lane(block.trial, trial, block.table, lane)
                jump(problem, block, out, lane, trial)
            proposals.advance(block, lane, trial)


@inline
def accepts(problem: Problem, block: Block, out: Output, lane: int, trial: int) -> bool:
    """U λ* ≤ λ, unless another run leads: then, whether that one accepted."""
    if problem.follow:
        path = block.path[lane]
        index = out.led_range[path, 0] + out.jump_count[path]
        return index < out.led_range[path, 1] and out.led[index] == block.proposal[lane]
    return block.drawn[proposals.UNIFORM, trial] * problem.rate_bound <= block.trial[RATE, trial]


@inline
def jump(problem: Problem, block: Block, out: Output, lane: int, trial: int) -> None:
    recording.before_jump(out, block, lane)
    proposals.draw_marks(block, trial)
    table, params, marks = pointer(block.table), pointer(problem.params), pointer(block.marks)
    status = call(problem.jump_kernel, (table, lane, params, problem.rate_bound, marks))
    if status != FINE:
        guards.inspect(problem, out, status, block.table, lane, block.path[lane])
    recording.after_jump(out, block, lane)


@inline
def cell_of(t: float, step: float) -> int:
    cell = int(t / step)
    return cell - (cell * step > t)


@inline
def just_before(t: float) -> float:
    return from_bits(bits_of(t) - np.uint64(1))
