"""Argument checks whose errors name the argument, the value and the fix."""

import difflib
import keyword
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np


def finite(name: str, value: Any) -> float:
    """Return a real, finite number as a float, and raise for anything else."""
    if isinstance(value, complex | np.complexfloating):
        raise ValueError(
            f"{name} must be real, found {value!r}; "
            "split a complex number into two components, its real and its imaginary part"
        )
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, found {value!r}")
    return float(value) + 0.0  # -0.0 and 0.0 are one setting


def positive(name: str, value: Any) -> float:
    """Return a finite number above 0 as a float, and raise for anything else."""
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be greater than 0, found {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    """Return a whole number of at least `least` as an int, and raise for anything else."""
    if finite(name, value) != math.floor(float(value)) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, found {value!r}")
    return int(value)


def function(name: str, value: Any) -> None:
    """Raise unless the value can be called."""
    if not callable(value):
        raise ValueError(f"{name} must be a function, found {value!r}")


def interval(t_start: Any, t_end: Any) -> tuple[float, float]:
    """Return the start and the end of a run as floats. Raise unless the end is the later."""
    start, end = finite("t_start", t_start), finite("t_end", t_end)
    if end <= start:
        least = f"t_start = {t_start!r}" if start else "0"
        raise ValueError(f"t_end must be greater than {least}, found {t_end!r}")
    return start, end


def numbers(name: str, value: Any) -> Any:
    """Return a finite number as a float, or nested ones as a new, read-only array of floats."""
    if isinstance(value, str | bytes | Mapping | set) or not isinstance(value, Iterable):
        return finite(name, value)
    if hasattr(value, "filled") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them, or leave them out")
    items = np.array(
        value if hasattr(value, "__len__") else list(value),
        dtype=None if hasattr(value, "dtype") else object,
    )
    if items.ndim == 0:
        return finite(name, items.item())
    if items.dtype.kind not in "fiub" or not np.isfinite(items).all():
        for item in items.ravel().tolist():
            if isinstance(item, list | tuple | np.ndarray):
                raise ValueError(f"the rows of {name} must all have one length")
            finite(f"each entry of {name}", item)
    array = np.ascontiguousarray(items, float) + 0.0
    array.flags.writeable = False
    return array


def listed(value: Any) -> Any:
    """Return a value with its arrays and tuples as lists, so that JSON can store it."""
    if isinstance(value, Mapping):
        return {name: listed(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def sequence(name: str, value: Any, example: str) -> list[Any]:
    """Return a sequence as a list. Raise for text, a mapping, a set or a single value."""
    try:
        if not isinstance(value, str | bytes | Mapping | set):
            return list(value)
    except TypeError:
        pass
    raise ValueError(f"{name} must be a sequence such as {example}, found {value!r}")


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return "did you mean …? " for the known name nearest to `name`, or "" if none is near."""
    nearest = difflib.get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}? " if nearest else ""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Return the message for a name that is not among `known`, with the nearest match."""
    known = list(known)
    choices = ", ".join(known) or "(there are none)"
    return f"unknown {what} {name!r}; {suggestion(name, known)}choose from: {choices}"


def as_attribute(label: str) -> str:
    """Return a column's label as a Python name: size_mm for "size (mm)", column_600 for "600"."""
    name = in_source(label)
    name = name.lstrip("_") if label.isidentifier() else re.sub(r"\W+", "_", name).strip("_")
    if name[:1].isdigit():
        return f"column_{name}"
    return f"{name}_" if keyword.iskeyword(name) else name


def in_source(name: str) -> str:
    """Return a name as Python reads it in source code, where the micro sign is a Greek mu."""
    return unicodedata.normalize("NFKC", name)


def one_of(what: str, name: Any, known: Iterable[str]) -> str:
    """Return a name as `known` spells it. Raise, with a suggestion, if it is not there."""
    known = list(known)
    if isinstance(name, str):
        alike = (one for one in known if in_source(one) == in_source(name))
        if found := name if name in known else next(alike, None):
            return found
    raise ValueError(unknown(what, name, known))
