"""A mixture of normal laws that resembles a weighted sample, from which a sampler draws proposals.

The sample is split in two by the EM algorithm, and each half again, for as long as Akaike's
criterion says that a split pays. That lets the mixture follow a bent ridge, a funnel or several
modes. Wider laws and the prior are mixed in, so that its tails are not lighter than the target's.
Points are normal scores, in which the prior is the standard normal law.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pdifmp.inference.smc import defence
from pdifmp.inference.smc.products import product
from pdifmp.inference.smc.resampling import TINY, effective_size, resampled

# Shares of the draws, besides those from the clusters.
_TAIL_SHARE, _TAIL = 0.14, 3.0  # from a copy of each cluster, with so many times its variance
_FEW_PARAMETERS = 9  # with more, that factor would move nearly all draws far out, so it shrinks
_STRESSED_SHARE, _STRESSED = 0.2, 1.5  # likewise, from the parts that the caller stresses
_DEEPEST_SPLIT, _EM_STEPS = 4, 8  # a rough fit will do, as the weights correct it
_POINTS_TO_SPLIT = 4  # for each dimension, which gives either half a covariance of full rank
_LEAST_MEMBERSHIP = 0.01  # of a point in a half, below which it would only cost time
_MOST_POINTS, _POINTS_FOR_A_PARAMETER = 2000, 100  # a larger sample is thinned, to save time
_JITTER, _LEAST_VARIANCE = 1e-11, 1e-28  # relative and absolute, which outweigh any rounding


def log_prior(points: np.ndarray) -> np.ndarray:
    """Return the standard normal log density, without the constant that `Mixture` leaves out."""
    return -0.5 * np.einsum("...i,...i->...", points, points)


class _Normal(NamedTuple):
    """One part of a mixture."""

    share: float
    mean: np.ndarray
    covariance: np.ndarray

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log of this part's density, times its share."""
        root = np.linalg.cholesky(self.covariance)
        height = math.log(self.share) - np.log(root.diagonal()).sum()
        return height + log_prior(product(points - self.mean, np.linalg.inv(root).T))


class Mixture:
    """The law of the proposals. Each cluster's variance is `inflation` times the sample's.

    `tails` are other weights of the same points. Each stresses a part that needs more draws.
    """

    def __init__(
        self,
        points: np.ndarray,
        weights: np.ndarray,
        inflation: float,
        rng: np.random.Generator,
        tails: Sequence[np.ndarray] = (),
    ) -> None:
        dimension = points.shape[1]
        whole, clusters = _clustered(points, weights, rng)
        # With many parameters, even a small factor moves nearly all draws far out.
        tail = 1 + (_TAIL - 1) * min(1.0, math.sqrt(_FEW_PARAMETERS / dimension))
        self._parts = list[_Normal]()
        self._add(clusters, _TAIL_SHARE, tail * inflation)
        for stress in tails:
            size, mean, covariance = _fitted(points, stress * effective_size(stress) / stress.sum())
            covariance += _borrowed(size, dimension) * whole.covariance
            self._parts.append(_Normal(_STRESSED_SHARE / len(tails), mean, _STRESSED * covariance))
        self._add(clusters, 1 - sum(part.share for part in self._parts), inflation)

    def _add(self, clusters: list[_Normal], total_share: float, inflation: float) -> None:
        """Add a widened copy of each cluster, which together get this share of the draws."""
        size = sum(one.share for one in clusters)
        for share, mean, covariance in clusters:
            self._parts.append(_Normal(total_share * share / size, mean, inflation * covariance))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return so many independent draws, one in each row."""
        chosen = rng.choice(len(self._parts), count, p=[part.share for part in self._parts])
        chosen[defence.unguided(count, defence.GROUP, rng)] = -1  # which leaves the prior
        points = rng.standard_normal((count, len(self._parts[0].mean)))
        for k, (_, mean, covariance) in enumerate(self._parts):
            root = np.linalg.cholesky(covariance)
            points[chosen == k] = mean + product(points[chosen == k], root.T)
        return points

    def log_density(self, points: np.ndarray) -> np.ndarray:
        guided = special.logsumexp([part.log_density(points) for part in self._parts], axis=0)
        return log_prior(points) - defence.corrections(guided - log_prior(points), defence.GROUP)


def distinct(points: np.ndarray) -> int:
    """Return how many of the points differ."""
    return len(np.unique(points[:, 0]))


def _clustered(
    points: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> tuple[_Normal, list[_Normal]]:
    """Return the normal law of the whole sample, and one for each of its clusters."""
    most = max(_MOST_POINTS, _POINTS_FOR_A_PARAMETER * points.shape[1])
    kept, copies = np.unique(resampled(weights, most, rng), return_counts=True)
    counts = copies * min(effective_size(weights), effective_size(copies)) / most
    whole = _fitted(points[kept], counts)
    return whole, _clusters(points[kept], counts, whole, _DEEPEST_SPLIT, rng)


def _fitted(points: np.ndarray, counts: np.ndarray) -> _Normal:
    """Return the normal law of these points. Its share is their effective number."""
    size = max(counts.sum(), TINY)
    mean = product(counts, points) / size
    centred = points - mean
    covariance = product(centred.T * counts, centred) / size
    jitter = np.diag(_JITTER * covariance.diagonal() + _LEAST_VARIANCE)
    return _Normal(size, mean, covariance + jitter)


def _borrowed(size: float, dimension: int) -> float:
    """Return the share of another covariance that is added to that of so few points."""
    return ((dimension + 1) / (dimension + 1 + size)) ** 2


def _clusters(
    points: np.ndarray, counts: np.ndarray, whole: _Normal, depth: int, rng: np.random.Generator
) -> list[_Normal]:
    """Return normal laws that fit the points better than the one law `whole` does, or else that."""
    dimension = points.shape[1]
    cost = (dimension + 1) * (dimension + 2) / 2 + 2  # about the number of parameters in one more
    if depth == 0 or whole.share < _POINTS_TO_SPLIT * (dimension + 2):
        return [whole]
    fit, halves, memberships = _split(points, counts, whole, rng)
    if fit - product(counts, whole.log_density(points)) < cost:
        return [whole]
    found = []
    for half, membership in zip(halves, memberships, strict=True):
        own = membership > _LEAST_MEMBERSHIP
        found += _clusters(points[own], (counts * membership)[own], half, depth - 1, rng)
    return found


def _split(
    points: np.ndarray, counts: np.ndarray, whole: _Normal, rng: np.random.Generator
) -> tuple[float, list[_Normal], np.ndarray]:
    """Fit two normal laws by EM, from a random start.

    Returns their log likelihood, the laws, and each point's probability of belonging to each.
    """
    # Far points are likelier to start a half, so that a small mode gets one of its own.
    first = rng.choice(points, p=counts / counts.sum())
    gaps = -log_prior(points - first) + TINY
    second = rng.choice(points, p=counts * gaps / product(counts, gaps))
    is_nearer = -log_prior(points - second) < gaps
    memberships = np.array([is_nearer, ~is_nearer], float)

    dimension = points.shape[1]
    for _ in range(_EM_STEPS):
        halves = [_fitted(points, counts * membership) for membership in memberships]
        usual = sum(half.share * half.covariance for half in halves) / whole.share
        for k, (size, mean, covariance) in enumerate(halves):
            # A half of few points borrows from the other. The whole would span both modes.
            halves[k] = _Normal(size, mean, covariance + _borrowed(size, dimension) * usual)
        terms = np.array([half.log_density(points) for half in halves])
        total = np.logaddexp(*terms)
        memberships = np.exp(terms - total)
    return float(product(counts, total)), halves, memberships
