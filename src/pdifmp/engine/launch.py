"""Share the paths among threads, run the thinning loop on each share, and gather the results."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numba
import numpy as np

from pdifmp import grid
from pdifmp.engine import brownian, cache, faults, streams
from pdifmp.engine.block import CELLS_DONE, FAULT, JUMPS_FOUND, STOP, Block, Halt, Output, Problem
from pdifmp.engine.kernel import Kernel, kernel_for
from pdifmp.engine.lanes import LANES, aligned, row_count
from pdifmp.engine.proposals import NORMALS
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.run import Run

_SHARES_PER_THREAD = 8  # so that threads finish together
_SHARE_WORK = 2e6  # path-steps; a smaller share costs more to hand out than to run
_LOG_ROWS = 2**22  # reserved for a share's jumps at first; only those written take memory


def launch(
    model: Model,
    request: Request,
    threads: int,
    progress: Callable[[float], None] | None,
    leader: Run | None,
) -> Run:
    kernel = kernel_for(model, request.scheme)
    problem = _problem(request, kernel, follow=leader is not None)
    run = _empty_run(request)
    shares = [
        _Share(request, kernel, problem, run, rows, leader) for rows in _split(request, threads)
    ]
    loop = _compiled_loop(problem, shares[0].block(), shares[0].out)

    # The loop always runs in other threads, which leaves this one free to hear Ctrl-C.
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(share.simulate, loop) for share in shares]
            for future in futures:  # in order, so that the same failure is always the one reported
                while wait([future], timeout=0.2).not_done:
                    if progress:
                        done = sum(int(share.out.signals[CELLS_DONE]) for share in shares)
                        progress(done / (problem.cells * request.paths))
                future.result()
        finally:
            for share in shares:
                share.out.signals[STOP] = 1
    if progress:
        progress(1.0)
    if not request.record_jumps:
        return run
    return replace(run, _jump_log=_in_path_order(run, [future.result() for future in futures]))


def _in_path_order(run: Run, logs: list[np.ndarray]) -> np.ndarray:
    """Join the shares' jumps, each of which ends in its number on its path."""
    first_row = np.cumsum(run.jump_count) - run.jump_count
    joined = np.empty((run.jump_count.sum(), run._jump_log.shape[1]))
    for log in logs:
        rows = first_row[log[:, 0].astype(np.int64) - run._request.first_path]
        joined[rows + log[:, -1].astype(np.int64)] = log[:, :-1]
    return joined


def _empty_run(request: Request) -> Run:
    paths, times, d = request.paths, len(request.save_at), len(request.state)
    return Run(
        request,
        y=np.empty((paths, times, d)),
        v=np.empty((paths, times)),
        y_min=np.empty((paths, d)),
        y_max=np.empty((paths, d)),
        jump_count=np.empty(paths, np.int64),
        clipped=np.empty(paths, np.int64),
        _jump_log=np.empty((0, 5 + 2 * d)),
    )


