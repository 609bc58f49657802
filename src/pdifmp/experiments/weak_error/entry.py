"""The config entry of `kind: weak_error`."""

from typing import Annotated, Self

from pydantic import model_validator

from pdifmp.analysis import studies
from pdifmp.experiments.config import fields
from pdifmp.experiments.config.entries import Context
from pdifmp.experiments.config.panel_entries import ErrorStudyEntry
from pdifmp.experiments.weak_error.simulation import Settings, WeakPanel


class Entry(ErrorStudyEntry):
    reference: Annotated[str | float | None, fields.reference("exact", "expected")] = None
    expected: Annotated[fields.Number | None, fields.OPTIONAL] = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.expected is not None and len(self.panels) > 1:
            raise ValueError("expected is one panel's value; make an experiment for each panel")
        return self

    def resolve(self, context: Context) -> Settings:
        model = context.model
        shared = self.error_study(context, model.components[0])
        y0, v0 = model.resolve_start(self.y0, self.v0)
        panels = []
        for panel in shared["panels"]:
            expected = self.expected
            if expected is None and self.t_start == 0:  # exact_mean knows of no other start
                params = model.resolve_params(shared["params"] | panel.params)
                observed = shared["component"], self.observable
                expected = studies.known_mean(model, *observed, self.t_end, y0, v0, params)
            panels.append(WeakPanel(**vars(panel), expected=expected))
        known = panels[0].expected is not None
        reference = self.chosen_reference(studies.weak_reference, context, shared, known)
        shared["panels"] = panels
        return Settings(**shared, **reference)
