"""Rare jumps, which half of the particles are made to try.

At a rate of 0.004 hardly any blind particle jumps, and two filters agree because both miss it. So
the particles come in pairs with a common parent. One of a pair gets a threshold that is small
enough for a jump, and the other a larger one (see runtime/steering.py). Their weights make up for
that exactly, whatever the rate then turns out to be. A second jump is rarer still, so some of the
forced particles are made to try that too.

A threshold E is handled as its level 1 − exp(−E), which is uniform. A path jumps if that is below
its probability of a jump.

A rare kind of jump may also hide among frequent ones. It is forced in the same way, by the uniform
numbers that pick the kinds.
"""

import math

import numpy as np
from numpy.random import Generator

from pdifmp.inference.data.kernel import Particles
from pdifmp.inference.problem import Problem
from pdifmp.inference.smc.resampling import MARGIN, picked
from pdifmp.runtime.legs import Legs

_RARE = 0.5  # a jump of this probability needs no help
_TWICE = 1 / 4  # of the pairs, which try a second jump too. More would leave few for a single one
_HIDDEN = 0.01  # a kind needs help if fewer of the particles that jump would meet it
# A rate that varies along the leg may grow far beyond its value at the start. The forced levels are
# then spread on a log scale, from this least probability up to one that blind particles often meet.
_LEAST_CHANCE, _OFTEN_MET = 1e-6, 1 / 16
_LEAST_SHARE = 1e-12  # of a kind among the jumps. A longer scale would leave few for each decade
_SELDOM = 4  # standard deviations, by which the number of jumps hardly ever passes its mean
# Their multiples fill (0, 1) evenly in any stretch of particles, and together they fill the square.
_GOLDEN, _SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1


def force(problem: Problem, legs: Legs, params: np.ndarray, rng: Generator) -> list[np.ndarray]:
    """Choose what decides the jumps of the leg under way. Returns the logs of the weights' factors.

    If no jump is rare, all is left to chance, and there is no factor.
    """
    rates = problem.rates(legs.t, Particles(legs.y, legs.v, params))
    hazards, rarest = ((legs.goal - legs.t) * rate for rate in rates)
    varies, factors = problem.has_varying_rates, []
    is_rare = (hazards < -math.log1p(-_RARE)) & ((hazards > 0) | varies) & ~legs.has_stopped
    is_valid = (hazards > 0) & (hazards < math.inf) & ~legs.has_stopped
    is_hidden = is_valid & (rarest < _HIDDEN * np.minimum(hazards, 1))

    if is_rare.any():
        is_forced, shares = _lots(np.zeros(len(hazards), bool), len(params), _GOLDEN, rng)
        chances = np.where(is_rare, -np.expm1(-hazards.clip(0)), _RARE)
        first, spacing = _thresholds(is_forced, shares, chances, varies)

        is_twice, odds = _some_pairs(len(hazards) // 2, len(params), rng)
        chances = -np.expm1(-(hazards - first).clip(0))
        varies |= any(legs.translation.process.stale_rates)  # as the first jump may change them
        second, more = _thresholds(is_twice, rng.random(len(hazards)), chances, varies)
        has_second = is_forced & is_rare & (chances < _TWICE)
        legs.give_thresholds(np.array([first, np.where(has_second, second, 0.0)]), rng)
        factors.append(np.log(2 * spacing * np.where(has_second, more / odds, 1)))
        is_hidden &= is_forced | ~is_rare

    if is_hidden.any():
        is_forced, shares = _lots(is_rare, len(params), _SILVER, rng)
        jumps = np.ceil(1 + hazards + _SELDOM * np.sqrt(hazards))  # any of which may be the one
        floor = _OFTEN_MET / jumps
        below, spacing = _on_a_log_scale(shares, (rarest / hazards).clip(_LEAST_SHARE), floor)
        above = np.where(is_forced, np.floor(jumps * rng.random(len(jumps))), jumps)
        legs.give_kinds(*np.where(is_hidden, [floor, above, below * is_forced], 0.0))
        logs = np.log(2 * np.where(is_forced, jumps * spacing, 1)) + above * np.log1p(-floor)
        factors.append(np.where(is_hidden, logs, 0.0))
    return factors


def _lots(
    by_pairs: np.ndarray, filters: int, step: float, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Pick every other particle, or every other pair, and give each an evenly spread number."""
    places = np.arange(len(by_pairs) // filters)
    # Which of two is picked must be left to chance, as they may have different parents.
    turns = (places >> by_pairs.reshape(filters, -1)) + rng.integers(2, size=(filters, 1))
    shares = (rng.random((filters, 1)) + step * (places >> 1)).ravel()
    return (turns & 1).astype(bool).ravel(), shares - np.floor(shares)


def _some_pairs(count: int, filters: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pick pairs to try a second jump. Also returns the probability of each particle's lot."""
    pairs = count // filters
    share = round(_TWICE * pairs) / pairs or _TWICE  # a whole number of them adds no noise
    is_picked = picked(share, count, pairs, rng).repeat(2)
    return is_picked, np.where(is_picked, share, 1 - share)


def _thresholds(
    is_forced: np.ndarray, shares: np.ndarray, chances: np.ndarray, varies: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Turn uniform numbers into thresholds, which are small where a jump is forced.

    Returns them, and the reciprocal of their levels' density.
    """
    edge = np.maximum(chances, _OFTEN_MET * varies)
    below, spacing = edge * shares, edge
    if varies:
        least = np.where(chances < _RARE, np.maximum(chances, _LEAST_CHANCE), 1.0)
        below, spacing = _on_a_log_scale(shares, least, edge)
    levels = np.where(is_forced, below, edge + (1 - edge) * shares)
    return -np.log1p(-levels), np.where(is_forced, spacing, 1 - edge)


def _on_a_log_scale(
    shares: np.ndarray, least: np.ndarray, edge: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Spread uniform numbers from 0 to the edge, on a scale that is logarithmic above `least`.

    Returns them, and the reciprocal of their density.
    """
    reach = np.log1p(edge / least)
    levels = least * np.expm1(reach * shares)
    return levels, reach * (levels + least)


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
