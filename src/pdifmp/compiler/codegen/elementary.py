"""The elementary functions, such as exp, log and sin, as formulas in the CPU's own operations.

A call into the system's maths library handles one lane at a time, and its last bit differs between
machines. These formulas use only operations whose rounding IEEE 754 fixes. Each reduces its
argument to a small range, evaluates a Taylor polynomial there, and undoes the reduction.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pdifmp.compiler.graph import (
    ZERO,
    Node,
    bits_of,
    dot_by_terms,
    fma,
    from_bits,
    greatest,
    least,
    library,
    real,
    shortcut,
    where,
)
from pdifmp.compiler.operations import Op

# Taylor coefficients, as many as double precision needs on each reduced range.
_EXP = [1 / math.factorial(k) for k in range(2, 14)]  # |r| ≤ ln(2)/2
_ATANH = [2 / k for k in range(3, 21, 2)]  # |s| ≤ 0.172
_LONGER_ATANH = [2 / k for k in range(3, 25, 2)]
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 8)]  # |x| ≤ π/4
_COS = [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]
_WIDER_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)]  # |x| ≤ π/2

_LN2, _LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
_PI = math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33  # in three parts
_WHOLE = 1.5 * 2.0**52  # adding it rounds to a whole number, which is left in the low bits
_ROUNDER = _WHOLE + 2046  # the same, with twice the bias of an exponent
_ONE, _SQRT_HALF, _TWO_TO_52 = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
_HUGE = 1e12  # past it, a remainder needs more digits than two floats hold


def polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    """Return c[0] + c[1] x + ... by Estrin's scheme, whose operations the CPU can overlap."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
        terms, x = [fma(c[1], x, c[0]) if len(c) == 2 else c[0] for c in pairs], x * x
    return terms[0]


def _reduce(x: Node) -> tuple[Node, Node]:
    """Write e^x as 2^k (1 + q), and return an integer whose low bits are k + 2046, and q."""
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    k = rounded - _ROUNDER
    r = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    return bits_of(rounded), fma(r * r, polynomial(r, _EXP), r)


def _clamp(x: Node, low: float, high: float) -> Node:
    return least(high, greatest(low, x))  # NaN passes through


def _scaled(bits: Node, q: Node) -> Node:
    """Return 2^k (1 + q) from the results of `_reduce`."""
    half = bits >> 1  # 2^k in two factors, as it may itself overflow or be subnormal
    scale = from_bits(half << 52)
    return fma(scale, q, scale) * from_bits((bits - half) << 52)


def exp(x: Node) -> Node:
    anywhere = _scaled(*_reduce(_clamp(x, -746.0, 710.0)))
    # Near 0, where a step's exponents mostly lie, k is 0 and this gives the same bits sooner.
    return shortcut(abs(x) < 0.34, fma(x * x, polynomial(x, _EXP), x) + 1, anywhere)


def expm1(x: Node) -> Node:
    bits, q = _reduce(_clamp(x, -40.0, 710.0))
    scale = from_bits((bits - 1024) << 52)  # 2^(k − 1)
    return where(abs(x) < 1e-300, x, 2 * fma(scale, q, scale - 0.5))


def tanh(x: Node) -> Node:
    q = expm1(2 * least(20.0, abs(x)))
    return real(Op.COPYSIGN, q / (q + 2), x)


def _split(x: Node) -> tuple[Node, Node]:
    """Return a whole k and a small f such that x = 2^k (1 + f)."""
    exponent = (bits_of(x) + (_ONE - _SQRT_HALF)) >> 52
    f = from_bits(bits_of(x) + _ONE - (exponent << 52)) - 1
    return from_bits(exponent | _TWO_TO_52) - (2.0**52 + 1023), f


def log_of_normal(x: Node) -> Node:
    """Return log x for a positive, finite x that is not subnormal."""
    k, f = _split(x)
    s = f / (2 + f)  # log(1 + f) = 2 atanh s
    return fma(k, _LN2, fma(s, fma(s * s, polynomial(s * s, _ATANH), -f), f))


def log(x: Node) -> Node:
    subnormal = x < 2.0**-1022
    value = log_of_normal(where(subnormal, x * 2.0**54, x)) - where(subnormal, 54 * _LN2, 0.0)
    return where(x > 0, where(x < math.inf, value, x), where(x.eq(0), -math.inf, math.nan))


