"""The look ahead for random effects, which no single row decides.

A timer that fires once can draw a random effect from its marks, such as a subject's rate of
elimination. The likelihood of a series is then an integral over those marks, and precise data leave
only small regions of them. A search finds such a region by a few rounds of adaptive importance
sampling with clipped weights (Koblents and Míguez, arXiv 1208.5600). A filter then draws its
particles from a mixture of the prior and one Student's t law for each of its searches. The searches
only choose that proposal, so the estimate of the likelihood stays unbiased.

One search settles on one mode. So only a filter's first search starts from the prior, and the
others start at random places, many of them far out. The more particles a filter has, the more
searches it makes. Two filters that miss a mode would agree, so a few are first tried for modes.

If the model has other randomness, a particle's likelihood is itself noisy, and the more so the more
rows it covers. The search then looks only as far ahead as that noise allows.

The marks are written as standard normal z, in the shape (marks, filters or searches, draws).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from pdifmp.inference.smc import defence, triangles
from pdifmp.inference.smc.resampling import IMPOSSIBLE

# From z, and for each search its filter and the number of rows that count, to the log likelihood.
Trials = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_PARTICLES_FOR_A_SEARCH, _MOST_SEARCHES = 32, 256  # every particle is weighed against every search
_FOR_MODES, _TRIED = 8, 8  # searches, which seldom all miss a mode; and filters that try so many
_FAR = 12.0  # a squared distance in standard units, for each mark, at which a mode is another one
_BEARABLE_LOSS = 0.02  # the share of the likelihood in other modes
_PREFIXES = 24  # of a series, at most, that get a search for the sake of their filtered state
_START_SPREAD, _START_WIDTH = 2.0, 0.4  # of the later searches' starts, and about each of them
_TRIALS_FOR_A_MARK, _MOST_ROUNDS = 24, 24  # a round narrows a law by a factor of about 3
_ELITE = 1 / 5  # the share of a round's trials that get the same, greatest weight
_INFLATION = 1.3  # of a fitted covariance, which a few trials tend to make too small
_DEGREES_OF_FREEDOM = 8  # for tails that are heavier than the target's
_LEAST_WEIGHT, _LEAST_VARIANCE = 0.02, 1e-20  # these two keep a law from collapsing


def horizon(loglik: Trials, marks: int, filters: int, rows: int, rng: Generator) -> int:
    """Return how many rows to look ahead, by doubling them for as long as most searches settle.

    Where they first fail, even half as many rows leave much noise. So the result is a quarter.
    """
    counted = marks
    while counted < rows:
        counted *= 2
        laws = _search(loglik, marks, filters, np.array([min(counted, rows)]), rng)
        if laws.unsettled > filters / 2:
            return max(marks, counted // 4)
    return rows


def draw(
    loglik: Trials, shape: tuple[int, int, int], rows: int, is_for_every_row: bool, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Search for the random effects that suit the first so many rows, and draw the particles there.

    Args:
        shape: The numbers of marks, of filters, and of particles in each filter.
        is_for_every_row: Whether to draw some of the particles for fewer rows.

    Returns z with a column for each particle, and the logs of the factors for their weights.
    """
    marks, filters, particles = shape
    fewer_rows = np.unique(np.geomspace(1, rows, _PREFIXES).round().astype(int))[:-1]
    searches = min(max(1, particles // _PARTICLES_FOR_A_SEARCH), _MOST_SEARCHES)
    if searches < _FOR_MODES and _has_modes(loglik, marks, min(filters, _TRIED), rows, rng):
        searches = _FOR_MODES
    counted = np.array([*[rows] * searches, *(fewer_rows if is_for_every_row else ())])
    centres, roots, *_ = _search(loglik, marks, filters, counted, rng)

    # The searches take turns, and those for all the rows get at least half of the particles.
    for_fewer = particles // 2 if len(counted) > searches else 0
    for_all = np.resize(np.arange(searches), particles - for_fewer)
    owners = np.append(for_all, np.resize(np.arange(searches, len(counted)), for_fewer))
    noise = rng.standard_normal(shape)
    spreads = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, shape[1:]))
    guided = centres[..., owners] + (roots[..., owners] * noise).sum(axis=1) * spreads
    z = np.where(defence.unguided(noise[0].size, particles, rng).reshape(shape[1:]), noise, guided)

    log_proposal = np.full(shape[1:], -math.inf)
    for k, count in zip(*np.unique(owners, return_counts=True), strict=True):
        density = _log_student(z, centres[..., [k]], roots[..., [k]])
        log_proposal = np.logaddexp(log_proposal, math.log(count / particles) + density)
    log_ratio = log_proposal + ((z**2).sum(axis=0) + marks * math.log(2 * math.pi)) / 2
    return z.reshape(marks, -1), defence.corrections(log_ratio, particles)


