"""The symbolic forms of those built-ins and functions of `math` and `bisect` that need a value."""

import bisect
import math
import typing
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.trace.context import NeedsPython
from pdifmp.compiler.trace.overloads import numpy_functions
from pdifmp.compiler.trace.symbols import arrays, formulas, numbers, vectors
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import FLOAT, INT, Number, value


def _in_math(name: str, *args: Any) -> Number:
    types = frozenset({bool}) if name.startswith("is") else FLOAT
    return numbers.compute(name, types, *map(arrays.bare, args))


def _log(x: Any, base: Any = None) -> Any:
    return _in_math("log", x) if base is None else _log(x) / _log(base)


def _hypot(*sides: Any) -> Any:
    return Number(graph.sqrt(graph.total(value(x) * value(x) for x in sides)))


def _remainder(x: Any, y: Any) -> Any:
    """Return `math.remainder`: x less the nearest multiple of y, or the even one at a tie."""
    size = abs(value(y))
    rest = graph.library("fmod", abs(value(x)), 2 * size)
    rest -= (
        graph.where(2 * rest > size, graph.where(2 * (rest - size) >= size, 2.0, 1.0), 0.0) * size
    )
    return Number(graph.where(value(x) < 0, -rest, rest))


def _extreme(builtin: Callable[..., Any], choice: Callable[..., graph.Node]) -> Callable[..., Any]:
    """Return a form of `min` or `max` that needs no branch."""

    def call(*args: Any, **options: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else args
        if "key" in options or not (
            all(map(numbers.is_number, items)) and arrays.is_symbolic(items)
        ):
            return builtin(items, **options)
        best = reduce(lambda best, x: choice(x, best), map(value, items))
        return Number(best, frozenset().union(*map(numbers.types_of, items)))

    return call


def _conversion(to: type, x: Any) -> Any:
    if isinstance(x, Array) and x.ndim:
        arrays.no_form(f"{to.__name__} on a whole array")
    return numbers.converted(arrays.bare(x), frozenset({to}))


def is_instance(x: Any, classes: Any) -> bool:
    """Return what `isinstance` would for the real value. The classes must not be stand-ins."""
    classes = typing.get_args(classes) or classes
    if isinstance(x, Array):
        return issubclass(np.ndarray, classes)
    if type(x) is vectors.Vector and issubclass(np.ndarray, classes):
        x.notes.add(vectors.Note.USED_AS_ARRAY)
    if type(x) is not Number:
        return isinstance(x, classes)
    answers = {issubclass(one, classes) for one in x.types}
    if len(answers) > 1:
        raise NeedsPython("it asks for the type of a number that has several")
    return answers.pop()


def _bisect(side: str, points: Any, x: Any) -> Any:
    return numbers.converted(numpy_functions.searchsorted(points, x, side), INT)


_IN_MATH = {name: name for name in vars(math).keys() & formulas.BY_NAME.keys()}
_IN_MATH |= {f"a{name[3:]}": name for name in formulas.BY_NAME if name.startswith("arc")}
_IN_MATH |= {"pow": "power"}

# These replace a function when an argument is symbolic.
FORMS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, own): partial(_in_math, name) for own, name in _IN_MATH.items()},
    **{one: one for one in (math.floor, math.ceil, math.trunc)},  # they ask the number itself
    **{to: partial(_conversion, to) for to in (float, int, np.float64, np.int64, np.int32)},
    math.log: _log,
    math.hypot: _hypot,
    math.dist: lambda a, b: _hypot(*(x - y for x, y in zip(a, b, strict=True))),
    math.remainder: _remainder,
    bisect.bisect_left: partial(_bisect, "left"),
    bisect.bisect_right: partial(_bisect, "right"),
}
# These replace it for any arguments, as a generator may hide symbols.
ALWAYS: dict[Any, Callable[..., Any]] = {
    max: _extreme(max, graph.greatest),
    min: _extreme(min, graph.least),
    math.fsum: lambda xs: sum(xs, 0.0) if arrays.is_symbolic(xs := list(xs)) else math.fsum(xs),
    len: lambda x: x.size if isinstance(x, arrays.MaskedEntries) else len(x),
}
