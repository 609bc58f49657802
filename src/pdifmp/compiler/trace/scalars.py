"""The functions of `math` and the built-ins that need a number's value, in symbolic forms."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.trace import arrays
from pdifmp.compiler.trace.arrays import is_symbolic
from pdifmp.compiler.trace.context import current
from pdifmp.compiler.trace.numbers import FUNCTIONS, Number, is_number, is_whole, value


def _math(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        if Number not in map(type, args):
            return getattr(math, name)(*args)
        result = function(*args)
        if current.get().catches and not is_whole(result) and not np.isfinite(result):
            pole = name.startswith("log") or np.isnan(result)
            raise ValueError("math domain error") if pole else OverflowError("math range error")
        return result

    return call


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _extreme(builtin: Callable[..., Any], choice: Callable[..., graph.Node]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else args
        if "key" in options or not all(map(is_number, items)) or not is_symbolic(items):
            return builtin(items, **options)
        best = reduce(lambda best, x: choice(x, best), map(value, items))
        return Number(best, all(map(is_whole, items)))

    return call


class _Conversion(type):
    """The class of the stand-ins for `float` and `int`, which are types as well as functions."""

    stands_for: type

    def __call__(cls, *args: Any) -> Any:
        if is_symbolic(args):
            return arrays.converter(cls.stands_for)(arrays.symbolic(args[0]).item())
        return cls.stands_for(*arrays.plain(args))

    def __instancecheck__(cls, x: Any) -> bool:
        if type(x) is Number:
            return x.whole == (np.dtype(cls.stands_for).kind == "i")
        return isinstance(x, cls.stands_for)

    def __getattr__(cls, name: str) -> Any:
        return np.dtype(cls.stands_for) if name == "dtype" else getattr(cls.stands_for, name)


_MATH = {name: FUNCTIONS[name] for name in vars(math).keys() & FUNCTIONS.keys()}
_MATH |= {"log": _log, "hypot": lambda *args: np.linalg.norm(arrays.symbolic(args))}
for _name in ("floor", "ceil", "trunc", "remainder"):  # the first three ask the number itself
    del _MATH[_name]
# By the id of the original.
FORMS: dict[int, Any] = {
    **{id(getattr(math, name)): _math(name, function) for name, function in _MATH.items()},
    **{
        id(kind): _Conversion(kind.__name__, (), {"stands_for": kind})
        for kind in (float, int, np.float64, np.int64, np.int32)
    },
    id(math.fsum): lambda items: (sum if is_symbolic(x := list(items)) else math.fsum)(x),
    id(max): _extreme(max, graph.greatest),
    id(min): _extreme(min, graph.least),
}
