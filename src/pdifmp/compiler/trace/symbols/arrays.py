"""Symbolic arrays, whose entries may be symbolic numbers and whose indices may be symbolic too.

An `Array` wraps a NumPy array of objects, and so takes its shapes, views and broadcasting from
NumPy. It is not itself a NumPy array, so any operation that is not written here or in overloads/
ends the trace instead of going wrong silently.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import Any, NoReturn

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node
from pdifmp.compiler.trace.context import NeedsPython, Untraceable, current
from pdifmp.compiler.trace.symbols import numbers, tables
from pdifmp.compiler.trace.symbols.numbers import NUMPY_BOOL, NUMPY_FLOAT, Number, Types, is_number

_LARGEST_WRITABLE = 100_000  # a larger array of numbers is not made ready for symbolic entries


class Array:
    """An array that may hold symbolic numbers, or be indexed by them.

    Attributes
    ----------
    items
        The entries as objects, or else a read-only table of the user's.
    types
        The types that its dtype may have. There are several if a branch decides the dtype.
    offsets
        For a parameter, the places of its entries in the data. They become symbols only if `items`
        is read, which a matrix product does not do.
    """

    offsets: np.ndarray | None = None
    __array_ufunc__ = None  # so that NumPy's numbers defer to our operators
    __hash__ = None  # type: ignore[assignment]
    # Its operators and methods are NumPy's functions, which ufuncs.py and numpy_functions.py add.

    def __init__(self, items: np.ndarray, types: Types) -> None:
        self.items, self.types = items, types

    @classmethod
    def of_data(cls, offsets: np.ndarray) -> "Array":
        new = cls.__new__(cls)
        new.offsets, new.types = offsets, NUMPY_FLOAT
        return new

    @cached_property
    def items(self) -> np.ndarray:
        items = _each(_datum, np.asarray(self.offsets))
        items.flags.writeable = False
        return items

    @property
    def is_symbolic(self) -> bool:
        return self.offsets is not None or tables.has_symbols(self.items)

    @property
    def is_writable(self) -> bool:
        return self.offsets is None and self.items.flags.writeable

    @property
    def dtype(self) -> np.dtype:
        if len(self.types) > 1:
            raise NeedsPython("an array holds ints in some branches only; give it dtype=float")
        return np.dtype(next(iter(self.types)))

    def plain(self) -> np.ndarray:
        """Return a read-only NumPy array for code that knows no symbols, or end the trace."""
        if self.is_symbolic:
            float(Number(graph.ZERO))  # which ends the trace
        copy = self.items.astype(self.dtype) if self.items.dtype == object else self.items.view()
        copy.flags.writeable = False
        return copy

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.plain(), dtype)

    def __len__(self) -> int:
        return len(self.items if self.offsets is None else self.offsets)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __contains__(self, x: Any) -> bool:
        return any(item == x for item in self.items.flat)

    def __bool__(self) -> bool:
        if self.items.size != 1:
            raise ValueError("the truth value of an array is ambiguous; use .any() or .all()")
        return bool(self.items.flat[0])

    def __index__(self) -> int:
        if self.items.ndim:
            raise TypeError("only an array without axes can be an index")
        return self.items[()].__index__()

    def __format__(self, spec: str = "") -> str:
        return format(Number(graph.ZERO))

    __repr__ = __format__

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size"):
            return getattr(self.items if self.offsets is None else self.offsets, name)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"an array has no attribute {name!r}")
        if not self.is_symbolic and callable(method := getattr(self.plain(), name)):
            return lambda *args, **options: lifted(method(*plain(args), **options))
        raise Untraceable(f"an array's .{name} has no symbolic form")

    def __getitem__(self, index: Any) -> Any:
        if self.offsets is not None and not is_symbolic(index):
            offsets = self.offsets[plain(index)]
            if not isinstance(offsets, np.ndarray):
                return _datum(offsets)
            if offsets.base is not None and np.may_share_memory(offsets, self.offsets):  # no copy
                return Array.of_data(offsets)
        if type(index) is int or not is_symbolic(index):
            found = self.items[index if type(index) is int else plain(index)]
            return Array(found, self.types) if isinstance(found, np.ndarray) else found
        if mask := self._mask(index):
            return MaskedEntries(Array(self.items.flatten(), self.types), mask)
        if _has_mask(index):
            return self[_decided(index)]
        block = _Block(self.items, index)
        found = np.empty(block.positions.shape + block.rows.shape[: -block.axes], object)
        rows = block.rows.reshape(*block.rows.shape[: -block.axes], -1)
        for at, k in np.ndenumerate(block.positions):
            found[*at, ...] = tables.pick(rows, k, self.types)
        found = block.in_place(found)
        found.flags.writeable = bool(block.positions.ndim)  # or else NumPy would give a view
        return Array(found, self.types) if found.ndim else found[()]

    def __setitem__(self, index: Any, new: Any) -> None:
        if not self.items.flags.writeable:
            raise NeedsPython(
                "it writes into an array that outlives the call, or into a view of one; "
                "make the array inside the function, or copy it"
            )
        mask = self._mask(index)
        if mask and isinstance(new, MaskedEntries) and new.mask == mask and new.is_lazy:
            self._write_where(mask, self._storable(new.whole))
        elif mask and is_number(new):
            self._write_where(mask, self._storable(new))
        elif _has_mask(index):
            self[_decided(index)] = new
        elif is_symbolic(index):
            self._write_at(_Block(self.items, index), self._storable(new))
        else:
            index, new = plain(index), self._storable(new)
            if new.ndim and not isinstance(self.items[index], np.ndarray):
                raise ValueError("setting an array element with a sequence")
            self.items[index] = new if new.ndim else new[()]

    def _mask(self, index: Any) -> tuple[Node, ...] | None:
        """Return a condition for each entry, if the index is a symbolic mask of the same shape."""
        if isinstance(index, Array) and _has_mask(index) and index.shape == self.shape:
            return tuple(map(numbers.truth, index.items.flat))
        return None

    def _storable(self, new: Any) -> np.ndarray:
        """Return new entries converted to this array's dtype."""
        new = as_array(new)
        if len(self.types) > 1 and new.types != NUMPY_BOOL:
            self.dtype  # noqa: B018 (it refuses, as the dtype decides what is kept of the value)
        return _retyped(new.items, self.types).copy()

    def _write_where(self, mask: tuple[Node, ...], new: np.ndarray) -> None:
        news = np.broadcast_to(new.ravel(), len(mask))
        for at, selected, x in zip(np.ndindex(self.shape), mask, news, strict=True):
            self.items[at] = numbers.choose(selected, x, self.items[at])

    def _write_at(self, block: "_Block", new: np.ndarray) -> None:
        """Write at a symbolic index, by choosing between the old and the new value everywhere."""
        others = block.rows.shape[: -block.axes]
        news = np.empty(block.positions.shape + others, object)
        block.in_place(news)[...] = new
        for at, k in np.ndenumerate(block.positions):
            for j, place in enumerate(np.ndindex(block.rows.shape[-block.axes :])):
                old = block.rows[..., *place]
                old[...] = _each(partial(numbers.choose, k.eq(j)), news[*at, ...], old)


