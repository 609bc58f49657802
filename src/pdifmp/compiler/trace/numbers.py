"""Symbolic numbers: they act as Python's do, and record what is done to them."""

import itertools
import math
import numbers
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import ONE, TRUTH, Node, as_node, library, real, where
from pdifmp.compiler.trace.context import Untraceable, current, users_place

PLAIN = (int, float, np.integer, np.floating, np.bool_)
_WHOLE = (int, np.integer, np.bool_)
_LARGEST_UNROLLED_POWER = 64


class Number:
    """A float; or if `whole`, an int or a bool. Either is held as a float64."""

    __slots__ = ("node", "whole")

    def __init__(self, node: Node, whole: bool = False) -> None:
        self.node, self.whole = node, whole or node.kind == TRUTH
        if trace := current.get(None):
            trace.spend(1)
            if trace.origins is not None and (place := users_place()):
                trace.origins.setdefault(node, place)

    def __bool__(self) -> bool:
        return current.get().route.decide(truth(self))

    def __index__(self) -> int:
        """Try each value in turn, as a branch of its own."""
        if not self.whole:
            raise TypeError("a float cannot be an index or a count; write int(x)")
        route = current.get().route
        for k in itertools.count(-1, -1) if Number(value(self) < 0) else itertools.count():
            if self == k:
                route.guessed_index = True
                return k
        raise AssertionError

    def __float__(self) -> float:
        raise Untraceable(
            "it hands the state or a parameter to code that needs its value; "
            "use arithmetic, and functions of math, numpy and scipy.special"
        )

    __int__ = __complex__ = __hash__ = __float__  # type: ignore[assignment]

    def __round__(self, digits: int | None = None) -> "Number":
        if digits is None:
            return Number(real("rint", value(self)), whole=True)
        return Number(real("rint", value(self) * 10.0**digits) / 10.0**digits, self.whole)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return FUNCTIONS["floor_divide"](self, other), FUNCTIONS["remainder"](self, other)

    def __format__(self, spec: str) -> str:
        return "…"

    def __repr__(self) -> str:
        return "…"

    def __deepcopy__(self, memo: Any) -> "Number":
        return self

    def __getattr__(self, name: str) -> Any:
        if name in FUNCTIONS:  # NumPy computes np.sqrt of an object as x.sqrt()
            return partial(FUNCTIONS[name], self)
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("real", "shape", "ndim", "size", "item", "astype", "clip", "sum", "copy"):
            from pdifmp.compiler.trace import arrays

            return self if name == "real" else getattr(arrays.symbolic(self), name)
        raise AttributeError(f"a number has no attribute {name!r}")

    def __array_ufunc__(self, *args: Any, **kwargs: Any) -> Any:
        from pdifmp.compiler.trace import arrays

        return arrays.apply_ufunc(*args, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        from pdifmp.compiler.trace import arrays

        return arrays.apply_function(function, args, kwargs)


numbers.Real.register(Number)


def is_number(x: Any) -> bool:
    return type(x) is Number or isinstance(x, PLAIN)


def is_whole(x: Any) -> bool:
    return x.whole if type(x) is Number else isinstance(x, _WHOLE)


def is_truth(x: Any) -> bool:
    return x.node.kind == TRUTH if type(x) is Number else isinstance(x, bool | np.bool_)


def value(x: Any) -> Node:
    if type(x) is Number:
        return graph.to_real(x.node)
    if not isinstance(x, PLAIN):
        raise TypeError(f"expected a real number, found {x!r}")
    return as_node(float(x))


def truth(x: Any) -> Node:
    if type(x) is not Number:
        return as_node(bool(x))
    return x.node if x.node.kind == TRUTH else x.node.ne(0)


def choose(condition: Any, a: Any, b: Any) -> Any:
    """a if condition else b, without a branch."""
    if type(condition) is not Number:
        return a if condition else b
    read = truth if is_truth(a) and is_truth(b) else value
    return Number(where(truth(condition), read(a), read(b)), is_whole(a) and is_whole(b))


def _lifted(formula: Callable[..., Node], keeps_whole: bool = False) -> Callable[..., Number]:
    def apply(*args: Any) -> Number:
        return Number(formula(*map(value, args)), keeps_whole and all(map(is_whole, args)))

    return apply


def _require_exact(*args: Any) -> None:
    """Past 2^53 a float has lost a whole number's last digits."""
    if all(map(is_whole, args)):
        current.get().route.failed |= ~graph.every(abs(value(x)) <= 2.0**53 for x in args)


def _power(x: Any, y: Any) -> Number:
    base = value(x)
    if type(y) is not Number and y == 0.5:
        return Number(graph.sqrt(base))
    if type(y) is Number or not (abs(y) <= _LARGEST_UNROLLED_POWER and y == int(y)):
        return Number(real("power", base, value(y)), is_whole(x) and is_whole(y))
    result = ONE
    for digit in reversed(f"{abs(int(y)):b}"):
        result, base = graph.times(result, base) if digit == "1" else result, base * base
    return Number(result if y >= 0 else 1 / result, is_whole(x) and is_whole(y) and y >= 0)


def _remainder(a: Any, b: Any) -> Number:
    _require_exact(a, b)
    return _lifted(partial(real, "remainder"), True)(a, b)


def _floor_divide(a: Any, b: Any) -> Number:
    exact = value(a) - value(_remainder(a, b))
    return Number(real("rint", exact / value(b)), is_whole(a) and is_whole(b))


def _bitwise(op: Callable[[Node, Node], Node], a: Any, b: Any) -> Number:
    if is_truth(a) and is_truth(b):
        return Number(op(truth(a), truth(b)))
    if not (is_whole(a) and is_whole(b)):
        raise TypeError("&, | and ^ need whole numbers or comparisons; put each in brackets")
    _require_exact(a, b)
    return Number(graph.to_real(op(*(graph.to_integer(value(x)) for x in (a, b)))), whole=True)


def _sign(x: Node) -> Node:
    return where(x > 0, 1.0, where(x < 0, -1.0, x))


def _named(name: str, keeps_whole: bool = False) -> Callable[..., Number]:
    return _lifted(partial(real, name), keeps_whole)


def _in_c(name: str) -> Callable[..., Number]:
    return _lifted(partial(library, name))


def _expit(x: Node) -> Node:
    return 1 / (1 + real("exp", -x))


def _logaddexp(a: Node, b: Node) -> Node:
    gap = where(a.eq(b), 0.0, -abs(a - b))
    return graph.greatest(a, b) + library("log1p", real("exp", gap))


# By their names in NumPy, or else in math or scipy.special.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _named(name, True) for name in ("add", "subtract", "multiply", "negative")},
    **{name: _named(name, True) for name in ("floor", "ceil", "trunc")},
    **{name: _named(name) for name in ("divide", "sqrt", "fabs", "rint", "copysign")},
    **{name: _named(name) for name in ("exp", "expm1", "log", "tanh", "sin", "cos")},
    **{name: _in_c(name) for name in ("log1p", "log2", "log10", "cbrt", "sinh", "cosh")},
    **{name: _in_c(name) for name in ("hypot", "fmod", "erf", "erfc", "lgamma", "nextafter")},
    **{
        prefix + name: _in_c(f"a{name}")
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
        for prefix in ("a", "arc")
    },
    "gamma": _in_c("tgamma"),
    "absolute": _named("fabs", True),
    "positive": _lifted(lambda x: x, True),
    "conjugate": lambda x: x,
    **dict.fromkeys(("power", "pow", "float_power"), _power),
    "square": lambda x: _power(x, 2),
    "reciprocal": lambda x: _power(x, -1),
    "exp2": lambda x: _power(2.0, x),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "tan": _lifted(lambda x: real("sin", x) / real("cos", x)),
    "expit": _lifted(_expit),
    "logaddexp": _lifted(_logaddexp),
    **dict.fromkeys(("radians", "deg2rad"), _lifted(lambda x: x * (math.pi / 180))),
    **dict.fromkeys(("degrees", "rad2deg"), _lifted(lambda x: x * (180 / math.pi))),
    "sign": _lifted(_sign, True),
    "heaviside": _lifted(lambda x, at_0: where(x.eq(0), at_0, (_sign(x) + 1) / 2)),
    "maximum": _lifted(lambda a, b: where(a.ne(a), a, graph.greatest(a, b)), True),
    "minimum": _lifted(lambda a, b: where(a.ne(a), a, graph.least(a, b)), True),
    "fmax": _lifted(lambda a, b: where(b.ne(b), a, graph.greatest(a, b)), True),
    "fmin": _lifted(lambda a, b: where(b.ne(b), a, graph.least(a, b)), True),
    "less": _lifted(operator.lt),
    "less_equal": _lifted(operator.le),
    "greater": _lifted(operator.gt),
    "greater_equal": _lifted(operator.ge),
    "equal": _lifted(Node.eq),
    "not_equal": _lifted(Node.ne),
    "isfinite": _lifted(graph.is_finite),
    "isinf": _lifted(lambda x: abs(x).eq(math.inf)),
    "isnan": _lifted(lambda x: x.ne(x)),
    "logical_and": lambda a, b: Number(truth(a) & truth(b)),
    "logical_or": lambda a, b: Number(truth(a) | truth(b)),
    "logical_xor": lambda a, b: Number(truth(a) ^ truth(b)),
    "logical_not": lambda x: Number(~truth(x)),
    "bitwise_and": partial(_bitwise, operator.and_),
    "bitwise_or": partial(_bitwise, operator.or_),
    "bitwise_xor": partial(_bitwise, operator.xor),
    "invert": lambda x: Number(~truth(x)) if is_truth(x) else _bitwise(operator.xor, x, -1),
    "left_shift": lambda a, b: FUNCTIONS["multiply"](a, 2**b),
    "right_shift": lambda a, b: _floor_divide(a, 2**b),
}