def _sum(large: Node, small: Node) -> tuple[Node, Node]:
    """Return a rounded sum, and what the rounding lost."""
    rounded = large + small
    return rounded, small - (rounded - large)


def _long_log(x: Node) -> tuple[Node, Node]:
    """Return log x as the sum of two floats, since a power multiplies its error."""
    k, f = _split(x)
    inverse = 1 / (2 + f)
    s = f * inverse
    s_rest = fma(-s, f, f - 2 * s) * inverse
    series = s * s * s * polynomial(s * s, _LONGER_ATANH)
    head, first = _sum(k * _LN2, 2 * s)
    head, second = _sum(head, series)
    rest = fma(k, _LN2_REST, fma(k, _LN2, -(k * _LN2))) + 2 * s_rest * (1 + s * s)
    return head, first + second + rest


def power(x: Node, y: Node) -> Node:
    usual = (abs(x) >= 2.0**-1022) & (abs(x) < math.inf) & (abs(y) < _HUGE)
    head, rest = _long_log(abs(x))
    z = _clamp(y * head, -746.0, 710.0)
    rounded = fma(z, 1 / _LN2, _ROUNDER)
    k = rounded - _ROUNDER
    r, r_rest = _sum(fma(k, -_LN2, z), fma(k, -_LN2_REST, fma(y, rest, fma(y, head, -(y * head)))))
    size = _scaled(bits_of(rounded), r + fma(r * r, polynomial(r, _EXP), fma(r_rest, r, r_rest)))
    odd = real(Op.FLOOR, y * 0.5).ne(y * 0.5)
    of_negative = where(real(Op.FLOOR, y).eq(y), where(odd, -size, size), math.nan)
    vanishes = x.eq(0) & (y > 0)  # too common to leave to the library
    other = where(vanishes, ZERO, library("pow", x, y, needed=~(usual | vanishes)))
    return where(usual, where(x < 0, of_negative, size), other)


def sincos(x: Node) -> tuple[Node, Node]:
    """Return sin x and cos x, for |x| ≤ π/4."""
    square = x * x
    sine = fma(x * square, polynomial(square, _SIN), x)
    return sine, fma(square, polynomial(square, _COS), 1.0)


def _wave(name: str, x: Node, turns: Node, rounded: Node) -> Node:
    """Return sin(x − turns π), negated if the whole number in `rounded` is odd."""
    r = x
    for part in _PI:
        r = fma(turns, -part, r)
    value = fma(r * (r * r), polynomial(r * r, _WIDER_SIN), r)
    value = _clamp(from_bits(bits_of(value) ^ (bits_of(rounded) << 63)), -1.0, 1.0)
    return where(abs(x) > _HUGE, library(name, x, needed=abs(x) > _HUGE), value)


def sin(x: Node) -> Node:
    rounded = fma(x, 1 / math.pi, _WHOLE)
    return _wave("sin", x, rounded - _WHOLE, rounded)


def cos(x: Node) -> Node:
    rounded = fma(x, 1 / math.pi, 0.5) + _WHOLE
    return where(abs(x) < 1e-8, 1.0, _wave("cos", x, rounded - _WHOLE - 0.5, rounded))


def remainder(a: Node, b: Node) -> Node:
    """Return Python's a % b, which has the sign of b."""
    usual = (abs(a / b) < _HUGE) & (abs(b) < math.inf)
    exact = fma(-real(Op.TRUNC, a / b), b, a)
    r = where(usual, exact, library("fmod", a, b, needed=~usual))
    return where(r.ne(0) & ((r < 0) ^ (b < 0)), r + b, r)


_FORMULAS: dict[Op, Callable[..., Node]] = {
    Op.EXP: exp,
    Op.EXPM1: expm1,
    Op.TANH: tanh,
    Op.LOG: log,
    Op.POWER: power,
    Op.SIN: sin,
    Op.COS: cos,
    Op.REMAINDER: remainder,
}
_TYPICAL_LENGTH = 35


def expand(one: Node) -> Node | None:
    """Return the formula for a node that is not a single instruction, or else None."""
    if one.op == Op.DOT:
        return dot_by_terms(one.detail, one.args[0].args)
    return _FORMULAS[one.op](*one.args) if one.op in _FORMULAS else None


def length(one: Node) -> int:
    """Return roughly how many instructions a node takes."""
    if one.op == Op.DOT:
        return 2 * len(one.detail)
    return _TYPICAL_LENGTH if one.op in _FORMULAS else one.op != Op.CONSTANT
