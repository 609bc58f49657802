"""Simulate to t_end, and keep each path's final value or the time at which it stopped."""

from dataclasses import dataclass

from pdifmp.experiments.panels import Ensembles, Panel, Parts, RunOptions
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.simulation import execute


@dataclass(frozen=True, kw_only=True)
class Settings(Ensembles):
    show: str

    @property
    def is_survival(self) -> bool:
        """Whether the stopping time is shown, and not a component."""
        return self.show not in self.components

    def requests(self, model: Model, panel: Panel, paths: range) -> list[Request]:
        return [self.request(model, panel, paths, [self.t_end])]

    def simulate(self, model: Model, panel: Panel, paths: range, options: RunOptions) -> Parts:
        run = execute(model, self.requests(model, panel, paths)[0], *options)
        sample = {"path": run.path, "jumps": run.jump_count, "clipped": run.clipped}
        if not self.is_survival:
            sample[self.show] = run.components[self.show][:, 0]
        if "stopped_at" in run.path_columns():
            sample["stopped_at"] = run.stopped_at
        if self.allow_divergence:
            sample["diverged"] = run.diverged
        return {"sample": sample}
