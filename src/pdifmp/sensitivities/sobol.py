"""Shares of an outcome's variance, by pick and freeze (Saltelli and others 2010).

A path's noise is keyed by its index, so it can be picked and frozen like any parameter.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdifmp.analysis import estimates
from pdifmp.common import checks, text, warning
from pdifmp.common.progress import Report, part, reporting
from pdifmp.common.storage import stamped
from pdifmp.errors import SimulationError
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import Family, rate_bounds
from pdifmp.parameters.outcomes import finite_outcomes, values_on
from pdifmp.parameters.priors import Prior
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model, resolve
from pdifmp.runtime.simulation import execute

_COLUMNS = [f"{index}{end}" for index in ("first", "total") for end in ("", "_low", "_high")]
_HEAVY_TAIL = 0.1  # of the variance, on one path


def sobol(
    model: Model,
    outcome: Callable[[Run], ArrayLike],
    *,
    over: Mapping[str, Any],
    t_end: float,
    seed: int,
    h: float | None = None,
    paths: int = 4096,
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
    """Sobol's indices of an outcome, for some parameters and for the process's own noise.

    Args:
        outcome: From a `Run` to a number for each path, which depends on that path alone.
        over: For each parameter, `(low, high)` or a frozen law of scipy.stats.
        paths: In each run. There is a run for each parameter, and three more.

    The other arguments are those of `simulate`.

    Returns:
        A row for each `parameter` and for "noise": the share of the variance that it explains
        alone, `first`, and with all its interactions, `total`. Each has a 95% interval, as in
        `first_low` and `first_high`. An estimate near 0 may fall below it.
    """
    check_model(model)
    checks.function("outcome", outcome)
    laws, paths = Prior(model, over, params, "over"), checks.whole("paths", paths, least=8)
    settings = {"t_start": t_start, "t_end": t_end, "y0": y0, "v0": v0, "params": params}
    settings |= {"h": h, "scheme": scheme, "rate_bound": rate_bound, "seed": seed}
    settings |= {"save_at": save_at, "record_jumps": record_jumps}
    family = Family(model, laws.names, laws.median, settings, threads, limits or Limits())
    count = len(laws.names)
    family.check_size((count + 3) * paths, paths, f"those of {count + 3} runs")

    # Two independent samples; then the first, with one column or the noise from the second.
    rng = np.random.default_rng(family.request.seed)
    one, other = (laws.values(rng.standard_normal((paths, count))) for _ in range(2))
    mixed = [np.where(np.arange(count) == k, other, one) for k in range(count)]
    designs = [(one, 0), (other, paths), *((values, 0) for values in mixed), (one, paths)]
    # Only under one bound do runs share their proposals.
    bound = max(rate_bounds(model, settings, laws.names, values).max() for values, _ in designs)

    found = []
    with reporting(progress, model.name) as report, warning.each_once():
        for k, (values, first_path) in enumerate(designs):
            own = {"per_path": dict(zip(laws.names, values.T, strict=True)), "rate_bound": bound}
            own |= {"paths": paths, "first_path": first_path}
            run = _run(family, settings | own, part(report, k / len(designs), 1 / len(designs)))
            found.append(finite_outcomes(outcome, run, laws.names))
        table = pd.DataFrame(_indices(np.array(found)), columns=_COLUMNS)
    table.insert(0, "parameter", [*laws.names, "(noise)" if "noise" in laws.names else "noise"])
    return stamped(table, "sobol", family.facts() | {"paths": paths})


def _run(family: Family, settings: Mapping[str, Any], report: Report | None) -> Run:
    request = resolve(family.model, **settings)
    try:
        return execute(family.model, request, family.threads, report, family.limits)
    except SimulationError as error:
        at = values_on(request, (error.path or 0) - request.first_path, list(family.names))
        error.args = (f"at {at}, {error}. Or narrow the ranges in `over`",)
        raise


def _indices(outcomes: np.ndarray) -> list[list[float]]:
    """From the runs' outcomes. The intervals come from leaving out one path of each at a time."""
    if not np.ptp(outcomes[:2]):
        raise ValueError(f"the outcome is constant, {outcomes[0, 0]:g}, so it has no variance")
    centred = outcomes - outcomes[:2].mean()
    one, other, *mixed = centred / abs(centred).max()
    squares = (one**2 + other**2) / 2
    if (greatest := squares.max() / squares.sum()) > max(_HEAVY_TAIL, 20 / len(squares)):
        warning.warn(
            f"one path holds {text.percent(greatest)} of the outcome's variance, so the intervals "
            "cannot be trusted; raise paths, or take the outcome's logarithm"
        )
    variance = estimates.totals(squares)
    with np.errstate(all="ignore"):
        return [
            [
                *estimates.jackknife(estimates.totals(other * (x - one)) / variance),
                *estimates.jackknife(estimates.totals((x - one) ** 2 / 2) / variance),
            ]
            for x in mixed
        ]
