"""Rare jumps, which half of the particles are made to try.

At a rate of 0.004 hardly any blind particle jumps, and two filters agree because both miss it. So
the particles come in pairs with a common parent. One of a pair gets a threshold that is small
enough for a jump, and the other a larger one (see runtime/steering.py). Their weights make up for
that exactly, whatever the rate then turns out to be.

A threshold E is handled as its level 1 − exp(−E), which is uniform. A path jumps if that is below
its probability of a jump.
"""

import math

import numpy as np
from numpy.random import Generator

from pdifmp.inference.data.observation import Particles
from pdifmp.inference.problem import Problem
from pdifmp.inference.smc.resampling import MARGIN
from pdifmp.runtime.legs import Legs

_RARE = 0.5  # a jump of this probability needs no help
# A rate that varies along the leg may grow far beyond its value at the start. The forced levels are
# then spread on a log scale, from this least probability up to one that blind particles often meet.
_LEAST_CHANCE, _OFTEN_MET = 1e-6, 1 / 16
_GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples fill (0, 1) evenly, in any stretch of particles


def force(problem: Problem, legs: Legs, params: np.ndarray, rng: Generator) -> list[np.ndarray]:
    """Choose the thresholds of the leg under way, and return the logs of the weights' factors.

    If no jump is rare, the thresholds are left to chance, and there is no factor.
    """
    hazards = (legs.goal - legs.t) * problem.total_rate(legs.t, Particles(legs.y, legs.v, params))
    varies = problem.has_varying_rates
    is_rare = (hazards < -math.log1p(-_RARE)) & ((hazards > 0) | varies) & ~legs.has_stopped
    if not is_rare.any():
        return []

    # Which of a pair is forced must be left to chance, as the two may have different parents.
    places = np.arange(len(legs.y) // len(params))
    is_forced = ((places + rng.integers(2, size=(len(params), 1))) & 1).astype(bool).ravel()
    shares = (rng.random((len(params), 1)) + _GOLDEN * (places >> 1)).ravel()
    shares -= np.floor(shares)

    chances = np.where(is_rare, -np.expm1(-hazards.clip(0)), _RARE)
    edge = np.maximum(chances, _OFTEN_MET * varies)
    below, spacing = edge * shares, edge  # the spacing is the reciprocal of the level's density
    if varies:
        least = np.where(is_rare, np.maximum(chances, _LEAST_CHANCE), 1.0)
        reach = np.log1p(edge / least)
        below = least * np.expm1(reach * shares)
        spacing = reach * (below + least)
    legs.give_thresholds(-np.log1p(-np.where(is_forced, below, edge + (1 - edge) * shares)), rng)
    return [np.log(2 * np.where(is_forced, spacing, 1 - edge))]


def parents_of_pairs(weights: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Resample each row of weights into pairs, so that light particles live on.

    A jump may show only over several rows, so it must outlive its small weight. The particles are
    sorted by weight, and cut into strata that hold equal shares of the weights' square roots. Each
    stratum gives one parent, drawn by weight, whose pair carries the stratum's whole weight. So a
    filter's total does not change.

    Returns each offspring's parent among all particles, and the log of its weight over the mean.
    """
    filters, each = weights.shape
    offsets = np.arange(filters)[:, None]
    order = (weights.argsort(axis=1, kind="stable") + each * offsets).ravel()
    ordered = weights.ravel()[order].reshape(filters, each)

    def laid_end_to_end(lengths: np.ndarray) -> np.ndarray:
        """Return where the particles end, if filter k takes up the interval from k to k + 1."""
        ends = lengths.cumsum(axis=1)
        return np.append(0.0, ends / ends[:, -1:] + offsets)

    ends, pairs = laid_end_to_end(ordered), each // 2
    cuts = np.arange(filters * pairs + 1) / pairs
    edges = np.interp(cuts, laid_end_to_end(np.sqrt(ordered)), ends)
    widths = np.diff(edges)
    shifts = np.repeat(rng.uniform(MARGIN, 1 - MARGIN, filters), pairs)
    parents = order[np.searchsorted(ends[1:-1], edges[:-1] + shifts * widths, "right")]
    return parents.repeat(2), np.log(pairs * widths).repeat(2).reshape(filters, each)
