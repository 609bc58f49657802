"""The config entry of `kind: sweep`."""

from typing import Annotated

from pydantic import Field

from pdifmp.experiments.config.entries import Context
from pdifmp.experiments.config.fields import DISTINCT, LISTED, OPTIONAL, Count
from pdifmp.experiments.config.panel_entries import EnsemblesEntry
from pdifmp.experiments.sweep.simulation import Settings
from pdifmp.model import Model

OneOrTwo = Annotated[list[str], DISTINCT, Field(max_length=2)]


class Entry(EnsemblesEntry):
    points: Count = 720
    show: Annotated[OneOrTwo | None, LISTED, OPTIONAL] = None

    def resolve(self, context: Context) -> Settings:
        return Settings(**self.ensembles(context), points=self.points)

    def saved_times(self) -> int:
        return self.points

    def shown(self, model: Model) -> list[str]:
        return self.show or [model.components[0]]
