"""Draws of the whole hidden path, given all the data of one series.

A candidate for a path comes from two filters of its own, by the ancestry of one particle
(smc/ancestry.py). Paths from one large filter would all share their early part. A candidate has the
right law only when it is weighted by its filters' likelihood, and then for any number of particles
(Andrieu, Doucet and Holenstein 2010). So the paths are chosen from several rounds of candidates, by
those weights.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from pdifmp.common import checks, grid, warning
from pdifmp.common.progress import Forecast, Report
from pdifmp.inference.data.tables import Data
from pdifmp.inference.problem import Observe, Problem, commonest_row, solved
from pdifmp.inference.results import Posterior, warned
from pdifmp.inference.smc.ancestry import Ancestry
from pdifmp.inference.smc.effort import GROWTH
from pdifmp.inference.smc.estimator import Estimates, Estimator
from pdifmp.inference.smc.filtering import Filters
from pdifmp.inference.smc.resampling import effective_size, from_logs, resampled
from pdifmp.limits import Limits, check_memory
from pdifmp.model import Model
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme, Request
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model, save_times, with_timers
from pdifmp.runtime.launch import STOPPED_BY_FAULT, empty_run

_GOOD_NOISE = 0.2  # the variance of a candidate's log weight, at which two rounds fill a pool
_MOST_ROUNDS = 16  # which all stay in memory
_GIVING_UP = 100  # candidates with the most particles, of which none has lived
_SPARE = 1.5  # effective candidates for each path, at which few paths are copies
_GOOD_BIAS = 0.02  # in any probability, which is about the standard error of 1,000 paths
_BEARABLE_SHORTFALL = 3  # the factor by which either of these two may be missed without a warning
_FIELDS = "y", "v", "y_min", "y_max", "jump_count", "clipped", "stopped_at", "stopped_by"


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
        How many paths to draw. Without a `posterior`, a few of them may be copies of others.
    posterior : Posterior or DataFrame, optional
        Draws of some parameters. Each path then has its own draw, which ``run.params`` holds.
    series : optional
        The label of the series, if `by` gives several.
    save_at : array_like, optional
        Increasing times at which to keep the state. By default, those of the rows and `t_end`.
    t_end : float or date, optional
        The end of the paths. By default it is the last row, and beyond that they are a forecast.
    particles : int, optional
        The particles in each filter. By default it gets as many as it needs, up to 16,384.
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
    draws = _draws(model, posterior, params)
    shared = SharedArguments(seed, h, y0, v0, params, scheme, rate_bound, threads, progress, limits)

    def work(problem: Problem, forecast: Forecast) -> Run:
        estimator = Estimator(problem, lambda values: values, particles, rng, forecast)
        estimator.aim = _GOOD_NOISE
        problem.check_size(paths, paths, "paths")
        # No draw is used twice before all have been used.
        values = draws.to_numpy(float)[np.resize(rng.permutation(len(draws)), paths)]
        return _paths(estimator, values, times, rng)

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


def _draws(model: Model, posterior: Any, params: Any) -> pd.DataFrame:
    """Return the posterior's draws of the parameters, or one empty row without a posterior."""
    if posterior is None:
        return pd.DataFrame(index=[0])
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
    return draws