class _Laws(NamedTuple):
    """The normal laws that some searches end with. The last two axes are the filter and search."""

    centres: np.ndarray
    roots: np.ndarray  # of the covariances
    log_masses: np.ndarray  # of the likelihood under each, roughly
    unsettled: int  # how many of the searches ran out of rounds


def _has_modes(loglik: Trials, marks: int, filters: int, rows: int, rng: Generator) -> bool:
    """Return whether searches from random starts find weight where the first does not reach."""
    centres, roots, log_masses, _ = _search(loglik, marks, filters, np.full(_FOR_MODES, rows), rng)
    squares = (triangles.solve(roots[..., :1], centres - centres[..., :1]) ** 2).sum(axis=0)
    shares = special.softmax(log_masses, axis=1) * (squares > _FAR * (marks + 2))
    return bool(shares.sum(axis=1).mean() > _BEARABLE_LOSS)


def _search(loglik: Trials, marks: int, count: int, counted: np.ndarray, rng: Generator) -> _Laws:
    """For `count` filters, move each search's law to a mode of z given the rows that it counts."""
    is_local = (np.arange(len(counted)) > 0) & (counted == counted[0]) & np.ones((count, 1), bool)
    centres = _START_SPREAD * is_local * rng.standard_normal((marks, *is_local.shape))
    roots = np.eye(marks)[..., None, None] * np.where(is_local, _START_WIDTH, 1.0)
    log_masses = np.empty(is_local.shape)
    trials = _TRIALS_FOR_A_MARK * marks
    elite = round(_ELITE * trials)
    filters, searches = np.indices(centres.shape[1:]).reshape(2, -1)
    for _ in range(_MOST_ROUNDS):
        noise = rng.standard_normal((marks, len(filters), trials))
        offsets = (roots[:, :, filters, searches, None] * noise).sum(axis=1)
        z = centres[:, filters, searches, None] + offsets
        logs = loglik(z, filters, counted[searches]) + (noise**2 - z**2).sum(axis=0) / 2
        logs = np.maximum(logs, IMPOSSIBLE)
        weights = _clipped(logs, elite)
        log_volumes = triangles.log_determinant(roots[:, :, filters, searches])
        log_masses[filters, searches] = logs.max(axis=1) + log_volumes

        # Taken about the old mean, the covariance cannot collapse while the mean is still moving.
        covariance = np.einsum("isn,jsn->ijs", weights * offsets, offsets)
        roots[:, :, filters, searches] = triangles.cholesky(
            _INFLATION * covariance, _LEAST_VARIANCE
        )
        centres[:, filters, searches] += (weights * offsets).sum(axis=2)

        unclipped = np.exp(logs - logs.max(axis=1, keepdims=True))
        goes_on = unclipped.sum(axis=1) ** 2 < elite * (unclipped**2).sum(axis=1)
        filters, searches = filters[goes_on], searches[goes_on]
        if not len(filters):
            break
    return _Laws(centres, roots, log_masses, len(filters))


def _clipped(logs: np.ndarray, elite: int) -> np.ndarray:
    """Return weights that add up to 1 in each row, and of which the `elite` greatest are equal."""
    ceiling = np.partition(logs, -elite, axis=1)[:, [-elite]]
    weights = np.exp(np.minimum(logs - ceiling, 0))
    # If only a few trials are possible at all, the others keep the law from collapsing onto them.
    weights = np.where(ceiling == IMPOSSIBLE, _LEAST_WEIGHT + (logs > IMPOSSIBLE), weights)
    return weights / weights.sum(axis=1, keepdims=True)


def _log_student(z: np.ndarray, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return the log density of a multivariate Student's t law."""
    marks, freedom = len(z), _DEGREES_OF_FREEDOM
    squares = (triangles.solve(root, z - centre) ** 2).sum(axis=0)
    height = special.gammaln((freedom + marks) / 2) - special.gammaln(freedom / 2)
    height -= marks / 2 * math.log(freedom * math.pi) + triangles.log_determinant(root)
    return height - (freedom + marks) / 2 * np.log1p(squares / freedom)
