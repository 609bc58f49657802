"""Random bits, and their conversion to uniform, exponential and normal numbers.

Every stream has a key, which is derived from the seed, the path's index and the stream's purpose.
The Wiener increments are most of the work, and come from an SFC64 generator for each path.
Everything else is read by position from a SplitMix64 sequence, as from a counter-based generator.
So no draw can shift another, and numbers can be drawn in any order.
"""

import math
from collections.abc import Sequence

from pdifmp.compiler.codegen.elementary import log_of_normal, sincos
from pdifmp.compiler.graph import Node, bits_of, from_bits, sqrt, where

INCREMENTS, PROPOSALS, FORCED, TIMED, AREAS = range(5)  # a path's streams
# Positions in a proposal's stream. From MARKS on they are keys of substreams.
WAIT, DECISION, MARKS, W_AT, W_BEFORE, CROSSING, PASSAGE, W_AT_BOUNDARY = range(8)
NEXT_STRETCH, AREA = 8, 9

LARGEST_EXPONENTIAL = 37.0  # 53 ln 2, rounded up

_GOLDEN = 0x9E3779B97F4A7C15
_MIX = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_ONE = 0x3FF0000000000000


def draw(key: Node, *positions: Node | int) -> Node:
    """Return the SplitMix64 output at a position. It may serve as the key of a substream."""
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
    """Return the generator's output and its next state. `count` must rise by one with each call."""
    a, b, c = state
    bits = a + b + count
    return bits, [b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits]


def uniform(bits: Node) -> Node:
    """Return the midpoint of one of 2^52 equal parts of (0, 1), which is never 0 or 1."""
    return from_bits((bits >> 12) | _ONE) - (1 - 2.0**-53)


def exponential(bits: Node) -> Node:
    """Return an Exp(1) number, by inversion."""
    return -log_of_normal(uniform(bits))


def squared_radius(bits: Node) -> Node:
    """Return the sum of the squares of two standard normal numbers."""
    return -2 * log_of_normal(uniform(bits))


def normal_pair(square: Node, bits: Node) -> tuple[Node, Node]:
    """Return two standard normal numbers with this squared radius, by the Box–Muller method.

    The angle covers only a quarter circle, where sine and cosine are cheap. Two spare bits mirror
    it onto the rest.
    """
    radius = from_bits(bits_of(sqrt(square)) | (bits << 63))
    sine, cosine = sincos((uniform(bits) - 0.5) * (math.pi / 2))
    swap = (bits & 2).ne(0)
    return radius * where(swap, sine, cosine), radius * where(swap, cosine, sine)


def normal(key: Node, position: Node | int) -> Node:
    """Return the standard normal number at a position of a stream."""
    return normal_pair(squared_radius(draw(key, 2 * position)), draw(key, 2 * position + 1))[0]
