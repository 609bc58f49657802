"""`simulate`, the library's entry point."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common import checks, warning
from pdifmp.common.progress import reporting
from pdifmp.limits import Limits, check_memory, check_work, checked_limits
from pdifmp.model import Model
from pdifmp.request import AnyScheme, Request
from pdifmp.run import Run
from pdifmp.runtime import continuation
from pdifmp.runtime.arguments import resolve

if TYPE_CHECKING:
    import pandas as pd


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
    per_path: "Mapping[str, ArrayLike] | pd.DataFrame | None" = None,
    scheme: AnyScheme = "tem",
    save_at: Sequence[float] | np.ndarray | None = None,
    noise_step: float | None = None,
    first_path: int | None = None,
    threads: int | None = None,
    clip_rate: bool = False,
    record_jumps: bool = True,
    allow_divergence: bool = False,
    progress: bool | Callable[[float], None] = False,
    limits: Limits | None = None,
) -> Run:
    """Simulate paths of a model from t_start to t_end.

    Between events, the chosen scheme takes steps of h, and each event adds a grid point at its own
    time. With a `rate_bound`, jumps are found by thinning: proposals come at that rate, and each is
    accepted with the probability rate / bound. Without one, a path jumps when its integrated rate
    reaches an exponential random number, which is Gillespie's method if nothing changes between
    jumps.

    Parameters
    ----------
    model : Model
        The process to simulate.
    t_end : float
        The final time. The step need not divide it.
    h : float, optional
        The step. A model in which nothing changes between events needs none.
    seed : int
        The seed. The randomness of path i depends only on it, on i, on `noise_step` and on
        `rate_bound`, and not on the threads or the other paths.
    paths : int, optional
        The number of paths. The default is 1, or as many as `per_path` or `after` has.
    t_start : float, default 0
        The first time. The grid is t_start + i h.
    after : Run, optional
        A run to continue, with fresh noise. It gives the first time, the start and the paths.
    y0, v0 : array_like, optional
        The start, or a row for each path. An entry may be a parameter's name. The default is the
        model's own start.
    rate_bound : float or array_like, optional
        A bound on the sum of the rates, or one for each path. `math.inf` does without. The default
        is the model's own bound, if it has one.
    params : dict, optional
        Values that replace the defaults of parameters. New values need no new compilation.
    per_path : dict or pandas.DataFrame, optional
        For some parameters, a value for each path, such as the samples of a posterior.
    scheme : str or callable, default "tem"
        "tem" is the Euler–Maruyama scheme, "milstein" is Milstein's, "taylor" is the Itô–Taylor
        scheme of strong order 1.5, and "implicit" is split-step backward Euler. "tsm" is the
        splitting into the model's `subflows`, and "exact" is its `exact_flow`. A scheme of your
        own is a function ``step(sde, t, y, h, dw)`` that returns the new y.
    save_at : array_like, optional
        The increasing times at which states are saved, on or off the grid. They do not change the
        paths. The default is t_start and t_end.
    noise_step : float, optional
        The step of the grid on which W is drawn, of which h must be a whole multiple. Runs that
        share it share W, whatever their h. The default is h.
    first_path : int, default 0
        The index of the first path, so that an ensemble can be simulated in parts.
    threads : int, optional
        The default is OMP_NUM_THREADS if that is set, and else all cores that this process may use.
    clip_rate : bool, default False
        Whether to clip the rate to [0, rate_bound] instead of raising an error. That changes the
        process, and `Run.clipped` counts how often.
    record_jumps : bool, default True
        Whether to keep the table of jumps. Without it, a run with many jumps needs much less memory
        and time.
    allow_divergence : bool, default False
        Whether a path whose state overflows just stops, instead of raising an error.
        `Run.diverged` says which did.
    progress : bool or callable, default False
        True for a progress bar, or a function that is called with the fraction done.
    limits : Limits, optional
        Other limits on the size of the run than the default ones.

    Returns
    -------
    Run
        The saved states, the jumps and each path's extremes.

    Raises
    ------
    ValueError
        If an argument is wrong, the run is past the limits, or a function of the model is wrong
        whatever the state.
    RateBoundError
        If a rate is negative, or the rates' sum exceeds the bound.
    NonFiniteError
        If the state overflows, a function gives NaN, or an implicit step has no solution.
    ModelFunctionError
        If a function of the model raises an exception.
    SimulationError
        If the jumps do not end. It is also the base class of the three above.

    Warns
    -----
    PythonFallbackWarning
        If part of the model has to run in plain Python.
    RuntimeWarning
        If the step is unstable or too coarse for a rate or a boundary, or if the call seems to
        continue an earlier run with the same seed.

    Examples
    --------
    An Ornstein–Uhlenbeck process that is reset to 0 at the rate 1 has the stationary mean 1/2:

    >>> import pdifmp
    >>> model = pdifmp.Model(
    ...     state=["x"],
    ...     drift=lambda t, y, v, p: 1 - y,
    ...     diffusion=lambda t, y, v, p: 0.2,
    ...     rate=lambda t, y, v, p: 1,
    ...     jump=lambda t, y, v, p, u: (0, v),
    ... )
    >>> run = pdifmp.simulate(model, y0=0, t_end=5, h=0.01, paths=10_000, seed=1)
    >>> print(f"{run.y[:, -1, 0].mean():.1f} after {run.jump_count.mean():.1f} resets")
    0.5 after 5.0 resets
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
        allow_divergence=allow_divergence,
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
    may_clip: bool = True,
) -> Run:
    """Run a checked request. With a `leader`, each path jumps exactly when the leader's did."""
    threads, limits = checked_threads(threads), checked_limits(limits)
    check_work(request, limits)
    advice = "shorten save_at, set record_jumps=False, run fewer paths at a time with first_path"
    check_memory(request, limits, advice)

    from pdifmp.runtime import supervision  # reading and drawing results need no compiler
    from pdifmp.runtime.conditions import Conditions, Stops

    stops = Stops(after.stopped_at, after.stopped_by) if after else None
    conditions = Conditions(threads, progress, limits, leader, stops, may_defer_jumps, may_clip)
    return supervision.audited_run(model, request, conditions)


def checked_threads(given: int | None) -> int:
    """Return the given number of threads, or else as many as this process should use."""
    if given is not None:
        return checks.whole("threads", given, 1)
    if (allowed := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(allowed) > 0:
        return int(allowed)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
