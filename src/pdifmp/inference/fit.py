"""The posterior of a model's parameters, given data and the density of a measurement.

smc/importance.py has the sampler, and smc/estimator.py the filters that score its draws. This
module joins them to a user's arguments, and puts into words whatever went wrong.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common import checks
from pdifmp.common.progress import Forecast, Report
from pdifmp.errors import SimulationError
from pdifmp.inference import coarseness
from pdifmp.inference.data.tables import Data
from pdifmp.inference.problem import Observe, Problem, commonest_row, solved
from pdifmp.inference.results import Posterior
from pdifmp.inference.samples import FEWEST_DRAWS, posterior
from pdifmp.inference.smc.estimator import Estimates, Estimator
from pdifmp.inference.smc.importance import NothingFits, Outcome, Sampler
from pdifmp.inference.smc.judging import Weighted
from pdifmp.inference.smc.resampling import balanced
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS
from pdifmp.parameters.priors import Prior
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import AnyScheme
from pdifmp.runtime.arguments import check_model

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

    def work(problem: Problem, forecast: Forecast) -> Posterior:
        return _Fit(problem, laws, particles, forecast).run(draws)

    medians = dict(zip(laws.names, laws.median, strict=True))
    return solved(work, model, rows, observe, medians, shared, reset, per_series)


class _Fit:
    """One fit: its sampler, its filters, and the checks of its result."""

    def __init__(
        self, problem: Problem, prior: Prior, particles: int | None, forecast: Forecast
    ) -> None:
        self._problem, self._prior = problem, prior
        self._rng = np.random.default_rng(problem.family.request.seed)
        self._estimator = Estimator(problem, prior.values, particles, self._rng, forecast)

    def run(self, draws: int) -> Posterior:
        """Return a posterior of so many draws, with the warnings that apply to it."""
        problem, estimator, family = self._problem, self._estimator, self._problem.family
        at_once = max(estimator.effort.particles, draws)
        problem.check_size(
            4 * draws * estimator.effort.particles, at_once, "draws × particles × series"
        )
        sampler = Sampler(estimator, self._prior, draws, problem.most_particles, self._rng)
        try:
            outcome = sampler.run()
        except NothingFits as failure:
            raise self._nothing_fits(failure.found) from None

        sample = outcome.sample
        points, weights = sample.points[sample.weights > 0], sample.weights[sample.weights > 0]
        points = points[balanced(self._prior.values(points), weights, draws, self._rng)]
        if outcome.objection:
            notes = [self._distrust(outcome)]
        else:
            notes = self._too_coarse(points) if family.has_step_bias else []
        if any(estimator.effort.help):
            notes += problem.strain(
                estimator(self._rng.choice(points, _DRAWS_FOR_STRAIN)).strained_at
            )
        facts = {
            "method": "filter",
            "particles": estimator.effort.particles,
            "simulations": estimator.draws,
        }
        result = posterior(
            problem.warn_as_simulate_would,
            self._prior,
            points,
            problem.facts() | facts,
            problem.doubts() + notes,
        )
        if outcome.stopped_at is not None:
            return result
        return replace(
            result, log_evidence=sample.log_evidence, evidence_error=sample.evidence_error
        )

    def _too_coarse(self, points: np.ndarray) -> list[str]:
        """Return a warning if a finer step would give another posterior."""
        request, data, estimator = self._problem.family.request, self._problem.data, self._estimator
        gaps = [np.diff(data.t[rows], prepend=data.start_of(rows)).max() for rows in data.series]
        finer = min(request.h, max(gaps) or request.h) / coarseness.REFINEMENT
        some = self._rng.choice(points, coarseness.DRAWS, replace=len(points) < coarseness.DRAWS)
        estimator.forecast.expect(estimator.cost(len(some) * (1 + coarseness.REFINEMENT)))
        coarse, fine = estimator(some).loglik, estimator(some, finer).loglik
        effect = coarseness.effect_of_a_finer_step(self._prior.names, some, coarse, fine)
        text = f"h = {request.h:g} is too coarse for the fitted values: at h = {finer:g}, {effect}"
        return [f"{text}; lower h until the posterior stays the same"] if effect else []

    def _nothing_fits(self, found: Estimates) -> SimulationError:
        """Return the error for a prior under which hardly any draw explains the data."""
        row = commonest_row(found.hardest[~np.isfinite(found.loglik)])
        text = (
            f"no parameters come near the data: of {len(found.points):,} draws with up to "
            f"{found.particles.max():,} particles each, {np.isfinite(found.loglik).sum()} could "
            f"explain every row. Most lost all their particles at {self._where_to_look(row)}"
        )
        return SimulationError(". Also, ".join([text, *self._problem.losses()]))

    def _distrust(self, outcome: Outcome) -> str:
        """Return the warning for a sample that has not passed the check."""
        text = f"the posterior cannot be trusted: {outcome.objection}"
        if outcome.noisy:
            text += self._noise(outcome.noisy, outcome.sample)
        else:
            text += ". Fit fewer parameters, narrow the prior, or raise draws for a larger budget"
        if (outcome.stopped_at or 1) < 1:
            text += (
                f". The sample has the likelihood only to the power {outcome.stopped_at:.2g}, "
                "so it is too wide"
            )
        return text

    def _noise(self, noisy: Weighted, sample: Weighted) -> str:
        """Say where the filters are too noisy, and what might help."""
        centre = np.average(noisy.points, axis=0, weights=noisy.weights)
        usual = np.average(sample.points, axis=0, weights=sample.weights)
        spread = np.sqrt(np.average((sample.points - usual) ** 2, axis=0, weights=sample.weights))
        shifts = (centre - usual) / (spread + 1e-300)
        text = f" with {self._estimator.effort.most:,} particles"
        if abs(shifts[k := int(abs(shifts).argmax())]) > 0.5:
            side, level = ("below", 0.8) if shifts[k] < 0 else ("above", 0.2)
            values = self._prior.values(noisy.points)[:, k]
            edge = np.quantile(values, level, weights=noisy.weights, method="inverted_cdf")
            text += (
                f" where {self._prior.names[k]} is {side} about {edge:.2g}, "
                "so that region may have more weight than it was given"
            )
        hardest = self._estimator(centre[None]).hardest[0]
        return f"{text}. The hardest to follow is {self._where_to_look(hardest)}"

    def _where_to_look(self, row: int) -> str:
        """Describe a hard row, and say what to do about it."""
        usual = "Check that row, the prior and observe"
        if self._problem.is_random:
            usual += f", or raise particles above {self._estimator.effort.most:,}"
        return f"{self._problem.density.describe(row)}. {self._problem.advice(row, usual)}"
