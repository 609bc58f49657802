"""The strong and the weak error of a scheme, and their orders of convergence.

The same paths are simulated at each step size and by a reference, with common random numbers
(coupling.py). Their differences are summed over batches of paths (studies.py). The order is the
slope of log error over log step, and the intervals come from the jackknife (orders.py).
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.analysis import coupling, studies
from pdifmp.analysis.unseen_bias import warn_of_unseen_bias
from pdifmp.common import checks, warning
from pdifmp.common.progress import Report, reporting
from pdifmp.limits import Limits, check_work
from pdifmp.model import Model
from pdifmp.request import AnyScheme
from pdifmp.runtime.arguments import resolve

if TYPE_CHECKING:
    import pandas as pd


def strong_error(
    model: Model,
    *,
    steps: Sequence[float],
    t_end: float,
    paths: int,
    seed: int,
    scheme: AnyScheme = "tem",
    reference: str | float | None = None,
    reference_scheme: AnyScheme | None = None,
    decisions: str = "shared",
    component: str | None = None,
    observable: studies.Observable = "identity",
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    rate_bound: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    per_path: Mapping[str, ArrayLike] | None = None,
    save_at: Sequence[float] | np.ndarray | None = None,
    allow_divergence: bool = False,
    threads: int | None = None,
    progress: bool | Report = False,
    limits: Limits | None = None,
) -> "pd.DataFrame":
    """Measure a scheme's strong error at several step sizes, and fit its order.

    The same paths are simulated at each step and by a reference, with common random numbers. The
    strong error is the root-mean-square distance between the two.

    Parameters
    ----------
    model : Model
        The model to simulate.
    steps : sequence of float
        The step sizes, in any order. They must be whole multiples of one noise step.
    t_end : float
        The time at which each path ends.
    paths : int
        The number of paths, at least 2.
    seed : int
        The seed of all the random numbers.
    scheme : str or callable, default "tem"
        The scheme whose error is measured, as in `simulate`.
    reference : "exact" or float, optional
        The model's exact flow, or a step below the finest. The default is the exact flow if the
        model has one, and otherwise a sixteenth of the finest step.
    reference_scheme : str or callable, optional
        The scheme of a reference that is a step. The default is `scheme` itself, except that
        "tsm" serves for "tem" and "implicit" if the model has subflows.
    decisions : {"shared", "own"}, default "shared"
        With "shared", every run jumps when the reference does. With "own", each run accepts or
        rejects the same proposals for itself. Either way, each meets the boundaries for itself.
    component : str, optional
        The component of y or v to compare. The default is the Euclidean distance over all
        continuous components.
    observable : {"identity", "square", "bounded"} or callable, default "identity"
        A function of one number, which is first applied to each value. "bounded" is
        ``y / (1 + abs(y))``.
    save_at : sequence of float, optional
        The times at which to compare. The default is the grid of the coarsest step.
    allow_divergence : bool, default False
        Whether to go on when a path overflows. The error at such a step is then infinite.
    t_start, y0, v0, rate_bound, params, per_path, threads, progress, limits
        As in `simulate`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``measure`` and step ``h``. It has the ``estimate``, its 95% interval from
        ``low`` to ``high``, and whether the point was ``fitted``. The measure's order is
        ``slope``, with its interval from ``slope_low`` to ``slope_high``. ``cost`` counts the
        arithmetic for one path. The measures are "rmse", the greatest error over time, and
        "rmse_end", the error at the last time. Own decisions add "rmse_agreeing", over the paths
        whose jumps agree with the reference's, and "share_differing", the share of the others.
        `allow_divergence` adds "share_diverged". An error is fitted only if it lies well above
        rounding and the reference's own error.

    Raises
    ------
    ValueError
        If an argument is invalid, the steps share no noise grid, or the work is past `limits`.
    SimulationError
        If a path fails, as in `simulate`.

    Warns
    -----
    RuntimeWarning
        If the reference does not approach the solution of the model's drift and diffusion, or is
        too coarse to fit an order. Also if a run warns, as in `simulate`.

    Examples
    --------
    The Euler–Maruyama scheme has the strong order one half:

    >>> import pdifmp
    >>> steps = [2**-4, 2**-6, 2**-8]
    >>> errors = pdifmp.strong_error(
    ...     pdifmp.models.gbm_state_rate, steps=steps, t_end=1, paths=1000, seed=1
    ... )
    >>> rows = errors.query("measure == 'rmse'")
    >>> rows[["h", "estimate", "slope"]].round({"estimate": 2, "slope": 2})
              h  estimate  slope
    0  0.062500      0.34   0.48
    1  0.015625      0.17   0.48
    2  0.003906      0.09   0.48
    """
    import pandas as pd

    from pdifmp.analysis.orders import strong_rows

    run: dict[str, Any] = {"t_start": t_start, "t_end": t_end, "save_at": save_at, "seed": seed}
    run |= {"y0": y0, "v0": v0, "rate_bound": rate_bound, "params": params, "per_path": per_path}
    run["paths"], steps = checks.whole("paths", paths, least=2), coupling.checked_steps(steps)
    run["allow_divergence"] = allow_divergence
    one = resolve(model, h=steps[0], **run)
    against = coupling.checked_reference(model, steps, reference, reference_scheme, [scheme], one)
    study = studies.strong_study(model, steps, [scheme], against, decisions, **run)
    observe = studies.observer(model, component, observable)
    measure = partial(studies.square_errors, observe, study.shared)
    sums = _summed(study, measure, observe, threads, progress, limits)
    with warning.each_once():
        return pd.DataFrame(strong_rows(np.array(steps), sums, decisions, math.inf))


def weak_error(
    model: Model,
    *,
    steps: Sequence[float],
    t_end: float,
    paths: int,
    seed: int,
    scheme: AnyScheme = "tem",
    reference: str | float | None = None,
    reference_scheme: AnyScheme | None = None,
    decisions: str = "own",
    component: str | None = None,
    observable: studies.Observable = "identity",
    expected: float | None = None,
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    rate_bound: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    per_path: Mapping[str, ArrayLike] | None = None,
    save_at: Sequence[float] | np.ndarray | None = None,
    allow_divergence: bool = False,
    threads: int | None = None,
    progress: bool | Report = False,
    limits: Limits | None = None,
) -> "pd.DataFrame":
    """Measure the bias in a scheme's mean at several step sizes, and fit its order.

    Where it can, it subtracts a reference path with common random numbers from each path. That
    leaves the bias as it is, and removes most of the Monte Carlo error.

    Parameters
    ----------
    model, steps, t_end, paths, seed, scheme, reference_scheme, observable, allow_divergence
        As in `strong_error`.
    reference : "exact", "expected" or float, optional
        The model's exact flow, the known expectation, or a step below the finest. The default is
        the first of these that is available, with a sixteenth of the finest step as the last. A
        step is extrapolated, so that its own bias does not hide an order of 2.
    decisions : {"own", "shared"}, default "own"
        Whether each run decides its own jumps, or jumps when the reference does.
    component : str, optional
        The component of y or v whose mean is taken. The default is the first.
    expected : float, optional
        The known expectation. The default is the model's ``exact_mean``, where that applies.
    save_at : sequence of float, optional
        The bias is taken at the last of these times. The default is `t_end`.
    t_start, y0, v0, rate_bound, params, per_path, threads, progress, limits
        As in `simulate`.

    Returns
    -------
    pandas.DataFrame
        A table with the columns of `strong_error`. Its measures are "bias", and "richardson",
        the bias after extrapolation from a step and the next coarser one. A point is ``fitted``
        only if it lies more than 4 standard errors from 0.

    Raises
    ------
    ValueError
        If an argument is invalid, the reference is "expected" but no expectation is known, or
        the work is past `limits`.
    SimulationError
        If a path fails, as in `simulate`.

    Warns
    -----
    RuntimeWarning
        If the reference has another law than the model's drift and diffusion give. Also if
        `simulate` at the same step has a clearly different mean. That can happen with boundaries
        or without a rate bound, as the study looks for events on its finer noise grid.

    Examples
    --------
    The Euler–Maruyama scheme has the weak order one:

    >>> import pdifmp
    >>> steps = [2**-4, 2**-5, 2**-6]
    >>> errors = pdifmp.weak_error(
    ...     pdifmp.models.gbm_poisson, params={"mu": 1}, steps=steps, t_end=1, paths=1000, seed=1
    ... )
    >>> rows = errors.query("measure == 'bias'")
    >>> rows[["h", "estimate", "slope"]].round({"estimate": 2, "slope": 2})
              h  estimate  slope
    0  0.062500     -4.02   0.97
    1  0.031250     -2.06   0.97
    2  0.015625     -1.05   0.97
    """
    import pandas as pd

    from pdifmp.analysis.orders import weak_rows

    run: dict[str, Any] = {"t_start": t_start, "t_end": t_end, "seed": seed}
    run |= {"y0": y0, "v0": v0, "rate_bound": rate_bound, "params": params, "per_path": per_path}
    run["paths"], steps = checks.whole("paths", paths, least=2), coupling.checked_steps(steps)
    run["allow_divergence"] = allow_divergence
    one = resolve(model, h=steps[0], save_at=save_at, **run)
    component, t = component or model.components[0], float(one.save_at[-1])
    shared = checks.one_of("decisions", decisions, coupling.DECISIONS) == "shared"
    if expected is not None:
        expected = checks.finite("expected", expected)
    elif not (one.by_path or one.t_start):  # exact_mean knows of one start, at 0
        expected = studies.known_mean(model, component, observable, t, one.y0, one.v0, one.params)
    known = expected is not None and not shared
    asked_for = reference, reference_scheme
    by, against = studies.weak_reference(model, steps, *asked_for, [scheme], one, known)
    study = studies.weak_study(model, steps, [scheme], against, by, shared, save_at=[t], **run)
    observe = studies.observer(model, component, observable)
    measure = partial(studies.biases, observe, against, expected)
    sums = _summed(study, measure, observe, threads, progress, limits)
    warn_of_unseen_bias(model, study.requests[-len(steps)], observe, threads, limits)
    return pd.DataFrame(weak_rows(np.array(steps), sums, math.inf)).drop(columns="clear")


def _summed(
    study: coupling.Study,
    measure: studies.Measure,
    observe: studies.Observer,
    threads: int | None,
    progress: bool | Report,
    limits: Limits | None,
) -> coupling.Sums:
    """Check a study against the limits, run it, and return its sums over batches."""
    for request in study.requests:
        check_work(request, limits or Limits())
    with reporting(progress, study.model.name) as report, warning.each_once():
        batch = coupling.batch_size(request.paths)
        return studies.summed(study, measure, observe, batch, threads, report, limits)
