"""Paths that advance leg by leg, and that the caller may copy or drop in between.

A leg is the time from one row of data to the next. A filter has thousands of short legs,
so this module calls the compiled code directly, without what `launch` sets up for each run.
"""

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.common import grid
from pdifmp.compiler.codegen import machine
from pdifmp.engine import eventless
from pdifmp.engine.guards import FAILED, STOP, WORK_DONE
from pdifmp.engine.path import NONE
from pdifmp.engine.process import T
from pdifmp.limits import Limits
from pdifmp.request import Request
from pdifmp.runtime.arguments import with_timers
from pdifmp.runtime.compiling import compiled_for, compiled_without_events
from pdifmp.runtime.conditions import Conditions, common_arguments
from pdifmp.runtime.steering import Steering
from pdifmp.runtime.translation import States, Translation

_WORK_FOR_A_THREAD = 5e5  # path-steps
_INSTANT = 1e-9  # of the span; the length of a leg that only carries out the events at t_start
_TRIES_TO_FAIL = 1024  # copies of a failed path, if it cannot be run again with the same noise

# Runs a leg with its Wiener processes ending at z √Δ, and returns y, with NaN where a path failed.
# Both have a row for each process or component, and a column for each path.
Attempt = Callable[[np.ndarray], np.ndarray]


