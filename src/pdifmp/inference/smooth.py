"""Draws of the whole hidden path, given all the data of one series.

Every path comes from filters of its own, by the ancestry of one particle (smc/ancestry.py). Paths
from one large filter would all share their early part. The law of such a path is the right one as
far as the filters' likelihood is free of noise, so pilot runs choose the particles for that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdifmp.common import checks, grid, jump_log, warning
from pdifmp.common.progress import Forecast, Report
from pdifmp.errors import SimulationError
from pdifmp.inference.data.tables import Data
from pdifmp.inference.problem import Observe, Problem, commonest_row, solved
from pdifmp.inference.results import Posterior, warned
from pdifmp.inference.smc.ancestry import Ancestry
from pdifmp.inference.smc.estimator import Estimates, Estimator
from pdifmp.inference.smc.filtering import Filters
from pdifmp.limits import Limits, check_memory
from pdifmp.model import Model
from pdifmp.parameters.advice import without_arguments_of_simulate
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model, save_times, with_timers
from pdifmp.runtime.launch import STOPPED_BY_FAULT, empty_run

_GOOD_NOISE, _BEARABLE_NOISE = 0.2, 0.7  # variances of the log likelihood, for each path
_PILOT_DRAWS, _MOST_PILOTS = 60, 6


@without_arguments_of_simulate()
def smooth(
    model: Model,
    data: Any,
    observe: Observe,
    *,
    seed: int,
    h: float | None = None,
    paths: int = 1000,
    posterior: Posterior | pd.DataFrame | None = None,
    series: Any = None,
    save_at: Sequence[Any] | np.ndarray | None = None,
    t_end: float | str | date | None = None,
    time: str = "t",
    by: str | Sequence[str] | None = None,
    per_series: Mapping[str, str] | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    reset: Sequence[str] = (),
    particles: int | None = None,
    t_start: float | str | date | None = None,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    scheme: AnyScheme = "tem",
    rate_bound: float | None = None,
    threads: int | None = None,
    progress: bool | Report = True,
    limits: Limits | None = None,
) -> Run:
    """Draw whole paths of the hidden process, with their jumps, given the data of one series.

    Parameters
    ----------
    model, data, observe, seed, h
        As in :func:`likelihood`.
    paths : int
        How many paths to draw. They are independent of each other.
    posterior : Posterior or DataFrame, optional
        Draws of some parameters. Each path then has its own draw, which ``run.params`` holds.
    series : optional
        The label of the series, if `by` gives several.
    save_at : array_like, optional
        Increasing times at which to keep the state. By default, those of the rows and `t_end`.
    t_end : float or date, optional
        The end of the paths. By default it is the last row, and beyond that they are a forecast.
    particles : int, optional
        The particles in each filter. By default each path gets as many as it needs, up to 16,384.
    time, by, per_series, decimal, time_unit, reset, t_start
        As in :func:`likelihood`.
    y0, v0, params, scheme, rate_bound, threads, progress
        As in :func:`simulate`.
    limits : Limits, optional
        The most work that all particles together may take.

    Returns
    -------
    Run
        The paths, just as :func:`simulate` returns them.

    Raises
    ------
    ValueError
        If an argument or a cell of the data is invalid.
    SimulationError
        If no particle can explain some row.

    Warns
    -----
    RuntimeWarning
        If the filters are too noisy for the paths to follow the data, or if paths fail.

    Examples
    --------
    A counter stands at 1 after two days. When did it jump? Every time is equally likely.

    >>> import pdifmp
    >>> counter = pdifmp.Model(
    ...     discrete=["n"],
    ...     params={"rate": 2},
    ...     rate=lambda t, y, v, p: p.rate,
    ...     jump=lambda t, y, v, p, u: (y, v + 1),
    ... )
    >>> run = pdifmp.smooth(counter, {"t": [2], "n": [1]}, {"n": "n"}, paths=2000, seed=1)
    >>> print(len(run.jumps), f"{run.jumps.t.mean():.1f}")
    2000 1.0
    """
    check_model(model)
    paths = checks.whole("paths", paths, 1)
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    particles = None if particles is None else checks.whole("particles", particles, 1)
    rows = Data(data, time, by, t_start, decimal, time_unit)
    rows.keep_only(series)
    times = _times(rows, save_at, t_end)
    draws = _draws(model, posterior, params, paths, rng)
    shared = SharedArguments.among(locals(), Limits())

    def work(problem: Problem, forecast: Forecast) -> Run:
        estimator = Estimator(problem, lambda values: values, particles, rng, forecast, _GOOD_NOISE)
        return _paths(problem, estimator, draws.to_numpy(float), times, rng)

    return solved(work, model, rows, observe, draws.median().to_dict(), shared, reset, per_series)


def _times(rows: Data, save_at: Any, t_end: Any) -> np.ndarray:
    """Let the data end at t_end, and return the save times."""
    at_rows = np.unique(rows.t[rows.series[0]])
    end = at_rows[-1] if t_end is None else rows.as_time("t_end", t_end)
    if grid.is_past(at_rows[-1], end):
        raise ValueError(
            f"t_end = {t_end} lies before the last row; save_at chooses the times that are kept"
        )
    if not end > rows.t_start:
        raise ValueError("all rows lie at the start, so there is no path; give a later t_end")
    rows.t_end = float(end)
    if save_at is None:
        return np.unique([*at_rows, end])
    if rows.calendar:
        save_at = [rows.as_time("each time in save_at", one) for one in save_at]
    return save_times(save_at, rows.t_start, rows.t_end)


def _draws(
    model: Model, posterior: Any, params: Any, paths: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the parameters of each path. No draw is used twice before all have been used."""
    if posterior is None:
        return pd.DataFrame(index=range(paths))
    draws = posterior
    if isinstance(posterior, Posterior):
        # A posterior from the workflow also has the columns that were derived.
        draws = posterior.samples[list(posterior.settings.get("prior") or posterior.samples)]
    if not isinstance(draws, pd.DataFrame) or draws.empty:
        raise ValueError(f"posterior must be a result of fit, or a DataFrame, found {draws!r:.80}")
    for name, values in model.by_parameter(dict(draws.items()), "parameter in posterior").items():
        model.check_range(name, checks.numbers(f"the posterior of {name}", values))

    now = model.resolve_params(params)
    for name, then in getattr(posterior, "settings", {}).get("params", {}).items():
        if name in now and not np.array_equal(now[name], then):
            warning.warn(
                f"the posterior was fitted with {name} = {then}, but here it is {now[name]}; "
                "give smooth the params of the fit"
            )
    return draws.iloc[np.resize(rng.permutation(len(draws)), paths)]


