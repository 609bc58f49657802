"""Simulate a weak study, and keep its errors summed over batches of paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pdifmp.analysis import coupling, studies
from pdifmp.analysis.unseen_bias import warn_of_unseen_bias
from pdifmp.experiments.panels import ErrorStudy, Panel, Parts, RunOptions
from pdifmp.model import Model
from pdifmp.request import Request


@dataclass(frozen=True, kw_only=True)
class WeakPanel(Panel):
    expected: float | None  # E F(y), if it is known


@dataclass(frozen=True, kw_only=True)
class Settings(ErrorStudy):
    PANEL = WeakPanel

    panels: Sequence[WeakPanel]
    component: str

    def study(self, model: Model, panel: Panel, paths: range) -> coupling.Study:
        schemes = [*map(self.named, self.schemes)]
        design = self.steps, schemes, self.reference, self.named(self.reference_scheme)
        arguments = self.arguments(panel, paths)
        return studies.weak_study(model, *design, save_at=[self.t_end], **arguments)

    def requests(self, model: Model, panel: Panel, paths: range) -> Sequence[Request]:
        return self.study(model, panel, paths).requests

    def simulate(self, model: Model, panel: WeakPanel, paths: range, options: RunOptions) -> Parts:
        study, observe = self.study(model, panel, paths), self.observer(model)
        measure = partial(studies.biases, observe, self.reference, panel.expected)
        sums = studies.summed(study, measure, observe, self.batch, *options)
        if paths.start == 0:  # once for a panel, however it is split
            coarsest = self.requests(model, panel, range(self.paths))[-len(self.steps)]
            warn_of_unseen_bias(model, coarsest, observe, options.threads, options.limits)
        return {"sample": self.sample(sums, paths)}