def _method(name: str, swap: bool = False) -> Callable[..., Any]:
    function, divides = FUNCTIONS[name], name in ("divide", "floor_divide", "remainder")

    def method(self: Number, other: Any) -> Any:
        if not is_number(other):
            return NotImplemented
        a, b = (other, self) if swap else (self, other)
        if divides and current.get().catches and b == 0:
            raise ZeroDivisionError("division by zero")
        return function(a, b)

    return method


def _add_operators() -> None:
    paired = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
    paired |= {"floordiv": "floor_divide", "mod": "remainder", "pow": "power"}
    paired |= {"lshift": "left_shift", "rshift": "right_shift"}
    for short, name in (paired | {op: f"bitwise_{op}" for op in ("and", "or", "xor")}).items():
        setattr(Number, f"__{short}__", _method(name))
        setattr(Number, f"__r{short}__", _method(name, swap=True))
    comparisons = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    for short, name in (comparisons | {"eq": "equal", "ne": "not_equal"}).items():
        setattr(Number, f"__{short}__", _method(name))
    unary = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
    for short, name in unary.items():
        setattr(Number, f"__{short}__", FUNCTIONS[name])
    for name in ("floor", "ceil", "trunc"):
        setattr(Number, f"__{name}__", lambda x, name=name: Number(real(name, value(x)), True))


_add_operators()
