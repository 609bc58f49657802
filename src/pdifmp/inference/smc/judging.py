"""The check of a posterior: a fresh batch of draws, which played no part in finding it.

The batch passes if it is worth enough independent draws, if its weights have a light tail (Vehtari
and others, arXiv 1507.02646), if it agrees with the earlier draws, and if no part of the posterior
lies where the filters are too noisy to show it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pdifmp.inference.smc.resampling import effective_size, from_logs

Names = Sequence[str]

_HEAVY_TAIL = 0.7  # Pareto's k, beyond which an error falls too slowly with the sample's size
_TAIL_SHARE, _TAIL_ROOTS = 0.2, 3  # of n weights, the tail has 0.2 n or 3 √n, as in that paper
_FEWEST_IN_A_TAIL = 5  # weights. With fewer, the largest are tied, and so have a bound
_FALSE_ALARMS = 0.003  # how often two right samples are taken to disagree
_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])  # at which the marginals are compared
_BEARABLE_CHANGE = 0.025  # of the whole weight, which is what a 95% interval leaves on one side


class Weighted(NamedTuple):
    """An importance sample, whose mean weight estimates the evidence."""

    points: np.ndarray
    log_weights: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return from_logs(self.log_weights)

    @property
    def size(self) -> float:
        """The effective sample size."""
        return effective_size(self.weights) if self.log_weights.max() > -math.inf else 0.0

    @property
    def log_evidence(self) -> float:
        return float(special.logsumexp(self.log_weights) - math.log(len(self.points)))

    @property
    def evidence_error(self) -> float:
        return math.sqrt(max(1 / self.size - 1 / len(self.points), 0.0))

    def share_of(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of each column of events, and the variance of that estimate."""
        weights = self.weights / self.weights.sum()
        share = weights @ events
        return share, weights**2 @ (events - share) ** 2


def objection(fresh: Weighted, earlier: Weighted, wanted: float, names: Names) -> str | None:
    """Say why a fresh batch fails, which should be worth so many independent draws."""
    if (size := fresh.size) < wanted:
        return f"{len(fresh.points):,} fresh draws were worth only {size:.0f} independent ones"
    if (k := pareto_k(fresh.log_weights)) > _HEAVY_TAIL:
        return f"the weights of fresh draws have a heavy tail, with Pareto's k = {k:.2f}"
    return _disagreement(fresh, earlier, names)


def pareto_k(log_weights: np.ndarray) -> float:
    """Return the shape of the generalised Pareto law that fits the largest weights."""
    alive = np.sort(from_logs(log_weights[np.isfinite(log_weights)]))
    count = math.ceil(min(_TAIL_SHARE * len(alive), _TAIL_ROOTS * math.sqrt(len(alive))))
    largest = alive[-count - 1 :]
    excess = largest[largest > largest[0]] - largest[0]
    if len(excess) < _FEWEST_IN_A_TAIL:
        return -math.inf
    return stats.genpareto.fit(excess / np.median(excess), 0.5, floc=0, scale=1)[0]


def _disagreement(fresh: Weighted, earlier: Weighted, names: Names) -> str | None:
    """Compare each parameter's quantiles in the two samples."""
    sure = -special.ndtri(_FALSE_ALARMS / 2 / len(_LEVELS) / len(names))
    for name, new, old in zip(names, fresh.points.T, earlier.points.T, strict=True):
        edges = np.quantile(new, _LEVELS, weights=fresh.weights, method="inverted_cdf")
        share, variance = fresh.share_of(new[:, None] <= edges)
        earlier_share, earlier_variance = earlier.share_of(old[:, None] <= edges)
        # A sample with no draw in some tail sees no variance there.
        earlier_variance = np.maximum(earlier_variance, share * (1 - share) / earlier.size)
        if (abs(share - earlier_share) > sure * np.sqrt(variance + earlier_variance)).any():
            return f"fresh draws give another posterior of {name} than the earlier ones did"
    return None


def hidden_by_noise(fresh: Weighted, better: Weighted) -> Weighted | None:
    """Compare the weights with those after more particles were given to the noisiest draws.

    Returns the draws whose weights have changed, if they have by much.
    """
    before, after = from_logs(np.array([fresh.log_weights, better.log_weights]))
    changes = abs(after - before)
    if changes.sum() <= _BEARABLE_CHANGE * before.sum():
        return None
    return Weighted(fresh.points[changes > 0], np.log(changes[changes > 0]))
