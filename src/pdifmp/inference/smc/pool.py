"""The draws that an adaptive importance sampler has made so far.

Each draw is weighted against the mixture of all the proposals, and not only its own (Cornuet,
Marin, Mira and Robert 2012). So an early draw that fell near the posterior by luck has a fair
weight, and one that fell where no later proposal goes has a large one, which draws the next
proposal there. The likelihood is tempered: it enters to a `power` from 0 to 1, which is also
called the inverse temperature.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from pdifmp.inference.smc.proposals import log_prior
from pdifmp.inference.smc.resampling import TINY, effective_size, from_logs

LogDensity = Callable[[np.ndarray], np.ndarray]
_FEWEST_BATCHES, _NO_WEIGHT = 3, 0.002  # past so many, a batch with this share of weight is dropped
_NEAR_ENOUGH = 0.95  # of the effective size that is sought, which a search for the power may miss
_CAPS = 12  # that are tried in turn, each about twice as far down the weights


class Pool:
    """Batches of draws, with the log likelihood of each.

    Attributes:
        points, loglik: Of all the draws, the oldest first.
    """

    def __init__(self, dimension: int) -> None:
        self.points, self.loglik = np.empty((0, dimension)), np.empty(0)
        self._proposals: list[LogDensity] = []
        self._sizes: list[int] = []
        self._log_densities = np.empty((0, 0))  # of each proposal, at each draw
        self._log_ratio = np.empty(0)  # of the prior to the mixture of the proposals

    def add(self, proposal: LogDensity, points: np.ndarray, loglik: np.ndarray) -> None:
        """Add a batch of draws from this proposal, and weigh all draws anew."""
        at_new = np.reshape([one(points) for one in self._proposals], (-1, len(points)))
        self.points = np.vstack([self.points, points])
        self.loglik = np.append(self.loglik, loglik)
        earlier = np.hstack([self._log_densities, at_new])
        self._log_densities = np.vstack([earlier, proposal(self.points)])
        self._proposals.append(proposal)
        self._sizes.append(len(points))
        self._weigh()

    def log_weights(self, power: float) -> np.ndarray:
        """Return the log weights. At a power of 1, their mean weight estimates the evidence."""
        return self._log_ratio + power * self.loglik

    def effective_size(self, power: float) -> float:
        """Return the effective sample size under the likelihood to this power."""
        return effective_size(from_logs(self.log_weights(power)))

    def greatest_power(self, size: float, least: float) -> float:
        """Return the greatest power that leaves so many draws effective, or else the `least`."""

        def surplus(log_power: float) -> float:
            return self.effective_size(math.exp(log_power)) - size

        if surplus(0.0) >= 0 or least >= 1:
            return 1.0
        least = max(least, TINY)
        if surplus(math.log(least)) <= 0:
            return least
        return math.exp(optimize.brentq(surplus, math.log(least), 0.0))

    def capped_weights(self, power: float, size: float) -> np.ndarray:
        """Return the weights, with the largest capped so that so many draws are effective.

        A proposal that is fitted to these moves towards the heaviest draws, and cannot collapse.
        """
        logs = self.log_weights(power)
        ordered = np.sort(logs[np.isfinite(logs)])[::-1]
        for rank in np.unique(np.geomspace(1, min(size, len(ordered)), _CAPS).round().astype(int)):
            weights = from_logs(np.minimum(logs, ordered[rank - 1]))
            if effective_size(weights) >= _NEAR_ENOUGH * size:
                break
        return weights

    def forget(self, power: float) -> None:
        """Drop the oldest batches, once they have no weight at this power or in the posterior."""
        while len(self._sizes) > _FEWEST_BATCHES:
            oldest = self._sizes[0]
            weights = [from_logs(self.log_weights(one)) for one in (power, 1.0)]
            if any(one[:oldest].sum() > _NO_WEIGHT * one.sum() for one in weights):
                return
            self.points, self.loglik = self.points[oldest:], self.loglik[oldest:]
            self._log_densities = self._log_densities[1:, oldest:]
            del self._proposals[0], self._sizes[0]
            self._weigh()

    def _weigh(self) -> None:
        """Work out each draw's ratio of the prior to the mixture of all proposals."""
        log_shares = np.log(np.divide(self._sizes, len(self.points)))
        mixture = special.logsumexp(self._log_densities + log_shares[:, None], axis=0)
        self._log_ratio = log_prior(self.points) - mixture
