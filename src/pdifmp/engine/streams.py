"""Random bits, and their way to uniform and normal numbers.

Every stream has a key, derived from the seed, the path's index and the stream's purpose. The
Wiener increments, which are most of the work, come from an SFC64 generator for each path. All
else is read by position from a SplitMix64 sequence, so no draw can shift another.
"""

import math

import numpy as np
from numpy import uint64

from pdifmp.engine.elementary import log_of_normal, sincos
from pdifmp.engine.native import bits_of, from_bits, inline, select

INCREMENTS, PROPOSALS = range(2)

_GOLDEN = uint64(0x9E3779B97F4A7C15)
_MIX = uint64(0xBF58476D1CE4E5B9), uint64(0x94D049BB133111EB)
_ONE = np.float64(1).view(uint64)


def seed_key(seed: int) -> uint64:
    return np.random.SeedSequence(seed).generate_state(1, uint64)[0]


@inline
def draw(key: uint64, position: int) -> uint64:
    """The SplitMix64 output at `position`. It also serves as the key of a substream."""
    bits = key + _GOLDEN * uint64(position + 1)
    bits = (bits ^ (bits >> 30)) * _MIX[0]
    bits = (bits ^ (bits >> 27)) * _MIX[1]
    return bits ^ (bits >> 31)


@inline
def sfc64(a: uint64, b: uint64, c: uint64, count: uint64) -> tuple[uint64, ...]:
    """The generator's output and its next a, b, c. The count rises by one with each call."""
    bits = a + b + count
    return bits, b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits


@inline
def uniform(bits: uint64) -> float:
    """The midpoint of one of 2^52 equal parts of (0, 1): never 0 or 1."""
    return from_bits((bits >> 12) | _ONE) - (1 - 2.0**-53)


@inline
def exponential(bits: uint64) -> float:
    return -log_of_normal(uniform(bits))


@inline
def normal_pair(first: uint64, second: uint64) -> tuple[float, float]:
    """Box–Muller. The angle covers a quarter circle; two spare bits mirror it onto the rest."""
    radius = math.sqrt(2 * exponential(first))
    radius = from_bits(bits_of(radius) | (second << 63))
    sine, cosine = sincos((uniform(second) - 0.5) * (math.pi / 2))
    swap = (second & uint64(2)) != 0
    return radius * select(swap, sine, cosine), radius * select(swap, cosine, sine)


@inline
def normal(key: uint64, position: int) -> float:
    return normal_pair(draw(key, 2 * position), draw(key, 2 * position + 1))[0]
