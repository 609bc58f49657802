"""The library's entry point."""

import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pdifmp import checks
from pdifmp.limits import Limits, check_memory, check_work
from pdifmp.model import Model
from pdifmp.progress import reporting
from pdifmp.request import Request, resolve
from pdifmp.run import Run


def simulate(
    model: Model,
    *,
    t_end: float,
    h: float,
    seed: int,
    paths: int = 1,
    y0: Sequence[float] | None = None,
    v0: float | None = None,
    rate_bound: float | None = None,
    params: Mapping[str, float] | None = None,
    scheme: str = "tem",
    save_at: Sequence[float] | np.ndarray | None = None,
    noise_step: float | None = None,
    first_path: int = 0,
    threads: int | None = None,
    clip_rate: bool = False,
    record_jumps: bool = True,
    progress: bool | Callable[[float], None] = False,
    limits: Limits | None = None,
) -> Run:
    """Simulate paths of `model` on [0, t_end] by thinning.

    The bound's contract is `0 ≤ rate(t, y, v, p) ≤ rate_bound` wherever a path goes. For the
    rate `1 + sin(y[0])`, say, `rate_bound=2` will do. A higher bound is only slower.

    Args:
        t_end: The final time, which h need not divide.
        h: The step.
        seed: Path i's randomness depends on this, i, `noise_step` and `rate_bound` alone.
        paths: How many paths, numbered from `first_path`.
        y0, v0, rate_bound: The start and λ*. They default to the model's own.
        params: Values that replace the model's defaults. Changing them compiles nothing.
        scheme: "tem" (Euler–Maruyama), "tsm" (splitting) or "exact".
        save_at: Increasing times in [0, t_end], on or off the grid. Default: 0 and t_end.
        noise_step: The grid on which W is drawn; h is a whole multiple of it. Runs that share
            it share W, whatever their h. Default: h.
        threads: Default: all that this process may use, or OMP_NUM_THREADS if that is set.
        clip_rate: Cut the rate to [0, rate_bound] instead of stopping, which changes the
            process. `Run.clipped` counts how often.
        record_jumps: False leaves out the table of jumps, to save memory.
        progress: True for a progress bar, or a function to call with the share done.
        limits: Replaces the default `Limits`.

    Raises:
        ValueError: An argument is wrong, or a model function does not compile.
        SimulationError: The rate left [0, rate_bound], or the state is not finite.
    """
    request = resolve(
        model,
        t_end=t_end,
        h=h,
        seed=seed,
        paths=paths,
        y0=y0,
        v0=v0,
        rate_bound=rate_bound,
        params=params,
        scheme=scheme,
        save_at=save_at,
        noise_step=noise_step,
        first_path=first_path,
        clip_rate=clip_rate,
        record_jumps=record_jumps,
    )
    with reporting(progress, model.name) as report:
        return execute(model, request, threads, report, limits)


def execute(
    model: Model,
    request: Request,
    threads: int | None,
    progress: Callable[[float], None] | None,
    limits: Limits | None,
    leader: Run | None = None,
) -> Run:
    """Run a checked request. With a `leader`, paths jump exactly when the leader's did."""
    threads = _default_threads() if threads is None else checks.whole("threads", threads, 1)
    if not isinstance(limits, Limits | None):
        raise ValueError(f"limits must be a pdifmp.Limits, found {limits!r}")
    check_work(request, limits or Limits())
    check_memory(request, limits or Limits())

    from pdifmp.engine.launch import launch  # numba is slow to import, and drawing needs none

    return launch(model, request, threads, progress, leader)


def _default_threads() -> int:
    if (allowed := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(allowed) > 0:
        return int(allowed)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
