"""Symbolic numbers, which record what is done to them.

Python's bool, int and float differ from NumPy's in corner cases: True + True is 2 in Python and
True in NumPy. So a symbol knows which types its value may have. The type of each result is found by
trying the real operation on samples.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NoReturn

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import TRUTH, Node, as_node, real, where
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.context import NeedsPython, Refused, Untraceable, current, users_place
from pdifmp.compiler.trace.symbols import formulas

Types = frozenset[type]
PLAIN = (int, float, np.integer, np.floating, np.bool_)
FLOAT: Types = frozenset({float})
INT: Types = frozenset({int})
NUMPY_FLOAT: Types = frozenset({np.float64})
NUMPY_INT: Types = frozenset({np.int64})
NUMPY_BOOL: Types = frozenset({np.bool_})
_TRUTHS = frozenset({bool, np.bool_})
# The types whose arithmetic a float64 can reproduce.
_COMPUTED = _TRUTHS | {int, float, np.int32, np.int64, np.float64}


class Number:
    """A symbolic number with its possible `types`. Even an int has a real as its node."""

    __slots__ = ("node", "types")
    __array_ufunc__ = None  # so that NumPy's numbers defer to our operators

    def __init__(self, node: Node, types: Types = FLOAT) -> None:
        if types <= _TRUTHS:
            node = node if node.dtype == TRUTH else node.ne(0)
        else:
            node = graph.to_real(node)
        self.node, self.types = node, types
        if trace := current.get(None):
            trace.spend(1)
            if trace.origins is not None and (place := users_place()):
                trace.origins.setdefault(node, place)

    def __bool__(self) -> bool:
        return current.get().route.decide(truth(self))

    def __index__(self) -> int:
        """Return a concrete int, by trying each value in turn as a branch of its own."""
        if not are_whole(self.types) or np.bool_ in self.types:
            raise TypeError("a float cannot be an index or a count; write int(x)")
        route = current.get().route
        for k in itertools.count(-1, -1) if route.decide(value(self) < 0) else itertools.count():
            if route.decide(value(self).eq(k)):
                route.guessed_index = True
                return k
        raise AssertionError

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "it hands the state or a parameter to code that needs its value; "
            "use arithmetic, and functions of math, numpy and scipy.special"
        )

    __int__ = __complex__ = __float__

    def __hash__(self) -> NoReturn:
        raise Untraceable(
            "it uses the state or a parameter as a key; make the dict outside the function, "
            "or index an array"
        )

    def __round__(self, digits: int | None = None) -> "Number":
        if digits is None:
            return Number(real(Op.RINT, value(self)), INT)
        if not (self.types in (FLOAT, NUMPY_FLOAT) and type(digits) is int and 0 <= digits <= 22):
            raise NeedsPython("it rounds in a way that only Python does; use np.round")
        return Number(formulas.rounded(value(self), digits, self.types == FLOAT), self.types)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __format__(self, spec: str = "") -> str:
        if trace := current.get(None):
            trace.route.made_text = users_place()
        return "…"

    __repr__ = __format__

    def __deepcopy__(self, memo: Any = None) -> "Number":
        return self

    __copy__ = __deepcopy__

    def __getattr__(self, name: str) -> Any:
        found = [hasattr(one, name) for one in self.types]
        if name.startswith("_") or not any(found):
            raise AttributeError(f"a number has no attribute {name!r}")
        if not all(found) or name not in _ATTRIBUTES:
            raise Untraceable(f"it reads .{name} of a number")
        return _ATTRIBUTES[name](self)


def is_number(x: Any) -> bool:
    return type(x) is Number or isinstance(x, PLAIN)


def types_of(x: Any) -> Types:
    """Return the types that a plain or a symbolic number may have."""
    return x.types if type(x) is Number else _only(x.__class__)


@cache
def _only(one: type) -> Types:
    if one is bool or not issubclass(one, int):
        return frozenset({one})
    return INT  # as for an IntEnum


@cache
def are_whole(types: Types) -> bool:
    """Return whether all of the types are integers or truth values."""
    return all(issubclass(one, int | np.integer | np.bool_) for one in types)


def may_be_whole(types: Types) -> bool:
    return any(are_whole(frozenset({one})) for one in types)


def is_truth(x: Any) -> bool:
    return types_of(x) <= _TRUTHS


def value(x: Any) -> Node:
    """Return a plain or a symbolic number as a real node."""
    if type(x) is Number:
        return x.node if x.node.dtype == graph.REAL else graph.to_real(x.node)
    if not isinstance(x, PLAIN):
        raise TypeError(f"expected a real number, found {x!r}")
    return as_node(float(x))


def truth(x: Any) -> Node:
    """Return the node for bool(x)."""
    if type(x) is not Number:
        return as_node(bool(x))
    return x.node if x.node.dtype == TRUTH else x.node.ne(0)


def choose(condition: Node, a: Any, b: Any) -> Any:
    """Return a if condition else b, without a branch."""
    if condition.op == Op.CONSTANT:
        return a if condition is graph.TRUE else b
    read = truth if is_truth(a) and is_truth(b) else value
    return Number(where(condition, read(a), read(b)), types_of(a) | types_of(b))


def converted(x: Any, types: Types) -> Any:
    """Convert a number as `float(x)` does, or as storing it in an array of these types does."""
    if types_of(x) == types:
        return x
    if type(x) is not Number and len(types) == 1:
        return next(iter(types))(x)
    if not types <= _COMPUTED:
        raise NeedsPython(f"it converts to {_listed(types)}; use float, int or bool")
    if types <= _TRUTHS:
        return Number(truth(x), types)
    if are_whole(types) and not are_whole(types_of(x)):
        return Number(real(Op.TRUNC, value(x)), types)
    return Number(value(x), types)


def as_index(x: Number) -> Number:
    """Turn a bool into an int, as a list takes it as an index where an array would see a mask."""
    return Number(value(x), INT) if are_whole(x.types) and np.bool_ not in x.types else x


def as_python(x: Any) -> Any:
    """Convert a NumPy number to Python's type, as `.item()` does."""
    if type(x) is not Number:
        return x.item() if isinstance(x, np.generic) else x
    return Number(x.node, frozenset(type(np.array(one(1)).item()) for one in x.types))


