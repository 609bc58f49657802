"""The types of the config's values.

A number may arrive as text, since YAML reads 1e-4 so. Each function here is a pydantic validator,
and the annotated types at the end combine them.
"""

import math
import re
import unicodedata
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pdifmp.common import checks
from pdifmp.engine.schemes import SCHEMES


def number(value: Any) -> float:
    """Read a finite number, which may be text such as "1e-4" or "2^-3"."""
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text):
            raise ValueError(
                f"found {value!r}, with a decimal comma or a thousands separator; "
                f"write {text.replace(',', '.')} or {text.replace(',', '')}"
            )
        power = re.fullmatch(r"(\d+) *(?:\^|\*\*) *([-+]?\d{1,3})", text)
        try:
            value = float(int(power[1]) ** int(power[2])) if power else float(text)
        except (ValueError, ArithmeticError):
            raise ValueError(
                f"expected a number such as 0.5, 1e-4 or 2^-3, found {value!r}"
            ) from None
    return checks.finite("the value", value)


def unlimited(value: Any) -> float:
    """Read a number that may be infinite."""
    if found := re.fullmatch(r"([-+−]?)\.?inf(inity)?", str(value).strip().lower()):
        return math.inf if found[1] in "+" else -math.inf
    return number(value)


def numbers(value: Any) -> Any:
    """Read a number, or nested lists of numbers."""
    return [numbers(item) for item in value] if isinstance(value, list | tuple) else number(value)


def start(value: Any) -> Any:
    """Read a start, whose entries are numbers or the names of parameters."""
    if isinstance(value, list | tuple):
        return [start(item) for item in value]
    return value if isinstance(value, str) and value.isidentifier() else number(value)


def keyword(value: Any) -> Any:
    """Read one of the config's own words, whose case does not matter."""
    return value.strip().lower() if isinstance(value, str) else value


def whole(value: Any) -> int:
    """Read a whole number, which may be written as 1e4."""
    if type(value) is int or (isinstance(value, str) and value.strip().isdecimal()):
        return int(value)  # exactly, however large
    if (found := number(value)) != math.floor(found):
        raise ValueError(f"expected a whole number, found {value!r}")
    return int(found)


def text(value: Any) -> Any:
    """Read text, which YAML may have taken for a number or for null."""
    return "" if value is None else str(value) if type(value) in (int, float) else value


def optional(value: Any) -> Any:
    """Read the usual spellings of null as None, and keep any other value."""
    return None if isinstance(value, str) and value in ("null", "None", "~", "") else value


def listed(value: Any) -> Any:
    """Read a list of names, which may be given as one name or as "a,b"."""
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def distinct(values: list[Any]) -> list[Any]:
    """Raise if a list is empty or holds a value twice."""
    if not values:
        raise ValueError("the list is empty; give at least one value")
    for k, value in enumerate(values):
        if value in values[:k]:
            hint = " (is a comma meant as a decimal point?)" if value == 0 else ""
            raise ValueError(f"{value!r} is listed twice{hint}; list each value once")
    return values


def present(entries: Any) -> Any:
    """Drop a mapping's entries that are null, which is how an inherited one is taken out."""
    if not isinstance(entries, dict):
        return entries
    return {text(name): entry for name, entry in entries.items() if optional(entry) is not None}


def as_python_spells(entries: Any) -> Any:
    """Normalise a mapping's keys as Python does names, so that the micro sign is a Greek μ."""
    if not isinstance(entries, dict):
        return entries
    return {unicodedata.normalize("NFKC", str(name)): entry for name, entry in entries.items()}


def file_name(name: str) -> str:
    """Raise unless a name is safe as a file's name on every file system."""
    if foreign := [letter for letter in name if not letter.isascii()]:
        raise ValueError(
            f"{name!r} is also a file's name, and file systems differ on how to store "
            f"{foreign[0]!r}; use a–z, A–Z, 0–9, _ and -. An experiment's `title` may be any text"
        )
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(
            f"{name!r} is not a safe file name; use up to 64 letters, digits, _ and -, "
            "and start with a letter or a digit"
        )
    return name


def choice(what: str, known: Collection[str]) -> AfterValidator:
    """Return a validator for one of the `known` words, to which a user's file may add later."""
    return AfterValidator(lambda name: checks.one_of(what, keyword(name), known))


def choice_or_function(what: str, known: Collection[str]) -> AfterValidator:
    """Return a validator for one of the `known` words, or else FILE.py:FUNCTION."""
    return AfterValidator(lambda x: x if ":" in x else checks.one_of(what, keyword(x), known))


def reference(*words: str) -> BeforeValidator:
    """Return a validator for a study's reference, which is one of `words` or a step."""

    def parse(value: Any) -> str | float | None:
        if optional(value) is None or keyword(value) in words:
            return keyword(optional(value))
        if isinstance(value, str) and value.isalpha():
            raise ValueError(f"expected {', '.join(words)} or a step, found {value!r}")
        return number(value)

    return BeforeValidator(parse)


Number = Annotated[float, BeforeValidator(number)]
Unlimited = Annotated[float, BeforeValidator(unlimited)]
Numbers = Annotated[Any, BeforeValidator(numbers)]
Start = Annotated[Any, BeforeValidator(start)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(number)]
Whole = Annotated[int, BeforeValidator(whole)]
Count = Annotated[int, Field(ge=1), BeforeValidator(whole)]
Text = Annotated[str, BeforeValidator(text)]
FileName = Annotated[str, AfterValidator(file_name)]
OPTIONAL, DISTINCT = BeforeValidator(optional), AfterValidator(distinct)
LISTED, PRESENT = BeforeValidator(listed), BeforeValidator(present)
BY_NAME = BeforeValidator(as_python_spells)
Name = Annotated[str | None, OPTIONAL]
Scheme = Annotated[str, choice_or_function("scheme", SCHEMES)]
Schemes = Annotated[list[Scheme], LISTED, DISTINCT]
Steps = Annotated[list[Positive], DISTINCT]


class Section(BaseModel):
    """A mapping in the config, which refuses a key that it does not know."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            raise ValueError(f"expected keys and values, found {values!r}")
        for key in values:
            checks.one_of("key", key, cls.model_fields)
        # An empty section says nothing. An empty number is more likely a slip, and is refused.
        sections = [key for key in values if cls.model_fields[key].default == {}]
        return values | {key: {} for key in sections if values[key] is None}
