"""Formulas as graphs of immutable nodes. Equal nodes are one object."""

import hashlib
import struct
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

from pdifmp.compiler.operations import VARYING, Op

REAL, INTEGER, TRUTH = "real", "integer", "truth"  # float64, 64 bits that wrap around, a Boolean
REALS = "reals"  # of a vector
# The detail of a comparison or a rounding that only picks the piece of a continuous curve.
SMOOTH = "smooth"


def _operator(op: Op, dtype: str | None = None, swap: bool = False) -> Callable[..., "Node"]:
    def apply(self: "Node", other: Any) -> "Node":
        other = as_node(other, self.dtype)
        return node(op, dtype or self.dtype, (other, self) if swap else (self, other))

    return apply


class Node:
    """An operation on other nodes. `==` is identity; `eq` and `ne` compare values."""

    __slots__ = ("__weakref__", "args", "detail", "dtype", "op", "varies")
    __array_ufunc__ = None  # so that NumPy's numbers defer to the operators below
    op: Op
    dtype: str
    args: tuple["Node", ...]
    detail: Any  # what tells apart nodes of one operation, such as a constant's bits
    varies: bool

    __add__, __radd__ = _operator(Op.ADD), _operator(Op.ADD, swap=True)
    __sub__, __rsub__ = _operator(Op.SUBTRACT), _operator(Op.SUBTRACT, swap=True)
    __mul__, __rmul__ = _operator(Op.MULTIPLY), _operator(Op.MULTIPLY, swap=True)
    __truediv__, __rtruediv__ = _operator(Op.DIVIDE), _operator(Op.DIVIDE, swap=True)
    __lshift__, __rlshift__ = _operator(Op.LEFT_SHIFT), _operator(Op.LEFT_SHIFT, swap=True)
    __rshift__, __xor__ = _operator(Op.RIGHT_SHIFT), _operator(Op.BITWISE_XOR)
    __lt__, __gt__ = _operator(Op.LESS, TRUTH), _operator(Op.LESS, TRUTH, swap=True)
    __le__, __ge__ = _operator(Op.LESS_EQUAL, TRUTH), _operator(Op.LESS_EQUAL, TRUTH, swap=True)
    eq, ne = _operator(Op.EQUAL, TRUTH), _operator(Op.NOT_EQUAL, TRUTH)

    def __and__(self, other: Any) -> "Node":
        other = as_node(other, self.dtype)
        if self is TRUE or other is FALSE:
            return other
        return (
            self
            if other is TRUE or self is FALSE
            else node(Op.BITWISE_AND, self.dtype, (self, other))
        )

    def __or__(self, other: Any) -> "Node":
        other = as_node(other, self.dtype)
        if self is FALSE or other is TRUE:
            return other
        return (
            self
            if other is FALSE or self is TRUE
            else node(Op.BITWISE_OR, self.dtype, (self, other))
        )

    def __invert__(self) -> "Node":
        return as_node(self is FALSE) if self.op == Op.CONSTANT else self ^ TRUE

    def __neg__(self) -> "Node":
        return real(Op.NEGATIVE, self)

    def __abs__(self) -> "Node":
        return real(Op.FABS, self)

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth value yet; use where() or Program.when()")

    @property
    def value(self) -> float:
        """A real constant's."""
        return struct.unpack("d", struct.pack("Q", self.detail))[0]


_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()


def node(op: Op, dtype: str, args: tuple[Node, ...] = (), detail: Any = None) -> Node:
    found = _nodes.get(key := (op, dtype, args, detail))
    if found is None:
        found = Node()
        found.op, found.dtype, found.args, found.detail = key
        found.varies = op in VARYING or any([arg.varies for arg in args])  # noqa: C419 (faster)
        _nodes[key] = found
    return found


def as_node(value: Any, dtype: str | None = None) -> Node:
    if type(value) is Node:
        return value
    dtype = dtype or {bool: TRUTH, int: INTEGER}.get(type(value), REAL)
    if dtype == REAL:
        return node(Op.CONSTANT, REAL, (), struct.unpack("Q", struct.pack("d", value))[0])
    return node(Op.CONSTANT, dtype, (), int(value) % 2**64)


TRUE, FALSE, ZERO, ONE = map(as_node, (True, False, 0.0, 1.0))


def real(op: Op, *args: Any) -> Node:
    return node(op, REAL, tuple([as_node(arg, REAL) for arg in args]))


def library(name: str, *args: Any, needed: Node = TRUE) -> Node:
    """A function of C's maths library or of scipy.special, called lane by lane where `needed`."""
    return node(Op.LIBRARY, REAL, (needed, *[as_node(arg, REAL) for arg in args]), name)


def symbol(name: str, index: int = 0) -> Node:
    return node(Op.INPUT, REAL, (), (name, index))


def datum(offset: int) -> Node:
    """A number that is given at run time and is the same for all lanes."""
    return node(Op.DATUM, REAL, (), offset)