@cache
def result_types(function: Callable[..., Any], *arguments: Types) -> Types:
    """Return the types that a function gives for arguments of these types, by trying it."""
    found = set()
    for types in itertools.product(*arguments):
        samples = [one(1) for one in types]
        with np.errstate(all="ignore"):
            found.add(type(function(*samples)))
        if (common := np.result_type(*samples)).kind in "fc":  # also a comparison rounds to it
            found |= {common.type} - {np.float64}
    if not found <= _COMPUTED:
        raise NeedsPython(f"it computes with {_listed(found - _COMPUTED)}; use float or int")
    return frozenset(found)


def _listed(types: Iterable[type]) -> str:
    return " or ".join(sorted(one.__name__ for one in types))


def compute(name: str, types: Types, *args: Any) -> Number:
    """Apply one of `formulas.BY_NAME`, whose result is known to have these types."""
    if name in ("add", "invert") and np.bool_ in types and len(types) > 1:
        raise NeedsPython("it computes with what is a truth value in some branches only")
    if name in formulas.LOGICAL or (name in formulas.BITWISE and types <= _TRUTHS):
        return Number(formulas.LOGICAL[formulas.BITWISE.get(name, name)](*map(truth, args)), types)
    nodes = list(map(value, args))
    if name in formulas.SEE_THE_SIGN_OF_ZERO:  # an int has no −0
        nodes = [_without_minus_zero(x, arg) for x, arg in zip(nodes, args, strict=True)]
    if may_be_whole(types) and name in formulas.NEED_EVERY_DIGIT:
        formulas.require_exact(nodes)
    if name == "power" and all(are_whole(types_of(x)) for x in args):
        return Number(formulas.whole_power(*nodes), types)
    return Number(formulas.BY_NAME[name](*nodes), types)


def _without_minus_zero(node: Node, x: Any) -> Node:
    return node + 0.0 if type(x) is Number and are_whole(x.types) else node


def _is_a_cell(node: Node) -> bool:
    return node.op == Op.INPUT and node.detail[0] == "row"


def _operation(name: str, function: Callable[..., Any], *args: Any) -> Any:
    if not all(map(is_number, args)):
        if name.endswith("equal") and isinstance(args[1], str) and _is_a_cell(args[0].node):
            raise Refused(f"it compares a column of numbers or flags with the text {args[1]!r}")
        return NotImplemented
    if name == "invert" and bool in args[0].types:
        raise NeedsPython("it applies ~ to a bool, which gives −1 or −2; write `not`")
    types = result_types(function, *map(types_of, args))
    if name == "power" and int in types and (type(args[1]) is Number or args[1] < 0):
        types |= FLOAT  # 2 ** -1
    return compute(name, types, *args)


def _method(name: str, function: Callable[..., Any], swap: bool = False) -> Callable[..., Any]:
    return lambda *args: _operation(name, function, *(args[::-1] if swap else args))


# Python's names for its operators, and NumPy's.
ARITHMETIC = {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "floordiv": "floor_divide",
    "mod": "remainder",
    "pow": "power",
    "lshift": "left_shift",
    "rshift": "right_shift",
    "and": "bitwise_and",
    "or": "bitwise_or",
    "xor": "bitwise_xor",
}
COMPARISONS = {
    "lt": "less",
    "le": "less_equal",
    "gt": "greater",
    "ge": "greater_equal",
    "eq": "equal",
    "ne": "not_equal",
}
UNARY = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}

for _short, _name in (ARITHMETIC | COMPARISONS | UNARY).items():
    _function = getattr(operator, f"__{_short}__")
    setattr(Number, f"__{_short}__", _method(_name, _function))
    if _short in ARITHMETIC:
        setattr(Number, f"__r{_short}__", _method(_name, _function, swap=True))
for _name in ("floor", "ceil", "trunc"):
    setattr(Number, f"__{_name}__", _method(_name, getattr(math, _name)))

_ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "real": lambda x: x,
    "shape": lambda x: (),
    "ndim": lambda x: 0,
    "size": lambda x: 1,
    "item": lambda x: lambda: as_python(x),
    "copy": lambda x: lambda: x,
    "is_integer": lambda x: lambda: Number(value(x % 1).eq(0), frozenset({bool})),
}
