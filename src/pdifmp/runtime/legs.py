"""Paths that advance leg by leg, and that the caller may copy or drop in between.

A leg is the time from one row of data to the next. A filter has thousands of short legs,
so this module calls the compiled code directly, without what `launch` sets up for each run.
"""

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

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
from pdifmp.runtime.steering import KINDS, NUMBER, THRESHOLDS, TIMES, Steering
from pdifmp.runtime.translation import States, Translation

_WORK_FOR_A_THREAD = 5e5  # path-steps
_INSTANT = 1e-9  # of the span; the length of a leg that only carries out the events at t_start
_TRIES_TO_FAIL = 1024  # copies of a failed path, if it cannot be run again with the same noise
_LEAST_MARK = 2.0**-53  # and 1 minus this is the greatest, as in the engine

# Runs a leg with the standard normal inputs z, and returns y, with NaN where a path failed. Both
# have a column for each path. The rows of z are the ends of the Wiener processes over √Δ, and then
# the marks, in the order of the controls. Inputs for which z has no row are drawn as usual. A
# second argument gives the indices of the paths, for a trial that leaves no trace.
Attempt = Callable[..., np.ndarray]


class _Ends(NamedTuple):
    """Where some paths are at one end of a leg."""

    y: np.ndarray
    v: np.ndarray
    stopped_at: np.ndarray
    stopped_by: np.ndarray


