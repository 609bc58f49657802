"""The symbolic forms of NumPy's functions, and the methods of a symbolic array.

`FORMS` maps each function to its form. Any other function, or any keyword that a form lacks, ends
the trace.
"""

from functools import partial, reduce
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.trace.context import Untraceable, fail_unless
from pdifmp.compiler.trace.overloads import ufuncs
from pdifmp.compiler.trace.overloads.ufuncs import Form, ufunc
from pdifmp.compiler.trace.symbols import arrays, formulas, numbers, tables
from pdifmp.compiler.trace.symbols.arrays import Array, as_array, bare, elementwise, types_of
from pdifmp.compiler.trace.symbols.numbers import NUMPY_FLOAT, NUMPY_INT, Number, truth, value

# Making and changing arrays


def _astype(a: Any, dtype: Any, copy: bool = True) -> Any:
    a, types = as_array(a), frozenset({np.dtype(dtype).type})
    if types == a.types and not copy:
        return a
    if not a.is_symbolic:
        return arrays.lift(a.plain().astype(dtype))
    return arrays.retyped(a, types)


def _array(values: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0) -> Any:
    a = as_array(values)
    if dtype is not None:
        a = _astype(a, dtype, bool(copy))
    elif copy:
        a = arrays.copied(a) if a.is_symbolic else _astype(a, a.dtype)
    return a[*[None] * (ndmin - a.ndim)] if ndmin and ndmin > a.ndim else a


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    fill = _array(fill_value, dtype)
    return Array(np.broadcast_to(fill.items, shape).copy(), fill.types)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    a = as_array(a)
    return _full(a.shape if shape is None else shape, fill_value, dtype or a.dtype)


def _fill_diagonal(a: Array, val: Any) -> None:
    a[np.diag_indices(min(a.shape), a.ndim)] = val


def _rearranged(function: Form, first: Any, *args: Any, **options: Any) -> Any:
    """Let NumPy's own function move the entries, so that it makes a view where it would."""
    if arrays.is_symbolic([args, *options.values()]) or {"out", "dtype"} & set(options):
        arrays.no_form(f"{function.__name__} with these arguments")
    items = [as_array(x).items for x in first] if function in _JOINS else as_array(first).items
    found = function(items, *args, **options)
    types = None if function in _JOINS else as_array(first).types

    def wrapped(part: Any) -> Any:
        if not isinstance(part, np.ndarray):
            return part
        return arrays.from_items(part, types) if part.dtype == object else arrays.lifted(part)

    return [*map(wrapped, found)] if isinstance(found, list | tuple) else wrapped(found)


def _pad(array: Any, pad_width: Any, mode: str = "constant") -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        arrays.no_form(f"np.pad with mode {mode!r}")
    return _rearranged(np.pad, array, pad_width, mode)


def _polynomial(function: Form, count: int, *args: Any, **options: Any) -> Any:
    """Let NumPy's own function add and multiply the entries of the first `count` arguments."""
    given = [x if isinstance(x, str) else as_array(x) for x in args[:count]]
    types = [x.types for x in given if not isinstance(x, str)]
    if arrays.is_symbolic([args[count:], *options.values()]) or {"out", "dtype"} & set(options):
        arrays.no_form(f"{function.__name__} with these arguments")
    if any(np.bool_ in one for one in types):
        arrays.no_form(f"{function.__name__} on truth values")
    items = [x if isinstance(x, str) else x.items.astype(object) for x in given]
    found = np.asarray(function(*items, *args[count:], **options), object)
    found.flags.writeable = function is not np.einsum or len(types) > 1  # else it may be a view
    return bare(arrays.from_items(found, reduce(partial(numbers.result_types, np.add), types)))


# Choices


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = ufuncs.where(condition, choice, default)
    return default


def _choose(a: Any, choices: Any) -> Any:
    def one(k: Any, *options: Any) -> Any:
        fail_unless(value(k) >= 0)
        return as_array(options)[numbers.converted(k, NUMPY_INT)]

    if not numbers.are_whole(types_of(a)):
        raise TypeError("a float cannot be an index; write int(x)")
    return elementwise(one, None, a, *choices)


