"""The likelihood of data at one value of the parameters.

The particles are split among independent filters. The estimate is the mean of their likelihoods,
and its error comes from their spread. That error is honest only when the filters nearly agree,
because a likelihood estimate has a long upper tail, which a few noisy filters do not reach. So a
series whose filters disagree is filtered again with more particles, or else the result warns.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pdifmp.common import checks
from pdifmp.common.progress import Forecast, Report
from pdifmp.inference.data.tables import Data
from pdifmp.inference.problem import Incidents, Observe, Problem, solved
from pdifmp.inference.results import Likelihood, warned
from pdifmp.inference.smc.bands import Bands
from pdifmp.inference.smc.effort import GROWTH, Effort, compared
from pdifmp.inference.smc.filtering import Filters
from pdifmp.inference.smc.guide import Help
from pdifmp.inference.smc.running import run_all
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import new_seed
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme
from pdifmp.runtime.arguments import check_model

_FILTERS, _FEWEST_FILTERS, _SMALL_FILTER = 16, 8, 8  # enough for a spread; particles in a small one
# Plain particles for each series, if the user names no number: an error of about 0.1 on easy data,
# and as many as fit in memory.
_FIRST_PARTICLES, _MOST_PARTICLES = 10_000, 640_000
_MOST_OPERATIONS = 1e12  # for which more particles are taken unasked; about 20 s on one core
_TRIAL_PARTICLES, _TRIAL_GAIN = 512, 0.15  # to check plain filters, and a gain beyond their noise
# Limits to aim at, and to warn at. Past the second, the filters' spread understates the error.
_GOOD_NOISE, _BEARABLE_NOISE = 0.6**2, 0.9**2  # the variance of one filter's log likelihood
_GOOD_ERROR, _BEARABLE_ERROR = 0.5, 1.0  # of the sum over all series
_GOOD_ESS, _BEARABLE_ESS = 100, 50  # effective particles at each row, for the filtered state
_THIN = 0.01  # a share of effective particles that is enough, if the user has named only few


def likelihood(
    model: Model,
    data: Any,
    observe: Observe,
    *,
    seed: int,
    h: float | None = None,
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
) -> Likelihood:
    """Estimate the log likelihood of data, and the filtered state, by particle filters.

    Parameters
    ----------
    model : Model
        The hidden process.
    data : DataFrame, dict or path
        The measurements, with a column of times. A path names a CSV, .xlsx or Parquet file. The
        rows may be in any order.
    observe : callable or dict
        A function ``(t, y, v, p, row)`` that returns the log density of one row, whose columns are
        its attributes. For components that are seen exactly, a dict from each to its column.
    seed : int
        The seed of all random numbers.
    h : float, optional
        The longest step. From one row to the next, the steps are equal.
    time : str
        The column of times.
    by : str or list of str, optional
        The column, or columns, that tell independent series apart.
    per_series : dict, optional
        For some parameters, the column that gives each series a value of its own.
    decimal : {".", ","}, optional
        The decimal mark in a file. By default each column's own cells must show it.
    time_unit : str, optional
        The model's unit of time, such as "day". It lets the times and `t_start` be dates. The
        model's t is then 0 at `t_start`, which is the earliest date by default.
    reset : list of str
        Components that are set to 0 after each row's time, for counts since the last row.
    particles : int, optional
        The particles for each series. They are shared by 8 to 16 independent filters, each of which
        rounds its share up to an even number. By default there are 10,000, and up to 640,000 while
        the filters disagree, or some row is far less likely than the others.
    t_start : float, date or "first", optional
        The time at which the state is `y0` and `v0`. It is 0 by default. With "first", each series
        starts at its own first row, where components that are seen exactly start too.
    y0, v0, params, scheme, rate_bound, threads, progress
        As in :func:`simulate`.
    limits : Limits, optional
        The most work that all particles together may take.

    Returns
    -------
    Likelihood
        The estimate with its standard error, and a table of the filtered state.

    Raises
    ------
    ValueError
        If an argument or a cell of the data is invalid.
    SimulationError
        If no particle can explain some row.

    Warns
    -----
    RuntimeWarning
        If the independent filters disagree, or if some particles fail.

    Examples
    --------
    A Wiener process is measured once, with standard normal noise. The measurement then has the
    variance 2, so the log density of 1 is −1.5155.

    >>> from scipy import stats
    >>> import pdifmp
    >>> walk = pdifmp.Model(
    ...     state=["x"],
    ...     y0=0,
    ...     params={"speed": 0},
    ...     drift=lambda t, y, v, p: p.speed,
    ...     diffusion=lambda t, y, v, p: 1,
    ... )
    >>> def observe(t, y, v, p, row):
    ...     return stats.norm.logpdf(row.z, y[0], 1)
    >>> found = pdifmp.likelihood(walk, {"t": [1], "z": [1]}, observe, h=0.1, seed=1)
    >>> print(f"{found.loglik:.1f}")
    -1.5
    """
    check_model(model)
    particles = None if particles is None else checks.whole("particles", particles, least=2)
    rows = Data(data, time, by, t_start, decimal, time_unit)
    shared = SharedArguments(seed, h, y0, v0, params, scheme, rate_bound, threads, progress, limits)
    work = partial(_estimate, particles)
    return solved(work, model, rows, observe, {}, shared, reset, per_series)


class _Series:
    """The estimate for one series, from independent filters.

    Attributes:
        loglik, error: The estimate, and its standard error.
        noise: The variance of one filter's log likelihood.
    """

    def __init__(self, number: int, effort: Effort, seed: int) -> None:
        problem, self.effort, self.particles = effort.problem, effort, effort.particles
        self.rows = problem.data.series[number]
        # Two or three filters often agree by chance, so there are more even for very few particles.
        count = min(max(self.particles // _SMALL_FILTER, _FEWEST_FILTERS), _FILTERS)
        request = problem.request_for(np.empty((1, 0)), number, count if problem.is_random else 1)
        each = replace(effort, particles=math.ceil(self.particles / request.paths))
        self.filters = Filters(each, request, self.rows, seed)
        self.bands, self.loglik, self.noise, self.error = Bands(request.paths), 0.0, 0.0, 0.0
        self.filters.collectors.append(self.bands)
        self.filters.is_for_every_row = True

    def compare_filters(self) -> None:
        """Work out the estimate and its error, once the filters have run."""
        self.loglik, self.noise = map(float, compared(self.filters.loglik))
        if (count := len(self.filters.loglik)) > 1:
            # This factor makes two errors cover as much as they would if the variance were known.
            widening = special.stdtrit(count - 1, special.ndtr(2)) / 2
            # No noise shows the rounding, or an event so rare that no particle has met it.
            rounding = math.ulp(1 + abs(self.loglik)) * count
            unseen = self.effort.problem.has_random_events / self.filters.size
            self.error = widening * math.sqrt(self.noise / count) + max(rounding, unseen)

    def is_surprised(self) -> bool:
        """Return whether an event that no particle has met could explain some row better.

        Its probability may be as high as one over the particles, and the row would then fit as
        well as a usual one does.
        """
        shortfall = float(np.median(self.bands.gain)) - min(self.bands.gain)
        return self.effort.problem.has_random_events and shortfall > math.log(self.particles)

    def beats(self, other: "_Series") -> bool:
        """Return whether this estimate is quieter for its cost, or finds what the other misses."""
        # What a filter misses can only lower its estimate, so the higher one is the safer.
        if self.loglik - other.loglik > 2 * math.hypot(self.error, other.error):
            return True
        ours, theirs = (one.effort.price(one.noise * one.particles) for one in (self, other))
        return ours < theirs


def _estimate(named: int | None, problem: Problem, forecast: Forecast) -> Likelihood:
    """Filter each series, with more help or with more particles while its filters disagree."""
    rng = np.random.default_rng(problem.family.request.seed)
    least, *others = (_first_effort(problem, help, named) for help in Help.choices(problem))
    problem.check_size(least.particles, least.particles, "the particles of all series")

    def filtered(efforts: Mapping[int, Effort]) -> dict[int, _Series]:
        found = {k: _Series(k, effort, new_seed(rng)) for k, effort in efforts.items()}
        if work := sum(one.particles * len(one.rows) for one in found.values()):
            forecast.expect(work * (GROWTH if least.can_grow else 1))
            run_all(problem, [one.filters for one in found.values()], forecast.part(work))
        for one in found.values():
            one.compare_filters()
        return found

    def finds_more(effort: Effort) -> bool:
        """Return whether small guided filters give the most surprising row a greater likelihood.

        Plain filters can agree because they have all missed the same thing: a narrow peak of the
        density, or a large move that explains a row as well as an outlier does.
        """
        k = min(series, key=lambda k: min(series[k].bands.gain, default=0))
        trial = filtered({k: replace(effort, particles=_TRIAL_PARTICLES)})[k]
        gains = zip(series[k].bands.gain, trial.bands.gain, strict=False)
        before, after = min(gains, default=(0.0, 0.0))
        return after > before + _TRIAL_GAIN

    series = filtered(dict.fromkeys(range(len(problem.data.series)), least))
    for effort in others:
        noisy = _needs(series)
        may_check = not (effort.is_fixed or effort.help.looks_ahead) and len(noisy) < len(series)
        chosen = series if may_check and finds_more(effort) else noisy
        trials = filtered(dict.fromkeys(chosen, effort))
        series |= {k: trial for k, trial in trials.items() if trial.beats(series[k])}
    while pending := {k: n for k, n in _needs(series).items() if series[k].effort.can_grow}:
        series |= filtered({k: series[k].effort.grown(needs) for k, needs in pending.items()})
    return _result(problem, list(series.values()))


def _first_effort(problem: Problem, help: Help, named: int | None) -> Effort:
    """Return an effort that may grow as far as the user's limits and a fair time allow."""
    plain = min(_MOST_PARTICLES, problem.most_particles, _MOST_OPERATIONS / problem.operations)
    most = int(plain * _FIRST_PARTICLES / help.cost(problem, _FIRST_PARTICLES))
    return Effort.first(problem, help, named, _FIRST_PARTICLES, most)


