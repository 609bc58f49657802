"""NumPy's universal functions on symbols, which are also the operators of a symbolic array."""

import sys
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.operations import Op, scipy_address
from pdifmp.compiler.trace.context import fail_unless
from pdifmp.compiler.trace.overloads import products
from pdifmp.compiler.trace.symbols import arrays, formulas, numbers
from pdifmp.compiler.trace.symbols.arrays import (
    Array,
    MaskedEntries,
    as_array,
    bare,
    elementwise,
    types_of,
)
from pdifmp.compiler.trace.symbols.numbers import NUMPY_FLOAT, Number, Types, value

Form = Callable[..., Any]


def ufunc(function: np.ufunc, *args: Any, out: Any = None, where: Any = True) -> Any:
    """Apply one of NumPy's or scipy.special's universal functions to symbolic arguments."""
    if len(args) > function.nin:
        args, (out,) = args[: function.nin], args[function.nin :]
    args = tuple(x if numbers.is_number(x) else as_array(x) for x in args)
    if not arrays.is_symbolic(args):
        result = arrays.lifted(function(*map(arrays.plain, args)))
    elif function is np.matmul:
        a, b = map(as_array, args)
        types = numbers.result_types(np.multiply, a.types, b.types)
        result = bare(arrays.from_items(products.matrix_product(a, b), types))
    elif function in (np.add, np.subtract) and _shifts_inputs(*args):
        result, changed = arrays.copied(args[0]), np.flatnonzero(args[1].items)
        apply = _on_numbers(function, NUMPY_FLOAT)
        result.items[changed] = [apply(args[0][k], args[1][k]) for k in changed.tolist()]
    else:
        types = numbers.result_types(function, *map(types_of, args))
        result = elementwise(_on_numbers(function, types), types, *args)
    if out is None:
        return result if where is True else arrays.no_form("where= without out=")
    if not np.can_cast(as_array(result).dtype, out.dtype, "same_kind"):
        raise TypeError(f"the result of {function.__name__} cannot be cast to {out.dtype}")
    if isinstance(out, MaskedEntries) and isinstance(result, MaskedEntries) and out.is_lazy:
        out.whole = arrays.retyped(result.whole, out.types)
    else:
        copy_to(out, result, where=where)
    return out


def _on_numbers(function: np.ufunc, types: Types) -> Form:
    """Return a ufunc's form for single numbers, or end the trace if it has none."""
    name = function.__name__
    special = getattr(sys.modules.get("scipy.special"), name, None)
    is_known = name in formulas.BY_NAME or name in formulas.LOGICAL
    if function not in (vars(np).get(name), special) or function.nout != 1:
        arrays.no_form(name)
    if name == "reciprocal" and types != NUMPY_FLOAT:
        arrays.no_form("reciprocal of whole numbers")
    if not is_known and not (function is special and scipy_address(name, function.nin)):
        arrays.no_form(name)

    def apply(*args: Any) -> Any:
        if Number not in map(type, args):
            return function(*args)
        if name in ("add", "subtract") and _leaves_an_input(*args):
            return numbers.converted(args[0], types)
        if is_known:
            return numbers.compute(name, types, *args)
        return Number(graph.library(f"scipy.{name}", *map(value, args)), types)

    return apply


def _shifts_inputs(a: Any, b: Any) -> bool:
    """Return whether this is `v + change` for a constant change, whose zeros can be skipped."""
    if not (type(a) is type(b) is Array and a.ndim == 1 and a.shape == b.shape):
        return False
    if a.types != NUMPY_FLOAT or b.is_symbolic or {*map(type, a.items)} != {Number}:
        return False
    return {*map(attrgetter("node.op"), a.items)} == {Op.INPUT}


def _leaves_an_input(a: Any, b: Any) -> bool:
    """Return whether this adds 0 to an input, which then stays the very same node."""
    return type(b) is not Number and b == 0 and a.node.op == Op.INPUT


def where(condition: Any, x: Any = None, y: Any = None) -> Any:
    if x is None:
        arrays.no_form("np.where with one argument")

    def choose(selected: Any, a: Any, b: Any) -> Any:
        return numbers.choose(numbers.truth(selected), a, b)

    types = numbers.result_types(_chosen, types_of(x), types_of(y))
    return as_array(elementwise(choose, types, condition, x, y))


def _chosen(a: Any, b: Any) -> Any:
    return np.where(True, a, b)[()]


def copy_to(dst: Array, src: Any, **options: Any) -> None:
    mask = options.pop("where", True)
    if options:
        arrays.no_form("np.copyto with these arguments")
    dst[...] = src if mask is True else where(mask, src, dst)


def outer(function: np.ufunc, a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    return ufunc(function, a[..., *[None] * b.ndim], b)


def accumulate(function: np.ufunc, a: Any, axis: int = 0) -> Array:
    a = _summable(function, as_array(a))
    on_objects = np.frompyfunc(_on_numbers(function, a.types), 2, 1)
    return arrays.from_items(on_objects.accumulate(a.items.astype(object), axis), a.types)


def reduce(function: np.ufunc, a: Any, axis: Any = 0, *, keepdims: bool = False) -> Any:
    a = _summable(function, as_array(a))
    types = a.types
    if isinstance(a, MaskedEntries) and a.is_lazy:
        if function.identity is None:
            fail_unless(graph.some(a.mask))
        neutral = _NEUTRAL.get(function, function.identity)
        pairs = zip(a.mask, a.whole.items, strict=True)
        a = as_array([numbers.choose(selected, x, neutral) for selected, x in pairs])
    on_objects = np.frompyfunc(_on_numbers(function, a.types), 2, 1, identity=function.identity)
    found = on_objects.reduce(a.items.astype(object), axis, keepdims=keepdims)
    return bare(arrays.from_items(found, types))


def _summable(function: np.ufunc, a: Array) -> Any:
    """Return the array in the dtype in which NumPy reduces it: truth values add up as ints."""
    types = frozenset(type(function.reduce(np.ones(1, one))) for one in a.types)
    return a if types == a.types else arrays.retyped(a, types)


_NEUTRAL: dict[np.ufunc, float] = {np.maximum: -np.inf, np.minimum: np.inf}
METHODS: dict[str, Form] = {"reduce": reduce, "accumulate": accumulate, "outer": outer}


def _operator(function: np.ufunc, manner: str) -> Form:
    """Return an array's operator: plain, reflected for the manner "r", or in place for "i"."""
    apply = partial(ufunc, function)

    def method(*args: Any) -> Any:
        if not all(numbers.is_number(x) or isinstance(x, Array | list | tuple) for x in args):
            return NotImplemented
        if manner == "i":
            return apply(*args, out=args[0])
        return apply(*args[::-1]) if manner == "r" else apply(*args)

    return method


_BINARY = numbers.ARITHMETIC | {"matmul": "matmul"}
for _short, _name in (_BINARY | numbers.COMPARISONS | numbers.UNARY).items():
    for _manner in ("", "r", "i") if _short in _BINARY else ("",):  # reflected, and in place
        setattr(Array, f"__{_manner}{_short}__", _operator(getattr(np, _name), _manner))
