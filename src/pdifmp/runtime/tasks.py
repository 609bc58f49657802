"""Share a run's paths among threads.

A task is a range of paths. It calls the compiled program, which releases Python's global lock and
writes straight into the task's rows of the results. A path's numbers do not depend on the task that
it is in. While it runs, a task shares a few signals with the calling thread, by which it reports
progress and can be stopped.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import grid
from pdifmp.common.progress import Report
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.trace.fallback.calls import InPython
from pdifmp.engine.guards import JUMPS_FOUND, STOP, WORK_DONE
from pdifmp.limits import Limits, check_memory
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime.threads import run_in_threads

LEAST_WORK = 2e6  # path-steps; a smaller task costs more to hand out than to run
_TASKS_PER_THREAD = 8  # so that threads finish together
_LOG_NUMBERS = 2**26  # reserved for a task's jumps at first; only those written take memory
NUMBERS_UNASKED = 2**21  # a larger table of jumps is finished only when the user reads it
_RESULTS = ("y", "v", "y_min", "y_max", "jump_count", "clipped", "stopped_at", "stopped_by")

_SAMPLED_JUMPS = 256  # how many jumps the diagnostics see if the run records none
SAMPLED_PATHS = 32  # the first paths, which can be saved at more times than were asked for


class Sample(NamedTuple):
    """The states of the first paths at the times t, for diagnostics. y and v are as in a `Run`."""

    t: np.ndarray
    y: np.ndarray
    v: np.ndarray
    jump_log: np.ndarray | None = None  # of the first jumps, if the run has none at hand


class PathFailed(Exception):
    """A fault in a path, with its task's request and the variables that the program left."""

    def __init__(self, request: Request, rows: dict[str, np.ndarray]) -> None:
        self.request, self.rows = request, rows


def split(request: Request, threads: int, lanes: int, sampled: int) -> list[slice]:
    """Return the tasks' ranges of paths. The first `sampled` paths get a task of their own."""
    # Without a bound, nothing tells how much work the jumps are.
    work = request.work if request.is_bounded else request.work + 1e3 * request.paths
    wanted = min(threads * _TASKS_PER_THREAD if threads > 1 else 1, math.ceil(work / LEAST_WORK))
    wanted = max(wanted, math.ceil(2 * request.jump_numbers / _LOG_NUMBERS))
    size = math.ceil(request.paths / wanted / lanes) * lanes
    firsts = sorted({0, *range(sampled, request.paths, size)})
    return list(map(slice, firsts, [*firsts[1:], request.paths]))


class Task:
    """A range of a run's paths, simulated by one thread."""

    def __init__(
        self,
        run: Run,
        rows: slice,
        program: machine.Executable,
        data: np.ndarray,
        common: dict[str, Any],
        limits: Limits,
        may_defer_jumps: bool,
    ) -> None:
        self._whole, self._limits, self._may_defer_jumps = run.request, limits, may_defer_jumps
        self._request = request = run.request.part(rows.start, rows.stop - rows.start)
        self._program, self._data = program, data
        self.work = request.paths * common["cells"]
        self.signals = np.zeros(24, np.int64)[8:]  # on a cache line that no other thread writes
        self._arguments = common | {name: getattr(run, name)[rows] for name in _RESULTS}
        self._arguments |= {
            "paths": request.paths,
            "first_path": request.first_path,
            "starts": request.starts,
            "start_stride": request.starts.shape[1] if len(request.starts) > 1 else 0,
            "leaders_rows": common["leaders_rows"][rows.start :],
            "signals": self.signals,
        }
        self._times = request.save_at

    def save_also_at(self, times: np.ndarray) -> Sample:
        """Save at these times as well, and into the sample that is returned instead of the run."""
        request, self._times = self._request, np.union1d(self._times, times)
        shape = request.paths, len(self._times)
        y, v = np.empty((*shape, len(request.state))), np.empty((*shape, *request.v_shape))
        self._arguments |= {"y": y, "v": v}
        return Sample(self._times, y, v)

    def simulate(self) -> np.ndarray:
        """Fill this task's rows of the run, and return its log of jumps, or the log's start."""
        request, arguments = self._request, self._arguments
        noise = grid.Grid(request.t_start, request.t_end, request.noise_step)
        times, edges = noise.locate(self._times, arguments["cells_per_step"])
        arguments["saves"], arguments["save_times"] = len(times), np.append(times, math.inf)
        arguments["save_edges"] = np.append(edges, noise.cells)

        own_part = NUMBERS_UNASKED * request.paths // self._whole.paths
        capacity = 1 + (own_part if self._may_defer_jumps else _LOG_NUMBERS) // request.log_width
        if request.is_bounded and not request.kinds:
            capacity = min(capacity, int(request.proposals + 6 * math.sqrt(request.proposals)) + 16)
        stops = {name: arguments[name].copy() for name in ("stopped_at", "stopped_by")}
        if not request.record_jumps:
            is_first = request.first_path == self._whole.first_path
            capacity = min(_SAMPLED_JUMPS, NUMBERS_UNASKED // request.log_width) if is_first else 0
        log = self._attempt(capacity)
        found = int(self.signals[JUMPS_FOUND])
        if found > capacity and request.record_jumps and not self._may_defer_jumps:
            in_all = found * self._whole.paths / request.paths
            check_memory(self._whole, self._limits, "set record_jumps=False", in_all)
            for name, before in stops.items():  # the program reads these too
                arguments[name][:] = before
            log = self._attempt(found)
        self.signals[WORK_DONE] = self.work
        log.resize(min(found, len(log)), refcheck=False)  # frees what is spare, without a copy
        return log

    def _attempt(self, capacity: int) -> np.ndarray:
        """Run the program once, and return a log that holds at most `capacity` jumps."""
        log, self.signals[JUMPS_FOUND] = np.empty(capacity, self._request.log_row), 0
        with np.errstate(all="ignore"):  # for a function in Python, as for compiled code
            rows = self._program(
                self._data, self._arguments | {"log": log.view(float), "log_rows": capacity}
            )
        if not self._arguments["survives_faults"] and rows["fault"].view(np.int64).any():
            raise PathFailed(self._request, rows)
        return log


def run_all(
    tasks: Sequence[Task], threads: int, in_python: list[InPython], progress: Report | None
) -> list[np.ndarray]:
    """Run the tasks in other threads, and return their logs of jumps."""

    def report() -> None:
        if progress:
            done = sum(int(task.signals[WORK_DONE]) for task in tasks)
            progress(max(0.0, done / sum(task.work for task in tasks)))

    def stop(error: BaseException) -> None:
        for task in tasks:
            task.signals[STOP] = 1
        if not isinstance(error, PathFailed):  # whose explanation runs the functions again
            for call in in_python:
                call.cancel()

    logs = run_in_threads([task.simulate for task in tasks], threads, in_python, report, stop)
    if progress:
        progress(1.0)
    return logs