class Legs:
    """Several copies of each path of a request, which advance together.

    A path that fails must be dropped or replaced before the next leg. Compiled code runs in the
    caller's thread, so another thread must listen for Ctrl-C, and call `stop`.

    Attributes:
        t: The time that the paths have reached.
        goal: The end of the leg that is under way.
        y, v: The states at the time t, with a row for each path.
        is_replayable: Whether `last_leg` must give the very same paths again. That is slower.
        may_fire: Whether a timer may fire on the leg that is under way.
        is_eventless: Whether that leg takes the quick program. An attempt then costs as much for
            some paths as for all, and can name each only once.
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
        self.translation, self._plain = steering.model if steering else translation, translation
        self._threads, self.limits, self._steering = threads, limits, steering
        self.is_replayable, self._may_be_eventless = False, eventless.suits(translation.process)
        self._first_control = request.starts.shape[1]
        controls = len(self.translation.per_path) - len(translation.per_path)
        self._starts = np.pad(request.starts, ((0, 0), (0, controls))).repeat(copies, axis=0)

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
        self._before = self._starts  # as they were at its start
        self.may_fire, self.is_eventless, self._fired_until = False, False, 0.0
        self._is_steered = False  # on that leg. If not, the plain program gives the same paths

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

    def advance(self, t: float, steer: Callable[[Attempt], object] | None = None) -> None:
        """Go on to t in equal steps of at most h. If t is t_start, only the events there happen.

        Args:
            t: The end of the leg.
            steer: A function that tries out the leg as often as it likes. Its last attempt with all
                the paths stands.
        """
        leg, is_instant = self._next_leg(t), t == self.t
        process = self.translation.process
        if is_instant and self._may_be_eventless and not process.timers:
            return
        self._check_timers()
        self.may_fire = bool(process.timers and (leg.firings or not leg.leg or self._plain.times))
        self.is_eventless = self._may_be_eventless and not (self.may_fire or self.is_replayable)
        arguments = (
            self._eventless_arguments(leg)
            if self.is_eventless
            else self._arguments(leg, is_instant)
        )
        # Column by column, as NumPy is slow to copy many short rows.
        for start, state in zip(self._starts.T, (*self.y.T, *self.v.T), strict=False):
            start[:] = state
        if self._steering:
            self._controls[:], self._controls[:, NUMBER] = 0.0, np.arange(len(self.y))
            self._is_steered = False

        self._signals[:, WORK_DONE] = 0
        self.goal, self._work, self._before = t, len(self.y) * arguments["cells"], self._starts
        attempt = self._attempts(leg, arguments)
        if steer:
            steer(attempt)
        else:
            attempt(np.empty((0, len(self.y))))
        self._leg, self.t = leg, t
        self._fired_until = t + grid.ROUNDING * abs(t) if is_instant else leg.fires_until

    def give_thresholds(self, thresholds: np.ndarray, rng: np.random.Generator) -> None:
        """Set two rows of Exp(1) numbers, which decide the first jumps on the leg under way."""
        span, bounds = self.goal - self.t, self._starts[:, self._columns.rate_bound]
        self._controls[:, THRESHOLDS:TIMES], self._is_steered = thresholds.T, True
        if self._whole.is_bounded:  # a proposal above the bound would only cost time
            is_proposed = (thresholds > 0) & (thresholds.cumsum(axis=0) < span * bounds)
            self._controls[:, TIMES:NUMBER] = (span * rng.random(thresholds.shape) * is_proposed).T

    def give_kinds(self, floors: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> None:
        """Set the controls that decide the kinds of each path's first jumps on that leg."""
        self._controls[:, KINDS:THRESHOLDS] = np.transpose([floors, counts, shares])
        self._is_steered = True

    def give_timers_marks(self, z: np.ndarray) -> None:
        """Set the marks of all timers on the leg that is under way, from normal numbers."""
        self._controls[:, KINDS - len(z) : KINDS], self._is_steered = _as_marks(z.T), True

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
        translation = self._plain
        own = self._starts[paths, self._columns.per_path.start : self._first_control]
        columns = np.full(len(own), self.t), *self.y[paths].T, *self.v[paths].T, *own.T
        symbols = T, *translation.y, *translation.v, *translation.per_path
        return dict(zip(symbols, columns, strict=True))

    def last_leg(self, paths: Any = slice(None)) -> Request | None:
        """Return a request with which `launch` runs the last leg of these paths, if there was one.

        The paths are counted as they were on that leg.
        """
        if self._leg is None:
            return None
        starts, columns = self._before[paths].copy(), self._columns
        return replace(
            self._leg,
            paths=len(starts),
            y0=starts[:, columns.y],
            v0=starts[:, columns.v],
            rate_bound=starts[:, columns.rate_bound],
            per_path=dict(zip(self._leg.per_path, starts[:, columns.per_path].T, strict=True)),
            save_at=np.array([self.t]),
        )

    def failing_request(self, path: int) -> Request | None:
        """Return a request that fails as this path did on the last leg, or is very likely to."""
        tries = _TRIES_TO_FAIL if self.is_eventless or self._is_steered else 1
        request = self.last_leg([path] * tries)
        return request and replace(request, first_path=path)

    @property
    def _controls(self) -> np.ndarray:
        return self._starts[:, self._first_control :]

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
        """Return a function that runs this leg with given inputs."""
        before = _Ends(self.y, self.v, self._stopped_at, self._stopped_by)
        paths, drifts = len(self.y), self._steering.drifts if self._steering else 0

        @cache
        def unsteered_ends() -> np.ndarray:
            assert self._steering
            origin = before._replace(y=np.zeros((paths, drifts)), v=np.zeros((paths, 1)))
            starts = np.zeros((paths, drifts + 2))
            return self._simulate(self._steering.noise, arguments, starts, origin).y

        def attempt(z: np.ndarray, some: np.ndarray | None = None) -> np.ndarray:
            chosen: Any = slice(None) if some is None else some
            is_part = some is not None and not self.is_eventless
            starts, origin, rows = self._starts, before, chosen
            if is_part:
                starts, rows = starts.take(chosen, axis=0), slice(None)
                origin = _Ends(*(x.take(chosen, axis=0) for x in before))
            if len(z):
                controls, self._is_steered = starts[:, self._first_control :], True
                controls[rows, drifts : len(z)] = _as_marks(z[drifts:].T)
                if drifts:
                    ends = math.sqrt(leg.span) * z[:drifts].T
                    controls[rows, :drifts] = (ends - unsteered_ends()[chosen]) / leg.span
            translation = self.translation if self._is_steered else self._plain
            after = self._simulate(translation, arguments, starts, origin)
            if some is None:
                self.y, self.v, self._stopped_at, self._stopped_by = after
                self._any_stopped = bool(after.stopped_at.min() < math.inf)
            if not len(z):  # then nobody reads it
                return after.y.T
            return np.where(after.stopped_by == FAILED, math.nan, after.y.T.copy())[:, rows]

        return attempt

    def _program(self, translation: Translation) -> machine.Executable:
        """Return the compiled program for the present leg."""
        key = translation, self.is_eventless
        if key not in self._programs:
            self._programs[key] = (
                compiled_without_events(translation)
                if self.is_eventless
                else compiled_for(translation, self._whole, 1, True)
            )
        return self._programs[key]

    def _simulate(
        self, translation: Translation, arguments: dict[str, Any], starts: np.ndarray, before: _Ends
    ) -> _Ends:
        """Run a leg, in threads if it is long. `starts` must hold the states too."""
        program, data = self._program(translation), translation.tracer.trace.data
        paths, components = before.y.shape
        v = before.v if self.is_eventless else np.empty_like(before.v)
        after = _Ends(
            np.empty_like(before.y), v, before.stopped_at.copy(), before.stopped_by.copy()
        )
        arrays = after._asdict() | {"starts": starts, "y_before": before.y}
        if not self.is_eventless:
            unread = np.empty((paths, max(components, 1)))
            arrays |= dict.fromkeys(("y_min", "y_max", "jump_count", "clipped"), unread)

        work = paths * (arguments["cells"] + (50 if translation.rates else 0))
        shares = int(max(1, min(self._threads, work // _WORK_FOR_A_THREAD)))
        unit = eventless.CHUNK if self.is_eventless else 1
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
        return after


def _as_marks(z: np.ndarray) -> np.ndarray:
    """Turn standard normal numbers into uniform ones."""
    return special.ndtr(z).clip(_LEAST_MARK, 1 - _LEAST_MARK)
