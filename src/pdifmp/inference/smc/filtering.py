"""Bootstrap particle filters (Gordon, Salmond and Smith 1993), many side by side."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from pdifmp.common import grid
from pdifmp.common.progress import Report
from pdifmp.errors import SimulationError
from pdifmp.inference.problem import Problem, Sighting
from pdifmp.inference.smc.resampling import ancestors, offspring_so_far
from pdifmp.parameters.family import Failures, new_seed
from pdifmp.request import Request
from pdifmp.runtime.legs import Legs


class Filters:
    """A filter for each path of a request. One that loses all its particles is given up.

    Attributes:
        loglik: Of each filter.
        ended_at: For each, the row at which it was given up, or −1.
        sightings: For the audit.
        failures, undefined: The paths that failed, and those whose density was NaN.
        scored_blank: The row and the column of the first missing cell that was taken for a value.
    """

    def __init__(
        self,
        problem: Problem,
        request: Request,
        particles: int,
        series: Sequence[np.ndarray],
        seed: int,
    ) -> None:
        self.problem, self.particles, self.series = problem, particles, series
        self._starts, self._rng = request.starts, np.random.default_rng(seed)
        self._h = request.h
        self.loglik, self.ended_at = np.zeros(request.paths), np.full(request.paths, -1)
        self._alive, self.size = np.arange(request.paths), request.paths * particles
        self.failures, self.undefined = Failures(), Failures()
        self.sightings: list[Sighting] = []
        self.scored_blank: tuple[int, str] | None = None
        self.rows_done = 0
        self._is_stopped = False
        self.legs: Any = None
        self.watch: Callable[..., None] | None = None  # is shown each row before it is resampled

    def run(self, threads: int, audited_share: float) -> None:
        for rows in self.series:
            self._start(threads)
            for row in rows.tolist():
                self._move(row)
                if self._is_stopped:
                    return
                weights, gain = self._weigh(row)
                if not len(weights):
                    return
                is_audited = self._rng.random() < audited_share
                self._show_to_audit(row, is_audited)
                ends = offspring_so_far(weights, self._rng)
                chosen = ancestors(ends)
                if self.watch:
                    self.watch(row, gain[0], weights[0], chosen, ends)
                self.legs.choose(chosen)
                self._show_to_audit(row, is_audited)
                self.rows_done += 1

    def stop(self) -> None:
        """From another thread."""
        self._is_stopped = True
        if legs := self.legs:
            legs.stop()

    def _start(self, threads: int) -> None:
        family = self.problem.family
        starts = self._starts.repeat(self.particles, axis=0)
        seed = new_seed(self._rng)
        self.legs = Legs(family.translation, starts, seed, threads, family.limits, self._h)
        self._has_met_a_row = False
        if self._is_stopped:
            self.legs.stop()

    def _move(self, row: int) -> None:
        legs, t = self.legs, max(float(self.problem.data.t[row]), self.legs.t)
        is_later = grid.is_past(t, legs.t)
        if self._has_met_a_row and not is_later:
            return
        if self._has_met_a_row:
            components = *legs.y.T, *legs.v.T
            for k in self.problem.reset:
                components[k][:] = 0.0
        self._has_met_a_row = True

        legs.advance(t if is_later else legs.t)
        self.failures.tried += len(legs.y)
        if len(failed := legs.failed):
            self.failures.count += len(failed)
            self.failures.first = self.failures.first or legs.last_leg_of(int(failed[0]))

    def _weigh(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the filters that live on, and each one's share of the log likelihood."""
        density, states = self.problem.density, (self.legs.y, self.legs.v, self._starts)
        logs = density(row, *states)
        if not self.scored_blank and (name := density.scored_blank(row, logs, *states)):
            self.scored_blank = row, name
        logs.ravel()[self.legs.failed] = -math.inf
        greatest = logs.max(axis=1)
        if not (greatest < math.inf).all():
            self._discard_undefined(row, logs)
            greatest = logs.max(axis=1)

        if not (lives := greatest > -math.inf).all():
            self._give_up(row, lives)
            logs, greatest = logs[lives], greatest[lives]
        logs -= greatest[:, None]  # so that no density underflows
        weights = np.exp(logs, out=logs)
        gain = greatest + np.log(weights.mean(axis=1))
        self.loglik[self._alive] += gain
        return weights, gain

    def _discard_undefined(self, row: int, logs: np.ndarray) -> None:
        density, undefined = self.problem.density, np.isnan(logs)
        for k in np.flatnonzero(logs == math.inf)[:1]:
            raise SimulationError(
                f"at {density.describe(row)}, {density.outcome(row, self.legs.states([k]))}, "
                "so there is no likelihood; give the measurement some noise"
            )
        if (lacking := density.lacks(row)) and not (logs > -math.inf).any():
            raise ValueError(
                f"{density.describe(row)} lacks {lacking[0]} but not all that observe reads, "
                f"and observe gives NaN; let it leave out the term if math.isnan(row.{lacking[0]})"
            )
        first = Sighting(row, self.legs.states(np.flatnonzero(undefined)[:1]))
        self.undefined.add(Failures(int(undefined.sum()), 0, first))
        logs[undefined] = -math.inf

    def _give_up(self, row: int, lives: np.ndarray) -> None:
        lost = self._alive[~lives]
        self.loglik[lost], self.ended_at[lost] = -math.inf, row
        if not lives.any():
            self._show_to_audit(row, True)
        self._alive, self._starts = self._alive[lives], self._starts[lives]
        self.legs.keep(lives.repeat(self.particles))

    def _show_to_audit(self, row: int, is_audited: bool) -> None:
        if is_audited:
            chosen = self._rng.integers(len(self.legs.y), size=1)
            self.sightings.append(Sighting(row, self.legs.states(chosen)))


def run_all(problem: Problem, tasks: Sequence[Filters], progress: Report | None) -> None:
    """In other threads, which leaves this one free to hear Ctrl-C. Then audit what they saw."""
    tracers = problem.family.translation.tracer, problem.density.tracer
    in_python = [call for tracer in tracers for call in tracer.calls_of_python]
    threads = 1 if in_python else problem.family.threads
    rows = sum(len(one) for task in tasks for one in task.series)
    share = problem.audited_rows(sum(task.size for task in tasks) / len(tasks), rows) / rows

    def run(task: Filters) -> None:
        task.run(max(1, threads // len(tasks)), share)
        task.legs = None  # which holds the memory

    with problem.no_hidden_randomness(), ThreadPoolExecutor(threads) as pool:
        try:
            for future in [pool.submit(run, task) for task in tasks]:
                while wait([future], timeout=0.2).not_done:
                    if progress:
                        progress(sum(task.rows_done for task in tasks) / rows)
                future.result()
        except BaseException:
            for task in tasks:
                task.stop()
            for call in in_python:
                call.cancel()
            pool.shutdown(cancel_futures=True)
            raise
    for call in in_python:
        call.pass_on_interruption()
    problem.audit([one for task in tasks for one in task.sightings])
    for task in tasks:
        problem.failures.add(task.failures)
        problem.undefined.add(task.undefined)
        problem.scored_blank = problem.scored_blank or task.scored_blank
