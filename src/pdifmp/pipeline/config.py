"""The config as a whole, and its errors in the user's terms."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import Field, ValidationError

from pdifmp.common import checks
from pdifmp.experiments.entries import ENTRIES, Entry, ModelSettings
from pdifmp.experiments.fields import (
    DISTINCT,
    LISTED,
    OPTIONAL,
    PRESENT,
    Count,
    FileName,
    Positive,
    Section,
    Text,
    Whole,
    keyword,
)
from pdifmp.limits import Limits as RunLimits

Share = Annotated[Positive, Field(lt=1)]


class ConfigError(ValueError):
    """Names the key at fault."""


class Limits(Section):
    steps: Positive = RunLimits.steps
    proposals: Positive = RunLimits.proposals
    jumps: Positive = RunLimits.jumps
    memory_gb: Positive = 16.0
    saved_gb: Positive = 200.0
    jobs: Count = 10_000


class Claims(Section):
    smallest_effect: Share = 0.1
    smallest_share: Share = 0.05
    variant_h: Positive = 1e-2
    variant_paths: Annotated[Whole, Field(ge=2)] = 256
    variants: Annotated[dict[FileName, ModelSettings], PRESENT] = {}


class Config(Section):
    seed: Annotated[Whole, Field(ge=0)]
    only: Annotated[Annotated[list[Text], DISTINCT] | None, LISTED, OPTIONAL] = None
    models: Annotated[dict[str, ModelSettings], PRESENT] = {}
    experiments: Annotated[dict[FileName, Any], PRESENT, Field(min_length=1)]
    claims: Annotated[Claims | None, OPTIONAL] = None
    limits: Limits = Limits()


@contextmanager
def at(*keys: str) -> Iterator[None]:
    """Report a ValueError from the block as a fault at this place in the config."""
    try:
        yield
    except ConfigError:
        raise
    except ValidationError as errors:
        lines = [_line((*keys, *error["loc"]), _explain(error)) for error in errors.errors()]
        raise ConfigError("\n".join(lines)) from None
    except ValueError as error:
        raise ConfigError(_line(keys, str(error))) from None


def _line(keys: tuple[str | int, ...], message: str) -> str:
    steps = [f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys if key != "[key]"]
    return f"config{''.join(steps)}: {message}"


def _explain(error: Any) -> str:
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "missing":
        return "this is missing; give it a value"
    message = error["msg"].replace("Input should be", "expected").replace("a valid ", "a ")
    message = message.replace(" after validation", "").replace("dictionary", "mapping")
    return f"{message[0].lower()}{message[1:]}, found {error['input']!r}"


def parse_entry(values: Any, name: str = "", others: Iterable[str] = ()) -> Entry:
    if not isinstance(values, dict):
        raise ValueError(f"expected keys and values, found {values!r}")
    if "kind" not in values:
        known = dict.fromkeys(key for entry in ENTRIES.values() for key in entry.model_fields)
        for key in values:
            checks.one_of("key", key, known)
        hint = checks.suggestion(name, others)  # an override of an experiment, misspelt
        raise ValueError(f"{hint}a new experiment needs a kind, one of: {', '.join(ENTRIES)}")
    return ENTRIES[checks.one_of("kind", keyword(values["kind"]), ENTRIES)].model_validate(values)
