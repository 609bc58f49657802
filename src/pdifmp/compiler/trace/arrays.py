"""Arrays and sequences of symbolic numbers. NumPy does the work on shapes; this does the rest."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.codegen.machine import scipy_address
from pdifmp.compiler.trace import tables
from pdifmp.compiler.trace.context import Untraceable, current
from pdifmp.compiler.trace.numbers import FUNCTIONS, Number, choose, is_number, is_truth, value
from pdifmp.compiler.trace.tables import has_symbols

_LARGEST_WRITABLE = 100_000  # a larger array of floats is not made ready for symbolic entries


class Array(np.ndarray):
    """An array that may hold symbolic numbers, or be indexed by them."""

    def __array_ufunc__(self, *args: Any, **kwargs: Any) -> Any:
        return apply_ufunc(*args, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return apply_function(function, args, kwargs)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int:
            return super().__getitem__(index)
        parts = list(index) if isinstance(index, tuple) else [index]
        for k in reversed(range(len(parts))):
            if type(parts[k]) is Number and not any(x is None or x is ... for x in parts[:k]):
                rest = parts[:k] + parts[k + 1 :]
                return lift(tables.pick(self, parts[k], k), scalars=False)[tuple(rest)]
        if isinstance(index, np.ndarray) and has_symbols(index) and not _is_mask(index):
            return lift(np.array([self[k] for k in index], object))
        return super().__getitem__(_plain_index(index))

    def __setitem__(self, index: Any, new: Any) -> None:
        if not self.flags.writeable and is_symbolic([index, new]):
            raise Untraceable(
                "it writes into an array that outlives the call; make the array inside the function"
            )
        if type(index) is Number:
            tables.put(np.asarray(self), index, symbolic(new).view(np.ndarray))
        elif _is_mask(index) and index.shape == self.shape and np.ndim(new) == 0:
            super().__setitem__(..., elementwise(choose, index, new, self))
        else:
            super().__setitem__(_plain_index(index), new)

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if not has_symbols(self):
            return lift(plain(self).astype(dtype, *args, **kwargs))
        return elementwise(converter(dtype), self)

    def copy(self, order: Any = "C") -> Any:
        return lift(np.asarray(self).copy(order), scalars=False)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)


class Tuple(tuple):
    """A tuple that may be indexed by a symbolic number. It notes if it is joined or repeated."""

    notes: set[str]

    def __new__(cls, items: Any, notes: set[str] | None = None) -> "Tuple":
        new = super().__new__(cls, items)
        new.notes = set() if notes is None else notes
        return new

    def _joined(self, items: tuple[Any, ...]) -> "Tuple":
        self.notes.add("joins")
        return Tuple(items, self.notes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Tuple(super().__getitem__(index), self.notes)
        return item_of(self, index, super().__getitem__)

    def __add__(self, other: Any) -> Any:
        return self._joined((*self, *other)) if isinstance(other, tuple) else NotImplemented

    def __radd__(self, other: Any) -> Any:
        return self._joined((*other, *self)) if isinstance(other, tuple) else NotImplemented

    def __mul__(self, count: Any) -> Any:
        return self._joined(tuple(self) * count) if type(count) is int else NotImplemented

    __rmul__ = __mul__


class List(list):
    def __getitem__(self, index: Any) -> Any:
        return item_of(self, index, super().__getitem__)


class Dict(dict):
    def __getitem__(self, key: Any) -> Any:
        if is_symbolic(key):
            key = next((known for known in self if known == key), "that value")
        return super().__getitem__(key)

    def get(self, key: Any, default: Any = None) -> Any:
        try:
            return self[key]
        except KeyError:
            return default


def item_of(items: Any, index: Any, otherwise: Callable[[Any], Any]) -> Any:
    if type(index) is Number and len(items) and all(map(is_number, items)):
        return tables.pick(np.array(items, object), index)[()]
    return otherwise(index)


def converter(dtype: Any) -> Callable[[Any], Any]:
    """What `float` or `int` does to a symbolic number."""
    match np.dtype(dtype).str[1:]:
        case "f8" | "O":
            return lambda x: Number(value(x))
        case "i8" | "i4":
            return lambda x: Number(graph.real("trunc", value(x)), whole=True)
        case "b1":
            return lambda x: x != 0
    raise Untraceable(f"it converts to {np.dtype(dtype)}; use float, int or bool")


def is_symbolic(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return any(map(is_symbolic, x))
    return has_symbols(x) if isinstance(x, np.ndarray) else type(x) is Number


def symbolic(x: Any) -> Array:
    return np.array(x, object).view(Array)


def lift(x: Any, scalars: bool = True) -> Any:
    """A result of NumPy's, ready to take symbolic entries and indices."""
    if type(x) in (list, tuple):
        return type(x)(map(lift, x))
    if type(x) not in (np.ndarray, Array):
        return x
    if x.dtype == float and x.size <= _LARGEST_WRITABLE:
        x = np.asarray(x).astype(object)
    return x[()] if scalars and x.ndim == 0 and x.dtype == object else x.view(Array)