def _paths(
    problem: Problem,
    estimator: Estimator,
    values: np.ndarray,
    times: np.ndarray,
    rng: np.random.Generator,
) -> Run:
    """Return a run with a smoothed path for each row of values, saved at these times."""
    request = problem.request_for(values, series=0, seed=problem.family.request.seed)
    request = with_timers(problem.family.model, replace(request, save_at=times, record_jumps=True))
    check_memory(request, problem.family.limits)
    _choose_particles(problem, estimator, values, rng)
    run = empty_run(request, None)
    run = replace(run, stopped_by=np.full(request.paths, "", object))
    run.y_min[:], run.y_max[:], run.clipped[:] = math.inf, -math.inf, 0

    collectors, pending, found = [], np.arange(len(values)), list[Estimates]()

    def collect(draws: np.ndarray, filters: Filters) -> None:
        replicates = len(filters.loglik) // len(draws)
        one = Ancestry(
            run, pending[draws], replicates, filters.rows[-1], problem.reset, filters.seed
        )
        collectors.append(one)
        filters.collectors.append(one)
        filters.is_replayable = True

    while len(pending):  # a path whose filters have both died is tried again
        estimator.forecast.expect(1.05 * estimator.cost(len(pending)))
        found.append(estimator(values[pending], collect=collect))
        pending = pending[~np.isfinite(found[-1].loglik)]
        if len(pending) and not estimator.add_particles() and len(found) > 20:
            raise _no_path(problem, found[-1])

    problem.warn_as_simulate_would(values)
    warned(problem.doubts() + estimator.doubts + _doubts(problem, found[0], run))
    log = np.concatenate([run.jump_log, *(log for one in collectors for log in one.logs)])
    log = log[np.argsort(log["path"], kind="stable")]
    jump_log.number_along_paths(log)
    counts = np.bincount(log["path"], minlength=len(values))
    return replace(run, logged=log, jump_count=counts, stopped_by=run.stopped_by.astype(str))


def _choose_particles(
    problem: Problem, estimator: Estimator, values: np.ndarray, rng: np.random.Generator
) -> None:
    """Run pilots until the number of particles settles."""
    problem.check_size(2 * len(values) * estimator.typical, estimator.typical, "paths × particles")
    for _ in range(_MOST_PILOTS):
        before = estimator.cost(1)
        estimator.forecast.expect(estimator.cost(4 * len(values) + 4 * _PILOT_DRAWS))
        found = estimator(rng.choice(values, _PILOT_DRAWS))
        if not np.isfinite(found.loglik).any():
            if not estimator.add_particles():
                raise _no_path(problem, found)
            continue
        estimator.learn(found, np.where(np.isfinite(found.loglik), 0.0, -math.inf), 1.0)
        if 0.5 < estimator.cost(1) / before < 2:
            return


def _no_path(problem: Problem, found: Estimates) -> SimulationError:
    """Return the error for data that no particle can explain."""
    row = commonest_row(found.ended_at)
    advice = problem.advice(row, "Check that row and the parameters, or raise particles")
    text = f"all particles have the weight 0 at {problem.density.describe(row)}. {advice}"
    return SimulationError(". Also, ".join([text, *problem.losses()]))


def _doubts(problem: Problem, found: Estimates, run: Run) -> list[str]:
    """Return the warnings that apply to the smoothed paths."""
    notes = problem.strain(found.strained_at)
    if (noise := found.capped_noise(1.0).mean()) > _BEARABLE_NOISE:
        notes.append(
            f"independent filters disagree: their log likelihoods vary by {(2 * noise) ** 0.5:.2g} "
            "or more, so the paths may follow the data too little; raise particles above "
            f"{int(np.median(found.particles)):,}, or see with likelihood which rows are hard"
        )
    if failed := np.count_nonzero(run.stopped_by == STOPPED_BY_FAULT):
        notes.append(
            f"{failed:,} paths failed in the forecast. They keep their last state, and their "
            f"stopped_by is {STOPPED_BY_FAULT!r}; simulate with after=run to see the cause"
        )
    return notes
