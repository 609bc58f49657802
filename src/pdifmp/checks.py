"""Argument checks whose errors name the argument, the value and the fix."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, found {value!r}")
    return float(value) + 0.0  # -0.0 and 0.0 are one setting


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be greater than 0, found {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    if finite(name, value) != math.floor(float(value)) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, found {value!r}")
    return int(value)


def sequence(name: str, value: Any, example: str) -> list[Any]:
    try:
        if not isinstance(value, str | bytes | Mapping | set):
            return list(value)
    except TypeError:
        pass
    raise ValueError(f"{name} must be a sequence such as {example}, found {value!r}")


def suggestion(name: object, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}? " if nearest else ""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest match."""
    known = list(known)
    choices = ", ".join(known) or "(there are none)"
    return f"unknown {what} {name!r}; {suggestion(name, known)}choose from: {choices}"


def one_of(what: str, name: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(name, str) or name not in known:
        raise ValueError(unknown(what, name, known))
    return name