def _take(a: Any, indices: Any, axis: int | None = None) -> Any:
    a = as_array(a)
    return a.ravel()[indices] if axis is None else a[*[slice(None)] * (axis % a.ndim), indices]


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    x, found = as_array(x), _full_like(x, 0)
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    if len(funclist) == len(conditions) + 1:
        conditions.append(~reduce(partial(ufunc, np.logical_or), conditions, np.False_))
    for condition, piece in zip(conditions, funclist, strict=True):
        mask = _full(x.shape, condition, bool).ravel()
        found.reshape(-1)[mask] = piece(x.ravel()[mask]) if callable(piece) else piece
    return found


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for function, *limits in ((np.maximum, a_min, min), (np.minimum, a_max, max)):
        for limit in limits:
            a = a if limit is None else ufunc(function, a, limit)
    return a


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(float).max

    def finite(one: Any) -> Any:
        found = numbers.choose(truth(one == np.inf), largest if posinf is None else posinf, one)
        found = numbers.choose(truth(one == -np.inf), -largest if neginf is None else neginf, found)
        return numbers.choose(truth(one != one), nan, found)

    return elementwise(finite, as_array(x).types, x)


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = as_array(a), as_array(b)
    return (abs(a - b * 1.0) <= atol + rtol * abs(b)) & ufunc(np.isfinite, b) | (a == b)


def _round(a: Any, decimals: int = 0) -> Any:
    if numbers.are_whole(types := as_array(a).types) and decimals < 0:
        arrays.no_form("np.round of whole numbers")
    return elementwise(lambda x: Number(formulas.rounded(value(x), decimals, False)), types, a)


# Statistics and linear algebra


def _reduction(function: np.ufunc) -> Form:
    return lambda a, axis=None, *, keepdims=False: ufuncs.reduce(
        function, a, axis, keepdims=keepdims
    )


def _running(function: np.ufunc) -> Form:
    def form(a: Any, axis: int | None = None) -> Any:
        return ufuncs.accumulate(function, as_array(a).ravel() if axis is None else a, axis or 0)

    return form


_sum = _reduction(np.add)


def _count(a: Array, axis: Any) -> Any:
    return a.size if axis is None else int(np.prod(np.take(a.shape, axis)))


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = as_array(a)
    return _sum(a, axis, keepdims=keepdims) / _count(a, axis)


def _var(a: Any, axis: Any = None, *, ddof: Any = 0, keepdims: bool = False) -> Any:
    a = as_array(a)
    deviations = a - _mean(a, axis, keepdims=axis is not None)
    return _sum(deviations * deviations, axis, keepdims=keepdims) / (_count(a, axis) - ddof)


def _average(a: Any, *, weights: Any = None) -> Any:
    return _mean(a) if weights is None else _sum(as_array(a) * weights) / _sum(weights)


def _sort(a: Any) -> Any:
    """Sort by odd–even transposition, which needs no branch. A NaN moves to the end."""
    a = _array(a)
    n = a.shape[-1]
    for round_ in range(n):
        left, right = a[..., round_ % 2 : n - 1 : 2], a[..., round_ % 2 + 1 :: 2]
        left[...], right[...] = ufunc(np.fmin, left, right), ufunc(np.maximum, left, right)
    return a


def _median(a: Any) -> Any:
    ordered = _sort(as_array(a).ravel())
    middle = _mean(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1])
    return numbers.choose(truth(ordered[-1] != ordered[-1]), np.float64(np.nan), middle)


