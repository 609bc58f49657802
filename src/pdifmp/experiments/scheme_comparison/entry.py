"""The config entry of `kind: scheme_comparison`."""

from typing import Annotated

from pydantic import Field

from pdifmp.analysis import coupling
from pdifmp.experiments.config.entries import Context
from pdifmp.experiments.config.fields import Count, Name, Schemes, Steps
from pdifmp.experiments.config.panel_entries import PanelledEntry
from pdifmp.experiments.scheme_comparison.simulation import Settings
from pdifmp.model import Model


class Entry(PanelledEntry):
    steps: Steps
    schemes: Annotated[Schemes, Field(min_length=2, max_length=2)] = ["tem", "tsm"]
    points: Count = 600
    show: Name = None

    def resolve(self, context: Context) -> Settings:
        shared, steps = self.panelled(context, [{}]), coupling.checked_steps(self.steps)
        if self.allow_divergence:
            raise ValueError("allow_divergence is not for this kind; use a sweep or strong_error")
        schemes = [*map(self.short, self.schemes)]
        return Settings(**shared, schemes=schemes, steps=steps, points=self.points)

    def saved_times(self) -> int:
        return self.points

    def shown(self, model: Model) -> list[str]:
        return [self.show or model.components[0]]
