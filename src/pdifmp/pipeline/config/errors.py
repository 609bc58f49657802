"""Errors in a config, reported by the key at fault and not by a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from pdifmp.experiments.sources import MissingFile


class ConfigError(ValueError):
    """An error in the config, whose message names the key at fault."""


@contextmanager
def at(*keys: str) -> Iterator[None]:
    """Report a ValueError from the block as a fault at this place in the config."""
    try:
        yield
    except (ConfigError, MissingFile):
        raise
    except ValidationError as errors:
        lines = [_line((*keys, *error["loc"]), _explain(error)) for error in errors.errors()]
        raise ConfigError("\n".join(lines)) from None
    except ValueError as error:
        raise ConfigError(_line(keys, str(error))) from None


def _line(keys: tuple[str | int, ...], message: str) -> str:
    """Return a message after the place that it is about, such as config.experiments.one.h."""
    steps = [f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys if key != "[key]"]
    return f"config{''.join(steps)}: {message}"


def _explain(error: Any) -> str:
    """Return one of pydantic's errors in the words of the config's documentation."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "missing":
        return "this is missing; give it a value"
    message = error["msg"].replace("Input should be", "expected").replace("a valid ", "a ")
    message = message.replace(" after validation", "").replace("dictionary", "mapping")
    return f"{message[0].lower()}{message[1:]}, found {error['input']!r}"
