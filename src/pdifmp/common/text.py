"""Numbers and names as figures, captions and tables print them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_MOST_TYPED = 9  # digits
_GREEK = {"alpha": "α", "beta": "β", "gamma": "γ", "lambda": "λ", "mu": "μ", "sigma": "σ"}


def power(base: int, exponent: int) -> str:
    """Write a power with a raised exponent, such as 2⁻³."""
    return f"{base}{str(exponent).translate(_RAISED)}"


def number(value: float, digits: int = 6) -> str:
    """Write a number to so many significant digits, with a true minus sign and powers of ten."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "∞" if value > 0 else "−∞"
    rounded = float(f"{value:.{digits}g}")
    mantissa, _, exponent = f"{rounded:.{max(digits, 6)}g}".partition("e")
    mantissa = mantissa.replace("-", "−")
    if not exponent:
        return mantissa
    ten = power(10, int(exponent))
    return mantissa[:-1] + ten if mantissa in ("1", "−1") else f"{mantissa}×{ten}"


def brief(value: float, digits: int) -> str:
    """Write a number to so many digits, but in full if someone has typed it or rounded it."""
    return number(value, _MOST_TYPED if float(f"{value:.{_MOST_TYPED}g}") == value else digits)


def cell(value: Any) -> str:
    """Write any value of a table."""
    if isinstance(value, float):
        return brief(value, 4)
    return (
        str(value).replace("-", "−") if type(value) is int else "" if value is None else str(value)
    )


def step(h: float) -> str:
    """Write a step size, as a power of two if it is a small one."""
    mantissa, exponent = math.frexp(h)
    return power(2, exponent - 1) if mantissa == 0.5 and h < 0.25 else number(h)


def interval(estimate: float, low: float, high: float) -> str:
    """Write "estimate [low, high]", with as many digits as tell the two ends apart."""
    if math.isnan(low) or math.isnan(high):
        return brief(estimate, 3)
    if not 1e-2 <= max(abs(low), abs(high)) < 1e4:
        write = brief if math.isinf(high - low) else number  # a lone end is a bound that matters
        return f"{write(estimate, 3)} [{write(low, 3)}, {write(high, 3)}]"
    places = min(5, 1 - math.floor(math.log10(high - low))) if high > low else 0
    places = max(places, 3 if max(abs(low), abs(high)) < 1 else 0)
    return "{:.{p}f} [{:.{p}f}, {:.{p}f}]".format(estimate, low, high, p=places).replace("-", "−")


def percent(share: float) -> str:
    """Write a share as a percentage, which is never rounded to 0% or to 100%."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{round(100 * share, 0 if 0.1 <= share <= 0.99 else 1):g}%"


def symbol(name: str) -> str:
    """Write the name of a Greek letter as that letter, so that lambda0 becomes λ₀."""
    found = re.fullmatch(rf"({'|'.join(_GREEK)})(\d*)", name)
    return _GREEK[found[1]] + found[2].translate(_LOWERED) if found else name


def quantity(value: float, unit: str | None) -> str:
    """Write a number with its unit, if it has one."""
    return f"{number(value)} {unit_of(unit or '')}".strip()


def unit_of(unit: str) -> str:
    """Write a reciprocal unit with an exponent, so that 1/s becomes s⁻¹."""
    return re.sub(r"^1/([A-Za-z]+)$", r"\1⁻¹", unit)


def tick(value: float) -> str:
    """Write the label of a tick on a logarithmic axis."""
    exponent = math.log10(abs(value)) if value else 0
    if exponent == 0 or abs(exponent - round(exponent)) > 1e-9:
        return number(value, 3)
    return ("−" if value < 0 else "") + power(10, round(exponent))


def assignments(values: Mapping[str, Any]) -> str:
    """Write named values as "a = 1, b = 2", with […] for a list."""
    return ", ".join(
        f"{name} = {'[…]' if isinstance(x, list) else number(x)}" for name, x in values.items()
    )


def listed(items: Iterable[str]) -> str:
    """Join words as in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def span(ends: Sequence[float]) -> str:
    """Write the two ends of an interval in square brackets."""
    return f"[{number(ends[0])}, {number(ends[1])}]"
