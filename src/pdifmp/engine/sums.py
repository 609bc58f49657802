"""The rates of a network as the leaves of a binary tree of sums.

Changing one rate, and picking a kind in proportion to the rates, then both take logarithmic time.
Entry 1 is the root, and entry n is the sum of entries 2n and 2n + 1. A sum is always worked out
anew from those two, so rounding errors do not pile up.
"""

from pdifmp.compiler.graph import Node, where
from pdifmp.engine.path import Path


def _leaves(path: Path) -> int:
    return len(path.sums) // 2


def _add_children(path: Path, entry: Node) -> None:
    path.code.set(path.sums[entry], path.sums[entry << 1] + path.sums[(entry << 1) + 1])


def add_all(path: Path) -> None:
    """Work out every sum of the tree."""
    for k in path.code.each(_leaves(path) - 1):
        _add_children(path, _leaves(path) - 1 - k)


def add_above(path: Path, kind: Node) -> None:
    """Work out the sums that contain the rate of this kind."""
    for level in range(1, _leaves(path).bit_length()):
        _add_children(path, (kind + _leaves(path)) >> level)


def total(path: Path) -> Node:
    """Return the sum of all rates."""
    return path.sums[1]


def kind_at(path: Path, level: Node) -> Node:
    """Return the first kind whose cumulative rate reaches the level. Its own rate is above 0."""
    code = path.code
    entry, rest = code.variable(1, varying=True), code.variable(level, varying=True)
    for _ in code.each(_leaves(path).bit_length() - 1):
        left, right = code.let(path.sums[entry << 1], path.sums[(entry << 1) + 1])
        goes_right = (rest > left) & (right > 0)
        child = (entry << 1) + where(goes_right, 1, 0)
        code.set([entry, rest], [child, where(goes_right, rest - left, rest)])
    return entry - _leaves(path)
