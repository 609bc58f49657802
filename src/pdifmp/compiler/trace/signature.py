"""The arguments of a function that is traced, and how messages refer to it."""

import inspect
import math
import traceback
from collections import namedtuple
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pdifmp.common import checks
from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node
from pdifmp.compiler.trace import arrays
from pdifmp.compiler.trace.context import is_library
from pdifmp.compiler.trace.numbers import Number

# By name: a number, a vector, or None for the parameters.
Arguments = Mapping[str, Node | tuple[Node, ...] | None]


class UnknownParameter(AttributeError):
    """With the nearest name that there is."""


def check(name: str, function: Any, arguments: Arguments) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # it does not say
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise ValueError(f"{name} must take ({', '.join(arguments)}), found {signature}") from None


def values(
    arguments: Arguments, number: Callable[[Node], Any], vector: Callable[..., Any], params: Any
) -> list[Any]:
    return [
        params if x is None else number(x) if isinstance(x, Node) else vector([*map(number, x)])
        for x in arguments.values()
    ]


def describe(name: str, function: Any, error: BaseException | None = None) -> str:
    """A function's name, with the line of the user's code at which it failed, or else begins."""
    frames = traceback.extract_tb(error.__traceback__) if error else []
    places = [(x.filename, x.lineno) for x in frames if not is_library(x.filename)]
    for inner in ("func", "py_func", "__func__"):
        function = getattr(function, inner, function)
    if code := getattr(function, "__code__", getattr(function.__call__, "__code__", None)):
        places.insert(0, (code.co_filename, code.co_firstlineno))
    return f"{name} ({places[-1][0]}, line {places[-1][1]})" if places else name


@lru_cache(maxsize=64)
def parameter_class(names: tuple[str, ...]) -> Any:
    def missing(_: Any, name: str) -> None:
        raise UnknownParameter(checks.unknown("parameter", name, names))

    def item(p: Any, key: Any) -> Any:
        if isinstance(key, str):
            raise UnknownParameter(f"write p.{key}, not p[{key!r}]")
        return tuple.__getitem__(p, key)

    members = {"__slots__": (), "__getattr__": missing, "__getitem__": item}
    return type("p", (namedtuple("p", names),), members)


def parameter(shape: tuple[int, ...], first: int, varies: bool) -> Any:
    """Symbolic: the data from the offset `first` on; or if it varies, the inputs named "p"."""
    if shape:
        return _array(shape, first, varies)
    return Number(graph.symbol("p", first) if varies else graph.datum(first))


@lru_cache(maxsize=8)
def _array(shape: tuple[int, ...], first: int, varies: bool) -> np.ndarray:
    entries = [parameter((), first + k, varies) for k in range(math.prod(shape))]
    array = arrays.symbolic(entries).reshape(shape)
    array.flags.writeable = False
    return array