def _place_of(extreme: np.ufunc, a: Any) -> Any:
    """Return the position of the first extreme entry or NaN, as argmax and argmin do."""
    entries, best, found = as_array(a).ravel(), ufuncs.reduce(extreme, a, None), np.int64(0)
    for k, x in reversed(list(enumerate(entries))):
        found = numbers.choose(truth(x == best) | truth(x != x), np.int64(k), found)
    return found


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    size, options = abs(_astype(x, float)), {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and size.ndim > 1 and not isinstance(axis, int):
        raise Untraceable("of the norms of a matrix, only Frobenius's has a symbolic form")
    if ord in (np.inf, -np.inf):
        return ufuncs.reduce(np.maximum if ord > 0 else np.minimum, size, **options)
    ord = 2 if ord in (None, "fro") else ord
    return 1.0 * _sum(size != 0, **options) if ord == 0 else _sum(size**ord, **options) ** (1 / ord)


def _dot(a: Any, b: Any) -> Any:
    dimensions = as_array(a).ndim, as_array(b).ndim
    if max(dimensions) > 2:
        arrays.no_form("np.dot beyond matrices")
    return ufunc(np.multiply if 0 in dimensions else np.matmul, a, b)


def _cholesky(a: Any) -> Any:
    a = as_array(a)
    lower = _full(a.shape, 0.0)
    if a.shape != (len(a), len(a)):
        arrays.no_form("np.linalg.cholesky of anything but one matrix")
    for i in range(len(a)):
        for j in range(i + 1):
            rest = a[i, j] - _sum(lower[i, :j] * lower[j, :j])
            if i == j:
                fail_unless(truth(rest > 0))
            lower[i, j] = ufunc(np.sqrt, rest) if i == j else rest / lower[j, j]
    return lower


def _polyval(p: Any, x: Any) -> Any:
    return reduce(lambda found, c: found * as_array(x) + c, as_array(p), 0)


# Tables


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    xp, fp = as_array(xp), as_array(fp)
    if xp.ndim != 1 or xp.shape != fp.shape or len(xp) < 2:
        arrays.no_form("np.interp without two or more points")
    if period is not None:
        order = np.argsort(xp.plain() % period)
        xp = as_array([xp[order[-1]] % period - period, *xp[order] % period])
        xp, fp = as_array([*xp, xp[1] + period]), fp[[order[-1], *order, order[0]]]
        x, left, right = ufunc(np.remainder, x, period), None, None
    if not xp.is_symbolic and (np.diff(xp.plain()) < 0).any():
        arrays.no_form("np.interp with an xp that does not increase")

    def one(at: Any) -> Number:
        found = tables.interpolate(value(at), xp.items, fp.items)
        found = found if left is None else graph.where(truth(at < xp[0]), value(left), found)
        found = found if right is None else graph.where(truth(at > xp[-1]), value(right), found)
        return Number(found)

    return elementwise(one, NUMPY_FLOAT, x)


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    points = as_array(a).items
    return elementwise(lambda x: Number(tables.rank(points, value(x), side), NUMPY_INT), None, v)


def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if (np.diff(as_array(bins).plain()) < 0).any():
        arrays.no_form("np.digitize with bins that decrease")
    return searchsorted(bins, x, "left" if right else "right")


def _named(names: str) -> list[Any]:
    return [getattr(np, name) for name in names.split()]


_JOINS = _named("concatenate stack hstack vstack dstack column_stack")
_MOVES = _named(
    "reshape ravel transpose swapaxes moveaxis squeeze expand_dims atleast_1d atleast_2d flip "
    "fliplr flipud roll rot90 tile repeat delete split array_split broadcast_to diag diagonal "
    "tril triu shape ndim size"
)
# These are used even on arrays without symbols, as they make views or write in place.
ALWAYS: dict[Any, Form] = {
    **{function: partial(_rearranged, function) for function in _MOVES},
    np.asarray: partial(_array, copy=False),
    np.asanyarray: partial(_array, copy=False),
    np.copyto: ufuncs.copy_to,
    np.fill_diagonal: _fill_diagonal,
    np.real: lambda val: val,
}
FORMS: dict[Any, Form] = {
    **ALWAYS,
    **{function: partial(_rearranged, function) for function in _JOINS},
    **{x: partial(_polynomial, x, 1) for x in _named("diff trace")},
    **{x: partial(_polynomial, x, 2) for x in _named("outer inner kron cross convolve tensordot")},
    np.einsum: lambda *args: _polynomial(np.einsum, len(args), *args),
    np.pad: _pad,
    np.append: lambda arr, values: as_array([*as_array(arr).ravel(), *as_array(values).ravel()]),
    np.array: _array,
    np.copy: _array,
    np.full: _full,
    np.full_like: _full_like,
    np.zeros_like: lambda a, dtype=None, **shape: _full_like(a, 0, dtype, **shape),
    np.empty_like: lambda a, dtype=None, **shape: _full_like(a, 0, dtype, **shape),
    np.ones_like: lambda a, dtype=None, **shape: _full_like(a, 1, dtype, **shape),
    np.where: ufuncs.where,
    np.select: _select,
    np.choose: _choose,
    np.take: _take,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.nan_to_num: _nan_to_num,
    np.isclose: _isclose,
    np.round: _round,
    np.around: _round,
    np.sum: _sum,
    np.nansum: lambda a, axis=None: _sum(_nan_to_num(a, posinf=np.inf, neginf=-np.inf), axis),
    np.prod: _reduction(np.multiply),
    **dict.fromkeys((np.max, np.amax), _reduction(np.maximum)),
    **dict.fromkeys((np.min, np.amin), _reduction(np.minimum)),
    np.any: _reduction(np.logical_or),
    np.all: _reduction(np.logical_and),
    np.count_nonzero: lambda a, axis=None: _sum(as_array(a) != 0, axis),
    np.cumsum: _running(np.add),
    np.cumprod: _running(np.multiply),
    np.mean: _mean,
    np.average: _average,
    np.var: _var,
    np.std: lambda *args, **options: ufunc(np.sqrt, _var(*args, **options)),
    np.sort: _sort,
    np.median: _median,
    np.argmax: partial(_place_of, np.maximum),
    np.argmin: partial(_place_of, np.minimum),
    np.linalg.norm: _norm,
    np.linalg.cholesky: _cholesky,
    np.dot: _dot,
    np.polyval: _polyval,
    np.interp: _interp,
    np.searchsorted: searchsorted,
    np.digitize: _digitize,
    np.isscalar: numbers.is_number,
}


def _listed(x: Any) -> Any:
    return [*map(_listed, x)] if arrays.has_entries(x) else numbers.as_python(bare(x))


def _transposed(a: Array) -> Any:
    return _rearranged(np.transpose, a) if a.offsets is None else Array.of_data(a.offsets.T)


def _axes(sizes: tuple[Any, ...]) -> Any:
    """Return the sizes or axes that a method was given, whether as one tuple or one by one."""
    return (sizes[0] if len(sizes) == 1 else sizes) if sizes else None


def _like_function(name: str) -> Form:
    """Return an array's method that does what NumPy's function of this name does."""

    def method(*args: Any, **options: Any) -> Any:
        function = getattr(np, name)
        if function in ALWAYS or arrays.is_symbolic([*args, *options.values()]):
            return FORMS[function](*args, **options)
        return arrays.lifted(function(*arrays.plain(args), **options))

    return method


_LIKE_FUNCTIONS = (
    "sum prod max min any all mean var std cumsum cumprod argmax argmin clip round dot take "
    "ravel squeeze swapaxes repeat diagonal trace searchsorted"
)
_MEMBERS: dict[str, Any] = {
    **{name: _like_function(name) for name in _LIKE_FUNCTIONS.split()},
    "T": property(_transposed),
    "real": property(lambda a: a),
    "reshape": lambda a, *shape: _rearranged(np.reshape, a, _axes(shape)),
    "transpose": lambda a, *axes: _rearranged(np.transpose, a, _axes(axes)),
    "flatten": lambda a: _array(a).ravel(),
    **dict.fromkeys(("copy", "__copy__", "__deepcopy__"), lambda a, *_: _array(a)),
    "astype": _astype,
    "fill": ufuncs.copy_to,
    "sort": lambda a: ufuncs.copy_to(a, _sort(a)),
    "tolist": _listed,
    "item": lambda a, *index: numbers.as_python(a.items.item(*index)),
}
for _name, _member in _MEMBERS.items():
    setattr(Array, _name, _member)
