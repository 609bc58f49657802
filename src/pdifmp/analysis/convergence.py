"""The strong and the weak error of a scheme, and their orders."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.analysis import coupling, studies
from pdifmp.analysis.unseen_bias import warn_of_unseen_bias
from pdifmp.common import checks, warning
from pdifmp.common.progress import Report, reporting
from pdifmp.limits import Limits, check_work
from pdifmp.model import Model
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
    scheme: str = "tem",
    reference: str | float | None = None,
    reference_scheme: str | None = None,
    decisions: str = "shared",
    component: str | None = None,
    observable: str = "identity",
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    rate_bound: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    per_path: Mapping[str, ArrayLike] | None = None,
    save_at: Sequence[float] | np.ndarray | None = None,
    threads: int | None = None,
    progress: bool | Report = False,
    limits: Limits | None = None,
) -> "pd.DataFrame":
    """The error of `scheme` at each of `steps`, against a reference on the same noise.

    Args:
        reference: "exact", or a finer step. Default: the exact flow if the model has one,
            and else a sixteenth of the finest step.
        reference_scheme: For a finer step. Default: "tsm" if the model has it, else "tem".
        decisions: "shared": every run jumps when the reference does. "own": each run decides
            for itself, from the same random numbers. Each meets the boundaries for itself.
        component: Of y or v. Default: the Euclidean distance over all continuous components.
        observable: Applied to the state first: "identity", "square" or "bounded", y / (1 + |y|).
        save_at: The times to compare at. Default: the coarsest grid.

    The other arguments are those of `simulate`.

    Returns:
        A row for each measure and step: `estimate`, its 95% interval `low` and `high`, whether
        the point is `fitted`, and the measure's `slope`, `slope_low` and `slope_high`. The
        measures are "rmse" (the greatest over time) and "rmse_end"; with own decisions also
        "rmse_agreeing" and "share_differing".
    """
    import pandas as pd

    from pdifmp.analysis.orders import strong_rows

    run: dict[str, Any] = {"t_start": t_start, "t_end": t_end, "save_at": save_at, "seed": seed}
    run |= {"y0": y0, "v0": v0, "rate_bound": rate_bound, "params": params, "per_path": per_path}
    run["paths"], steps = checks.whole("paths", paths, least=2), coupling.checked_steps(steps)
    study = studies.strong_study(
        model, steps, [scheme], reference, reference_scheme, decisions, **run
    )
    measure = studies.square_errors(model, decisions, component, observable)
    sums = _summed(study, measure, threads, progress, limits)
    return pd.DataFrame(strong_rows(np.array(steps), sums, decisions, math.inf))


def weak_error(
    model: Model,
    *,
    steps: Sequence[float],
    t_end: float,
    paths: int,
    seed: int,
    scheme: str = "tem",
    reference: str | float | None = None,
    reference_scheme: str | None = None,
    decisions: str = "own",
    component: str | None = None,
    observable: str = "identity",
    expected: float | None = None,
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    rate_bound: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    per_path: Mapping[str, ArrayLike] | None = None,
    save_at: Sequence[float] | np.ndarray | None = None,
    threads: int | None = None,
    progress: bool | Report = False,
    limits: Limits | None = None,
) -> "pd.DataFrame":
    """The bias in the mean of `scheme` at each of `steps`.

    Args:
        reference: "exact", a finer step, or "expected". Default: the exact flow if the model has
            one, else the expectation if it is known, else a sixteenth of the finest step. A finer
            step is extrapolated, so that its own bias does not hide order 2.
        component: Default: the first.
        expected: The known expectation. Default: the model's `exact_mean`, where it applies.
        save_at: The bias is taken at the last of these times. Default: t_end.

    The other arguments are those of `strong_error`.

    Returns:
        The table of `strong_error`, with the measures "bias" and "richardson", the bias after
        extrapolation from a step and the next coarser. A point is `fitted` if it lies more than 4
        standard errors from 0.
    """
    import pandas as pd

    from pdifmp.analysis.orders import weak_rows

    run: dict[str, Any] = {"t_start": t_start, "t_end": t_end, "seed": seed}
    run |= {"y0": y0, "v0": v0, "rate_bound": rate_bound, "params": params, "per_path": per_path}
    run["paths"], steps = checks.whole("paths", paths, least=2), coupling.checked_steps(steps)
    one = resolve(model, h=steps[0], save_at=save_at, **run)
    component, t = component or model.components[0], float(one.save_at[-1])
    shared = checks.one_of("decisions", decisions, coupling.DECISIONS) == "shared"
    if expected is not None:
        expected = checks.finite("expected", expected)
    elif not (one.by_path or one.t_start):  # exact_mean knows of one start, at 0
        expected = studies.known_mean(model, component, observable, t, one.y0, one.v0, one.params)
    known = expected is not None and not shared
    against, by = studies.weak_reference(model, steps, reference, reference_scheme, known)
    study = studies.weak_study(model, steps, [scheme], against, by, shared, save_at=[t], **run)
    measure = studies.biases(model, against, expected, component, observable)
    sums = _summed(study, measure, threads, progress, limits)
    observe = studies.observer(model, component, observable)
    warn_of_unseen_bias(model, study.requests[-len(steps)], observe, threads, limits)
    return pd.DataFrame(weak_rows(np.array(steps), sums, math.inf)).drop(columns="clear")


def _summed(
    study: coupling.Study,
    measure: studies.Measure,
    threads: int | None,
    progress: bool | Report,
    limits: Limits | None,
) -> coupling.Sums:
    for request in study.requests:
        check_work(request, limits or Limits())
    with reporting(progress, study.model.name) as report, warning.each_once():
        return study.by_batch(measure, coupling.batch_size(request.paths), threads, report, limits)
