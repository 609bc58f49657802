"""Adaptive importance sampling with an estimated likelihood, judged by a fresh batch.

This is importance sampling squared (Tran, Scharth, Pitt and Kohn, arXiv 1309.3339), which is exact
for any unbiased estimate of the likelihood. It works in the prior's normal scores:

1. Draw from the prior, and estimate each draw's likelihood.
2. Temper the likelihood as far as leaves enough of all the draws so far effective. Fit a proposal
   to that weighted sample, draw a batch from it, and repeat until no tempering is needed.
3. Draw a fresh batch from the last proposal. If it passes the checks in judging.py, it is the
   result. Otherwise it joins the earlier draws, and the search goes on.

The search has a budget. If that runs out, the outcome says why the sample cannot be trusted.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pdifmp.inference.smc import judging
from pdifmp.inference.smc.effort import GROWTH
from pdifmp.inference.smc.estimator import MOST_PARTICLES, Estimates, Estimator
from pdifmp.inference.smc.judging import Weighted
from pdifmp.inference.smc.pool import LogDensity, Pool
from pdifmp.inference.smc.proposals import Mixture, log_prior
from pdifmp.inference.smc.resampling import standardised
from pdifmp.parameters.priors import Prior

# Effective draws to which a proposal is fitted: for each parameter; as a share of those that are
# wanted in the end; and in all, from enough to show a small mode to where a fit gains nothing more.
_FOR_A_PARAMETER, _OF_THE_WANTED, _IN_ALL = 30, 0.2, (150, 1000)
_LAGGING = 0.1  # the share of those below which a proposal is far behind its target
_NEGLIGIBLE = 1e-6  # a weight, over the greatest, whose draw would only cost time
_WIDENING = 0.4  # of a proposal's variance, over the root of the dimension, to even out the weights
_SPARE, _FEWEST_WANTED = 1.5, 300  # so that few draws are copies, and the checks have power
_USUAL_YIELD = 1 / 3  # effective draws for each draw
_MOST_BATCHES, _MOST_FRESH_BATCHES = 200, 6  # the budget, in batches of the usual sizes
_FOR_THE_PRIOR = 1 / 3  # the share of it after which draws from the prior are given up
_FEWEST_ALIVE = 3  # draws from the prior for each parameter, to which a first law can be fitted
# The least factor by which the power rises in a round. Where a noise level is unknown, some
# tempered posterior spans many scales, and no proposal fits it. It is better to pass than to wait.
_LEAST_RISE = 1.05
_LONG_TAIL = 3.0  # the fourth moment of one side, in standard units. A normal law has 1.5
_FARTHEST = 6.0  # standard units, beyond which a single draw would decide that moment
_MOST_TAILS, _ROUNDS_FOR_TAILS = 4, 3  # that get draws of their own, and rounds that explore them
_TOO_NOISY = "the filters are too noisy"


class Outcome(NamedTuple):
    """A sample, and what is wrong with it if it has not passed the check.

    Attributes:
        objection: Why the check failed, or None if it passed.
        noisy: The draws at which the filters are too noisy, if that is the reason.
        stopped_at: The power of the sample, if the search was cut short. The weights are then
            capped, and tell nothing of the evidence.
    """

    sample: Weighted
    objection: str | None = None
    noisy: Weighted | None = None
    stopped_at: float | None = None


class Sampler:
    """Finds a weighted sample that is worth more than `draws` independent ones."""

    def __init__(self, estimator: Estimator, prior: Prior, draws: int, rng: Generator) -> None:
        self._estimator, self._prior, self._rng = estimator, prior, rng
        # The effective draws in the fresh batch. Without filters, draws are cheap.
        self._wanted = max(_SPARE * draws, _FEWEST_WANTED) * (2 if estimator.is_exact else 1)
        fitted = np.clip(_OF_THE_WANTED * self._wanted, *_IN_ALL)
        self._enough = max(fitted, _FOR_A_PARAMETER * len(prior.names))
        self._batch = math.ceil(self._enough / _USUAL_YIELD)
        self._fresh_batch = math.ceil(self._wanted / _USUAL_YIELD)
        self._most_draws = _MOST_BATCHES * self._batch + _MOST_FRESH_BATCHES * self._fresh_batch
        particles = GROWTH * max(estimator.effort.most, MOST_PARTICLES)
        self._most_work = estimator.cost(self._fresh_batch + self._batch, particles)
        self._pool, self._power = Pool(len(prior.names)), 0.0
        self._mean: np.ndarray | None = None  # of the sample that the last proposal was fitted to
        self._rounds_at_one = 0
        self._reserve = 0.0  # work that the progress bar allows for, after a failed check

    def run(self) -> Outcome:
        """Search until a fresh batch passes the checks, or until the budget runs out."""
        estimator, pool, objection = self._estimator, self._pool, None
        self._add(log_prior, self._from_the_prior())
        while True:
            if estimator.is_hopeless:
                return self._cut_short(_TOO_NOISY)
            if shortage := self._shortage(self._wanted):
                return self._cut_short(shortage + (f". Last, {objection}" if objection else ""))

            mixture, is_ready = self._proposal()
            if not is_ready:
                self._add(mixture.log_density, estimator(mixture.draw(self._batch, self._rng)))
                continue

            earlier, found = Weighted(pool.points, pool.log_weights(1.0)), self._fresh(mixture)
            self._reserve = estimator.forecast.work  # in case this batch fails
            fresh = _weighted(found, mixture)
            found = found._replace(loglik=estimator.refined(found, _log_ratio(found, mixture)))
            better = _weighted(found, mixture)
            self._add(mixture.log_density, found, is_new=False)
            if fresh.size and (noisy := judging.hidden_by_noise(fresh, better)):
                objection = _TOO_NOISY
                if not estimator.quieten(noisy.points):
                    return Outcome(fresh, objection, noisy)
                continue
            objection = judging.objection(fresh, earlier, self._wanted, self._prior.names)
            if not objection:
                return Outcome(fresh)

    def _from_the_prior(self) -> Estimates:
        """Where a row must be met exactly, most filters die: try more of them, and larger ones."""
        estimator, dimension = self._estimator, len(self._prior.names)
        parts, size = list[Estimates](), 2 * self._batch
        while True:
            estimator.forecast.expect(estimator.cost(_FOR_THE_PRIOR * self._most_draws))
            parts.append(estimator(self._rng.standard_normal((size, dimension))))
            found = Estimates.joined(parts)
            if np.isfinite(found.loglik).sum() >= _FEWEST_ALIVE * (dimension + 2):
                return found
            if not estimator.add_particles():
                size = len(found.points)
            if self._shortage(size, _FOR_THE_PRIOR):
                raise estimator.nothing_fits(found)

    def _add(self, proposal: LogDensity, latest: Estimates, is_new: bool = True) -> None:
        """Put a batch into the pool, raise the power, and prepare the filters for that power."""
        pool, estimator = self._pool, self._estimator
        pool.add(proposal, latest.points, latest.loglik)
        power = self._power = pool.greatest_power(self._enough, _LEAST_RISE * self._power)
        if is_new:  # and so the estimator has not yet learned from it
            estimator.learn(latest, pool.log_weights(power)[-len(latest.points) :], power)
        pool.forget(power)

        # For the progress bar. The power about triples in a round, and the particles grow with it.
        rounds = min(-math.log(power), _MOST_BATCHES)
        effort = estimator.effort.meeting(estimator.effort.particles / max(power, 1 / GROWTH))
        at_last = estimator.cost(self._fresh_batch, effort.particles)
        estimator.forecast.expect(estimator.cost(rounds * self._batch) + at_last + self._reserve)

    def _shortage(self, draws: float, share: float = 1.0) -> str | None:
        """Say which budget so many more draws would pass, if they may use this share of each."""
        estimator = self._estimator
        work = (estimator.forecast.work + estimator.cost(draws)) / share
        if work > estimator.problem.most_particles:
            return "more draws would pass the limit on steps or proposals, which `limits` sets"
        if work > self._most_work or estimator.draws + draws > share * self._most_draws:
            return f"its budget ran out after {estimator.draws:,} draws"
        return None

    def _proposal(self) -> tuple[Mixture, bool]:
        """Return the next proposal, and whether it is good enough to draw a fresh batch from."""
        pool, size = self._pool, self._pool.effective_size(self._power)
        weights = pool.capped_weights(self._power, self._enough)
        points, weights = pool.points[weights > _NEGLIGIBLE], weights[weights > _NEGLIGIBLE]
        last_mean, self._mean = self._mean, np.average(points, axis=0, weights=weights)
        if size < _LAGGING * self._enough and last_mean is not None:
            # The proposal lags behind its target, and would only creep down a long slope. So half
            # of it goes on in the direction of the last move.
            points[::2] += 2 * (self._mean - last_mean)
        inflation = 1 + _WIDENING / math.sqrt(len(self._prior.names))
        if self._power < 1 or size < self._enough:
            return Mixture(points, weights, inflation, self._rng), False

        tails = _long_tails(self._prior.values(points), weights)
        self._rounds_at_one += 1
        is_ready = not tails or self._rounds_at_one > _ROUNDS_FOR_TAILS
        return Mixture(points, weights, inflation, self._rng, tails), is_ready

    def _fresh(self, mixture: Mixture) -> Estimates:
        """Draw until the batch is worth enough, or until a better proposal would be cheaper."""
        estimator, parts, size = self._estimator, list[Estimates](), self._batch
        most = max(2 * self._fresh_batch, estimator.draws / 2)
        while True:
            parts.append(estimator(mixture.draw(size, self._rng)))
            found = Estimates.joined(parts)
            fresh = _weighted(found, mixture)
            estimator.learn(parts[-1], fresh.log_weights[-size:], 1.0)

            needed = len(found.points) * self._wanted / max(fresh.size, 1)
            if fresh.size >= self._wanted or needed > most or self._shortage(self._wanted):
                return found
            missing = needed - len(found.points) + _USUAL_YIELD * self._batch  # with some to spare
            estimator.forecast.expect(estimator.cost(missing + self._batch / 2) + self._reserve)
            size = math.ceil(min(missing, self._fresh_batch))

    def _cut_short(self, objection: str) -> Outcome:
        """Return the draws so far, at the power that was reached, with the reason for stopping."""
        weights = self._pool.capped_weights(self._power, _USUAL_YIELD * self._enough)
        sample = Weighted(self._pool.points[weights > 0], np.log(weights[weights > 0]))
        return Outcome(sample, objection, sample if objection == _TOO_NOISY else None, self._power)


def _log_ratio(found: Estimates, proposal: Mixture) -> np.ndarray:
    return log_prior(found.points) - proposal.log_density(found.points)


def _weighted(found: Estimates, proposal: Mixture) -> Weighted:
    return Weighted(found.points, _log_ratio(found, proposal) + found.loglik)


def _long_tails(values: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Return weights that stress the few tails on which a parameter's spread rests most."""
    standard = standardised(values, weights)
    stresses = [weights * side.clip(0, _FARTHEST) ** 4 for x in standard.T for side in (x, -x)]
    longest = sorted(stresses, key=np.sum)[-_MOST_TAILS:]
    return [stress for stress in longest if stress.sum() > _LONG_TAIL * weights.sum()]
