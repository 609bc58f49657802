"""Formulas as directed acyclic graphs of immutable nodes.

Nodes are interned: building an equal node again returns the same object. A common subexpression is
therefore computed once, and `is` tells whether two formulas are the same. No algebra is applied
that could change a rounding.
"""

import hashlib
import struct
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

from pdifmp.compiler.operations import VARYING, Op

REAL, INTEGER, TRUTH = "real", "integer", "truth"  # float64, 64 bits that wrap around, a Boolean
REALS = "reals"  # the dtype of a vector
# The detail of a comparison or a rounding that only picks the piece of a continuous curve.
SMOOTH = "smooth"


def _operator(op: Op, dtype: str | None = None, swap: bool = False) -> Callable[..., "Node"]:
    def apply(self: "Node", other: Any) -> "Node":
        other = as_node(other, self.dtype)
        return node(op, dtype or self.dtype, (other, self) if swap else (self, other))

    return apply


class Node:
    """One operation, applied to other nodes.

    Arithmetic and `<` build new nodes. `==` compares identity, so `eq` and `ne` build comparisons
    of values. `varies` says whether the value may differ between SIMD lanes.
    """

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
        """The value of a real constant."""
        return struct.unpack("d", struct.pack("Q", self.detail))[0]


_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()


def node(op: Op, dtype: str, args: tuple[Node, ...] = (), detail: Any = None) -> Node:
    """Return the one node with these parts, which is made if it does not exist yet."""
    found = _nodes.get(key := (op, dtype, args, detail))
    if found is None:
        found = Node()
        found.op, found.dtype, found.args, found.detail = key
        found.varies = op in VARYING or any([arg.varies for arg in args])  # noqa: C419 (faster)
        _nodes[key] = found
    return found


def as_node(value: Any, dtype: str | None = None) -> Node:
    """Return a Python number as a constant, and a node as it is."""
    if type(value) is Node:
        return value
    dtype = dtype or {bool: TRUTH, int: INTEGER}.get(type(value), REAL)
    if dtype == REAL:
        return node(Op.CONSTANT, REAL, (), struct.unpack("Q", struct.pack("d", value))[0])
    return node(Op.CONSTANT, dtype, (), int(value) % 2**64)


TRUE, FALSE, ZERO, ONE = map(as_node, (True, False, 0.0, 1.0))


def real(op: Op, *args: Any) -> Node:
    """Return an operation on real numbers."""
    return node(op, REAL, tuple([as_node(arg, REAL) for arg in args]))


def library(name: str, *args: Any, needed: Node = TRUE) -> Node:
    """Return a function of C's libm or scipy.special, called lane by lane where `needed`."""
    return node(Op.LIBRARY, REAL, (needed, *[as_node(arg, REAL) for arg in args]), name)


def symbol(name: str, index: int = 0) -> Node:
    """Return an input of a function, such as the component y[index]."""
    return node(Op.INPUT, REAL, (), (name, index))


def datum(offset: int) -> Node:
    """Return a number that is given at run time and is the same for all lanes."""
    return node(Op.DATUM, REAL, (), offset)


def lookup(offset: Node) -> Node:
    """Return the datum at an integer offset, which must be valid."""
    return node(Op.LOOKUP, REAL, (offset,))


def vector(values: Iterable[Node]) -> Node:
    """Return a node that holds several values, for `dot` and `pick`."""
    return node(Op.VECTOR, REALS, tuple(values))


def dot(offsets: range, values: Node) -> Node:
    """Return the inner product of the data at these offsets with a vector."""
    return node(Op.DOT, REAL, (values,), offsets) if offsets else ZERO


def dot_by_terms(offsets: Iterable[int], values: Iterable[Node]) -> Node:
    """Return what `dot` does, rounded alike, but as single operations and for any offsets."""
    found = ZERO
    for offset, value in zip(offsets, values, strict=True):
        found = found if value is ZERO else fma(datum(offset), value, found)
    return found


def pick(position: Node, values: Node) -> Node:
    """Return a vector's entry at an integer position, which must be valid."""
    return node(Op.PICK, REAL, (position, values), len(values.args))


def pick_by_comparing(position: Node, values: Sequence[Node]) -> Node:
    """Return the value at a real or an integer position, as a chain of comparisons."""
    found = values[0]
    for j in range(1, len(values)):
        found = where(position.eq(j), values[j], found)
    return found


