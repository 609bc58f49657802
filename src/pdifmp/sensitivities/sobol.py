"""Shares of an outcome's variance, by pick and freeze (Saltelli and others 2010).

Two samples of the parameters are run, and then the first again with one column from the second.
A path's noise is keyed by its index, so it can be picked and frozen like any parameter.

The samples are the two halves of the coordinates of scrambled Sobol points, which fill the space
more evenly than random points. Such points depend on each other, so the paths are split among
independent scrambles, and the intervals come from leaving out one scramble at a time.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.stats import qmc

from pdifmp.analysis import estimates
from pdifmp.common import checks, warning
from pdifmp.common.progress import Report, part
from pdifmp.common.storage import stamped
from pdifmp.errors import SimulationError
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import Family, rate_bounds
from pdifmp.parameters.outcomes import finite_outcomes, values_on
from pdifmp.parameters.priors import Prior
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model, resolve
from pdifmp.runtime.simulation import execute
from pdifmp.sensitivities.tails import carrying_share, large_size

_COLUMNS = [f"{index}{end}" for index in ("first", "total") for end in ("", "_low", "_high")]
_SCRAMBLES, _BITS = 16, 30
_FEW_PATHS = 30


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
    scheme: AnyScheme = "tem",
    rate_bound: float | None = None,
    threads: int | None = None,
    progress: bool | Report = True,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """Estimate Sobol's indices of an outcome, for some parameters and for the process's noise.

    Parameters
    ----------
    model : Model
        The process.
    outcome : callable
        From a :class:`Run` to a number for each path, which depends on that path alone. For an
        extreme, read ``run.y_max`` or ``run.y_min``, as ``run.y`` holds only the times in
        `save_at`. The values that were drawn are in ``run.params``.
    over : dict
        For each parameter, ``(low, high)`` or a distribution of `scipy.stats`.
    paths : int
        The paths in each run. There is a run for each parameter, and three more. A power of 2 is
        best.
    t_start, t_end, seed, h, save_at, record_jumps
        As in :func:`simulate`.
    y0, v0, params, scheme, rate_bound, threads, progress
        As in :func:`simulate`.
    limits : Limits, optional
        The most work that all runs together may take.

    Returns
    -------
    DataFrame
        A row for each `parameter` and for "noise", with the share of the variance that it explains
        alone, `first`, and with all its interactions, `total`. Each has a 95% interval, as in
        `first_low` and `first_high`. An estimate near 0 may fall below 0.

    Raises
    ------
    ValueError
        If an argument is invalid, or if the outcome is constant or not finite.
    SimulationError
        If a path fails. The message gives its parameters.

    Warns
    -----
    RuntimeWarning
        If the variance rests on so few paths that the intervals cannot be trusted.

    Examples
    --------
    A speed with the variance 4 explains four fifths of the variance of a walk at the time 1.

    >>> from scipy import stats
    >>> import pdifmp
    >>> walk = pdifmp.Model(
    ...     state=["x"],
    ...     y0=0,
    ...     params={"speed": 0},
    ...     drift=lambda t, y, v, p: p.speed,
    ...     diffusion=lambda t, y, v, p: 1,
    ... )
    >>> def end(run):
    ...     return run.y[:, -1, 0]
    >>> table = pdifmp.sobol(walk, end, over={"speed": stats.norm(0, 2)}, t_end=1, h=1, seed=1)
    >>> print(table[["parameter", "total"]].round(1))
      parameter  total
    0     speed    0.8
    1     noise    0.2
    """
    check_model(model)
    checks.function("outcome", outcome)
    laws, paths = Prior(model, over, params, "over"), checks.whole("paths", paths, least=8)
    shared = SharedArguments(seed, h, y0, v0, params, scheme, rate_bound, threads, progress, limits)
    span = {"t_start": t_start, "t_end": t_end, "save_at": save_at, "record_jumps": record_jumps}
    settings, count = shared.of_a_run | span, len(laws.names)

    with shared.reporting(model) as report:
        family = shared.family(model, laws.names, laws.median, **span)
        family.check_size((count + 3) * paths, paths, f"those of {count + 3} runs")
        scrambles = np.array_split(np.arange(paths), min(_SCRAMBLES, paths))
        rng = np.random.default_rng(family.request.seed)
        scores = np.vstack([_normal_scores(len(rows), 2 * count, rng) for rows in scrambles])
        one, other = map(laws.values, np.hsplit(scores, 2))
        mixed = [np.where(np.arange(count) == k, other, one) for k in range(count)]
        designs = [(one, 0), (other, paths), *((values, 0) for values in mixed), (one, paths)]
        # Only under one bound do runs share their proposals.
        bound = max(rate_bounds(model, settings, laws.names, values).max() for values, _ in designs)

        found = []
        for k, (values, first_path) in enumerate(designs):
            own = {"per_path": dict(zip(laws.names, values.T, strict=True)), "rate_bound": bound}
            own |= {"paths": paths, "first_path": first_path}
            run = _run(family, settings | own, part(report, k / len(designs), 1 / len(designs)))
            found.append(finite_outcomes(outcome, run, laws.names))
        table = pd.DataFrame(_indices(np.array(found), scrambles), columns=_COLUMNS)
    table.insert(0, "parameter", [*laws.names, "(noise)" if "noise" in laws.names else "noise"])
    return stamped(table, "sobol", family.facts() | {"paths": paths})


def _normal_scores(points: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Return the normal scores of the first points of a newly scrambled Sobol sequence."""
    engine = qmc.Sobol(dimensions, bits=_BITS, rng=rng)
    corners = engine.random_base2((points - 1).bit_length())[:points]
    return special.ndtri(corners + 0.5 ** (_BITS + 1))  # the middle of a cell is never 0


