"""Paths that go on leg by leg, and that the caller may copy or drop in between.

A filter has thousands of short legs, so this does without what `launch` sets up for each run.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.common import grid
from pdifmp.engine import loop, plain
from pdifmp.engine.guards import FAILED, STOP, WORK_DONE
from pdifmp.engine.path import NONE
from pdifmp.engine.process import T
from pdifmp.limits import Limits
from pdifmp.request import Request
from pdifmp.runtime.arguments import with_timers
from pdifmp.runtime.launch import Conditions, common_arguments, compiled_for
from pdifmp.runtime.translation import States, Translation

_WORK_FOR_A_THREAD = 5e5  # path-steps
_INSTANT = 1e-9  # of the span; the length of a leg that only carries out the events at t_start


class Legs:
    """`starts` is laid out as `Request.starts`. A path that fails must not go on another leg.

    Compiled code runs in the caller's thread, so another must listen for Ctrl-C, and `stop` it.

    Attributes:
        t: The time that the paths have reached.
        y, v: Their states there, each with a row for each path.
    """

    def __init__(
        self,
        translation: Translation,
        starts: np.ndarray,
        seed: int,
        threads: int,
        limits: Limits,
        h: float | None = None,
    ) -> None:
        self._translation, self._starts, self._threads = translation, starts, threads
        self._conditions = Conditions(1, limits=limits, survives_faults=True)
        self._whole = replace(translation.request, seed=seed, paths=len(starts), fired_at_end=())
        self._h = h or self._whole.h
        self._is_plain = plain.suits(translation.process)
        build = plain.build if self._is_plain else loop.build
        self._program = compiled_for(translation, self._whole, 1, True, build)
        self._signals = np.zeros((threads, 24), np.int64)  # a cache line apart
        self._leg: Request | None = None  # the last
        self._fired_until = 0.0
        self._has_effects = bool(translation.effects)
        self._columns = columns = self._whole.columns
        self._goal, self._work = self._whole.t_start, 0  # the present leg's end and path-steps

        paths = len(starts)
        self.t = self._whole.t_start
        self.y, self.v = starts[:, columns.y].copy(), starts[:, columns.v].copy()
        self._stopped_at, self._stopped_by = np.full(paths, math.inf), np.full(paths, NONE)
        self._any_stopped = False
        self._unread = np.empty(paths * max(self.y.shape[1], 1))  # for extremes and counts

    @property
    def failed(self) -> np.ndarray:
        """The indices of the paths that have."""
        return np.flatnonzero(self._stopped_by == FAILED if self._any_stopped else [])

    @property
    def time_under_way(self) -> float:
        """The time that the paths have reached on average, for another thread to show."""
        done = self._signals[:, WORK_DONE].sum() / max(self._work, 1)
        return self.t + min(done, 1.0) * (self._goal - self.t)

    def advance(self, t: float) -> None:
        """In equal steps of at most h. To t_start itself, only the events there take place."""
        leg, is_instant = self._next_leg(t), t == self.t
        if is_instant and self._is_plain:
            return
        self._check_timers()
        self._starts[:, self._columns.y], self._starts[:, self._columns.v] = self.y, self.v
        arguments = common_arguments(self._translation, leg, self._conditions)
        arguments |= {
            "saves": 1,
            "save_times": np.array([0.0 if is_instant else leg.span, math.inf]),
            "save_edges": np.array([0 if is_instant else arguments["cells"], arguments["cells"]]),
            "start_stride": self._starts.shape[1],
            "log": self._unread,
            "log_rows": 0,
        }
        self._signals[:, WORK_DONE] = 0
        self._goal, self._work = t, len(self.y) * arguments["cells"]
        self._share_out(arguments)
        self._any_stopped = bool(self._stopped_at.min() < math.inf)
        self._leg, self.t = leg, t
        self._fired_until = t + grid.ROUNDING * abs(t) if is_instant else leg.fires_until

    def choose(self, paths: np.ndarray) -> None:
        """Give each path the state of the one named for it, which has the same parameters."""
        self.y = self.y.take(paths, axis=0)
        if self._has_effects:
            self.v = self.v.take(paths, axis=0)
        if self._any_stopped:
            self._stopped_at, self._stopped_by = self._stopped_at[paths], self._stopped_by[paths]

    def keep(self, paths: np.ndarray) -> None:
        self._starts, self.y, self.v = self._starts[paths], self.y[paths], self.v[paths]
        self._stopped_at, self._stopped_by = self._stopped_at[paths], self._stopped_by[paths]

    def stop(self) -> None:
        self._signals[:, STOP] = 1

    def states(self, paths: Any) -> States:
        translation = self._translation
        own = self._starts[paths, self._columns.per_path]
        columns = np.full(len(own), self.t), *self.y[paths].T, *self.v[paths].T, *own.T
        symbols = T, *translation.y, *translation.v, *translation.per_path
        return dict(zip(symbols, columns, strict=True))

    def last_leg_of(self, path: int) -> Request:
        """For `launch`, which then takes the same way. Parameters must be single numbers."""
        assert self._leg is not None
        row, columns = self._starts[path : path + 1].copy(), self._columns
        return replace(
            self._leg,
            paths=1,
            first_path=path,
            y0=row[:, columns.y],
            v0=row[:, columns.v],
            rate_bound=row[:, columns.rate_bound],
            per_path=dict(zip(self._leg.per_path, row[:, columns.per_path].T, strict=True)),
            save_at=np.array([self._leg.t_end]),
        )

    def _next_leg(self, t: float) -> Request:
        whole, last, model = self._whole, self._leg, self._translation.model
        t_end = t if t > self.t else t + _INSTANT * max(whole.span, abs(t))
        step = (t_end - self.t) / grid.Grid(self.t, t_end, self._h).cells
        leg = replace(
            whole,
            t_start=self.t,
            t_end=t_end,
            h=step,
            noise_step=step,
            leg=last.leg + 1 if last else 0,
            fired_until=self._fired_until,
            fired_before=last.fired_at_end if last else (),
        )
        if t == self.t:
            return replace(leg, fired_at_end=tuple(model.timers))
        return with_timers(model, leg)

    def _check_timers(self) -> None:
        """A leg reads a timer's function anew, which one long run does only after an event."""
        translation = self._translation
        for name, traced in translation.times.items():
            if {T, *translation.moving}.isdisjoint(traced.nodes):
                continue
            now = self.states(slice(None))
            (alarms,) = translation.values(traced.outputs, now)
            later = now | {y: now[y] * 1.001 + 1e-9 for y in translation.moving}
            later[T] = (self.t + np.minimum(alarms, self._whole.t_end)) / 2
            (again,) = translation.values(traced.outputs, later)
            is_ahead = alarms > self.t + _INSTANT * self._whole.span
            if not np.allclose(alarms[is_ahead], again[is_ahead], rtol=1e-12, atol=0):
                raise ValueError(
                    f"the time of the timer {name!r} changes between events, so a filter cannot "
                    "stop at a row and go on; keep that time in v, and let an effect set it"
                )

    def _share_out(self, arguments: dict[str, Any]) -> None:
        paths, data = len(self.y), self._translation.tracer.trace.data
        work = paths * (arguments["cells"] + (50 if self._translation.rates else 0))
        shares = int(max(1, min(self._threads, work // _WORK_FOR_A_THREAD)))

        def simulate(share: int) -> None:
            rows = slice(share * paths // shares, (share + 1) * paths // shares)
            unread = self._unread[rows.start * max(self.y.shape[1], 1) :]
            own = {
                "paths": rows.stop - rows.start,
                "first_path": rows.start,
                "starts": self._starts[rows],
                "y": self.y[rows],
                "v": self.v[rows],
                "stopped_at": self._stopped_at[rows],
                "stopped_by": self._stopped_by[rows],
                "signals": self._signals[share],
                **dict.fromkeys(("y_min", "y_max", "jump_count", "clipped"), unread),
            }
            with np.errstate(all="ignore"):  # for a function in Python, as for compiled code
                self._program(data, arguments | own)

        if shares == 1:
            return simulate(0)
        with ThreadPoolExecutor(shares) as pool:
            list(pool.map(simulate, range(shares)))