def _alike(a: Any, b: Any) -> tuple[Node, Node]:
    dtype = next((x.dtype for x in (a, b) if type(x) is Node), None)
    return as_node(a, dtype), as_node(b, dtype)


def where(condition: Node, if_true: Any, if_false: Any) -> Node:
    """Return one of two values by a condition. Both are computed."""
    a, b = _alike(if_true, if_false)
    if a is b or condition.op == Op.CONSTANT:
        return b if condition is FALSE else a
    return node(Op.WHERE, a.dtype, (condition, a, b))


def smooth(choice: Node) -> Node:
    """Mark a comparison or a rounding as one that only picks the piece of a continuous curve."""
    return node(choice.op, choice.dtype, choice.args, SMOOTH)


def shortcut(condition: Node, quick: Node, full: Node) -> Node:
    """Return `full`, but compute the equal `quick` if the condition holds in all lanes."""
    return node(Op.SHORTCUT, REAL, (condition, quick, full))


def least(a: Any, b: Any) -> Node:
    """Return a if a < b else b, so that a NaN in b is kept and one in a is not."""
    a, b = _alike(a, b)
    return node(Op.LEAST, a.dtype, (a, b))


def greatest(a: Any, b: Any) -> Node:
    """Return a if a > b else b, so that a NaN in b is kept and one in a is not."""
    a, b = _alike(a, b)
    return node(Op.GREATEST, a.dtype, (a, b))


def fma(a: Any, b: Any, c: Any) -> Node:
    """Return a b + c with a single rounding, whether or not the CPU has an instruction for it."""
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
    """Round towards 0. The result is arbitrary if it does not fit in 64 bits."""
    return node(Op.TO_INTEGER, INTEGER, (x,))


def bits_of(x: Node) -> Node:
    """Return the 64 bits of a real number as an integer."""
    return node(Op.CAST, INTEGER, (x,))


def from_bits(bits: Node) -> Node:
    """Return the real number that has these 64 bits."""
    return node(Op.CAST, REAL, (bits,))


def total(terms: Iterable[Node]) -> Node:
    """Return the sum from left to right, leaving out the terms that are the constant 0."""
    terms = [term for term in terms if term is not ZERO]
    return reduce(Node.__add__, terms) if terms else ZERO


def times(a: Node, b: Node) -> Node:
    """Return a product, simplified if a factor is the constant 0 or 1."""
    if a is ZERO or b is ONE:
        return a
    return b if b is ZERO or a is ONE else a * b


def every(conditions: Iterable[Node]) -> Node:
    return reduce(Node.__and__, conditions, TRUE)


def some(conditions: Iterable[Node]) -> Node:
    return reduce(Node.__or__, conditions, FALSE)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """Return each node once, after its arguments. Nothing below a `stop` node is visited."""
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
    """Return the formulas with some of their nodes replaced."""
    new = dict(replacements)
    for old in walk(roots, stop=replacements.__contains__):
        if old not in new:
            args = tuple([new[arg] for arg in old.args])
            new[old] = old if args == old.args else node(old.op, old.dtype, args, old.detail)
    return [new[root] for root in roots]


def without_zeros(roots: Sequence[Node]) -> list[Node]:
    """Return the formulas without the arithmetic that a constant 0 makes idle."""
    new: dict[Node, Node] = {}
    for old in walk(roots):
        args = tuple([new[arg] for arg in old.args])
        is_factor = old.op == Op.MULTIPLY or (old.op == Op.DIVIDE and args[0] is ZERO)
        if ZERO in args and is_factor:
            new[old] = ZERO
        elif ZERO in args and (old.op == Op.ADD or (old.op == Op.SUBTRACT and args[1] is ZERO)):
            new[old] = total(args)
        else:
            new[old] = node(old.op, old.dtype, args, old.detail)
    return [new[root] for root in roots]


def digest(roots: Sequence[Node]) -> str:
    """Return a hash that is the same for equal graphs, in any process and any version of Python."""
    order = walk(roots)
    number = {one: k for k, one in enumerate(order)}.__getitem__
    lines = [(str(one.op), one.detail, *map(number, one.args)) for one in order]
    return hashlib.sha256(repr((lines, *map(number, roots))).encode()).hexdigest()
