"""Derivatives of a mean, by finite differences. search.py explains how their step is chosen."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdifmp.common import checks, warning
from pdifmp.common.progress import Report, reporting
from pdifmp.common.storage import stamped
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.advice import without_arguments_of_simulate
from pdifmp.parameters.family import Family
from pdifmp.parameters.priors import check_is_a_number
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model
from pdifmp.sensitivities.runner import USUAL_RUNS, Runner
from pdifmp.sensitivities.search import Search


def sensitivity(
    model: Model,
    outcome: Callable[[Run], ArrayLike],
    *,
    t_end: float,
    seed: int,
    h: float | None = None,
    wrt: Sequence[str] | None = None,
    paths: int = 10_000,
    save_at: Sequence[float] | np.ndarray | None = None,
    record_jumps: bool = True,
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    scheme: str = "tem",
    rate_bound: float | None = None,
    threads: int | None = None,
    progress: bool | Report = True,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """Estimate the derivatives of an outcome's mean by some parameters, at their values.

    Args:
        outcome: From a `Run` to a number for each path. For an extreme read `run.y_max` or
            `run.y_min`, as `run.y` holds only the times in `save_at`. The parameters are in
            `run.params`.
        wrt: The parameters. Default: all that are single numbers.

    The other arguments are those of `simulate`.

    Returns:
        A row for each `parameter`: its `value`, the `derivative` with its 95% interval `low` and
        `high`, and the `elasticity`, which is derivative × value / mean. The interval covers the
        noise and the disagreement between finite differences, but not the bias of h. Where the
        mean leaps, they are NaN.
    """
    check_model(model)
    checks.function("outcome", outcome)
    names, paths = _names(model, wrt), checks.whole("paths", paths, least=2)
    settings = {"t_start": t_start, "t_end": t_end, "y0": y0, "v0": v0, "params": params}
    settings |= {"h": h, "scheme": scheme, "rate_bound": rate_bound, "seed": seed}
    settings |= {"save_at": save_at, "record_jumps": record_jumps}
    runs = 1 + USUAL_RUNS * len(names)

    with (
        without_arguments_of_simulate(),
        warning.each_once(),
        reporting(progress, model.name) as report,
    ):
        family = Family(model, [], np.empty(0), settings, threads, limits or Limits())
        family.check_size(runs * paths, paths, f"those of about {runs} runs")
        runner = Runner(family, outcome, names, paths, report)
        rows = [Search(runner, name).derivative() for name in names]
        if report:
            report(1.0)
    mean = runner.here.mean()
    table = pd.DataFrame(rows, columns=["derivative", "low", "high"])
    table.insert(0, "parameter", names)
    table.insert(1, "value", [family.request.params[name] for name in names])
    table["elasticity"] = table.derivative * table.value / (mean or math.nan) + 0.0
    return stamped(table, "sensitivity", family.facts() | {"paths": paths, "mean": mean})


def _names(model: Model, wrt: Any) -> list[str]:
    if wrt is None:
        wrt = [name for name, value in model.params.items() if not np.ndim(value)]
    given = checks.sequence("wrt", [wrt] if isinstance(wrt, str) else wrt, '["a", "b"]')
    names = [checks.one_of("parameter in wrt", name, model.params) for name in given]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"wrt must name at least one parameter, and each once; found {names}")
    for name in names:
        check_is_a_number(model, name)
    return names