class MaskedEntries(Array):
    """The array `whole[mask]`. Its length depends on the state, so it is formed lazily."""

    def __init__(self, whole: Array, mask: tuple[Node, ...]) -> None:
        self.whole, self.mask, self.types = whole, mask, whole.types

    @property
    def is_lazy(self) -> bool:
        return "items" not in vars(self)

    @property
    def is_symbolic(self) -> bool:
        return self.is_lazy or tables.has_symbols(self.items)

    @cached_property
    def items(self) -> np.ndarray:
        """The selected entries. Each possible selection becomes a branch."""
        return self.whole.items[[current.get().route.decide(one) for one in self.mask]]

    @property
    def size(self) -> Number:
        return Number(graph.total(map(graph.to_real, self.mask)), numbers.INT)


class _Block:
    """An index with symbols, whose numbers and arrays stand together between slices.

    Attributes
    ----------
    rows
        A view of the array after the slices, with the `axes` that the block indexes moved last.
    positions
        For each entry of the index, its position in those axes taken as one.
    """

    def __init__(self, items: np.ndarray, index: Any) -> None:
        parts = list(index) if isinstance(index, tuple) else [index]
        if parts[0] is ...:
            parts[:1] = [slice(None)] * (items.ndim - len(parts) + 1)
        places = [k for k, part in enumerate(parts) if type(part) is not slice]
        self._first, self.axes = places[0], len(places)
        if places[-1] - places[0] >= self.axes or any(x is None or x is ... for x in parts):
            raise Untraceable("its index mixes the state with new axes or slices in between")
        indices = [as_array(parts[k]) for k in places]
        if any(np.bool_ in one.types for one in indices):
            raise NeedsPython("it indexes an array with a truth value; write int(x > 0)")
        sliced = items[tuple(x if type(x) is slice else slice(None) for x in parts)]
        self.rows = np.moveaxis(sliced, places, range(-self.axes, 0))
        self.positions = _each(self._position, *(one.items for one in indices))

    def _position(self, *index: Any) -> Node:
        found = graph.ZERO
        for k, length in zip(index, self.rows.shape[-self.axes :], strict=True):
            before = graph.times(found, graph.as_node(float(length)))
            found = graph.total([before, tables.position(k, length)])
        return found

    def in_place(self, entries: np.ndarray) -> np.ndarray:
        """Move the axes of `positions` from the front to where NumPy puts them."""
        count = self.positions.ndim
        return np.moveaxis(entries, range(count), range(self._first, self._first + count))


def _datum(offset: Any) -> Number:
    return Number(graph.datum(int(offset)), NUMPY_FLOAT)


def is_symbolic(x: Any) -> bool:
    """Return whether a number, an array or a sequence holds any symbol."""
    if isinstance(x, list | tuple):
        return any(map(is_symbolic, x))
    return x.is_symbolic if isinstance(x, Array) else type(x) is Number


