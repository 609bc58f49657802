"""Whole paths given the data, from the ancestry of a filter's particles.

A particle at the last row descends from one particle at each earlier row. The legs of those
ancestors, joined, are a draw from the law of the path given all the data. The filters keep only
where each leg started. Its random numbers depend on nothing else, so an ancestor's leg is simply
run again, this time with its jumps and the states between the rows.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import grid
from pdifmp.inference.smc.filtering import Filters, Generation
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime.conditions import Conditions, Stops
from pdifmp.runtime.launch import launch
from pdifmp.runtime.legs import Legs


class _Step(NamedTuple):
    """What is kept of a row."""

    leg: Request | None  # that led to it, unless it has the time of the row before
    movers: np.ndarray  # the filters that went on that leg
    filters: np.ndarray  # those that had particles left
    parents: np.ndarray  # for each of them, the particles that resampling chose


class Ancestry:
    """A collector that writes one path for each pair of filters into a row of `run`.

    The jumps of those paths are appended to `logs`, a piece for each leg.
    """

    def __init__(self, run: Run, logs: list, paths: np.ndarray, filters: Filters) -> None:
        self._run, self._logs, self._paths, self._reset = run, logs, paths, filters.problem.reset
        self._replicates, self._last_row = len(filters.loglik) // len(paths), filters.rows[-1]
        self._rng = np.random.default_rng([filters.seed, 2])
        self._steps: list[_Step] = []
        self._alive, self._legs_seen = np.arange(len(filters.loglik)), -1
        self._saved = 0  # times

    def __call__(self, seen: Generation) -> None:
        request, size = seen.legs.last_leg(), seen.selection.weights.shape[1]
        leg_number = request.leg if request else -1
        leg = request if leg_number > self._legs_seen else None
        self._legs_seen = leg_number
        parents = (seen.parents.reshape(-1, size) % size).astype(np.int32)
        self._steps.append(_Step(leg, self._alive, seen.filters, parents))
        self._alive = seen.filters
        if seen.row == self._last_row:
            self._finish(seen, size)
            self._steps = []  # which hold the memory

    def _finish(self, seen: Generation, size: int) -> None:
        """Choose a particle for each path, trace its ancestors, and run their legs again."""
        # Of each pair one filter is taken, in proportion to its likelihood, and of that a particle.
        flat = np.full(len(self._paths) * self._replicates, -math.inf)
        flat[seen.filters] = seen.loglik + self._rng.gumbel(size=len(seen.filters))
        keys = flat.reshape(len(self._paths), -1)
        has_lived = keys.max(axis=1) > -math.inf
        filters = (keys.argmax(axis=1) + self._replicates * np.arange(len(keys)))[has_lived]
        paths, particles = self._paths[has_lived], self._rng.integers(size, size=len(filters))

        last = seen.parents[np.searchsorted(seen.filters, filters) * size + particles]
        lineage: list[tuple[Any, np.ndarray]] = []
        for step in reversed(self._steps):
            particles = step.parents[np.searchsorted(step.filters, filters), particles]
            if step.leg:
                lineage.append((step.leg, np.searchsorted(step.movers, filters) * size + particles))
        lineage.reverse()

        legs, t_end = seen.legs.copy_of(last), self._run.request.t_end
        if grid.is_past(t_end, legs.t):
            legs.reset(self._reset)
            legs.advance(t_end)
            lineage.append((legs.last_leg(), np.arange(len(paths))))
        for leg, places in lineage:
            self._run_again(legs, leg, places, paths)

    def _run_again(self, legs: Legs, leg: Request, places: np.ndarray, paths: np.ndarray) -> None:
        """Add one leg to the paths. Its other particles count as stopped, so they cost little."""
        run, end = self._run, leg.save_at[-1]
        last = int(np.searchsorted(run.t, end + grid.ROUNDING * abs(end), "right"))
        saves, self._saved = slice(self._saved, last), last
        times = np.append(np.clip(run.t[saves], leg.t_start, end), end)
        stopped_at = np.full(leg.paths, leg.t_start)
        stopped_at[places] = run.stopped_at[paths]
        before = Stops(stopped_at, np.zeros(leg.paths, "U1"))
        conditions = Conditions(1, limits=legs.limits, after=before, survives_faults=True)
        request = replace(leg, save_at=times, record_jumps=True)
        again, _ = launch(legs.translation, request, conditions)

        run.y[paths, saves], run.v[paths, saves] = again.y[places, :-1], again.v[places, :-1]
        run.y_min[paths] = np.minimum(run.y_min[paths], again.y_min[places])
        run.y_max[paths] = np.maximum(run.y_max[paths], again.y_max[places])
        stops_now = again.stopped_by[places] != ""
        run.stopped_at[paths] = again.stopped_at[places]
        run.stopped_by[paths[stops_now]] = again.stopped_by[places[stops_now]]
        log = again.jump_log.copy()
        log["path"] = paths[np.searchsorted(places, log["path"])]
        self._logs.append(log)
