"""The strong error of a scheme, and its order."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp.common import checks
from pdifmp.analysis import coupling
from pdifmp.engine import grid
from pdifmp.analysis.coupling import Study, Sums
from pdifmp.limits import Limits, check_work
from pdifmp.model import Model
from pdifmp.common.progress import Report, reporting
from pdifmp.run import Run

if TYPE_CHECKING:
    import pandas as pd

OBSERVABLES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "identity": lambda y: y,
    "square": lambda y: y * y,
    "bounded": lambda y: y / (1 + abs(y)),  # and Lipschitz, as Theorem 4.1 asks of F
}
_MOST_TIMES = 10_000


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
    y0: Sequence[float] | None = None,
    v0: float | None = None,
    rate_bound: float | None = None,
    params: dict[str, float] | None = None,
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
            for itself, from the same proposals and uniforms.
        component: Default: the Euclidean distance over all continuous components.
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

    run = {"y0": y0, "v0": v0, "rate_bound": rate_bound, "params": params, "save_at": save_at}
    study = strong_study(
        model,
        steps,
        [scheme],
        reference,
        reference_scheme,
        decisions,
        t_end=t_end,
        paths=checks.whole("paths", paths, least=2),
        seed=seed,
        **run,
    )
    measure = square_errors(model, decisions, component, observable)
    for request in study.requests:
        check_work(request, limits or Limits())
    with reporting(progress, model.name) as report:
        sums = study.by_batch(measure, coupling.batch_size(int(paths)), threads, report, limits)
    steps = [request.h for request in study.requests[1:]]
    return pd.DataFrame(strong_rows(np.array(steps), sums, decisions, math.inf))


def strong_study(
    model: Model,
    steps: Sequence[float],
    schemes: Sequence[str],
    reference: str | float | None,
    reference_scheme: str | None,
    decisions: str,
    *,
    t_end: float,
    save_at: Any,
    **settings: Any,
) -> Study:
    """The reference, and then each scheme at each step."""
    steps = coupling.checked_steps(steps)
    shared = checks.one_of("decisions", decisions, coupling.DECISIONS) == "shared"
    if save_at is None:
        if (times := checks.positive("t_end", t_end) / steps[0]) > _MOST_TIMES:
            raise ValueError(
                f"the coarsest grid has {times:.2g} times, past the limit of {_MOST_TIMES:,}; "
                "choose the times to compare at, with save_at (in a config: points)"
            )
        save_at = grid.points(t_end, steps[0])
    pairs = [coupling.checked_reference(model, steps, reference, reference_scheme)]
    pairs += [(scheme, h) for scheme in schemes for h in steps]
    requests = coupling.couple(model, pairs, t_end=t_end, save_at=save_at, **settings)
    return Study(model, requests, shared)


def observer(model: Model, component: str | None, observable: str) -> Callable[[Run], np.ndarray]:
    """A function that gives the observed values of a run, (path, time, component)."""
    function = OBSERVABLES[checks.one_of("observable", observable, OBSERVABLES)]
    if component is None:
        return lambda run: function(run.y)
    k = model.state.index(checks.one_of("component", component, model.state))
    return lambda run: function(run.y[:, :, k : k + 1])


def square_errors(
    model: Model, decisions: str, component: str | None, observable: str
) -> Callable[[Iterator[Run]], Iterator[Sums]]:
    """The measure of a strong study, for `Study.by_batch`."""
    return partial(_square_errors, observer(model, component, observable), decisions == "shared")


def _square_errors(
    observe: Callable[[Run], np.ndarray], shared: bool, runs: Iterator[Run]
) -> Iterator[Sums]:
    reference = next(runs)
    truth = observe(reference)
    for run in runs:
        squares = ((observe(run) - truth) ** 2).sum(axis=2)
        paths = np.ones(len(squares), np.int64)
        agree = paths if shared else paths - coupling.jumps_differ(run, reference)
        yield {
            "paths": paths,
            "agreeing_paths": agree,
            "clipped": run.clipped + reference.clipped,
            "square_error": squares,
            "agreeing_square_error": np.where(agree[:, None], squares, 0.0),
        }
