"""The functions of one or two numbers that a graph can hold, by their names in NumPy."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial

from pdifmp.compiler import graph
from pdifmp.compiler.graph import ONE, Node, greatest, least, library, real, where
from pdifmp.compiler.operations import STEPS, Op
from pdifmp.compiler.trace.context import fail_unless

_LARGEST_UNROLLED_POWER = 64


def require_exact(whole_numbers: Sequence[Node]) -> None:
    """Fail the path if a whole number is past 2^53, where a float has lost its last digits."""
    fail_unless(graph.every(abs(x) <= 2.0**53 for x in whole_numbers))


def power(base: Node, exponent: Node) -> Node:
    """Return a power, by repeated squaring if the exponent is a small whole constant."""
    n = exponent.value if exponent.op == Op.CONSTANT else math.nan
    if n == 0.5:
        return graph.sqrt(base)
    if not (abs(n) <= _LARGEST_UNROLLED_POWER and n == int(n)):
        return real(Op.POWER, base, exponent)
    result = ONE
    for digit in reversed(f"{abs(int(n)):b}"):
        if digit == "1":
            result = graph.times(result, base)
        base = base * base
    return result if n >= 0 else 1 / result


def whole_power(base: Node, exponent: Node) -> Node:
    """Return a power of whole numbers, rounded so that it is exact."""
    result = power(base, exponent)
    return where(exponent < 0, result, real(Op.RINT, result)) if result.op == Op.POWER else result


def rounded(x: Node, digits: int, exactly: bool) -> Node:
    """Round to some digits: from the rounded x·10ⁿ as in NumPy, or `exactly` as in Python."""
    if digits < 0:
        return real(Op.RINT, x / 10.0**-digits) * 10.0**-digits
    scale = 10.0**digits
    scaled = x * scale
    nearest = real(Op.RINT, scaled)
    if exactly:
        lost = _lost_in_product(x, scale)
        near_tie = abs(scaled - nearest).eq(0.5) & lost.ne(0)
        nearest = where(near_tie, scaled + real(Op.COPYSIGN, 0.5, lost), nearest)
    return nearest / scale


def _lost_in_product(a: Node, b: float) -> Node:
    """Return the rounding error of a b, by Dekker's method, as NumPy has no fused multiply-add."""
    splitter = 2.0**27 + 1
    a_high, b_high = splitter * a - (splitter * a - a), splitter * b - (splitter * b - b)
    a_low, b_low = a - a_high, b - b_high
    return a_high * b_high - a * b + a_high * b_low + a_low * b_high + a_low * b_low


def _floor_divide(a: Node, b: Node) -> Node:
    return where(b.eq(0), a / b, real(Op.RINT, (a - real(Op.REMAINDER, a, b)) / b))


def _on_bits(operation: Callable[[Node, Node], Node], a: Node, b: Node) -> Node:
    return operation(graph.to_integer(a), graph.to_integer(b))


def _sign(x: Node) -> Node:
    return where(x > 0, 1.0, where(x < 0, -1.0, x + 0.0))


def _logaddexp(a: Node, b: Node) -> Node:
    gap = where(a.eq(b), 0.0, -abs(a - b))
    return greatest(a, b) + library("log1p", real(Op.EXP, gap))


_OWN = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.NEGATIVE, Op.REMAINDER, *STEPS)
_OWN += (Op.SQRT, Op.FABS, Op.COPYSIGN, Op.EXP, Op.EXPM1, Op.LOG, Op.TANH, Op.SIN, Op.COS)
_IN_C = "log1p log2 log10 cbrt sinh cosh hypot fmod erf erfc lgamma nextafter".split()  # noqa: SIM905
_INVERSES = "sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"

# A few have their name from math or scipy.special, as NumPy lacks them.
BY_NAME: dict[str, Callable[..., Node]] = {
    **{name: partial(library, name) for name in _IN_C},
    **{f"arc{name}": partial(library, f"a{name}") for name in _INVERSES},
    "gamma": partial(library, "tgamma"),
    "absolute": abs,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "power": power,
    "float_power": power,
    "square": lambda x: x * x,
    "exp2": lambda x: real(Op.POWER, 2.0, x),
    "floor_divide": _floor_divide,
    "tan": lambda x: real(Op.SIN, x) / real(Op.COS, x),
    "expit": lambda x: 1 / (1 + real(Op.EXP, -x)),
    "logaddexp": _logaddexp,
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "reciprocal": lambda x: 1 / x,
    "sign": _sign,
    "heaviside": lambda x, at_0: where(x.eq(0), at_0, (_sign(x) + 1) / 2),
    "maximum": lambda a, b: where(a.ne(a), a, greatest(a, b)),
    "minimum": lambda a, b: where(a.ne(a), a, least(a, b)),
    "fmax": lambda a, b: where(b.ne(b), a, greatest(a, b)),
    "fmin": lambda a, b: where(b.ne(b), a, least(a, b)),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": Node.eq,
    "not_equal": Node.ne,
    "isfinite": graph.is_finite,
    "isinf": lambda x: abs(x).eq(math.inf),
    "isnan": lambda x: x.ne(x),
    "bitwise_and": partial(_on_bits, operator.and_),
    "bitwise_or": partial(_on_bits, operator.or_),
    "bitwise_xor": partial(_on_bits, operator.xor),
    "invert": lambda x: -1 - x,
    "left_shift": lambda a, b: a * real(Op.RINT, power(graph.as_node(2.0), b)),
    "right_shift": lambda a, b: _floor_divide(a, real(Op.RINT, power(graph.as_node(2.0), b))),
    **{op.value: partial(real, op) for op in _OWN},  # last, so that a new one replaces C's
}
# Functions of truth values, and the operators that mean them.
LOGICAL: dict[str, Callable[..., Node]] = {
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_xor": operator.xor,
    "logical_not": operator.invert,
}
BITWISE = {f"bitwise_{x}": f"logical_{x}" for x in ("and", "or", "xor")} | {"invert": "logical_not"}
NEED_EVERY_DIGIT = {"remainder", "floor_divide", "right_shift", *BITWISE}
SEE_THE_SIGN_OF_ZERO = {"divide", "copysign", "arctan2"}
