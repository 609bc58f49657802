"""The top-level keys of the config, and the choice of the class that checks an experiment."""

from collections.abc import Iterable
from importlib import import_module
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pdifmp.common import checks
from pdifmp.experiments.config import fields
from pdifmp.experiments.config.entries import LimitsSection, ModelSettings, Presented
from pdifmp.experiments.config.fields import (
    DISTINCT,
    LISTED,
    OPTIONAL,
    PRESENT,
    FileName,
    Section,
    Text,
)
from pdifmp.experiments.kinds import KINDS
from pdifmp.paper.wants import Claims


def _authors(value: Any) -> Any:
    """Return the authors as a list. One text is kept whole, as a name may hold a comma."""
    if isinstance(value, list):
        return value
    return [value] if value else []


class Config(Section):
    """The whole config. Each experiment is checked later, by the `Entry` of its kind."""

    title: Text = ""
    authors: Annotated[list[Text], BeforeValidator(_authors)] = []
    abstract: Text = ""
    style: fields.Name = None
    seed: Annotated[fields.Whole, Field(ge=0)]
    only: Annotated[Annotated[list[Text], DISTINCT] | None, LISTED, OPTIONAL] = None
    models: Annotated[dict[str, ModelSettings], PRESENT] = {}
    experiments: Annotated[dict[FileName, Any], PRESENT, Field(min_length=1)]
    claims: Annotated[Claims | None, OPTIONAL] = None
    manuscript: fields.Name = None
    targets: Annotated[list[Text], LISTED, BeforeValidator(lambda files: files or [])] = []
    limits: LimitsSection = LimitsSection()


def parse_entry(values: Any, name: str = "", others: Iterable[str] = ()) -> Presented:
    """Check an experiment's values against its kind. `others` serve to suggest a name."""
    if not isinstance(values, dict):
        raise ValueError(f"expected keys and values, found {values!r}")
    if "kind" not in values:
        known = dict.fromkeys(key for kind in KINDS for key in _entry(kind).model_fields)
        for key in values:
            checks.one_of("key", key, known)
        hint = checks.suggestion(name, others)  # an override of an experiment, misspelt
        raise ValueError(f"{hint}a new experiment needs a kind, one of: {', '.join(KINDS)}")
    kind = checks.one_of("kind", fields.keyword(values["kind"]), KINDS)
    return _entry(kind).model_validate(values | {"kind": kind})


def _entry(kind: str) -> type[Presented]:
    return import_module(f"{KINDS[kind]}.entry").Entry
