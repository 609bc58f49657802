"""Guided random effects, for models in which nothing else is random.

A timer that fires once can draw a random effect from its marks, such as a subject's rate of
elimination. The likelihood of a series is then an integral over those marks, and precise data leave
only a small region of them. Each filter finds that region by a few rounds of adaptive importance
sampling with clipped weights (Koblents and Míguez 2015), and then draws its particles from there.
The rounds only choose the proposal, so the estimate of the likelihood stays unbiased.

The marks are written as standard normal z, in the shape (marks, filters, particles).
"""

from collections.abc import Callable

import numpy as np

from pdifmp.inference.smc import triangles

# From z and the filters that it belongs to, to the log likelihood as (filters, particles).
LogLikelihood = Callable[[np.ndarray, np.ndarray], np.ndarray]

_TRIALS_FOR_A_MARK, _MOST_ROUNDS = 24, 16
_ELITE = 1 / 5  # the share of a round's trials that get the same, greatest weight
_INFLATION = 1.3  # of a fitted covariance
_WIDE_SHARE, _WIDENING, _BLIND_SHARE = 1 / 8, 2.5, 1 / 16  # these particles bound the weights


def draw(
    loglik: LogLikelihood, marks: int, filters: int, particles: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return z for each particle, and the log of its prior density over that of its proposal."""
    centre, root = _search(loglik, marks, filters, max(particles, _TRIALS_FOR_A_MARK * marks), rng)
    wide, blind = round(_WIDE_SHARE * particles), round(_BLIND_SHARE * particles)
    parts = [
        (particles - wide - blind, centre, root),
        (wide, centre, _WIDENING * root),
        (blind, *_prior(marks, filters)),
    ]
    z = np.concatenate([_normal(*part, rng)[0] for part in parts], axis=2)
    terms = [
        np.log(count / particles) + _log_density(triangles.solve(root, z - centre), root)
        for count, centre, root in parts
        if count
    ]
    return z, -(z**2).sum(axis=0) / 2 - np.logaddexp.reduce(terms)


def _search(
    loglik: LogLikelihood, marks: int, filters: int, trials: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the Cholesky root of a normal law near each filter's posterior of z."""
    centre, root = _prior(marks, filters)
    pending, elite = np.arange(filters), round(_ELITE * trials)
    for _ in range(_MOST_ROUNDS):
        z, log_proposal = _normal(trials, centre[:, pending], root[:, :, pending], rng)
        logs = loglik(z, pending) - (z**2).sum(axis=0) / 2 - log_proposal
        logs = np.maximum(logs, -1e300)  # if no trial is possible, all weigh the same
        ceiling = np.partition(logs, -elite, axis=1)[:, [-elite]]
        is_few = (ceiling == -1e300) & (logs.max(axis=1, keepdims=True) > -1e300)
        weights = np.where(is_few, 0.02 + (logs > -1e300), np.exp(np.minimum(logs - ceiling, 0)))
        weights /= weights.sum(axis=1, keepdims=True)

        # Taken about the old mean, the covariance cannot collapse while the mean is still moving.
        offsets = z - centre[:, pending]
        covariance = np.einsum("ifp,jfp->ijf", weights * offsets, offsets)[..., None]
        root[:, :, pending] = triangles.cholesky(_INFLATION * covariance, least=1e-20)
        centre[:, pending] += (weights * offsets).sum(axis=2, keepdims=True)

        unclipped = np.exp(logs - logs.max(axis=1, keepdims=True))
        pending = pending[unclipped.sum(axis=1) ** 2 < elite * (unclipped**2).sum(axis=1)]
        if not len(pending):
            break
    return centre, root


def _prior(marks: int, filters: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((marks, filters, 1)), np.tile(np.eye(marks)[..., None, None], (filters, 1))


def _normal(
    count: int, centre: np.ndarray, root: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return so many draws for each filter, and their log densities up to a common constant."""
    noise = rng.standard_normal((*centre.shape[:2], count))
    return centre + (root * noise).sum(axis=1), _log_density(noise, root)


def _log_density(noise: np.ndarray, root: np.ndarray) -> np.ndarray:
    return -(noise**2).sum(axis=0) / 2 - triangles.log_determinant(root)
