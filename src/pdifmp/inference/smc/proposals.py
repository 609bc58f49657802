"""A law that resembles a sample, from which a sampler draws its proposals."""

import math

import numpy as np
from scipy import special

_MOST_CLUSTERS, _POINTS_FOR_A_CLUSTER = 5, 25  # the second for each dimension
_WIDE_SHARE, _PRIOR_SHARE = 0.12, 0.03  # which keep the tails from being lighter than the target's
_WIDE = 6.0  # times the variance


def log_prior(points: np.ndarray) -> np.ndarray:
    """Of normal scores, up to the constant that `Mixture` leaves out too."""
    return -0.5 * (points**2).sum(axis=1)


class Mixture:
    """Of normal laws: one for each cluster of the points, a wide one over all, and the prior."""

    def __init__(self, points: np.ndarray, inflation: float, rng: np.random.Generator) -> None:
        dimension = points.shape[1]
        identity, whole = np.eye(dimension), _covariance(points)
        # Far beyond the prior a proposal would be refused anyway, and may be costly to simulate.
        wide = np.linalg.inv(np.linalg.inv(_WIDE * whole) + identity / 3)
        parts = [
            (_PRIOR_SHARE, np.zeros(dimension), identity),
            (_WIDE_SHARE, points.mean(axis=0), wide),
        ]
        clusters = _clusters(points, whole, rng)
        usual = sum(len(cluster) * _covariance(cluster) for cluster in clusters) / len(points)
        for cluster in clusters:
            share = (1 - _PRIOR_SHARE - _WIDE_SHARE) * len(cluster) / len(points)
            # A cluster of few distinct points borrows from the others. The whole would span modes.
            borrowed = (dimension / (dimension + distinct(cluster))) ** 2
            covariance = inflation * _covariance(cluster) + borrowed * usual
            parts.append((share, cluster.mean(axis=0), covariance))
        self._shares, self._means, covariances = map(np.array, zip(*parts, strict=True))
        self._roots = np.linalg.cholesky(covariances)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        parts = rng.choice(len(self._shares), count, p=self._shares)
        noise = rng.standard_normal((count, self._means.shape[1]))
        return self._means[parts] + np.einsum("nij,nj->ni", self._roots[parts], noise)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        terms = []
        for share, mean, root in zip(self._shares, self._means, self._roots, strict=True):
            height = math.log(share) - np.log(root.diagonal()).sum()
            terms.append(height + log_prior(_whitened(points - mean, root)))
        return special.logsumexp(terms, axis=0)


def distinct(points: np.ndarray) -> int:
    return len(np.unique(points[:, 0]))


def _covariance(points: np.ndarray) -> np.ndarray:
    """Positive definite, even for a sample that has collapsed."""
    centred = points - points.mean(axis=0)
    found = np.einsum("ni,nj->ij", centred, centred) / len(points)
    floor = 1e-10 if distinct(points) > points.shape[1] else 1e-2
    return found + np.diag(floor * found.diagonal() + floor**2)


def _whitened(points: np.ndarray, root: np.ndarray) -> np.ndarray:
    return np.einsum("ij,nj->ni", np.linalg.inv(root), points)


def _clusters(points: np.ndarray, whole: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """By a few rounds of k-means. They let proposals follow a bent ridge, or several modes."""
    affordable = distinct(points) // (_POINTS_FOR_A_CLUSTER * points.shape[1])
    white = _whitened(points, np.linalg.cholesky(whole))
    centres = rng.choice(white, 1)
    for _ in range(min(affordable, _MOST_CLUSTERS) - 1):
        # Far points are likelier, so that a small mode gets a centre of its own.
        gaps = _squared_distances(white, centres).min(axis=1)
        centres = np.vstack([centres, rng.choice(white, p=gaps / gaps.sum())])
    for _ in range(10):
        nearest = _squared_distances(white, centres).argmin(axis=1)
        members = [nearest == k for k in np.unique(nearest)]
        centres = np.array([white[one].mean(axis=0) for one in members])
    return [points[one] for one in members]


def _squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return ((points[:, None] - centres) ** 2).sum(axis=2)