def _has_mask(index: Any) -> bool:
    if isinstance(index, tuple):
        return any(map(_has_mask, index))
    return isinstance(index, Array) and index.types == NUMPY_BOOL and index.is_symbolic


def _decided(index: Any) -> Any:
    """Return an index with each symbolic mask made concrete, by branching on its entries."""
    if isinstance(index, tuple):
        return tuple(map(_decided, index))
    return lift(index.items.astype(bool)) if _has_mask(index) else index


def _each(function: Callable[..., Any], *args: np.ndarray) -> np.ndarray:
    entries = np.broadcast(*args)
    found = np.fromiter((function(*xs) for xs in entries), object, entries.size)
    return found.reshape(entries.shape)


def _retyped(items: np.ndarray, types: Types) -> np.ndarray:
    if items.dtype == object and all(numbers.types_of(x) == types for x in items.flat):
        return items  # so that a view stays one
    return _each(lambda x: numbers.converted(x, types), items)


def _promoted(a: Any, b: Any) -> Any:
    return np.array([a, b])[0]


def from_items(items: Any, types: Types | None = None) -> Array:
    """Make an array from objects or from one number. By default, its dtype is NumPy's choice."""
    items = np.asarray(items, object)
    if not all(map(is_number, items.flat)):
        raise ValueError("the entries of an array must be numbers, in rows of one length")
    if types is None:
        found = dict.fromkeys(map(numbers.types_of, items.flat)) or {NUMPY_FLOAT: None}
        types = reduce(partial(numbers.result_types, _promoted), found, next(iter(found)))
    return Array(_retyped(items, types), types)


def table(array: np.ndarray) -> Array:
    """Wrap a NumPy array that the function must not change."""
    if array.dtype.kind not in "fiub":
        raise NeedsPython(f"it computes with an array of {array.dtype}; use float or int")
    view = array.view()
    view.flags.writeable = False
    return Array(view, frozenset({array.dtype.type}))


def lift(array: np.ndarray) -> Array:
    """Wrap a new NumPy array, so that symbolic entries can be written into it."""
    found = table(array)
    if array.size <= _LARGEST_WRITABLE:
        found.items = np.fromiter(array.flat, object, array.size).reshape(array.shape)
    return found


def lifted(result: Any) -> Any:
    """Wrap the arrays in what NumPy returned for `plain` arguments."""
    if type(result) in (list, tuple):
        return type(result)(map(lifted, result))
    if type(result) is not np.ndarray:
        return result
    return lift(result) if result.flags.writeable else table(result)


def plain(x: Any) -> Any:
    """Return something that holds no symbols as plain Python would have it."""
    if isinstance(x, list | tuple) and not hasattr(x, "_fields"):
        return (list if isinstance(x, list) else tuple)(map(plain, x))
    return x.plain() if isinstance(x, Array) else x


def copied(a: Array) -> Array:
    return Array(a.items.copy(), a.types)


def retyped(a: Array, types: Types) -> Array:
    """Return a copy with another dtype."""
    return as_array(elementwise(lambda x: x, types, a))


def as_array(x: Any) -> Any:
    """Convert to an `Array`, as `np.asarray` would."""
    if isinstance(x, Array):
        return x
    if isinstance(x, tuple) and (twin := getattr(x, "_twin", None)) is not None:
        return copied(twin)
    return from_items(np.array(_nested(x), object)) if is_symbolic(x) else lift(np.asarray(x))


def _nested(x: Any) -> Any:
    return [*map(_nested, x)] if has_entries(x) else bare(x)


def has_entries(x: Any) -> bool:
    return isinstance(x, list | tuple) or (not is_number(x) and bool(getattr(x, "ndim", 0)))


def bare(x: Any) -> Any:
    """Return an array without axes as its number, as NumPy does with most results."""
    return x.items[()] if type(x) is Array and not x.items.ndim else x


def elementwise(function: Callable[..., Any], types: Types | None, *args: Any) -> Any:
    """Apply a function to the entries at each place, after broadcasting."""
    if all(map(is_number, args)):
        found = function(*args)
        return found if types is None else numbers.converted(found, types)
    given = [x for x in args if not is_number(bare(x))]
    lazy = [x for x in given if isinstance(x, MaskedEntries) and x.is_lazy]
    if lazy and len(lazy) == len(given) and len({x.mask for x in lazy}) == 1:
        wholes = [x.whole if isinstance(x, MaskedEntries) else x for x in args]
        return MaskedEntries(elementwise(function, types, *wholes), lazy[0].mask)
    items = [np.array(x, object) if is_number(x) else as_array(x).items for x in args]
    current.get().expect(math.prod(np.broadcast_shapes(*(x.shape for x in items))))
    return bare(from_items(_each(function, *items), types))


def types_of(x: Any) -> Types:
    return numbers.types_of(x) if is_number(x) else as_array(x).types


def no_form(name: str) -> NoReturn:
    """End the trace, because the named function has no symbolic form."""
    raise Untraceable(f"it calls {name}, which has no symbolic form")
