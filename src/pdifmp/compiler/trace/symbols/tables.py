"""Look-ups in arrays at a symbolic index, with searching and linear interpolation.

Entries that are constants or parameters stay data, so new values for them compile nothing.
"""

import math
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node, greatest, least, real, to_integer, where
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.context import current, fail_unless
from pdifmp.compiler.trace.symbols.numbers import Number, Types, are_whole, types_of, value

_LONGEST_CHOICE = 4  # a table up to this length is read faster by comparisons


def has_symbols(array: np.ndarray) -> bool:
    return array.dtype == object and Number in map(type, array.flat)


def offsets_of(array: np.ndarray) -> np.ndarray | None:
    """Return each entry's place in the data, if all are constants or all are shared parameters."""
    if not has_symbols(array):
        return current.get().table(array) + np.arange(array.size).reshape(array.shape)
    if all(type(x) is Number and x.node.op == Op.DATUM for x in array.flat):
        return np.array([x.node.detail for x in array.flat]).reshape(array.shape)
    return None


def position(index: Any, length: int) -> Node:
    """Return an index counted from 0. One that is out of range fails the path, and is clamped."""
    if not are_whole(types_of(index)):
        raise TypeError("a float cannot be an index; write int(x)")
    if not length:
        raise IndexError("it is empty")
    k = value(index)
    fail_unless((k >= -length) & (k < length))
    return least(greatest(where(k < 0, k + length, k), 0.0), length - 1.0)


def entry(row: np.ndarray, k: Node) -> Node:
    """Return `row[k]`, for a real or an integer k that is known to be a valid index."""
    offsets = offsets_of(row) if len(row) > _LONGEST_CHOICE else None
    if offsets is not None and len(strides := np.unique(np.diff(offsets))) == 1:
        k = to_integer(k) if k.dtype == graph.REAL else k
        return graph.lookup(k * int(strides[0]) + int(offsets[0]))
    current.get().spend(len(row))
    values = [*map(value, row)]
    if len(row) > _LONGEST_CHOICE:
        return graph.pick(to_integer(k) if k.dtype == graph.REAL else k, graph.vector(values))
    return graph.pick_by_comparing(k, values)


def pick(rows: np.ndarray, k: Node, types: Types) -> np.ndarray:
    """Return `rows[..., k]` as an array of objects."""
    result = np.empty(rows.shape[:-1], object)
    for at in np.ndindex(result.shape):
        result[at] = Number(entry(rows[at], k), types)
    return result


def rank(points: np.ndarray, x: Node, side: str, is_smooth: bool = False) -> Node:
    """Return `np.searchsorted` for one number as an integer node, by bisection."""
    found = graph.as_node(0)
    for level in reversed(range(len(points).bit_length())):
        further = least(found + 2**level, len(points))
        point = entry(points, further - 1)
        is_before = x < point if side == "right" else x <= point
        found = where(graph.smooth(is_before) if is_smooth else is_before, found, further)
    return found


def interval(points: np.ndarray, x: Node, is_smooth: bool = True) -> Node:
    """Return the k for which points[k] ≤ x < points[k + 1], or else the first or the last."""
    return least(greatest(rank(points, x, "right", is_smooth) - 1, 0), len(points) - 2)


def interpolate(x: Node, xp: np.ndarray, fp: np.ndarray) -> Node:
    """Return `np.interp` for one number, and at least two points that do not decrease."""
    n = len(xp)
    inner = least(value(xp[-1]), greatest(value(xp[0]), x))
    if step := _even_step(xp):  # which needs no search
        steps = (inner - float(xp[0])) * (1 / step)
        before = least(greatest(graph.smooth(real(Op.FLOOR, steps)), 0.0), n - 2.0)
        k, share = to_integer(before), steps - before
    else:
        has_steps = not has_symbols(xp) and (np.diff(xp) == 0).any()
        k = interval(xp, inner, is_smooth=not has_steps)
        start, width = entry(xp, k), entry(xp, k + 1) - entry(xp, k)
        share = where(width > 0, (inner - start) / width, 1.0)
    return entry(fp, k) + share * (entry(fp, k + 1) - entry(fp, k))


def _even_step(points: np.ndarray) -> float | None:
    """Return the points' spacing if they are equally spaced constants, or else None."""
    if has_symbols(points):
        return None
    points = points.astype(float)
    step = float(points[-1] - points[0]) / (len(points) - 1)
    deviation = abs(points - points[0] - step * np.arange(len(points))).max()
    return step if deviation <= 4 * math.ulp(abs(points).max()) else None