def _run(family: Family, settings: Mapping[str, Any], report: Report | None) -> Run:
    """Simulate one design. The error of a path that fails gives that path's parameters."""
    request = resolve(family.model, **settings)
    try:
        return execute(family.model, request, family.threads, report, family.limits, may_clip=False)
    except SimulationError as error:
        at = values_on(request, (error.path or 0) - request.first_path, list(family.names))
        error.args = (f"at {at}, {error}. Or narrow the ranges in `over`",)
        raise


def _indices(outcomes: np.ndarray, scrambles: list[np.ndarray]) -> list[list[float]]:
    """Return each factor's two indices and their intervals, from a row of outcomes for each run."""
    if not np.ptp(outcomes[:2]):
        raise ValueError(f"the outcome is constant, {outcomes[0, 0]:g}, so it has no variance")
    centred = outcomes - outcomes[:2].mean()
    one, other, *mixed = centred / abs(centred).max()
    if (carriers := 2 * len(one) * carrying_share(np.append(one, other))) < _FEW_PATHS:
        advice = "raise paths"
        if outcomes.min() > 0 and outcomes.max() > 100 * np.median(outcomes):
            advice += ", or take the outcome's logarithm"
        warning.warn(
            f"the outcome's variance rests on about {carriers:.0f} of {2 * len(one):,} paths, so "
            f"the intervals cannot be trusted; {advice}"
        )

    def totals(terms: np.ndarray) -> np.ndarray:
        return estimates.totals(np.array([terms[rows].sum() for rows in scrambles]))

    variance = totals((one**2 + other**2) / 2)

    def index(left: np.ndarray, right: np.ndarray, meetings: float) -> list[float]:
        """Estimate the mean of left × right, of which about `meetings` terms are large."""
        with np.errstate(all="ignore"):
            estimate, _, high = estimates.jackknife(totals(left * right) / variance)
        margin = high - estimate
        if meetings < _FEW_PATHS:
            # The scrambles may agree only because none has met a large term, so allow for two.
            margin = math.hypot(margin, 2 * large_size(left) * large_size(right) / variance[0])
        return [estimate, estimate - margin, estimate + margin]

    rows = []
    for change in mixed - one:
        changed = len(one) * carrying_share(change)
        first = index(other, change, changed * carrying_share(other))
        total, low, high = index(change / 2, change, changed)
        # A sum of squares that came out low has too low an error too, as a Poisson count has.
        rows.append([*first, total, low, high + (high - total) ** 2 / (total or 1)])
    return rows