def plain(x: Any) -> Any:
    """Something without symbols, in the form that plain Python would have."""
    if type(x) in (list, tuple, List, Tuple):
        return (list if isinstance(x, list) else tuple)(map(plain, x))
    if not isinstance(x, Array):
        return getattr(x, "stands_for", x) if isinstance(x, type) else x
    return np.array(x.tolist()).reshape(x.shape) if x.dtype == object else x.view(np.ndarray)


def _bare(x: Any) -> np.ndarray:
    return np.asarray(x, object) if is_symbolic(x) else np.asarray(plain(x))


def _is_mask(index: Any) -> bool:
    return isinstance(index, np.ndarray) and has_symbols(index) and all(map(is_truth, index.flat))


def _plain_index(index: Any) -> Any:
    if isinstance(index, tuple):
        return tuple(map(_plain_index, index))
    return np.asarray(index).astype(bool) if _is_mask(index) else plain(index)


def elementwise(function: Callable[..., Any], *args: Any) -> Any:
    return lift(np.frompyfunc(function, len(args), 1)(*map(_bare, args)))


def _from_scipy(name: str, arguments: int) -> Callable[..., Any]:
    if not scipy_address(name, arguments):
        raise Untraceable(f"{name} has no symbolic form; write it with simpler functions")
    return lambda *args: Number(graph.library(f"scipy.{name}", *map(value, args)))


def _scalar_form(ufunc: np.ufunc) -> Callable[..., Any]:
    name = ufunc.__name__
    if set(ufunc.types[0]) == set("O->"):  # from np.frompyfunc
        return lambda *args: ufunc(*map(_bare, args))
    function = _clip if name == "clip" else FUNCTIONS.get(name) or _from_scipy(name, ufunc.nin)
    return lambda *args: (function if Number in map(type, args) else ufunc)(*args)


def apply_ufunc(ufunc: np.ufunc, method: str, *args: Any, out: Any = None, **options: Any) -> Any:
    if not is_symbolic(args) and method != "at":
        options = {name: plain(option) for name, option in options.items()}
        result = getattr(ufunc, method)(*plain(args), **options)
    elif ufunc is np.matmul:
        result = tables.matrix_product(*map(_bare, args))
    else:
        options = {key: x for key, x in options.items() if key not in ("dtype", "casting", "subok")}
        on_objects = np.frompyfunc(_scalar_form(ufunc), ufunc.nin, 1, identity=ufunc.identity)
        given = [np.asarray(x) if isinstance(x, np.ndarray) else _bare(x) for x in args]
        if method in ("__call__", "outer"):
            sizes = [np.broadcast(*given).size] if method != "outer" else [x.size for x in given]
            current.get().expect(math.prod(sizes))
        result = getattr(on_objects, method)(*given, **options)
    if out is None or out[0] is None:
        return lift(result)
    out[0][...] = result
    return out[0]


