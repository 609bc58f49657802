"""Matrix products. With a matrix of parameters or constants, each entry is one node."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node
from pdifmp.compiler.trace.context import current
from pdifmp.compiler.trace.symbols import tables
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import NUMPY_FLOAT, Number, value

Product = Callable[[np.ndarray], Node]  # the product of a matrix's row with one given vector


def matrix_product(a: Array, b: Array) -> Any:
    """Return `a @ b` as an array of objects."""
    if 0 in (a.ndim, b.ndim) or a.shape[-1] != b.shape[max(0, b.ndim - 2)]:
        raise ValueError(f"@ cannot multiply the shapes {a.shape} and {b.shape}")
    if max(a.ndim, b.ndim) <= 2:
        if (found := _rows_of(a)) is not None:
            return _row_by_row(*found, b.items)
        if (found := _rows_of(b)) is not None:
            return _row_by_row(found[0].T, found[1], a.items.T).T
    if (a.ndim, b.ndim) == (2, 1) and (zeros := _zeros_in(a)).any():
        terms = (row[kept] * b.items[kept] for row, kept in zip(a.items, ~zeros, strict=True))
        return np.array([sum(row, np.float64(0)) for row in terms], object)
    current.get().expect(2 * a.size * b.size // a.shape[-1])
    return np.matmul(a.items.astype(object), b.items.astype(object))


def _zeros_in(matrix: Array) -> np.ndarray:
    """Return where a matrix has the symbolic 0, with which `sde.diffusion` fills its gaps."""
    return np.vectorize(lambda x: type(x) is Number and x.node is graph.ZERO, [bool])(matrix.items)


def _rows_of(matrix: Array) -> tuple[np.ndarray, Callable[[Sequence[Node]], Product]] | None:
    """Return a matrix's constants or offsets in the data, and how to multiply by a row of them."""
    if not matrix.is_symbolic:
        return matrix.items.astype(float), _with_constants
    offsets = tables.offsets_of(matrix.items) if matrix.offsets is None else matrix.offsets
    return None if offsets is None else (offsets, _with_parameters)


def _row_by_row(
    rows: np.ndarray, product_with: Callable[[Sequence[Node]], Product], other: np.ndarray
) -> np.ndarray:
    result = np.empty(rows.shape[:-1] + other.shape[1:], object)
    current.get().expect(result.size)
    for column in np.ndindex(other.shape[1:]):
        product = product_with([value(x) for x in other[:, *column]])
        for row in np.ndindex(rows.shape[:-1]):
            result[row + column] = Number(product(rows[row]), NUMPY_FLOAT)
    return result


def _with_constants(values: Sequence[Node]) -> Product:
    """Return the function that multiplies the vector by a row of constants, skipping zeros."""

    @cache
    def vector_of(is_used: bytes) -> Node:
        return graph.vector(x for x, used in zip(values, is_used, strict=True) if used)

    def product(row: np.ndarray) -> Node:
        is_used = row != 0
        first = current.get().table(row[is_used])
        return graph.dot(range(first, first + is_used.sum()), vector_of(is_used.tobytes()))

    return product


def _with_parameters(values: Sequence[Node]) -> Product:
    """Return the function that multiplies the vector by the data at a row of offsets."""
    vector = graph.vector(values)

    def product(offsets: np.ndarray) -> Node:
        steps = np.diff(offsets)
        if len(steps) and steps[0] > 0 and (steps == steps[0]).all():
            return graph.dot(range(offsets[0], offsets[-1] + 1, steps[0]), vector)
        return graph.dot_by_terms(offsets.tolist(), values)

    return product
