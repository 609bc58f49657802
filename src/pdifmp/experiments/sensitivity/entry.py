"""The config entry of `kind: sensitivity`."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pdifmp.experiments.config.entries import Context, known_params
from pdifmp.experiments.config.fields import (
    DISTINCT,
    LISTED,
    OPTIONAL,
    Number,
    Whole,
    as_python_spells,
)
from pdifmp.experiments.config.varied_entries import Laws, VariedEntry, checked_laws, size_of
from pdifmp.experiments.records import Size
from pdifmp.experiments.sensitivity.simulation import Settings


class Entry(VariedEntry):
    outcome: str
    t_end: Number
    paths: Annotated[Whole, Field(ge=8)]
    over: Annotated[Laws | None, OPTIONAL] = None
    wrt: Annotated[Annotated[list[str], DISTINCT] | None, LISTED, OPTIONAL] = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.over is not None and self.wrt:
            raise ValueError("give over, for Sobol's indices, or wrt, for derivatives; not both")
        self.refuse_both("over", self.over or {})
        return self

    def resolve(self, context: Context) -> Settings:
        model, over, wrt = context.model, None, None
        context.sources.function(self.outcome)
        if self.over is not None:
            over = checked_laws(self.over, model, "over")
        else:
            names = self.wrt or [name for name, x in model.params.items() if not np.ndim(x)]
            wrt = list(known_params(as_python_spells(dict.fromkeys(names)), model))
        shared = self.varied(context, self.t_end, over or {})
        return Settings(**shared, outcome=self.outcome, paths=self.paths, over=over, wrt=wrt)

    def size(self, settings: Settings, context: Context, operations: int, rate: float) -> Size:
        runs = len(settings.over) + 3 if settings.over else 5 * len(settings.wrt or ()) + 1
        return size_of(settings, context, operations, rate, self.paths, runs)
