"""The config entry of `kind: strong_error`."""

from typing import Annotated

from pdifmp.analysis import coupling
from pdifmp.experiments.config import fields
from pdifmp.experiments.config.entries import Context
from pdifmp.experiments.config.panel_entries import ErrorStudyEntry
from pdifmp.experiments.strong_error.simulation import Settings


class Entry(ErrorStudyEntry):
    reference: Annotated[str | float | None, fields.reference("exact")] = None
    decisions: Annotated[str, fields.choice("decisions", coupling.DECISIONS)] = "shared"
    points: Annotated[fields.Count | None, fields.OPTIONAL] = None

    def resolve(self, context: Context) -> Settings:
        model = context.model
        shared = self.error_study(context, None if len(model.state) > 1 else model.components[0])
        return Settings(
            **shared,
            **self.chosen_reference(coupling.checked_reference, context, shared),
            decisions=self.decisions,
            points=self.points,
        )

    def saved_times(self) -> int:
        return self.points or 0
