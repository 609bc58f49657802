"""The library's entry point."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common import checks, warning
from pdifmp.common.progress import reporting
from pdifmp.limits import Limits, check_memory, check_work, checked_limits
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime import continuation
from pdifmp.runtime.arguments import resolve


def simulate(
    model: Model,
    *,
    t_end: float,
    h: float | None = None,
    seed: int,
    paths: int | None = None,
    t_start: float | None = None,
    after: Run | None = None,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    rate_bound: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    per_path: Mapping[str, ArrayLike] | None = None,
    scheme: str = "tem",
    save_at: Sequence[float] | np.ndarray | None = None,
    noise_step: float | None = None,
    first_path: int | None = None,
    threads: int | None = None,
    clip_rate: bool = False,
    record_jumps: bool = True,
    progress: bool | Callable[[float], None] = False,
    limits: Limits | None = None,
) -> Run:
    """Simulate paths of `model` from t_start to t_end.

    With a `rate_bound`, jumps come by thinning, and the sum of the rates must never pass it.
    Without one, a path jumps when its integrated rate reaches an exponential draw.

    Args:
        t_end: The final time, which h need not divide.
        h: The step. A model in which nothing moves between events needs none.
        seed: Path i's randomness depends on this, i, `noise_step` and `rate_bound` alone.
        paths: How many paths, numbered from `first_path`. Default: 1, or as `per_path` has.
        t_start: The first time, by default 0. The grid is t_start + i h.
        after: A run to continue, with fresh noise. It gives the time, the states and the paths.
        y0, v0: The start, or a row for each path of this call. Default: the model's own.
            An entry may be a parameter's name.
        rate_bound: λ*, or math.inf to do without. Default: the model's own, if it has one.
        params: Values that replace the model's defaults. Changing them compiles nothing.
        per_path: For some parameters, a value for each path of this call. It may be a DataFrame,
            such as the samples of a posterior.
        scheme: "tem" (Euler–Maruyama), "milstein", "tsm" (splitting) or "exact".
        save_at: Increasing times, on or off the grid. Default: t_start and t_end.
        noise_step: The grid on which W is drawn; h is a whole multiple of it. Runs that share
            it share W, whatever their h. Default: h.
        threads: Default: all that this process may use, or OMP_NUM_THREADS if that is set.
        clip_rate: Cut the rate to [0, rate_bound] instead of stopping, which changes the
            process. `Run.clipped` counts how often.
        record_jumps: False leaves out the table of jumps, to save memory.
        progress: True for a progress bar, or a function to call with the share done.
        limits: Replaces the default `Limits`.

    Raises:
        ValueError: An argument is wrong, or a model function is wrong whatever the state.
        SimulationError: The rate left [0, rate_bound], the state is not finite, a model function
            raised an exception, or the jumps do not end.
    """
    if hasattr(per_path, "columns"):  # a DataFrame, such as a posterior's samples
        per_path = dict(per_path.items())  # type: ignore[union-attr]
    if paths is None and after is None and isinstance(per_path, Mapping) and per_path:
        paths = len(np.atleast_1d(next(iter(per_path.values()))))
    start = {"paths": paths, "first_path": first_path, "t_start": t_start, "y0": y0, "v0": v0}
    given: dict[str, Any] = {name: x for name, x in start.items() if x is not None}
    request = resolve(
        model,
        t_end=t_end,
        h=h,
        seed=seed,
        rate_bound=rate_bound,
        params=params,
        per_path=per_path,
        scheme=scheme,
        save_at=save_at,
        noise_step=noise_step,
        clip_rate=clip_rate,
        record_jumps=record_jumps,
        **(given if after is None else continuation.start_after(after, model, given)),
    )
    with reporting(progress, model.name) as report, warning.each_once():
        continuation.warn_of_pitfalls(model, request, after, named=params or {})
        run = execute(model, request, threads, report, limits, after=after, may_defer_jumps=True)
    continuation.remember(run)
    return run


def execute(
    model: Model,
    request: Request,
    threads: int | None,
    progress: Callable[[float], None] | None,
    limits: Limits | None,
    leader: Run | None = None,
    after: Run | None = None,
    may_defer_jumps: bool = False,
) -> Run:
    """Run a checked request. With a `leader`, paths jump exactly when the leader's did."""
    threads, limits = checked_threads(threads), checked_limits(limits)
    check_work(request, limits)
    check_memory(request, limits)

    from pdifmp.runtime import supervision  # reading and drawing results need no compiler
    from pdifmp.runtime.conditions import Conditions

    conditions = Conditions(
        threads, progress, limits, leader, after, may_defer_jumps=may_defer_jumps
    )
    return supervision.audited_run(model, request, conditions)


def checked_threads(given: int | None) -> int:
    if given is not None:
        return checks.whole("threads", given, 1)
    if (allowed := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(allowed) > 0:
        return int(allowed)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