def _paths(estimator: Estimator, values: np.ndarray, times: np.ndarray, rng: Generator) -> Run:
    """Return a run with a smoothed path for each row of values, saved at these times."""
    problem = estimator.problem
    request = problem.request_for(values, series=0, seed=problem.family.request.seed)
    request = with_timers(problem.family.model, replace(request, save_at=times, record_jumps=True))
    particles = estimator.effort.particles
    problem.check_size(2 * len(values) * particles, particles, "paths × particles")

    choose = _from_a_pool if (values == values[0]).all() else _by_chains
    runs, log_weights, shortfall = list[Run](), np.empty((0, len(values))), math.inf
    while shortfall > 1 and len(runs) < _MOST_ROUNDS:
        work = estimator.cost(len(values))
        if shortfall < math.inf and estimator.forecast.work + work > problem.most_particles:
            break
        kept = replace(request, paths=(len(runs) + 1) * len(values))
        check_memory(kept, problem.family.limits, "shorten save_at, use fewer paths")
        estimator.forecast.expect(GROWTH * work)
        run, found = _candidates(estimator, request, values)
        runs, log_weights = [*runs, run], np.vstack([log_weights, found.loglik])
        if has_lived := np.isfinite(log_weights).any():
            chosen, shortfall = choose(log_weights, rng)

        # A round also serves as a pilot. If it proves far too noisy, the rounds begin anew.
        before = estimator.effort
        estimator.learn(found, np.where(np.isfinite(found.loglik), 0.0, -math.inf), 1.0)
        is_slow = not has_lived or (len(runs) == _MOST_ROUNDS // 2 and shortfall > 2)
        after = estimator.effort
        has_grown = after.help != before.help or after.particles > 2 * before.particles
        if has_grown or (is_slow and estimator.add_particles()):
            runs, log_weights, shortfall = [], log_weights[:0], math.inf
            # Otherwise a quiet round would undo this, and so on for ever.
            estimator.effort = replace(estimator.effort, least=estimator.effort.particles)
        elif not has_lived and len(runs) * len(values) >= _GIVING_UP:
            break
    if not (has_lived and np.isfinite(log_weights.ravel()[chosen]).all()):
        rows = found.hardest[found.loglik == found.loglik.min()]
        raise problem.dead_end(commonest_row(rows), "all particles have")

    run = _gathered(runs, chosen)
    problem.warn_as_simulate_would(values)
    warned(problem.doubts() + _doubts(problem, found, run, shortfall))
    return run


def _candidates(estimator: Estimator, whole: Request, values: np.ndarray) -> tuple[Run, Estimates]:
    """Return a path for each row of values, void if its filters died, and what they found."""
    run = replace(empty_run(whole, None), stopped_by=np.full(whole.paths, "", object))
    run.y_min[:], run.y_max[:], run.clipped[:] = math.inf, -math.inf, 0
    logs = [run.jump_log]

    def collect(draws: np.ndarray, filters: Filters) -> None:
        filters.collectors.append(Ancestry(run, logs, draws, filters))
        filters.is_replayable = True

    found, log = estimator(values, collect=collect), np.concatenate(logs)
    log = log[np.argsort(log["path"], kind="stable")]
    counts = np.bincount(log["path"], minlength=len(values))
    return replace(run, logged=log, jump_count=counts), found


def _from_a_pool(log_weights: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Resample all the candidates together. Also returns by what factor there are too few."""
    weights, paths = from_logs(log_weights.ravel()), log_weights.shape[1]
    return rng.permutation(resampled(weights, paths, rng)), _SPARE * paths / effective_size(weights)


def _by_chains(log_weights: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Choose among each path's own candidates. Also returns by what factor the bias is too large.

    Weights at different parameters cannot be compared. So each path runs Metropolis's algorithm,
    with its candidates as the proposals. A candidate of w times the usual weight would hold such a
    chain for about w rounds, and the chains lack that part of its mass which outlasts the rounds.
    """
    (rounds, paths), held = log_weights.shape, np.zeros(log_weights.shape[1], int)
    with np.errstate(all="ignore"):
        for k, new in enumerate(log_weights):
            held[new + rng.exponential(size=paths) > log_weights[held, np.arange(paths)]] = k
        weights = np.exp(log_weights - log_weights.max(axis=0))
        ratios = np.maximum((rounds - 1) * weights / (weights.sum(axis=0) - weights), 1)
        bias = np.mean(ratios * (1 - 1 / ratios) ** rounds)
    return held * paths + np.arange(paths), bias / _GOOD_BIAS if bias < math.inf else math.inf


def _gathered(runs: Sequence[Run], chosen: np.ndarray) -> Run:
    """Return the paths of these indices, counted through all the runs."""
    fields = {name: np.concatenate([getattr(run, name) for run in runs]) for name in _FIELDS}
    firsts = fields["jump_count"].cumsum() - fields["jump_count"]
    fields = {name: values[chosen] for name, values in fields.items()}
    paths = np.arange(len(chosen)).repeat(fields["jump_count"])
    numbers = np.arange(len(paths)) - np.searchsorted(paths, paths)
    log = np.concatenate([run.jump_log for run in runs])[firsts[chosen][paths] + numbers]
    log["path"], log["number"] = paths, numbers
    fields["stopped_by"] = fields["stopped_by"].astype(str)
    return Run(runs[0].request, logged=log, **fields)


def _doubts(problem: Problem, found: Estimates, run: Run, shortfall: float) -> list[str]:
    """Return the warnings that apply to the smoothed paths."""
    notes = problem.strain(found.strained_at)
    if shortfall > _BEARABLE_SHORTFALL:
        notes.append(
            "independent filters disagree: a few of them have most of the weight, so the paths may "
            "repeat each other or follow the data too little; raise particles above "
            f"{found.particles[0]:,}, or see with likelihood which rows are hard"
        )
    if failed := np.count_nonzero(run.stopped_by == STOPPED_BY_FAULT):
        notes.append(
            f"{failed:,} paths failed in the forecast. They keep their last state, and their "
            f"stopped_by is {STOPPED_BY_FAULT!r}; simulate with after=run to see the cause"
        )
    return notes
