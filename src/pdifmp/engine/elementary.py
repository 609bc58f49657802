"""exp, log and their kin as polynomials without branches or tables.

A call into the system's maths library stops a loop from using vector instructions, and its last
bit differs between machines. These use only operations that IEEE 754 rounds one way.
"""

import math

import numpy as np

from pdifmp.engine.native import bits_of, fma, from_bits, inline, polynomial, select

# Taylor coefficients, as many as double precision needs on each reduced range.
_EXP = tuple(1 / math.factorial(k) for k in range(2, 14))  # |r| ≤ ln(2)/2
_ATANH = tuple(2 / k for k in range(3, 21, 2))  # |s| ≤ 0.172
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(1, 8))  # |x| ≤ π/4
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(1, 9))

_LN2 = 0.6931471805599453
_LN2_REST = 2.3190468138462996e-17  # ln 2 − _LN2
# Adding it rounds to a whole number, held in the low bits with twice the bias of an exponent.
_ROUNDER = 1.5 * 2.0**52 + 2046
_ONE = np.float64(1).view(np.uint64)
_SQRT_HALF = np.sqrt(np.float64(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)


@inline
def _reduce(x: float) -> tuple[np.uint64, float]:
    """Whole k and small q such that e^x = 2^k (1 + q). The low bits of the first are k + 2046."""
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    k = rounded - _ROUNDER
    r = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    return bits_of(rounded), fma(r * r, polynomial(r, _EXP), r)


@inline
def _clamp(x: float, least: float, greatest: float) -> float:
    x = select(x < least, least, x)  # NaN passes through
    return select(x > greatest, greatest, x)


@inline
def exp(x: float) -> float:
    bits, q = _reduce(_clamp(x, -746.0, 710.0))
    half = bits >> 1  # 2^k in two factors, as it may itself overflow or be subnormal
    scale = from_bits(half << 52)
    return fma(scale, q, scale) * from_bits((bits - half) << 52)


@inline
def expm1(x: float) -> float:
    bits, q = _reduce(_clamp(x, -40.0, 710.0))
    scale = from_bits((bits - np.uint64(1024)) << 52)  # 2^(k − 1)
    return select(abs(x) < 1e-300, x, 2 * fma(scale, q, scale - 0.5))


@inline
def tanh(x: float) -> float:
    q = expm1(2 * _clamp(abs(x), 0.0, 20.0))
    return math.copysign(q / (q + 2), x)


@inline
def log_of_normal(x: float) -> float:
    """log x for a positive, finite x that is not subnormal."""
    exponent = (bits_of(x) + (_ONE - _SQRT_HALF)) >> 52
    f = from_bits(bits_of(x) + _ONE - (exponent << 52)) - 1  # x = 2^k (1 + f)
    k = from_bits(exponent | _TWO_TO_52) - (2.0**52 + 1023)
    s = f / (2 + f)  # log(1 + f) = 2 atanh s
    return fma(k, _LN2, fma(s, fma(s * s, polynomial(s * s, _ATANH), -f), f))


@inline
def log(x: float) -> float:
    subnormal = x < 2.0**-1022
    value = log_of_normal(select(subnormal, x * 2.0**54, x)) - select(subnormal, 54 * _LN2, 0.0)
    return select(x > 0, select(x < math.inf, value, x), select(x == 0, -math.inf, math.nan))


@inline
def sincos(x: float) -> tuple[float, float]:
    """sin x and cos x for |x| ≤ π/4."""
    square = x * x
    sine = fma(x * square, polynomial(square, _SIN), x)
    return sine, fma(square, polynomial(square, _COS), 1.0)
