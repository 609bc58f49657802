"""The config entry of `kind: fit`, which uses particle filters with `observe`, or else ABC."""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pdifmp import limits
from pdifmp.common import checks
from pdifmp.experiments.config import fields
from pdifmp.experiments.config.entries import Context, known_params
from pdifmp.experiments.config.fields import LISTED, OPTIONAL, Count, Name, Number, Text, Whole
from pdifmp.experiments.config.varied_entries import Laws, VariedEntry, checked_laws, size_of
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.records import Size

_ONLY_WITH = {
    "observe": ("time", "by", "per_series", "time_unit", "reset", "particles"),
    "summary": ("t_end", "points", "save_at", "record_jumps", "simulated", "simulations"),
}
# A fit finds out for itself what it needs. These are generous guesses, for each draw.
_FILTERS, _PARTICLES, _SIMULATIONS = 10, 500, 100


def _number_or_date(value: Any) -> float | str:
    """Keep "first" and a date as text, to be read beside the data's own times."""
    if fields.keyword(value) == "first":
        return "first"
    if re.search(r"\d{4}-\d\d|\d[/.]\d+[/.]\d|\w \d{4}", str(value)):
        return str(value)
    return fields.number(value)


class Entry(VariedEntry):
    t_start: Annotated[Any, BeforeValidator(_number_or_date)] = 0.0
    prior: Laws
    draws: Annotated[Whole, Field(ge=20)] = 1000
    derived: Name = None
    data: Name = None
    decimal: Annotated[Literal[".", ","] | None, OPTIONAL] = None
    simulated: Annotated[Count | None, OPTIONAL] = None
    summary: Name = None
    simulations: Annotated[Count | None, OPTIONAL] = None
    t_end: Annotated[Number | None, OPTIONAL] = None
    observe: Annotated[Text | dict[str, Text] | None, OPTIONAL] = None
    time: Text = "t"
    by: Annotated[Text | list[Text] | None, OPTIONAL] = None
    per_series: Annotated[dict[str, Text] | None, OPTIONAL] = None
    time_unit: Name = None
    reset: Annotated[list[str], LISTED] = []
    particles: Annotated[Count | None, OPTIONAL] = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        """Raise if the keys do not all belong to one way of fitting."""
        if bool(self.observe) == bool(self.summary):
            raise ValueError("give either observe, a row's log density, or summary, for ABC")
        if bool(self.data) == bool(self.simulated):
            raise ValueError("give either data, a file, or simulated, a number of series")
        other = "summary" if self.observe else "observe"
        for key in _ONLY_WITH[other]:
            if getattr(self, key) != Entry.model_fields[key].default:
                raise ValueError(f"{key} goes only with {other}; take it out")
        if self.t_start == "first" and not self.observe:
            raise ValueError("t_start can be first only with observe")
        if isinstance(self.t_start, str) and self.t_start != "first" and not self.time_unit:
            raise ValueError("t_start can be a date only with observe and time_unit")
        if self.summary and self.t_end is None:
            raise ValueError("summary needs t_end, the end of the run that it receives")
        if self.simulations:
            checks.whole("simulations", self.simulations, least=5 * self.draws)
        if not self.simulated:
            self.refuse_both("prior", self.prior)
        self.refuse_both("per_series", self.per_series or {})
        return self

    def resolve(self, context: Context) -> Settings:
        model, most_jumps = context.model, context.limits.jumps
        prior = checked_laws(self.prior, model, "prior")
        if isinstance(function := self.observe or self.summary, str):
            context.sources.function(function)
        if self.derived:
            context.for_derived.function(self.derived)
        params = model.resolve_params(known_params(self.params, model))
        reset = [checks.one_of("component in reset", x, model.components) for x in self.reset]
        same = "draws", "derived", "data", "summary", "observe", "time", "by", "particles"
        entry, seen = self, set(self.observe) if isinstance(self.observe, dict) else set()
        if self.t_start == "first" and seen >= set(model.state) and model.y0 is self.y0 is None:
            entry = self.model_copy(update={"y0": [0.0] * len(model.state)})  # row 1 replaces it
        # The job reads the span and the series from the data, which a rule may yet have to make.
        varied = entry.varied(context, self.t_end or 0.0, prior | (self.per_series or {}))
        if isinstance(self.t_start, str):
            varied |= {"t_start": 0.0, "start_date": self.t_start}
        varied["t_end"] = self.t_end or varied["t_start"] + 1
        return Settings(
            **varied,
            **{key: getattr(self, key) for key in same},
            per_series=self.per_series,
            decimal=self.decimal,
            time_unit=self.time_unit,
            simulations=self.simulations,
            prior=prior,
            series=self.simulated or 1,
            reset=reset or None,
            truth={name: params[name] for name in prior} if self.simulated else None,
            most_jumps=None if most_jumps == limits.Limits.jumps else most_jumps,
        )

    def size(self, settings: Settings, context: Context, operations: int, rate: float) -> Size:
        if self.data and (file := context.sources.data(self.data)).is_file():
            from pdifmp.experiments.fit.rehearsal import (
                rehearse,
            )  # it imports pandas and scipy.stats

            allowed = limits.Limits(context.limits.steps, context.limits.proposals)
            function = (
                self.observe if isinstance(self.observe, dict) else context.sources.functions[-1]
            )
            settings = rehearse(settings, context.model, file, function, allowed)
        if self.summary:
            times = self.simulations or _SIMULATIONS * self.draws
            return size_of(settings, context, operations, rate, settings.series, times)
        plain = replace(settings, record_jumps=False)
        times = _FILTERS * self.draws * settings.series
        return size_of(plain, context, operations, rate, self.particles or _PARTICLES, times)