def _needs(series: Mapping[int, _Series]) -> dict[int, float]:
    """Return the series whose estimates are worth more work, each with the particles to try."""
    every = list(series.values())
    if every[0].effort.is_fixed:  # the user has chosen the cost, so only a warning justifies more
        excess = _excess_noise(every, _BEARABLE_NOISE, _BEARABLE_ERROR)
    else:
        is_thin = [min(one.bands.ess, default=0) < _GOOD_ESS or one.is_surprised() for one in every]
        excess = np.maximum(_excess_noise(every, _GOOD_NOISE, _GOOD_ERROR), 2 * np.array(is_thin))
    # Great noise falls faster than the particles grow, so it overstates the need.
    return {k: series[k].particles * min(x, GROWTH**2) for k, x in enumerate(excess) if x > 1}


def _excess_noise(series: Sequence[_Series], noise: float, error: float) -> np.ndarray:
    """Return the factor by which each series' variance passes what these two limits allow."""
    noises, errors = np.array([(one.noise, one.error) for one in series]).T
    if len(series) == 1 or np.hypot.reduce(errors[np.isfinite(errors)], initial=0) <= error:
        return noises / noise
    return np.maximum(noises / noise, len(series) * (errors / error) ** 2)


def _result(problem: Problem, series: Sequence[_Series]) -> Likelihood:
    """Join the estimates of all series into one result, with its warnings."""
    data, density = problem.data, problem.density
    problem.incidents = Incidents()  # of the filters that count, and not of earlier tries
    for one in series:
        problem.incidents.add(one.filters.incidents)
        if one.loglik == -math.inf:
            who = f"all {one.particles:,} particles have" if problem.is_random else "the path has"
            raise problem.dead_end(max(one.filters.hardest, key=one.rows.tolist().index), who)

    problem.warn_as_simulate_would(np.empty((1, 0)))
    table = _table(problem, series)
    strains = [note for one in series for note in problem.strain(one.filters.strained_at)]
    # Only the gravest doubt is given. An effect out of reach also makes the filters disagree.
    notes = strains[:1] if problem.random_until < math.inf else []
    notes = notes or _disagreement(problem, series) or strains[:1] or _thin_rows(problem, series)
    particles = max(one.particles for one in series)
    return Likelihood(
        loglik=sum(one.loglik for one in series),
        error=math.hypot(*(one.error for one in series)),
        table=table,
        measured={name: data.columns[name] for name in density.used},
        settings=problem.facts() | {"particles": particles},
        warnings=warned(problem.doubts() + notes),
    )


