"""A sequential Monte Carlo sampler (Del Moral, Doucet and Jasra 2006).

It takes a sample from a start to the posterior, through start^(1 − heat) (prior × likelihood)^heat.
Each point keeps the filter's estimate that it was given, which is what makes the moves exact.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from pdifmp.inference.smc.proposals import Mixture, distinct, log_prior
from pdifmp.inference.smc.resampling import effective_size, resampled

INFLATION = 1.3  # of the proposals' variance, over the sample's
_DISTINCT, _DISTINCT_AT_LAST = 0.75, 0.9  # shares of the sample at which moving it is enough


class Sampler:
    """Without a `start`, it starts from the prior. A stage makes at most `most_moves`."""

    def __init__(
        self,
        loglik: Callable[[np.ndarray], np.ndarray],
        start: Mixture | None,
        shape: tuple[int, int],
        most_moves: int,
        rng: np.random.Generator,
    ) -> None:
        self._loglik, self._most_moves, self._rng = loglik, most_moves, rng
        self._log_start = start.log_density if start else log_prior
        self.points = start.draw(shape[0], rng) if start else rng.standard_normal(shape)
        self.scores, self.heat = loglik(self.points), 0.0
        self.acceptance = 1.0  # of the last stage's moves

    def run(self) -> None:
        while self.heat < 1:
            self.next_stage()

    def next_stage(self) -> None:
        weights = self._heat_up()
        self.keep(resampled(weights, len(weights), self._rng))
        enough = len(weights) * (_DISTINCT if self.heat < 1 else _DISTINCT_AT_LAST)
        accepted = [self._move()]
        while len(accepted) < self._most_moves and distinct(self.points) < enough:
            accepted.append(self._move())
        self.acceptance = float(np.mean(accepted))

    def _heat_up(self) -> np.ndarray:
        """As far as leaves half of the sample effective. Returns the weights that take it there."""
        gain = self._gain(self.points, self.scores)
        gain -= gain.max()

        def surplus(log_step: float) -> float:
            return effective_size(np.exp(math.exp(log_step) * gain)) - np.isfinite(gain).sum() / 2

        step = 1 - self.heat
        if surplus(math.log(step)) < 0:
            step = math.exp(optimize.brentq(surplus, -740, math.log(step)))
        self.heat = 1.0 if step == 1 - self.heat else self.heat + step
        return np.exp(step * gain)

    def _gain(self, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return scores + log_prior(points) - self._log_start(points)

    def _log_density(self, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self._log_start(points) + self.heat * self._gain(points, scores)

    def keep(self, chosen: np.ndarray) -> None:
        self.points, self.scores = self.points[chosen], self.scores[chosen]

    def _move(self) -> float:
        """A Metropolis–Hastings step with independent proposals. Returns the share accepted."""
        points, log_ratio = self._proposals()
        scores = self._loglik(points)
        new, old = self._log_density(points, scores), self._log_density(self.points, self.scores)
        accepted = new - old + log_ratio > -self._rng.standard_exponential(len(points))
        self.points[accepted], self.scores[accepted] = points[accepted], scores[accepted]
        return float(accepted.mean())

    def _proposals(self) -> tuple[np.ndarray, np.ndarray]:
        """With their log density at the old points, less that at the new.

        Each half of the sample draws from a law fitted to the other. One fitted to a point itself,
        or to its twin, would let it leave the tails too easily, and narrow the posterior.
        """
        _, twins = np.unique(self.points[:, 0], return_inverse=True)
        in_first = (self._rng.permutation(twins.max() + 1) % 2 == 0)[twins]
        points, log_ratio = np.empty_like(self.points), np.empty(len(twins))
        for half in (in_first, ~in_first):
            others = self.points if half.all() else self.points[~half]
            law = Mixture(others, INFLATION, self._rng)
            points[half] = law.draw(half.sum(), self._rng)
            log_ratio[half] = law.log_density(self.points[half]) - law.log_density(points[half])
        return points, log_ratio