def _accepted_proposals(leader: Run | None, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Output.led and Output.led_range for some of the paths."""
    if leader is None:
        return np.zeros(0, np.int64), np.zeros((0, 2), np.int64)
    counts, skip = leader.jump_count[rows], leader.jump_count[: rows.start].sum()
    ends = np.cumsum(counts)
    led = leader._jump_log[skip : skip + ends[-1], 1].astype(np.int64)
    return led, np.stack([ends - counts, ends], axis=1)


def _split(request: Request, threads: int) -> list[slice]:
    wanted = min(threads * _SHARES_PER_THREAD, math.ceil(request.work / _SHARE_WORK))
    size = math.ceil(request.paths / wanted / LANES) * LANES
    if wanted > 1 and request.paths < threads * LANES:  # narrow blocks, rather than idle threads
        size = math.ceil(request.paths / threads / 8) * 8
    return [slice(k, min(k + size, request.paths)) for k in range(0, request.paths, size)]


def _problem(request: Request, kernel: Kernel, follow: bool) -> Problem:
    cells, ends_on_grid = grid.cells_until(request.t_end, request.noise_step)
    return Problem(
        step_kernel=kernel.step,
        jump_kernel=kernel.jump,
        params=np.array([*request.params.values(), 0.0]),  # never empty
        y0=np.array(request.y0),
        v0=request.v0,
        t_end=request.t_end,
        cells=cells,
        ends_on_grid=ends_on_grid,
        cells_per_step=min(round(request.h / request.noise_step), cells),
        save_times=np.append(grid.snap(request.save_at, request.noise_step, request.t_end), np.inf),
        rate_bound=request.rate_bound,
        clip_rate=request.clip_rate,
        key=streams.seed_key(request.seed),
        follow=follow,
    )


def _compiled_loop(*example: Any) -> Callable[[Problem, Block, Output], None]:
    def build() -> cache.Entry:
        from pdifmp.engine.thinning import simulate_paths

        signature = tuple(map(numba.typeof, example))
        options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
        return [numba.njit(signature, **options)(simulate_paths).overloads[signature]], None

    (loop,), _ = cache.compiled("thinning", build)
    return loop.entry_point


class _Share:
    """A range of a run's paths, simulated by one thread."""

    def __init__(
        self,
        request: Request,
        kernel: Kernel,
        problem: Problem,
        run: Run,
        rows: slice,
        leader: Run | None,
    ) -> None:
        self.request, self.kernel, self.problem = request, kernel, problem
        self.paths = rows.stop - rows.start
        self.table_rows = row_count(len(request.state), kernel.m)
        led, led_range = _accepted_proposals(leader, rows)
        self.out = Output(
            first_path=request.first_path + rows.start,
            y=run.y[rows],
            v=run.v[rows],
            low=run.y_min[rows],
            high=run.y_max[rows],
            jump_count=run.jump_count[rows],
            clipped=run.clipped[rows],
            jumps=run._jump_log,
            led=led,
            led_range=led_range,
            signals=aligned(8, dtype=np.int64),
            faulty_lane=np.zeros(self.table_rows),
        )

    def block(self) -> Block:
        lanes = min(self.paths, LANES)
        return Block(
            table=aligned(self.table_rows, LANES),
            trial=aligned(self.table_rows, LANES),
            targets=aligned(1, 1 + self.kernel.m, LANES),
            noise=brownian.allocate(self.request.noise_step, self.kernel.m, lanes),
            path=aligned(lanes, dtype=np.int64),
            due=aligned(lanes, dtype=np.uint64),
            proposal=aligned(lanes, dtype=np.int64),
            path_key=aligned(lanes, dtype=np.uint64),
            proposal_key=aligned(lanes, dtype=np.uint64),
            proposal_time=aligned(lanes),
            passed=aligned(1 + self.kernel.m, lanes),
            trial_keys=aligned(2, LANES, dtype=np.uint64),
            drawn=aligned(NORMALS + self.kernel.m, LANES),
            marks=aligned(self.request.marks + 1),
        )

    def simulate(self, loop: Callable[[Problem, Block, Output], None]) -> np.ndarray:
        """Fill this share's rows of the run, and return its jumps."""
        proposals = self.request.proposals * self.paths / self.request.paths
        room = min(int(proposals + 6 * math.sqrt(proposals)) + 16, _LOG_ROWS)
        log = self._attempt(loop, room if self.request.record_jumps else 0)
        found = int(self.out.signals[JUMPS_FOUND])
        if self.request.record_jumps and found > room:
            log = self._attempt(loop, found)
        return log[:found]

    def _attempt(self, loop: Callable[[Problem, Block, Output], None], room: int) -> np.ndarray:
        out = self.out._replace(jumps=np.empty((room, self.out.jumps.shape[1] + 1)))
        out.signals[JUMPS_FOUND] = out.jump_count[:] = out.clipped[:] = 0
        try:
            loop(self.problem, self.block(), out)
        except Halt:
            if out.signals[FAULT]:
                raise faults.explain(self.request, out) from None
            raise
        out.signals[CELLS_DONE] = self.paths * self.problem.cells
        return out.jumps
