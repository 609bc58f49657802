"""Check the shape of what a model's function returns, and read it into nested tuples of numbers.

There is a reader for each sort of function. It takes plain and symbolic results alike, and raises
`WrongShape` with a description of what it expected.
"""

from collections.abc import Iterable
from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np

from pdifmp.compiler.trace.functions import WrongShape, flat
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import Number, is_number, is_truth


def _nest(result: Any) -> Any:
    """Return a result with its lists and arrays turned into tuples."""
    if is_number(result):
        return result
    if isinstance(result, list | tuple):
        return tuple(result if _are_plainly_numbers(result) else map(_nest, result))
    if type(result).__name__ == "_Proxy":  # only plain Python can read what it stands for
        return result
    if isinstance(result, Array | np.ndarray) or hasattr(result, "to_numpy"):
        return _nest((result.items if isinstance(result, Array) else np.asarray(result)).tolist())
    if isinstance(result, Real | Decimal):
        return float(result)
    if isinstance(result, Complex):
        raise WrongShape(
            "gives a complex number, and the state is real; "
            "split it into two components, its real and its imaginary part"
        )
    return result


def _are_plainly_numbers(items: Iterable[Any]) -> bool:
    """Return whether all items are numbers of the commonest types, as a quick test."""
    return {*map(type, items)} <= {Number, float, int}


def _bare(item: Any) -> Any:
    """Return the number in a tuple of one number, and anything else as it is."""
    while type(item) is tuple and len(item) == 1:
        (item,) = item
    return item


def _wrong(expected: str, found: Any) -> WrongShape:
    def words(item: Any) -> str:
        if type(item) is not tuple:
            return "a number" if is_number(item) else repr(item)[:40]
        if all(map(is_number, item)):
            return "1 number" if len(item) == 1 else f"{len(item)} numbers"
        parts = list(map(words, item))
        return (
            f"{len(item)} × ({parts[0]})" if len(set(parts)) == 1 else f"({', '.join(parts[:6])})"
        )

    error = WrongShape(f"must return {expected}, found {words(found)}")
    error.is_sure = all(x is None or is_number(x) for x in flat(found))
    return error


def _vector(nest: Any, size: int) -> tuple[Any, ...] | None:
    """Return the nest as a flat tuple of `size` numbers, or None if it is not that."""
    if type(nest) is tuple and len(nest) == size and _are_plainly_numbers(nest):
        return nest
    items = tuple(map(_bare, nest)) if type(nest) is tuple else (nest,)
    return items if len(items) == size and all(map(is_number, items)) else None


def number(result: Any) -> tuple[Any, ...]:
    """Read one number, such as a rate."""
    if found := _vector(nest := _nest(result), 1):
        return found
    raise _wrong("one number", nest)


def distance(result: Any) -> tuple[Any, ...]:
    """Read a boundary's `inside`, which must be a number and not a truth value."""
    if is_truth(number(result)[0]):
        raise WrongShape("must return a number that is 0 on the edge: 1 - y[0], not y[0] < 1")
    return number(result)


def state(d: int, result: Any) -> tuple[Any, ...]:
    """Read d numbers, such as a drift."""
    if found := _vector(nest := _nest(result), d):
        return found
    raise _wrong(f"a number for each component of y ({d})", nest)


def place(d: int, t: Any, y: Any) -> tuple[Any, ...]:
    """Read the t and y at which a scheme asks for the drift or the diffusion."""
    if (time := _vector(_nest(t), 1)) and (found := _vector(_nest(y), d)):
        return time + found
    raise TypeError(f"the functions of `sde` take one number t, and then a y of {d}")


def diffusion(d: int, result: Any) -> tuple[Any, ...]:
    """Read a matrix of d rows, or d bare numbers that stand for a diagonal matrix."""
    nest = _nest(result)
    rows = nest if type(nest) is tuple else (nest,)
    if len(rows) == d and all(map(is_number, rows)):
        return rows if d > 1 else (rows,)
    if len(rows) == d and type(rows[0]) is tuple:
        matrix = tuple(type(row) is tuple and _vector(row, len(rows[0])) for row in rows)
        if all(matrix):
            return matrix
    raise _wrong(f"a number for each component of y ({d}), or a row of m numbers for each", nest)


def effect(d: int, k: int, result: Any) -> tuple[Any, ...]:
    """Read the pair (y, v), with d and k numbers."""
    nest = _nest(result)
    if type(nest) is tuple and len(nest) == 2:
        y, v = _vector(nest[0], d), _vector(nest[1], k)
        if y is not None and v is not None:
            return y, v
    raise _wrong(f"the pair (y, v), with {d} and {k} numbers", nest)


def time(result: Any) -> tuple[Any, ...]:
    """Read a timer's next time, which must be a number and not a truth value."""
    if is_truth(number(result)[0]):
        raise WrongShape("must return the next time, or math.inf for never: 5, not t == 5")
    return number(result)
