"""Arrays that are indexed or multiplied by symbolic numbers. Their entries stay data."""

import math
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node, greatest, least, real, to_integer, where
from pdifmp.compiler.trace.context import current
from pdifmp.compiler.trace.numbers import Number, choose, is_whole, value

_LONGEST_CHOICE = 4  # a table up to this length is read faster by comparisons


def has_symbols(array: np.ndarray) -> bool:
    return array.dtype == object and Number in set(map(type, array.flat))


def offsets_of(array: np.ndarray) -> np.ndarray | None:
    """Where each entry is in the data, if all are constants or all are shared parameters."""
    if not has_symbols(array):
        return current.get().table(array) + np.arange(array.size).reshape(array.shape)
    if all(type(x) is Number and x.node.op == "datum" for x in array.flat):
        return np.array([x.node.detail for x in array.flat]).reshape(array.shape)
    return None


def _position(index: Any, length: int) -> Node:
    """Counted from 0. An index that is out of range is a failure, and meanwhile reads an end."""
    if not is_whole(index):
        raise TypeError("a float cannot be an index; write int(x)")
    k = value(index)
    current.get().route.failed |= ~((k >= -length) & (k < length))
    return least(greatest(where(k < 0, k + length, k), 0.0), length - 1.0)


def pick(array: np.ndarray, index: Number, axis: int = 0) -> np.ndarray:
    """`array.take(index, axis)`, as an array of objects."""
    rows = np.moveaxis(np.asarray(array), axis, -1)
    length, whole = rows.shape[-1], all(map(is_whole, rows.flat))
    k = _position(index, length)
    offsets = offsets_of(rows) if length > _LONGEST_CHOICE else None
    result = np.empty(rows.shape[:-1], object)
    for at in np.ndindex(result.shape):
        if offsets is not None and len(strides := np.unique(np.diff(offsets[at]))) == 1:
            offset = to_integer(k) * int(strides[0]) + int(offsets[at][0])
            result[at] = Number(graph.lookup(offset), whole)
        else:
            result[at] = rows[at][0]
            for j in range(1, length):
                result[at] = choose(Number(k.eq(j)), rows[at][j], result[at])
    return result


def put(array: np.ndarray, index: Number, new: Any) -> None:
    """`array[index] = new`."""
    k = _position(index, len(array))
    for j in range(len(array)):
        array[j] = np.frompyfunc(lambda a, b, j=j: choose(Number(k.eq(j)), a, b), 2, 1)(
            new, array[j]
        )


def rank(points: np.ndarray, x: Any, side: str) -> Number:
    """`np.searchsorted` for one number, by bisection."""
    found, at = graph.as_node(0), value(x)
    for level in reversed(range(len(points).bit_length())):
        further = least(found + 2**level, len(points))
        point = _entry(points, further - 1).node
        found = where(point <= at if side == "right" else point < at, further, found)
    return Number(graph.to_real(found), whole=True)


def _entry(array: np.ndarray, k: Node) -> Any:
    """For an integer that is a valid index by construction."""
    offsets = offsets_of(array)
    if offsets is not None and (np.diff(offsets) == 1).all():
        return Number(graph.lookup(k + int(offsets[0])))
    found = value(array[0])
    for j in range(1, len(array)):
        found = where(k.eq(j), value(array[j]), found)
    return Number(found)


def interpolate(x: Any, xp: np.ndarray, fp: np.ndarray, left: Any, right: Any) -> Any:
    """`np.interp` for one number."""
    if xp.ndim != 1 or xp.shape != fp.shape or not len(xp):
        raise ValueError("np.interp needs xp and fp of one length")
    n, fixed = len(xp), not has_symbols(xp)
    if fixed and (np.diff(xp) < 0).any():
        raise ValueError("np.interp needs an xp that increases")
    result = fp[0]
    if n > 1:
        inner = least(value(xp[-1]), greatest(value(xp[0]), value(x)))
        step = (xp[-1] - xp[0]) / (n - 1)
        if fixed and step > 0 and abs(xp - xp[0] - step * np.arange(n)).max() <= 4 * _ulp(xp):
            position = (inner - xp[0]) * (1 / step)  # even spacing needs no search
            before = least(greatest(real("floor", position), 0.0), n - 2.0)
            k, share = to_integer(before), Number(position - before)
        else:
            k = least(greatest(to_integer(rank(xp, Number(inner), "right").node) - 1, 0), n - 2)
            start, width = _entry(xp, k), _entry(xp, k + 1) - _entry(xp, k)
            share = choose(width > 0, Number((inner - start.node) / width.node), 1.0)
        result = _entry(fp, k) + share * (_entry(fp, k + 1) - _entry(fp, k))
    if left is not None:
        result = choose(x < xp[0], left, result)
    return result if right is None else choose(x > xp[-1], right, result)


def _ulp(points: np.ndarray) -> float:
    return math.ulp(abs(points).max())


def matrix_product(a: np.ndarray, b: np.ndarray) -> Any:
    """`a @ b`. The zeros of a constant matrix vanish."""
    if 0 in (a.ndim, b.ndim) or a.shape[-1] != b.shape[max(0, b.ndim - 2)]:
        raise ValueError(f"@ cannot multiply the shapes {a.shape} and {b.shape}")
    if max(a.ndim, b.ndim) <= 2:
        for matrix, other, swap in ((a, b, False), (b.T, a.T, True)):
            if (offsets := offsets_of(matrix)) is not None:
                used = np.full(matrix.shape, True) if has_symbols(matrix) else matrix != 0
                result = _dots(offsets, used, other)
                return (result.T if swap else result)[()]
    current.get().expect(2 * a.size * b.size // a.shape[-1])
    return np.matmul(a.astype(object), b.astype(object))


def _dots(offsets: np.ndarray, used: np.ndarray, other: np.ndarray) -> np.ndarray:
    current.get().spend(used.sum() * other[0].size // 4)  # these terms are that much cheaper
    result = np.empty(offsets.shape[:-1] + other.shape[1:], object)
    for column in np.ndindex(other.shape[1:]):
        values = [value(x) for x in other[:, *column]]
        for row in np.ndindex(offsets.shape[:-1]):
            terms = np.flatnonzero(used[row]).tolist()
            product = graph.dot(offsets[row][terms].tolist(), [values[k] for k in terms])
            result[row + column] = Number(product)
    return result
