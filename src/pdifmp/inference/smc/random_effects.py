"""Guided random effects, for models in which nothing else is random.

A timer that fires once can draw a random effect from its marks, such as a subject's rate of
elimination. The likelihood of a series is then an integral over those marks, and precise data leave
only small regions of them. A search finds such a region by a few rounds of adaptive importance
sampling with clipped weights (Koblents and Míguez, arXiv 1208.5600). A filter then draws its
particles from a mixture of the prior and one Student's t law for each of its searches. The searches
only choose that proposal, so the estimate of the likelihood stays unbiased.

One search settles on one mode. So only a filter's first search starts from the prior, and the
others start at random places, many of them far out. The more particles a filter has, the more
searches it makes.

The marks are written as standard normal z, in the shape (marks, filters or searches, draws).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pdifmp.inference.smc import triangles

# From z, and for each search its filter and the number of rows that count, to the log likelihood.
LogLikelihood = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_PARTICLES_FOR_A_SEARCH, _MOST_SEARCHES = 32, 256
_START_SPREAD, _START_WIDTH = 2.0, 0.4  # of the later searches' starts, and about each of them
_TRIALS_FOR_A_MARK, _MOST_ROUNDS = 24, 24
_ELITE = 1 / 5  # the share of a round's trials that get the same, greatest weight
_INFLATION = 1.3  # of a fitted covariance
_DEGREES_OF_FREEDOM, _BLIND_SHARE = 8, 1 / 16  # these two bound the weights
_FAR = 12.0  # a squared distance in standard units, for each mark
_IMPOSSIBLE = -1e300  # a log weight


class Effects(NamedTuple):
    """The random effects of the particles of several filters.

    Attributes:
        z: The marks, as standard normal numbers.
        log_weights: For each particle, the log of its prior density over that of the proposal.
        is_beyond_first_search: For each, whether its filter's first search would hardly reach it.
    """

    z: np.ndarray
    log_weights: np.ndarray
    is_beyond_first_search: np.ndarray


def draw(
    loglik: LogLikelihood,
    shape: tuple[int, int, int],
    row_counts: Sequence[int],
    rng: np.random.Generator,
) -> Effects:
    """Search for the random effects that suit the data, and draw the particles there.

    Args:
        shape: The numbers of marks, of filters, and of particles in each filter.
        row_counts: The lengths of some prefixes of the series, for each of which some particles are
            drawn. The last is the length of the whole series.
    """
    marks, filters, particles = shape
    *fewer_rows, all_rows = row_counts
    searches = min(max(1, particles // _PARTICLES_FOR_A_SEARCH), _MOST_SEARCHES)
    counted = np.array([*[all_rows] * searches, *fewer_rows])
    is_local = (np.arange(len(counted)) > 0) & (counted == all_rows)
    centres = _START_SPREAD * is_local * rng.standard_normal((marks, filters, len(counted)))
    widths = np.where(is_local, _START_WIDTH, 1.0) * np.ones((filters, 1))
    roots = np.eye(marks)[..., None, None] * widths
    _search(loglik, centres, roots, counted, rng)

    # The searches take turns, and those for all rows get at least half of the particles.
    blind = round(_BLIND_SHARE * particles)
    for_fewer = (particles - blind) // 2 if fewer_rows else 0
    for_all = np.resize(np.arange(searches), particles - blind - for_fewer)
    owners = np.append(for_all, np.resize(np.arange(searches, len(counted)), for_fewer))
    noise = rng.standard_normal((marks, filters, len(owners)))
    noise /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, noise.shape[1:]) / _DEGREES_OF_FREEDOM)
    guided = centres[..., owners] + (roots[..., owners] * noise).sum(axis=1)
    z = np.concatenate([guided, rng.standard_normal((marks, filters, blind))], axis=2)

    log_prior = -((z**2).sum(axis=0) + marks * math.log(2 * math.pi)) / 2
    log_proposal = log_prior + (math.log(blind / particles) if blind else -math.inf)
    for k, count in zip(*np.unique(owners, return_counts=True), strict=True):
        density = _log_student(z, centres[..., [k]], roots[..., [k]])
        log_proposal = np.logaddexp(log_proposal, math.log(count / particles) + density)
    squares = (triangles.solve(roots[..., :1], z - centres[..., :1]) ** 2).sum(axis=0)
    return Effects(z, log_prior - log_proposal, squares > _FAR * (marks + 2))


def _search(
    loglik: LogLikelihood,
    centres: np.ndarray,
    roots: np.ndarray,
    counted: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Move each search's normal law to a mode of z given the rows that it counts.

    The laws are given by their means and the Cholesky roots of their covariances, and the last two
    axes of both are the filter and its search. They are changed in place.
    """
    marks = len(centres)
    trials = _TRIALS_FOR_A_MARK * marks
    elite = round(_ELITE * trials)
    filters, searches = np.indices(centres.shape[1:]).reshape(2, -1)
    for _ in range(_MOST_ROUNDS):
        noise = rng.standard_normal((marks, len(filters), trials))
        offsets = (roots[:, :, filters, searches, None] * noise).sum(axis=1)
        z = centres[:, filters, searches, None] + offsets
        logs = loglik(z, filters, counted[searches]) + (noise**2 - z**2).sum(axis=0) / 2
        logs = np.maximum(logs, _IMPOSSIBLE)
        weights = _clipped(logs, elite)

        # Taken about the old mean, the covariance cannot collapse while the mean is still moving.
        covariance = np.einsum("isn,jsn->ijs", weights * offsets, offsets)
        roots[:, :, filters, searches] = triangles.cholesky(_INFLATION * covariance, least=1e-20)
        centres[:, filters, searches] += (weights * offsets).sum(axis=2)

        unclipped = np.exp(logs - logs.max(axis=1, keepdims=True))
        goes_on = unclipped.sum(axis=1) ** 2 < elite * (unclipped**2).sum(axis=1)
        filters, searches = filters[goes_on], searches[goes_on]
        if not len(filters):
            return


def _clipped(logs: np.ndarray, elite: int) -> np.ndarray:
    """Return weights that add up to 1 in each row, and of which the `elite` greatest are equal."""
    ceiling = np.partition(logs, -elite, axis=1)[:, [-elite]]
    weights = np.exp(np.minimum(logs - ceiling, 0))
    # If only a few trials are possible at all, the others keep the law from collapsing onto them.
    weights = np.where(ceiling == _IMPOSSIBLE, 0.02 + (logs > _IMPOSSIBLE), weights)
    return weights / weights.sum(axis=1, keepdims=True)


def _log_student(z: np.ndarray, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return the log density of a multivariate Student's t law."""
    marks, freedom = len(z), _DEGREES_OF_FREEDOM
    squares = (triangles.solve(root, z - centre) ** 2).sum(axis=0)
    height = special.gammaln((freedom + marks) / 2) - special.gammaln(freedom / 2)
    height -= marks / 2 * math.log(freedom * math.pi) + triangles.log_determinant(root)
    return height - (freedom + marks) / 2 * np.log1p(squares / freedom)