class Legs:
    """Several copies of each path of a request, which advance together.

    A path that fails must be dropped or replaced before the next leg. Compiled code runs in the
    caller's thread, so another thread must listen for Ctrl-C, and call `stop`.

    Attributes:
        t: The time that the paths have reached.
        goal: The end of the leg that is under way.
        y, v: The states at the time t, with a row for each path.
        is_replayable: Whether `last_leg` must give the very same paths again. That is slower.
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
        self.is_replayable, self._may_be_eventless = False, eventless.suits(translation.process)
        self._first_control = request.starts.shape[1]
        controls = np.zeros((len(request.starts), steering.controls if steering else 0))
        self._starts = np.hstack([request.starts, controls]).repeat(copies, axis=0)

        paths = len(self._starts)
        own = {name: getattr(request, name) for name in ("seed", "h", "t_start")}
        self._whole = replace(self.translation.request, paths=paths, fired_at_end=(), **own)
        self._columns = columns = self._whole.columns
        self.t = self.goal = request.t_start
        self.y, self.v = self._starts[:, columns.y].copy(), self._starts[:, columns.v].copy()
        self._stopped_at, self._stopped_by = np.full(paths, math.inf), np.full(paths, NONE)
        self._any_stopped = False

        self._programs: dict[tuple[Translation, bool], machine.Executable] = {}
        self._signals = np.zeros((threads, 24), np.int64)  # a cache line apart
        self._work = 0  # the path-steps of the present leg
        self._leg: Request | None = None  # the last one
        self._before = self._starts, self.y, self.v  # as they were at its start
        self._is_eventless, self._fired_until = False, 0.0

    @property
    def has_stopped(self) -> np.ndarray:
        """For each path, whether a boundary has stopped it, or it has failed."""
        return self._stopped_at < math.inf

    @property
    def failed(self) -> np.ndarray:
        """The indices of the paths that have failed."""
        return np.flatnonzero(self._stopped_by == FAILED if self._any_stopped else [])

    @property
    def time_under_way(self) -> float:
        """The time that the paths have reached on average, for another thread to show."""
        done = self._signals[:, WORK_DONE].sum() / max(self._work, 1)
        return self.t + min(done, 1.0) * (self.goal - self.t)

    @property
    def controls(self) -> np.ndarray:
        """The numbers that steer the paths, with a row for each. The caller may write to them."""
        return self._starts[:, self._first_control :]

    def advance(self, t: float, steer: Callable[[Attempt], None] | None = None) -> None:
        """Go on to t in equal steps of at most h. If t is t_start, only the events there happen.

        Args:
            t: The end of the leg.
            steer: A function that tries out the leg as often as it likes. Its last attempt stands.
        """
        leg, is_instant = self._next_leg(t), t == self.t
        has_timers = bool(self.translation.process.timers)
        if is_instant and self._may_be_eventless and not has_timers:
            return
        self._check_timers()
        may_fire = has_timers and bool(leg.firings or not leg.leg)
        self._is_eventless = self._may_be_eventless and not (may_fire or self.is_replayable)
        self._before = self._starts, self.y, self.v
        arguments = (
            self._eventless_arguments(leg)
            if self._is_eventless
            else self._arguments(leg, is_instant)
        )

        self._signals[:, WORK_DONE] = 0
        self.goal, self._work = t, len(self.y) * arguments["cells"]
        if steer:
            steer(self._attempts(leg, arguments))
        else:
            if self._steering and self.translation.process.wiener_processes:
                self.controls[:] = 0.0
            self.y, self.v = self._simulate(self.translation, arguments, *self._before)
        self._leg, self.t = leg, t
        self._fired_until = t + grid.ROUNDING * abs(t) if is_instant else leg.fires_until

    def reset(self, components: Sequence[int]) -> None:
        """Set some components to 0, counting those of y and then of v."""
        for k in components:
            (*self.y.T, *self.v.T)[k][:] = 0.0

    def choose(self, paths: np.ndarray) -> None:
        """Give each path the state of the one named for it, which has the same parameters."""
        self.y = self.y.take(paths, axis=0)
        if self.translation.effects:
            self.v = self.v.take(paths, axis=0)
        if self._any_stopped:
            self._stopped_at, self._stopped_by = self._stopped_at[paths], self._stopped_by[paths]

    def keep(self, paths: np.ndarray) -> None:
        """Go on with only the paths of these indices. One may be named several times."""
        for name in ("_starts", "y", "v", "_stopped_at", "_stopped_by"):
            setattr(self, name, getattr(self, name).take(paths, axis=0))

    def copy_of(self, paths: np.ndarray) -> "Legs":
        """Return some of the paths, to go on by themselves."""
        other = copy.copy(self)
        other.keep(paths)
        return other

    def stop(self) -> None:
        """Make the compiled code return soon. This is called from another thread."""
        self._signals[:, STOP] = 1

    def states(self, paths: Any) -> States:
        """Return the values of the model's symbols on some of the paths."""
        translation = self.translation
        own = self._starts[paths, self._columns.per_path]
        columns = np.full(len(own), self.t), *self.y[paths].T, *self.v[paths].T, *own.T
        symbols = T, *translation.y, *translation.v, *translation.per_path
        return dict(zip(symbols, columns, strict=True))

    def last_leg(self, paths: Any = slice(None)) -> Request | None:
        """Return a request with which `launch` runs the last leg of these paths, if there was one.

        The paths are counted as they were on that leg.
        """
        if self._leg is None:
            return None
        (starts, y, v), columns = (x[paths].copy() for x in self._before), self._columns
        return replace(
            self._leg,
            paths=len(starts),
            y0=y,
            v0=v,
            rate_bound=starts[:, columns.rate_bound],
            per_path=dict(zip(self._leg.per_path, starts[:, columns.per_path].T, strict=True)),
            save_at=np.array([self.t]),
        )

    def failing_request(self, path: int) -> Request | None:
        """Return a request that fails as this path did on the last leg, or is very likely to."""
        request = self.last_leg([path] * (_TRIES_TO_FAIL if self._is_eventless else 1))
        return request and replace(request, first_path=path)

    def _next_leg(self, t: float) -> Request:
        """Return the request for the leg that ends at t, with equal steps."""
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
        return with_timers(model, leg) if model.timers else leg

    def _check_timers(self) -> None:
        """Refuse a timer whose function gives a new time when a new leg asks it again."""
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

    def _eventless_arguments(self, leg: Request) -> dict[str, Any]:
        """Return the arguments of the program for legs without events."""
        own = {name: getattr(leg, name) for name in ("t_start", "t_end", "h", "seed", "leg")}
        return own | self.translation.tracer.addresses | {"cells": round(leg.span / leg.h)}

    def _arguments(self, leg: Request, is_instant: bool) -> dict[str, Any]:
        """Return the arguments of the general program, which saves only the end of the leg."""
        conditions = Conditions(1, limits=self.limits, survives_faults=True)
        arguments = common_arguments(self.translation, leg, conditions)
        return arguments | {
            "saves": 1,
            "save_times": np.array([0.0 if is_instant else leg.span, math.inf]),
            "save_edges": np.array([0 if is_instant else arguments["cells"], arguments["cells"]]),
            "log": np.empty(0),
            "log_rows": 0,
        }

    def _attempts(self, leg: Request, arguments: dict[str, Any]) -> Attempt:
        """Return a function that runs this leg with given ends of its Wiener processes."""
        assert self._steering
        paths, processes = self.controls.shape
        stops = self._stopped_at.copy(), self._stopped_by.copy()
        origin = (
            np.zeros((paths, processes + 2)),
            np.zeros((paths, processes)),
            np.zeros((paths, 1)),
        )
        ends, _ = self._simulate(self._steering.noise, arguments, *origin)

        def attempt(z: np.ndarray) -> np.ndarray:
            self.controls[:] = (math.sqrt(leg.span) * z.T - ends) / leg.span
            if self._any_stopped:
                self._stopped_at[:], self._stopped_by[:] = stops
            self.y, self.v = self._simulate(self.translation, arguments, *self._before)
            y = self.y.T.copy()
            y[:, self.failed] = math.nan
            return y

        return attempt

    def _program(self, translation: Translation) -> machine.Executable:
        """Return the compiled program for the present leg."""
        key = translation, self._is_eventless
        if key not in self._programs:
            self._programs[key] = (
                compiled_without_events(translation)
                if self._is_eventless
                else compiled_for(translation, self._whole, 1, True)
            )
        return self._programs[key]

    def _simulate(
        self,
        translation: Translation,
        arguments: dict[str, Any],
        starts: np.ndarray,
        y_before: np.ndarray,
        v_before: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run a leg from these states, in threads if it is long. Returns the new y and v."""
        program, data = self._program(translation), translation.tracer.trace.data
        paths, components = y_before.shape
        y = np.empty_like(y_before)
        arrays = {"starts": starts, "y_before": y_before, "y": y, "v": v_before}
        arrays |= {"stopped_at": self._stopped_at, "stopped_by": self._stopped_by}
        if not self._is_eventless:
            # Column by column, as NumPy is slow to copy many short rows.
            for start, state in zip(starts.T, (*y_before.T, *v_before.T), strict=False):
                start[:] = state
            unread = np.empty((paths, max(components, 1)))
            arrays |= dict.fromkeys(("y_min", "y_max", "jump_count", "clipped"), unread)
            arrays["v"] = np.empty_like(v_before)

        work = paths * (arguments["cells"] + (50 if translation.rates else 0))
        shares = int(max(1, min(self._threads, work // _WORK_FOR_A_THREAD)))
        unit = eventless.CHUNK if self._is_eventless else 1
        size = math.ceil(paths / shares / unit) * unit

        def simulate(first: int) -> None:
            own: dict[str, Any] = {name: x[first : first + size] for name, x in arrays.items()}
            own |= {"paths": len(own["y"]), "first_path": first, "start_stride": starts.shape[1]}
            with np.errstate(all="ignore"):  # for a function in Python, as for compiled code
                program(data, arguments | own | {"signals": self._signals[first // size]})

        if shares == 1:
            simulate(0)
        else:
            with ThreadPoolExecutor(shares) as pool:
                list(pool.map(simulate, range(0, paths, size)))
        self._any_stopped = bool(self._stopped_at.min() < math.inf)
        return y, arrays["v"]