def lookup(offset: Node) -> Node:
    """The datum at an integer offset, which must be valid."""
    return node(Op.LOOKUP, REAL, (offset,))


def vector(values: Iterable[Node]) -> Node:
    return node(Op.VECTOR, REALS, tuple(values))


def dot(offsets: range, values: Node) -> Node:
    """The sum of data times a vector's entries."""
    return node(Op.DOT, REAL, (values,), offsets) if offsets else ZERO


def dot_by_terms(offsets: Iterable[int], values: Iterable[Node]) -> Node:
    """The same, rounded alike, for data at any offsets."""
    found = ZERO
    for offset, value in zip(offsets, values, strict=True):
        found = found if value is ZERO else fma(datum(offset), value, found)
    return found


def pick(position: Node, values: Node) -> Node:
    """A vector's entry at an integer position, which must be valid."""
    return node(Op.PICK, REAL, (position, values), len(values.args))


def pick_by_comparing(position: Node, values: Sequence[Node]) -> Node:
    """The same, for a real or an integer position."""
    found = values[0]
    for j in range(1, len(values)):
        found = where(position.eq(j), values[j], found)
    return found


def _alike(a: Any, b: Any) -> tuple[Node, Node]:
    dtype = next((x.dtype for x in (a, b) if type(x) is Node), None)
    return as_node(a, dtype), as_node(b, dtype)


def where(condition: Node, if_true: Any, if_false: Any) -> Node:
    a, b = _alike(if_true, if_false)
    if a is b or condition.op == Op.CONSTANT:
        return b if condition is FALSE else a
    return node(Op.WHERE, a.dtype, (condition, a, b))


def smooth(choice: Node) -> Node:
    return node(choice.op, choice.dtype, choice.args, SMOOTH)


def shortcut(condition: Node, quick: Node, full: Node) -> Node:
    """`full`; but if the condition holds in all lanes, `quick`, which then equals it."""
    return node(Op.SHORTCUT, REAL, (condition, quick, full))


def least(a: Any, b: Any) -> Node:
    """a if a < b else b, so that a NaN in b is kept and one in a is not."""
    a, b = _alike(a, b)
    return node(Op.LEAST, a.dtype, (a, b))


def greatest(a: Any, b: Any) -> Node:
    """a if a > b else b."""
    a, b = _alike(a, b)
    return node(Op.GREATEST, a.dtype, (a, b))


def fma(a: Any, b: Any, c: Any) -> Node:
    """a b + c, rounded once, with or without the hardware for it."""
    return real(Op.FMA, a, b, c)


def sqrt(x: Any) -> Node:
    return real(Op.SQRT, x)


def is_finite(x: Node) -> Node:
    return abs(x) < float("inf")


def to_real(x: Node) -> Node:
    if x.dtype == TRUTH:
        return where(x, ONE, ZERO)
    return x if x.dtype == REAL else node(Op.TO_REAL, REAL, (x,))


def to_integer(x: Node) -> Node:
    """Rounds towards 0. The result is arbitrary if it does not fit."""
    return node(Op.TO_INTEGER, INTEGER, (x,))


def bits_of(x: Node) -> Node:
    return node(Op.CAST, INTEGER, (x,))


def from_bits(bits: Node) -> Node:
    return node(Op.CAST, REAL, (bits,))


def total(terms: Iterable[Node]) -> Node:
    terms = [term for term in terms if term is not ZERO]
    return reduce(Node.__add__, terms) if terms else ZERO


def times(a: Node, b: Node) -> Node:
    """A product in which 0 and 1 vanish."""
    if a is ZERO or b is ONE:
        return a
    return b if b is ZERO or a is ONE else a * b


def every(conditions: Iterable[Node]) -> Node:
    return reduce(Node.__and__, conditions, TRUE)


def some(conditions: Iterable[Node]) -> Node:
    return reduce(Node.__or__, conditions, FALSE)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """Each node once, after its arguments. Those of a node that is to `stop` at are left out."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack: list[tuple[Any, Any]] = [(None, iter(roots))]
    while stack:
        for one in stack[-1][1]:
            if one not in seen:
                seen.add(one)
                if one.args and not (stop and stop(one)):
                    stack.append((one, iter(one.args)))
                    break
                order.append(one)
        else:
            order.append(stack.pop()[0])
    return order[:-1]


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for old in walk(roots, stop=replacements.__contains__):
        if old not in new:
            args = tuple([new[arg] for arg in old.args])
            new[old] = old if args == old.args else node(old.op, old.dtype, args, old.detail)
    return [new[root] for root in roots]


def digest(roots: Sequence[Node]) -> str:
    """The same for equal graphs, in any process and any version of Python."""
    order = walk(roots)
    number = {one: k for k, one in enumerate(order)}.__getitem__
    lines = [(str(one.op), one.detail, *map(number, one.args)) for one in order]
    return hashlib.sha256(repr((lines, *map(number, roots))).encode()).hexdigest()
