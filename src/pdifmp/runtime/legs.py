"""Paths that go on leg by leg, and that the caller may copy or drop in between.

A filter has thousands of short legs, so this does without what `launch` sets up for each run.
"""

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.common import grid
from pdifmp.compiler.codegen.machine import Executable
from pdifmp.engine import loop, plain
from pdifmp.engine.guards import FAILED, STOP, WORK_DONE
from pdifmp.engine.path import NONE
from pdifmp.engine.process import T
from pdifmp.limits import Limits
from pdifmp.request import Request
from pdifmp.runtime.arguments import with_timers
from pdifmp.runtime.launch import Conditions, common_arguments, compiled_for
from pdifmp.runtime.steering import Steering
from pdifmp.runtime.translation import States, Translation

_WORK_FOR_A_THREAD = 5e5  # path-steps
_INSTANT = 1e-9  # of the span; the length of a leg that only carries out the events at t_start

# Runs a leg with its Wiener processes ending at z √Δ, and returns y, with NaN where a path failed.
# Both have a row for each process or component, and a column for each path.
Attempt = Callable[[np.ndarray], np.ndarray]


class Legs:
    """So many copies of each path of a request. A path that fails must not go on another leg.

    Compiled code runs in the caller's thread, so another must listen for Ctrl-C, and `stop` it.

    Attributes:
        t: The time that the paths have reached.
        goal: The end of the leg that is under way.
        y, v: Their states there, each with a row for each path.
    """

    def __init__(
        self,
        translation: Translation,
        request: Request,
        copies: int,
        threads: int,
        limits: Limits,
        steering: Steering | None = None,
    ) -> None:
        self.translation = steering.model if steering else translation
        self._threads, self.limits, self._steering = threads, limits, steering
        self._starts = starts = request.starts.repeat(copies, axis=0)
        if steering:
            self._starts = np.hstack([starts, np.zeros((len(starts), len(translation.dw)))])
        own = {name: getattr(request, name) for name in ("seed", "h", "t_start")}
        self._whole = replace(self.translation.request, paths=len(starts), fired_at_end=(), **own)
        self._is_plain = plain.suits(translation.process)
        self._programs: dict[bool, Executable] = {}  # for legs without events, and for the others
        self._signals = np.zeros((threads, 24), np.int64)  # a cache line apart
        self._leg: Request | None = None  # the last
        self._leg_starts = self._starts
        self._fired_until = 0.0
        self._has_effects = bool(translation.effects)
        self._columns = columns = self._whole.columns
        self.goal, self._work = self._whole.t_start, 0  # the present leg's end and path-steps

        paths = len(starts)
        self.t = self._whole.t_start
        self.y, self.v = starts[:, columns.y].copy(), starts[:, columns.v].copy()
        self._stopped_at, self._stopped_by = np.full(paths, math.inf), np.full(paths, NONE)
        self._any_stopped = False
        self._unread = np.empty(paths * max(self.y.shape[1], 1))  # for extremes and counts

    @property
    def has_stopped(self) -> np.ndarray:
        """For each path, whether a boundary has stopped it, or it has failed."""
        return self._stopped_at < math.inf

    @property
    def failed(self) -> np.ndarray:
        """The indices of the paths that have."""
        return np.flatnonzero(self._stopped_by == FAILED if self._any_stopped else [])

    @property
    def time_under_way(self) -> float:
        """The time that the paths have reached on average, for another thread to show."""
        done = self._signals[:, WORK_DONE].sum() / max(self._work, 1)
        return self.t + min(done, 1.0) * (self.goal - self.t)

    def advance(self, t: float, steer: Callable[[Attempt], None] | None = None) -> None:
        """Go on in equal steps of at most h. To t_start itself, only the events there take place.

        Args:
            steer: Tries out the leg as often as it likes. Its last attempt stands.
        """
        leg, is_instant = self._next_leg(t), t == self.t
        if is_instant and self._is_plain:
            return
        self._check_timers()
        # Column by column, as NumPy is slow to copy many short rows.
        for start, state in zip(self._starts.T, (*self.y.T, *self.v.T), strict=False):
            start[:] = state
        conditions = Conditions(1, limits=self.limits, survives_faults=True)
        arguments = common_arguments(self.translation, leg, conditions)
        arguments |= {
            "saves": 1,
            "save_times": np.array([0.0 if is_instant else leg.span, math.inf]),
            "save_edges": np.array([0 if is_instant else arguments["cells"], arguments["cells"]]),
            "start_stride": self._starts.shape[1],
            "log": self._unread,
            "log_rows": 0,
        }
        self._signals[:, WORK_DONE] = 0
        self.goal, self._work = t, len(self.y) * arguments["cells"]
        program = self._program_for(leg)
        if steer:
            steer(self._attempts(program, arguments))
        else:
            self._starts[:, self._columns.per_path][:, self._first_drift :] = 0.0
            self._share_out(program, arguments, self._starts, self.y)
        self._leg, self._leg_starts, self.t = leg, self._starts, t
        self._fired_until = t + grid.ROUNDING * abs(t) if is_instant else leg.fires_until

    @property
    def _first_drift(self) -> int:
        """The number of the model's own per-path parameters, which the drifts of W follow."""
        translation = self.translation
        return len(translation.per_path) - (len(translation.dw) if self._steering else 0)

    def _program_for(self, leg: Request) -> Executable:
        """Return the quicker program if no event can take place on this leg."""
        translation = self.translation
        is_quiet = (
            not leg.firings and leg.leg > 0 and plain.suits_between_timers(translation.process)
        )
        if (is_plain := self._is_plain or is_quiet) not in self._programs:
            build = plain.build if is_plain else loop.build
            self._programs[is_plain] = compiled_for(translation, self._whole, 1, True, build)
        return self._programs[is_plain]

    def _attempts(self, program: Executable, arguments: dict[str, Any]) -> Attempt:
        assert self._steering
        span, stops = arguments["span"], (self._stopped_at.copy(), self._stopped_by.copy())
        drifts = self._starts[:, self._columns.per_path][:, self._first_drift :]
        ends, origin = np.empty(drifts.shape), np.zeros((1, drifts.shape[1] + 2))
        noise = compiled_for(self._steering.noise, self._whole, 1, True, plain.build)
        self._share_out(noise, arguments | {"start_stride": 0}, origin, ends)

        def attempt(z: np.ndarray) -> np.ndarray:
            drifts[:] = (math.sqrt(span) * z.T - ends) / span
            if self._any_stopped:
                self._stopped_at[:], self._stopped_by[:] = stops
            self._share_out(program, arguments, self._starts, self.y)
            y = self.y.T.copy()
            y[:, self.failed] = math.nan
            return y

        return attempt

    def reset(self, components: Sequence[int]) -> None:
        """Set some components to 0, counting those of y and then of v."""
        for k in components:
            (*self.y.T, *self.v.T)[k][:] = 0.0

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

    def copy_of(self, paths: np.ndarray) -> "Legs":
        """Return some of the paths, to go on by themselves."""
        other = copy.copy(self)
        other.keep(paths)
        return other

    def stop(self) -> None:
        self._signals[:, STOP] = 1

    def states(self, paths: Any) -> States:
        translation = self.translation
        own = self._starts[paths, self._columns.per_path]
        columns = np.full(len(own), self.t), *self.y[paths].T, *self.v[paths].T, *own.T
        symbols = T, *translation.y, *translation.v, *translation.per_path
        return dict(zip(symbols, columns, strict=True))

    def last_leg(self, paths: slice = slice(None)) -> Request | None:
        """Return a request with which `launch` takes these paths the same way, if they have moved.

        The paths are counted as they were on that leg. Parameters must be single numbers.
        """
        if self._leg is None:
            return None
        rows, columns = self._leg_starts[paths].copy(), self._columns
        return replace(
            self._leg,
            paths=len(rows),
            first_path=paths.start or 0,
            y0=rows[:, columns.y],
            v0=rows[:, columns.v],
            rate_bound=rows[:, columns.rate_bound],
            per_path=dict(zip(self._leg.per_path, rows[:, columns.per_path].T, strict=True)),
            save_at=np.array([self.t]),
        )

    def _next_leg(self, t: float) -> Request:
        whole, last, model = self._whole, self._leg, self.translation.model
        t_end = t if t > self.t else t + _INSTANT * max(whole.span, abs(t))
        step = (t_end - self.t) / grid.Grid(self.t, t_end, whole.h).cells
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
        translation = self.translation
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

    def _share_out(
        self, program: Executable, arguments: dict[str, Any], starts: np.ndarray, y: np.ndarray
    ) -> None:
        paths, data = len(self.y), self.translation.tracer.trace.data
        work = paths * (arguments["cells"] + (50 if self.translation.rates else 0))
        shares = int(max(1, min(self._threads, work // _WORK_FOR_A_THREAD)))

        def simulate(share: int) -> None:
            rows = slice(share * paths // shares, (share + 1) * paths // shares)
            unread = self._unread[rows.start * max(self.y.shape[1], 1) :]
            own = {
                "paths": rows.stop - rows.start,
                "first_path": rows.start,
                "starts": starts[rows] if len(starts) > 1 else starts,
                "y": y[rows],
                "v": self.v[rows],
                "stopped_at": self._stopped_at[rows],
                "stopped_by": self._stopped_by[rows],
                "signals": self._signals[share],
                **dict.fromkeys(("y_min", "y_max", "jump_count", "clipped"), unread),
            }
            with np.errstate(all="ignore"):  # for a function in Python, as for compiled code
                program(data, arguments | own)

        if shares == 1:
            simulate(0)
        else:
            with ThreadPoolExecutor(shares) as pool:
                list(pool.map(simulate, range(shares)))
        self._any_stopped = bool(self._stopped_at.min() < math.inf)
