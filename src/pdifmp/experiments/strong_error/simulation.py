"""Simulate a strong study, and keep its squared errors summed over batches of paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pdifmp.analysis import coupling, studies
from pdifmp.experiments.panels import ErrorStudy, Panel, Parts, RunOptions
from pdifmp.model import Model
from pdifmp.request import Request


@dataclass(frozen=True, kw_only=True)
class Settings(ErrorStudy):
    decisions: str
    points: int | None

    def study(self, model: Model, panel: Panel, paths: range) -> coupling.Study:
        h = self.steps[0] if isinstance(self.reference, str) else self.reference
        reference = self.named(self.reference_scheme), h
        design = self.steps, [*map(self.named, self.schemes)], reference, self.decisions
        save_at = self.even_times(self.points) if self.points else None
        return studies.strong_study(model, *design, save_at=save_at, **self.arguments(panel, paths))

    def requests(self, model: Model, panel: Panel, paths: range) -> Sequence[Request]:
        return self.study(model, panel, paths).requests

    def simulate(self, model: Model, panel: Panel, paths: range, options: RunOptions) -> Parts:
        study, observe = self.study(model, panel, paths), self.observer(model)
        measure = partial(studies.square_errors, observe, study.shared)
        sums = studies.summed(study, measure, observe, self.batch, *options)
        return {"sample": self.sample(sums, paths, study.requests[0].save_at)}

    def times_clipped(self, sample: Any) -> int:
        return sample.clipped[sample.t == sample.t.max()].sum()  # each time repeats the counts
