"""The posterior of a model's parameters, given data and the density of a measurement.

smc/importance.py has the sampler, and smc/estimator.py the filters that score its draws. This
module joins them to a user's arguments, and puts into words whatever went wrong.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common import checks
from pdifmp.common.progress import Forecast, Report
from pdifmp.inference import coarseness
from pdifmp.inference.data.tables import Data
from pdifmp.inference.problem import Observe, Problem, solved
from pdifmp.inference.results import Posterior
from pdifmp.inference.samples import FEWEST_DRAWS, posterior
from pdifmp.inference.smc.estimator import Estimator
from pdifmp.inference.smc.importance import Outcome, Sampler
from pdifmp.inference.smc.judging import Weighted
from pdifmp.inference.smc.resampling import balanced, standardised
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS
from pdifmp.parameters.priors import Prior
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme
from pdifmp.runtime.arguments import check_model

_FEWEST_FILTERS = 4  # that any fit runs for each draw of its result
_TO_ONE_SIDE, _MOST_OF_THEM = 0.5, 0.8  # standard deviations, and a share, of draws that lie apart
_DRAWS_FOR_STRAIN = 50  # enough to see whether a third of them are strained


def fit(
    model: Model,
    data: Any,
    observe: Observe,
    *,
    prior: Mapping[str, Any],
    seed: int,
    h: float | None = None,
    time: str = "t",
    by: str | Sequence[str] | None = None,
    per_series: Mapping[str, str] | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    reset: Sequence[str] = (),
    draws: int = 1000,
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
) -> Posterior:
    """Draw from the posterior of some parameters, and estimate the evidence for the model.

    The method is adaptive importance sampling, with particle filters for each draw. A fresh batch
    of draws checks the result. If no batch passes within the budget, the result has a warning.

    Parameters
    ----------
    model, data, observe, seed, h
        As in :func:`likelihood`.
    prior : dict
        For each parameter to fit, ``(low, high)`` or a distribution of `scipy.stats`.
    draws : int
        The size of the sample.
    particles : int, optional
        The particles in each filter. By default it gets as many as it needs, up to 16,384.
    time, by, per_series, decimal, time_unit, reset, t_start
        As in :func:`likelihood`.
    y0, v0, params, scheme, rate_bound, threads, progress
        As in :func:`simulate`.
    limits : Limits, optional
        Its steps and proposals count over the whole fit. By default, a particle fails after
        100,000 jumps between two rows.

    Returns
    -------
    Posterior
        The draws, with the log evidence and its standard error.

    Raises
    ------
    ValueError
        If an argument or a cell of the data is invalid.
    SimulationError
        If nearly all draws from the prior give the data the likelihood 0.

    Warns
    -----
    RuntimeWarning
        If the posterior fails its check, presses on the edge of its prior, or depends on `h`.

    Examples
    --------
    A walk that is seen exactly reaches 12 at the time 4. Under a flat prior, its speed is then
    normal with the mean 3 and the standard deviation 0.5.

    >>> import pdifmp
    >>> walk = pdifmp.Model(
    ...     state=["x"],
    ...     y0=0,
    ...     params={"speed": 0},
    ...     drift=lambda t, y, v, p: p.speed,
    ...     diffusion=lambda t, y, v, p: 1,
    ... )
    >>> data = {"t": [1, 2, 4], "x": [2.5, 6.5, 12]}
    >>> post = pdifmp.fit(walk, data, {"x": "x"}, prior={"speed": (-10, 10)}, h=1, seed=1)
    >>> print(f"{post.samples.speed.mean():.1f} ± {post.samples.speed.std():.1f}")
    3.0 ± 0.5
    """
    check_model(model)
    laws = Prior(model, prior, params)
    draws = checks.whole("draws", draws, FEWEST_DRAWS)
    particles = None if particles is None else checks.whole("particles", particles, 1)
    rows = Data(data, time, by, t_start, decimal, time_unit)
    limits = limits or SAMPLERS_LIMITS
    shared = SharedArguments(seed, h, y0, v0, params, scheme, rate_bound, threads, progress, limits)

    medians = dict(zip(laws.names, laws.median, strict=True))
    work = partial(_fit, laws, draws, particles)
    return solved(work, model, rows, observe, medians, shared, reset, per_series)


def _fit(
    prior: Prior, draws: int, particles: int | None, problem: Problem, forecast: Forecast
) -> Posterior:
    """Return a posterior of so many draws, with the warnings that apply to it."""
    rng = np.random.default_rng(problem.family.request.seed)
    estimator = Estimator(problem, prior.values, particles, rng, forecast)
    at_once, in_all = max(estimator.effort.particles, draws), draws * estimator.effort.particles
    problem.check_size(_FEWEST_FILTERS * in_all, at_once, "draws × particles × series")
    outcome = Sampler(estimator, prior, draws, rng).run()

    sample, notes = outcome.sample, []
    points, weights = sample.points[sample.weights > 0], sample.weights[sample.weights > 0]
    points = points[balanced(prior.values(points), weights, draws, rng)]
    if outcome.objection:
        notes = [_distrust(estimator, prior.names, outcome)]
    elif problem.family.has_step_bias:
        notes = coarseness.doubts(estimator, prior.names, points, rng)
    if any(estimator.effort.help):
        notes += problem.strain(estimator(rng.choice(points, _DRAWS_FOR_STRAIN)).strained_at)

    notes = problem.doubts() + notes
    own = {"method": "filter", "particles": estimator.effort.particles}
    facts = problem.facts() | own | {"simulations": estimator.draws}
    result = posterior(problem.warn_as_simulate_would, prior, points, facts, notes)
    if outcome.stopped_at is not None:
        return result
    return replace(result, log_evidence=sample.log_evidence, evidence_error=sample.evidence_error)


def _distrust(estimator: Estimator, names: Sequence[str], outcome: Outcome) -> str:
    """Return the warning for a sample that has not passed the check."""
    text = f"the posterior cannot be trusted: {outcome.objection}"
    if outcome.noisy:
        text += _noise(estimator, names, outcome.noisy, outcome.sample)
    else:
        text += ". Fit fewer parameters, narrow the prior, or raise draws for a larger budget"
    if (power := outcome.stopped_at or 1) < 1:
        text += f". The sample has the likelihood only to the power {power:.2g}, so it is too wide"
    return text


def _noise(estimator: Estimator, names: Sequence[str], noisy: Weighted, sample: Weighted) -> str:
    """Say where the filters are too noisy, and what might help."""
    centre = np.average(noisy.points, axis=0, weights=noisy.weights)
    # With the weight 0, the centre is measured in the sample's units and does not change them.
    shifts = standardised(np.vstack([sample.points, centre]), np.append(sample.weights, 0))[-1]
    text = f" with {estimator.effort.most:,} particles"
    if abs(shifts[k := int(abs(shifts).argmax())]) > _TO_ONE_SIDE:
        side, level = ("below", _MOST_OF_THEM) if shifts[k] < 0 else ("above", 1 - _MOST_OF_THEM)
        values = estimator.values(noisy.points)[:, k]
        edge = np.quantile(values, level, weights=noisy.weights, method="inverted_cdf")
        text += (
            f" where {names[k]} is {side} about {edge:.2g}, "
            "so that region may have more weight than it was given"
        )
    hardest = estimator(centre[None]).hardest[0]
    return f"{text}. The hardest to follow is {estimator.where_to_look(hardest)}"
