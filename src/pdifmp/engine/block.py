"""What the thinning loop reads, works on and writes."""

from typing import NamedTuple

import numpy as np

from pdifmp.engine.brownian import Brownian

# Entries of Output.signals, which the loop shares with the thread that started it.
STOP, CELLS_DONE, JUMPS_FOUND, FAULT, FAULTY_PATH = range(5)
# Values of signals[FAULT].
NO_FAULT, BAD_RATE, NOT_FINITE, MODEL_RAISED = range(4)


class Halt(Exception):
    """Leaves the compiled loop. Output.signals says why."""


class Problem(NamedTuple):
    step_kernel: int
    jump_kernel: int
    params: np.ndarray
    y0: np.ndarray
    v0: float
    t_end: float
    cells: int  # of the noise grid, up to t_end
    ends_on_grid: bool
    cells_per_step: int
    save_times: np.ndarray  # closed by infinity
    rate_bound: float
    clip_rate: bool
    key: np.uint64
    follow: bool  # accept the proposals in Output.led, whatever the rate


class Block(NamedTuple):
    """Work space for up to LANES paths."""

    table: np.ndarray  # see lanes.py
    trial: np.ndarray  # a second table, for steps that may be thrown away
    targets: np.ndarray  # (1, [t, W...], trial lane) where those steps end
    noise: Brownian
    path: np.ndarray  # (lane,) the row in Output
    due: np.ndarray  # (trial lane,) the lane that it copies
    proposal: np.ndarray  # (lane,) the index of the next proposal
    path_key: np.ndarray  # (lane,) of the path's proposals
    proposal_key: np.ndarray  # (lane,) of the next one
    proposal_time: np.ndarray
    passed: np.ndarray  # ([t, W...], lane) the last proposal that was decided
    trial_keys: np.ndarray  # ([this proposal's key, the next one's], trial lane)
    drawn: np.ndarray  # (see proposals.py, trial lane)
    marks: np.ndarray


class Output(NamedTuple):
    """Results for a range of paths."""

    first_path: int
    y: np.ndarray  # (path, time, d)
    v: np.ndarray  # (path, time)
    low: np.ndarray  # (path, d)
    high: np.ndarray
    jump_count: np.ndarray  # (path,)
    clipped: np.ndarray
    jumps: np.ndarray  # (jump, [path, proposal, t, y and v before and after, number on its path])
    led: np.ndarray  # the proposals that a leading run accepted, path after path
    led_range: np.ndarray  # (path, [first, last)) into `led`
    signals: np.ndarray
    faulty_lane: np.ndarray  # a copy of the lane that stopped the run