def apply_function(function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    """Call a function of a library. Without symbols, the library does what it always does."""
    if function in _IN_PLACE and isinstance(args[0], Array):
        return function(np.asarray(args[0]), *args[1:], **kwargs)
    if not is_symbolic([args, *kwargs.values()]):
        return lift(function(*plain(args), **{name: plain(x) for name, x in kwargs.items()}))
    if function in _SYMBOLIC_FORMS:
        return _SYMBOLIC_FORMS[function](*args, **kwargs)
    if hasattr(function, "_implementation"):  # NumPy's own code for it, which works on objects
        given = [symbolic(x) if type(x) is Number else x for x in args]
        return lift(np.empty(0).__array_function__(function, (), tuple(given), kwargs))
    return lift(function(*(symbolic(x) if _is_nest(x) else x for x in args), **kwargs))


def _is_nest(x: Any) -> bool:
    return isinstance(x, list | tuple) and is_symbolic(x)


def _clip(x: Any, low: Any, high: Any) -> Any:
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _array(values: Any, dtype: Any = None, copy: Any = True, ndmin: int = 0, **_: Any) -> Any:
    if dtype is None and not copy and isinstance(values, Array):
        return values
    array = np.array(values, object, ndmin=ndmin).view(Array)
    if not all(map(is_number, array.flat)):
        raise ValueError("the entries of an array must be numbers, in rows of one length")
    return lift(array if dtype is None else array.astype(dtype))


def _like(fill: float, array: Any, dtype: Any = None, shape: Any = None) -> Any:
    return lift(np.full(np.shape(array) if shape is None else shape, fill, plain(dtype)))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = elementwise(choose, condition, choice, default)
    return default


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    size, options = abs(symbolic(x)), {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and size.ndim > 1 and not isinstance(axis, int):
        raise Untraceable("of the norms of a matrix, only Frobenius's has a symbolic form")
    if ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(size, **options)
    ord = 2 if ord in (None, "fro") else ord
    return np.sum(size != 0, **options) if ord == 0 else np.sum(size**ord, **options) ** (1 / ord)


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    xp, fp = _bare(xp), _bare(fp)
    if period is not None:
        order = np.argsort(xp % period)
        xp, fp = (xp % period)[order], fp[order]
        xp, fp = np.r_[xp[-1] - period, xp, xp[0] + period], np.r_[fp[-1:], fp, fp[:1]]
        x, left, right = np.remainder(x, period), None, None
    return elementwise(lambda one: tables.interpolate(one, xp, fp, left, right), x)


def _dot(a: Any, b: Any) -> Any:
    return np.multiply(a, b) if 0 in (np.ndim(a), np.ndim(b)) else symbolic(a) @ _bare(b)


def _best(better: Callable[[Any, Any], Any], values: Any) -> Any:
    flat = symbolic(values).ravel()
    index, best = 0, flat[0]
    for k, x in enumerate(flat):
        index, best = choose(better(x, best), k, index), choose(better(x, best), x, best)
    return index


_IN_PLACE = (np.fill_diagonal, np.copyto, np.put)
_SYMBOLIC_FORMS: dict[Any, Callable[..., Any]] = {
    np.array: _array,
    **dict.fromkeys((np.asarray, np.asanyarray), partial(_array, copy=False)),
    **dict.fromkeys((np.zeros_like, np.empty_like), partial(_like, 0.0)),
    np.ones_like: partial(_like, 1.0),
    np.full: lambda shape, fill_value, dtype=None: _like(1.0, 0, shape=shape) * fill_value,
    np.full_like: lambda array, fill_value, dtype=None: _like(1.0, array) * fill_value,
    np.where: partial(elementwise, choose),
    np.select: _select,
    np.clip: lambda a, a_min=None, a_max=None, min=None, max=None: _clip(
        _clip(symbolic(a), a_min, a_max), min, max
    ),
    np.round: lambda a, decimals=0: elementwise(lambda x: round(x, decimals), a),
    np.interp: _interp,
    np.searchsorted: lambda a, v, side="left": elementwise(
        lambda x: tables.rank(_bare(a), x, side), v
    ),
    np.linalg.norm: _norm,
    np.dot: _dot,
    np.argmax: partial(_best, np.greater),
    np.argmin: partial(_best, np.less),
    np.isscalar: is_number,
}
