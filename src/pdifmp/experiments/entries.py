"""An experiment's entry in the config. docs/config.md explains each key."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from pdifmp.analysis.coupling import DECISIONS
from pdifmp.analysis.studies import OBSERVABLES
from pdifmp.engine.schemes import SCHEMES
from pdifmp.experiments import fields
from pdifmp.experiments.fields import (
    DISTINCT,
    LISTED,
    OPTIONAL,
    PRESENT,
    Count,
    Number,
    Numbers,
    Positive,
    Section,
    Text,
    Unlimited,
    Whole,
    choice,
)

MOST_PANELS = 64  # more would not be legible in one figure

Scheme = Annotated[str, choice("scheme", *SCHEMES)]
Steps = Annotated[list[Positive], DISTINCT]
Schemes = Annotated[list[Scheme], LISTED, DISTINCT]
AtDomain = Annotated[str, choice("at_domain", "count", "reflect", "stop")]
Name = Annotated[str | None, OPTIONAL]


def _reference(*words: str) -> BeforeValidator:
    def parse(value: Any) -> str | float | None:
        if fields.optional(value) is None or fields.keyword(value) in words:
            return fields.keyword(fields.optional(value))
        if isinstance(value, str) and value.isalpha():
            raise ValueError(f"expected {', '.join(words)} or a step, found {value!r}")
        return fields.number(value)

    return BeforeValidator(parse)


class ModelSettings(Section):
    params: dict[str, Numbers] = {}
    y0: Annotated[Numbers | None, OPTIONAL] = None
    v0: Annotated[Numbers | None, OPTIONAL] = None
    rate_bound: Annotated[Unlimited | None, OPTIONAL] = None
    domain: dict[str, tuple[Unlimited, Unlimited]] = {}
    at_domain: Annotated[AtDomain | None, OPTIONAL] = None  # None is "count"

    def filled_from(self, base: "ModelSettings") -> dict[str, Any]:
        """These settings, with those of `base` where they are silent."""
        values = {}
        for key in ModelSettings.model_fields:
            own, other = getattr(self, key), getattr(base, key)
            values[key] = other | own if isinstance(own, dict) else other if own is None else own
        return values


class Entry(ModelSettings):
    kind: Annotated[str, BeforeValidator(fields.keyword)]
    model: str
    t_end: Positive
    paths: Annotated[Whole, Field(ge=2)]
    clip_rate: bool = False
    shard_paths: Annotated[Count | None, OPTIONAL] = None
    title: Text = ""
    caption: Text = ""
    figure: Name = None


class Ensembles(Entry):
    h: Positive
    scheme: Scheme = "tem"
    vary: Annotated[dict[str, Annotated[list[Number], DISTINCT]] | None, PRESENT] = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.vary is None:
            return self
        if not self.vary:
            raise ValueError("vary is empty; name a parameter, as in vary: {a: [0.1, 0.2]}")
        if len(self.vary) > 2:
            raise ValueError(
                f"vary takes one or two parameters, found {', '.join(self.vary)}; "
                "set one to null to take it out"
            )
        if (count := math.prod(map(len, self.vary.values()))) > MOST_PANELS:
            raise ValueError(f"vary makes {count} panels, past {MOST_PANELS}; split the sweep")
        for name in self.vary.keys() & self.params.keys():
            raise ValueError(f"{name} is in both params and vary; take it out of one")
        return self


class Sweep(Ensembles):
    points: Count = 720
    show: Annotated[
        Annotated[list[str], DISTINCT, Field(max_length=2)] | None, LISTED, OPTIONAL
    ] = None


class Distribution(Ensembles):
    show: Name = None


class SchemeComparison(Entry):
    steps: Steps
    schemes: Annotated[Schemes, Field(min_length=2, max_length=2)] = ["tem", "tsm"]
    points: Count = 600
    show: Name = None


class ErrorStudy(Entry):
    steps: Annotated[Steps, Field(min_length=2)]
    schemes: Schemes = ["tem"]
    reference_scheme: Annotated[Scheme | None, OPTIONAL] = None
    component: Name = None
    observable: Annotated[str, choice("observable", *OBSERVABLES)] = "identity"
    panels: Annotated[list[dict[str, Number]], DISTINCT, Field(max_length=MOST_PANELS)] = [{}]
    fit_up_to: Annotated[Positive | None, OPTIONAL] = None


class StrongError(ErrorStudy):
    reference: Annotated[str | float | None, _reference("exact")] = None
    decisions: Annotated[str, choice("decisions", *DECISIONS)] = "shared"
    points: Annotated[Count | None, OPTIONAL] = None


class WeakError(ErrorStudy):
    reference: Annotated[str | float | None, _reference("exact", "expected")] = None
    expected: Annotated[Number | None, OPTIONAL] = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.expected is not None and len(self.panels) > 1:
            raise ValueError("expected is one panel's value; make an experiment for each panel")
        return self


ENTRIES: dict[str, type[Entry]] = {
    "sweep": Sweep,
    "distribution": Distribution,
    "strong_error": StrongError,
    "weak_error": WeakError,
    "scheme_comparison": SchemeComparison,
}
