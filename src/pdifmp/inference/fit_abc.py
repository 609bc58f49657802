"""The posterior by approximate Bayesian computation (Beaumont and others 2009).

Each stage keeps the half of the sample whose simulations lie nearest to the data, and fills it up
by importance sampling. Metropolis moves would leave clumps in the tails, where few are accepted.
`abc/simulator.py` measures how far a simulation lies from the data, and `abc/nearness.py` decides
whether that is near.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common import checks, text
from pdifmp.common.progress import Forecast, Report
from pdifmp.inference.abc.nearness import Nearness
from pdifmp.inference.abc.observed import Observed
from pdifmp.inference.abc.simulator import Simulator
from pdifmp.inference.results import Posterior
from pdifmp.inference.samples import FEWEST_DRAWS, posterior
from pdifmp.inference.smc.proposals import Mixture, distinct, log_prior
from pdifmp.inference.smc.resampling import effective_size, resampled
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS
from pdifmp.parameters.priors import Prior
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model

# Effective draws for each simulation: after which the next stage is the last, and past all use.
_LOW_YIELD, _HOPELESS_YIELD = 0.04, 0.003
_YIELD_TO_SHARPEN = 0.01  # above which a blurred posterior gets another stage after all
_PILOT, _FOR_A_PARAMETER = 100, 30  # effective draws of an early stage, which only shows the way
_FEWEST_SIMULATIONS = 5  # for each draw, which the first stage and the last need between them
_FAR = 4.0  # spreads between the data and the nearest simulations, which chance does not explain
_BEARABLE_BLUR = 0.2  # share of a parameter's variance that is due to the tolerance


def fit_abc(
    model: Model,
    observed: Any,
    summary: Callable[[Run], ArrayLike],
    *,
    prior: Mapping[str, Any],
    t_end: float,
    seed: int,
    h: float | None = None,
    decimal: str | None = None,
    draws: int = 1000,
    simulations: int | None = None,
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
) -> Posterior:
    """Draw from the posterior of some parameters, given only summaries of the data.

    The method is approximate Bayesian computation (ABC), so it needs no density of a measurement.

    Parameters
    ----------
    model : Model
        The process that made the data.
    observed : array_like, DataFrame or path
        A row for each of n independent series, and a column for each of k summaries. One series
        may also be a list, a Series or a dict. The column means are compared with those of n
        simulated paths.
    summary : callable
        From a :class:`Run` to an array of (paths, k). The paths have many values of the
        parameters, so a row must depend on its own path alone. The columns of a DataFrame are
        matched with the data's by name.
    prior : dict
        For each parameter to fit, ``(low, high)`` or a distribution of `scipy.stats`.
    decimal : {".", ","}, optional
        The decimal mark in a file. By default each column's own cells must show it.
    draws : int
        The size of the sample.
    simulations : int, optional
        About the most simulations to spend, each of n paths. Fewer leave the posterior wider. By
        default it stops once more would gain little.
    t_start, t_end, seed, h, save_at, record_jumps
        As in :func:`simulate`.
    y0, v0, params, scheme, rate_bound, threads, progress
        As in :func:`simulate`.
    limits : Limits, optional
        By default, a path fails after 100,000 jumps.

    Returns
    -------
    Posterior
        The draws. ABC gives no evidence.

    Raises
    ------
    ValueError
        If an argument is invalid, or if the summaries say nothing of the parameters.
    SimulationError
        If hardly any draw from the prior can be simulated.

    Warns
    -----
    RuntimeWarning
        If no simulation comes near the data, or if the tolerance widens the posterior by much.

    Examples
    --------
    Six traps have caught 35 animals in two days. Under a flat prior, the posterior mean of the
    rate is 36 / 12.

    >>> import pdifmp
    >>> counter = pdifmp.Model(
    ...     discrete=["n"],
    ...     params={"rate": 2},
    ...     rate=lambda t, y, v, p: p.rate,
    ...     jump=lambda t, y, v, p, u: (y, v + 1),
    ... )
    >>> def summary(run):
    ...     return run.v[:, -1]
    >>> counts = [7, 4, 5, 6, 5, 8]
    >>> post = pdifmp.fit_abc(counter, counts, summary, prior={"rate": (0, 20)}, t_end=2, seed=1)
    >>> print(f"{post.samples.rate.mean():.1f}")
    3.0
    """
    check_model(model)
    checks.function("summary", summary)
    laws, draws = Prior(model, prior, params), checks.whole("draws", draws, FEWEST_DRAWS)
    budget = math.inf
    if simulations is not None:
        budget = checks.whole("simulations", simulations, least=_FEWEST_SIMULATIONS * draws)
    limits = limits or SAMPLERS_LIMITS
    shared = SharedArguments(seed, h, y0, v0, params, scheme, rate_bound, threads, progress, limits)
    span = {"t_start": t_start, "t_end": t_end, "save_at": save_at, "record_jumps": record_jumps}
    family = shared.family(model, laws.names, laws.median, **span)

    def work() -> Posterior:
        rng = np.random.default_rng(family.request.seed)
        simulator = Simulator(family, laws, summary, observed, decimal, rng)
        series, nearness = simulator.observed.series, Nearness(len(simulator.observed.names))
        family.check_size(draws * series, max(draws, series), "draws × series")
        forecast = Forecast(report)
        stages = _Stages(simulator, nearness, forecast, rng)
        points, gaps = _sample(stages, draws, len(laws.names), budget)
        notes = simulator.doubts() + _doubts(simulator.observed, laws, nearness, points, gaps)
        facts = {"method": "abc", "series": series, "tolerance": nearness.tolerance}
        facts |= {"simulations": int(forecast.work)}
        forecast.finish()
        return posterior(family.warn_as_simulate_would, laws, points, family.facts() | facts, notes)

    with shared.reporting(model) as report:
        return family.trusted(work)


class _Stages(NamedTuple):
    """What all stages of one fit work with."""

    simulator: Simulator
    nearness: Nearness
    forecast: Forecast
    rng: np.random.Generator


def _sample(stages: _Stages, draws: int, dimension: int, budget: float) -> list[np.ndarray]:
    """Go through the stages, and return equally weighted points of the last, with gaps."""
    simulator, nearness, forecast, rng = stages
    points = rng.standard_normal((draws, dimension))
    forecast.expect(min(draws / _LOW_YIELD, budget))
    gaps, weights, rate = simulator.gaps_at(points, forecast.part(draws)), np.ones(draws), 1.0
    simulator.check_first(gaps)
    pilot = min(_PILOT + _FOR_A_PARAMETER * dimension, max(draws, _FOR_A_PARAMETER * dimension))
    while True:
        two_more_stages = (pilot + 2 * draws) / max(rate, _HOPELESS_YIELD)
        is_costly = rate < _LOW_YIELD or forecast.work + two_more_stages > budget
        nearness.tighten(gaps, simulator.latest, is_costly)
        near = nearness.is_near(gaps)
        points, gaps, weights = points[near], gaps[near], _summing_to_size(weights[near])

        # Where few come near, only wide proposals keep the weights in the tails small.
        law = Mixture(points, weights, 1 + 2 / dimension, rng)
        wanted = max((draws if nearness.is_posterior else pilot) - weights.sum(), pilot / 2)
        # The yield halves with each stage, and the last one usually has a low yield.
        at_last = 0 if nearness.is_posterior else (draws + pilot) / min(rate / 2, _LOW_YIELD)
        forecast.expect(min(2 * wanted / max(rate, _HOPELESS_YIELD) + at_last, budget))
        *new, rate = _draw_near(stages, law, wanted, rate)
        pairs = zip((points, gaps, weights), new, strict=True)
        points, gaps, weights = map(np.concatenate, pairs)
        if not nearness.is_posterior:
            continue

        # A small pilot can seem close by chance, so the full sample has the last word.
        chosen = resampled(weights, draws, rng)
        is_blurred = nearness.blurs(points[chosen], gaps[chosen]).max() > _BEARABLE_BLUR
        can_go_on = rate > _YIELD_TO_SHARPEN and forecast.work + draws / rate <= budget
        if not (is_blurred and can_go_on and nearness.has_stages_left):
            return [points[chosen], gaps[chosen]]


def _draw_near(stages: _Stages, law: Mixture, wanted: float, rate: float) -> tuple[Any, ...]:
    """Draw from `law` until the points that come near are worth `wanted` effective draws.

    Returns their points, gaps and weights, and the yield, which is the effective draws for each
    simulation. `rate` is a first guess of the yield.
    """
    simulator, nearness, forecast, rng = stages
    batches, tried, found = [], 0, 0.0
    while found < wanted and tried < wanted / _HOPELESS_YIELD:
        size = math.ceil(max((wanted - found) / 2 / max(rate, _YIELD_TO_SHARPEN), wanted / 2))
        points = law.draw(size, rng)
        gaps = simulator.gaps_at(points, forecast.part(size))
        near = nearness.is_near(gaps)
        batches.append((points[near], gaps[near]))
        points, gaps = map(np.concatenate, zip(*batches, strict=True))
        weights = np.exp(log_prior(points) - law.log_density(points))
        # No stray point may outweigh the rest. The cap rises with their number (Ionides 2008).
        cap = weights.sum() / math.sqrt(len(weights) or 1)
        weights = _summing_to_size(np.minimum(weights, cap))
        # An earlier stage only shows the way, so uneven weights need not hold it up.
        found = weights.sum() if nearness.is_posterior else max(weights.sum(), len(weights) / 2)
        tried += size
        rate = found / tried
    return points, gaps, weights, rate


def _summing_to_size(weights: np.ndarray) -> np.ndarray:
    """Scale weights to sum to their effective size, so that joined samples count by their worth."""
    return weights * effective_size(weights) / weights.sum() if len(weights) else weights


def _doubts(
    observed: Observed, prior: Prior, nearness: Nearness, points: np.ndarray, gaps: np.ndarray
) -> list[str]:
    """Describe how the last sample falls short of resembling the data."""
    found, medians = [], np.median(gaps, axis=0)
    for k in np.flatnonzero(abs(medians) > _FAR * nearness.scales):
        found.append(
            f"no parameters come near the data: the summary {observed.names[k]} is "
            f"{observed.means[k]:.4g}, and {observed.means[k] + medians[k]:.4g} in the nearest "
            "simulations; widen the prior, or check the model and the data's units"
        )
    blurs = nearness.blurs(points, gaps)
    for k in np.flatnonzero(blurs > _BEARABLE_BLUR):
        found.append(
            f"a closer resemblance would cost too many simulations, so the posterior of "
            f"{prior.names[k]} is too wide: the tolerance causes at least "
            f"{text.percent(blurs[k])} of its variance; use fewer summaries, narrow the prior, "
            "or raise simulations if you gave it"
        )
    if 2 * distinct(points) < len(points):
        found.append(
            f"the sampler has collapsed: only {distinct(points):,} of its {len(points):,} draws "
            "differ, so the intervals cannot be trusted; raise draws, or use fewer summaries"
        )
    return found
