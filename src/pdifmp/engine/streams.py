"""Random bits, and their way to uniform and normal numbers.

Every stream has a key, derived from the seed, the path's index and the stream's purpose. The
Wiener increments, which are most of the work, come from an SFC64 generator for each path. All
else is read by position from a SplitMix64 sequence, so no draw can shift another.
"""

import math
from collections.abc import Sequence

from pdifmp.compiler.codegen.elementary import log_of_normal, sincos
from pdifmp.compiler.graph import Node, bits_of, from_bits, sqrt, where

INCREMENTS, PROPOSALS, FORCED, TIMED = range(4)  # a path's streams
# Positions in a proposal's stream. From MARKS on they are keys of substreams.
WAIT, DECISION, MARKS, W_AT, W_BEFORE, CROSSING, PASSAGE, W_AT_BOUNDARY, NEXT_STRETCH = range(9)

LARGEST_EXPONENTIAL = 37.0  # 53 ln 2, rounded up

_GOLDEN = 0x9E3779B97F4A7C15
_MIX = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_ONE = 0x3FF0000000000000


def draw(key: Node, *positions: Node | int) -> Node:
    """The SplitMix64 output at a position. It also serves as the key of a substream."""
    for position in positions:
        key = key + _GOLDEN * (position + 1)
        key = (key ^ (key >> 30)) * _MIX[0]
        key = (key ^ (key >> 27)) * _MIX[1]
        key = key ^ (key >> 31)
    return key


def skip(key: Node, count: Node) -> Node:
    """Return the key of the same SplitMix64 sequence without its first `count` outputs."""
    return key + _GOLDEN * count


def sfc64(state: Sequence[Node], count: Node) -> tuple[Node, list[Node]]:
    """The generator's output and its next state. The count rises by one with each call."""
    a, b, c = state
    bits = a + b + count
    return bits, [b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits]


def uniform(bits: Node) -> Node:
    """The midpoint of one of 2^52 equal parts of (0, 1): never 0 or 1."""
    return from_bits((bits >> 12) | _ONE) - (1 - 2.0**-53)


def exponential(bits: Node) -> Node:
    return -log_of_normal(uniform(bits))


def squared_radius(bits: Node) -> Node:
    """Of a pair of normal numbers."""
    return -2 * log_of_normal(uniform(bits))


def normal_pair(square: Node, bits: Node) -> tuple[Node, Node]:
    """Box–Muller. The angle covers a quarter circle; two spare bits mirror it onto the rest."""
    radius = from_bits(bits_of(sqrt(square)) | (bits << 63))
    sine, cosine = sincos((uniform(bits) - 0.5) * (math.pi / 2))
    swap = (bits & 2).ne(0)
    return radius * where(swap, sine, cosine), radius * where(swap, cosine, sine)


def normal(key: Node, position: Node | int) -> Node:
    return normal_pair(squared_radius(draw(key, 2 * position)), draw(key, 2 * position + 1))[0]
