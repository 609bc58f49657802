"""Derivatives of a mean, by finite differences. search.py explains how their step is chosen."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdifmp.common import checks
from pdifmp.common.progress import Report
from pdifmp.common.storage import stamped
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.priors import check_is_a_number
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme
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
    scheme: AnyScheme = "tem",
    rate_bound: float | None = None,
    threads: int | None = None,
    progress: bool | Report = True,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """Estimate the derivatives of an outcome's mean with respect to some parameters.

    The method is finite differences with common random numbers, at a step that is found by search.

    Parameters
    ----------
    model : Model
        The process.
    outcome : callable
        From a :class:`Run` to a number for each path. For an extreme, read ``run.y_max`` or
        ``run.y_min``, as ``run.y`` holds only the times in `save_at`. The parameters are in
        ``run.params``.
    wrt : list of str, optional
        The parameters. By default, all that are single numbers.
    paths : int
        The paths in each run. There are about five runs for each parameter.
    t_start, t_end, seed, h, save_at, record_jumps
        As in :func:`simulate`.
    y0, v0, params, scheme, rate_bound, threads, progress
        As in :func:`simulate`.
    limits : Limits, optional
        The most work that all runs together may take.

    Returns
    -------
    DataFrame
        A row for each `parameter`: its `value`, the `derivative` with its 95% interval `low` and
        `high`, and the `elasticity`, which is derivative × value / mean. The interval covers the
        noise and the disagreement between finite differences, but not the bias of `h`.

    Raises
    ------
    ValueError
        If an argument is invalid, or if the outcome is not finite on some path.
    SimulationError
        If a path fails at the parameters' own values.

    Warns
    -----
    RuntimeWarning
        If the mean is discontinuous, which gives NaN, or if the derivative rests on few paths.

    Examples
    --------
    The mean of a walk at the time 2 is twice its speed.

    >>> import pdifmp
    >>> walk = pdifmp.Model(
    ...     state=["x"],
    ...     y0=0,
    ...     params={"speed": 0},
    ...     drift=lambda t, y, v, p: p.speed,
    ...     diffusion=lambda t, y, v, p: 1,
    ... )
    >>> table = pdifmp.sensitivity(walk, lambda run: run.y[:, -1, 0], t_end=2, h=0.1, seed=1)
    >>> print(table[["parameter", "derivative"]].round(3))
      parameter  derivative
    0     speed         2.0
    """
    check_model(model)
    checks.function("outcome", outcome)
    names, paths = _names(model, wrt), checks.whole("paths", paths, least=2)
    shared = SharedArguments(seed, h, y0, v0, params, scheme, rate_bound, threads, progress, limits)
    span = {"t_start": t_start, "t_end": t_end, "save_at": save_at, "record_jumps": record_jumps}
    runs = 1 + USUAL_RUNS * len(names)

    with shared.reporting(model) as report:
        family = shared.family(model, [], np.empty(0), **span)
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
    """Return the parameters that `wrt` names, and check that each is a single number."""
    if wrt is None:
        wrt = [name for name, value in model.params.items() if not np.ndim(value)]
    given = checks.sequence("wrt", [wrt] if isinstance(wrt, str) else wrt, '["a", "b"]')
    names = [checks.one_of("parameter in wrt", name, model.params) for name in given]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"wrt must name at least one parameter, and each once; found {names}")
    for name in names:
        check_is_a_number(model, name)
    return names