def _disagreement(problem: Problem, series: Sequence[_Series]) -> list[str]:
    """Return a warning if the filters differ by too much for the error to be honest."""
    excess = _excess_noise(series, _BEARABLE_NOISE, _BEARABLE_ERROR)
    if excess.max() <= 1:
        return []
    worst = series[int(excess.argmax())]
    row = worst.rows[np.argmin(worst.bands.ess)]
    how = f"their log likelihoods vary by {math.sqrt(worst.noise):.2g}"
    if worst.noise == math.inf:
        how = "most of them lose all their particles"
    return [
        f"independent filters disagree: {how}, so loglik may be too low, and by more than its "
        f"error. Fewest particles are effective at {problem.density.describe(row)}; raise "
        f"particles above {worst.particles:,}, or check that row and the parameters"
    ]


def _thin_rows(problem: Problem, series: Sequence[_Series]) -> list[str]:
    """Return a warning if the filtered state at some row rests on very few particles."""
    worst = min(series, key=lambda one: min(one.bands.ess))
    k = int(np.argmin(worst.bands.ess))
    if worst.bands.ess[k] >= min(_BEARABLE_ESS, _THIN * worst.particles):
        return []
    return [
        f"only {worst.bands.ess[k]:.0f} particles are effective at "
        f"{problem.density.describe(worst.rows[k])}, so the table's state cannot be trusted there; "
        f"raise particles above {worst.particles:,}"
    ]


def _table(problem: Problem, series: Sequence[_Series]) -> pd.DataFrame:
    """Return the filtered state and its diagnostics, in the order of the data's rows."""
    data = problem.data
    order = np.argsort(np.concatenate(data.series))

    def column(name: str) -> np.ndarray:
        return np.concatenate([getattr(one.bands, name) for one in series])[order]

    columns = {name: labels.array for name, labels in data.labels.items()} | {data.time: data.t}
    for name, source in {"loglik": "gain", "ess": "ess", "failed": "failed"}.items():
        columns[f"filter.{name}" if name in columns else name] = column(source)
    for name, values in zip(problem.family.model.components, column("states").T, strict=True):
        name = f"state.{name}" if columns.keys() & {name, f"{name}_low", f"{name}_high"} else name
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
    return pd.DataFrame(columns, index=data.table.index)
