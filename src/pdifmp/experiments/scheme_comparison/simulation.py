"""Simulate two schemes at each step, with common random numbers."""

from dataclasses import dataclass

import numpy as np

from pdifmp.analysis import coupling
from pdifmp.experiments.panels import Panel, Panelled, Parts, RunOptions, join, labelled
from pdifmp.model import Model
from pdifmp.request import Request


@dataclass(frozen=True, kw_only=True)
class Settings(Panelled):
    PARTS = ("sample", "states")

    schemes: list[str]
    steps: list[float]
    points: int

    def requests(self, model: Model, panel: Panel, paths: range) -> list[Request]:
        pairs = [(self.named(scheme), h) for h in self.steps for scheme in self.schemes]
        own = {"save_at": self.even_times(self.points), "record_jumps": False}
        return coupling.couple(model, pairs, **self.arguments(panel, paths), **own)

    def simulate(self, model: Model, panel: Panel, paths: range, options: RunOptions) -> Parts:
        """Return a row for each path, step and scheme, and the states of the first path."""
        runs = coupling.Study(model, self.requests(model, panel, paths)).runs(*options)
        samples, states = [], []
        for h in self.steps:
            first, second = next(runs), next(runs)
            differences = {
                f"{name}_square_difference": ((values - second.components[name]) ** 2).mean(axis=1)
                for name, values in first.components.items()
            }
            for scheme, run in zip(self.schemes, (first, second), strict=True):
                samples.append(labelled(run.path_columns() | differences, h=h, scheme=scheme))
                for name, values in run.components.items():
                    labels = {"path": run.path[0], "h": h, "scheme": scheme, "component": name}
                    states.append(labelled({"t": run.t, "value": values[0].copy()}, **labels))
        sample = join(samples)
        by_path = np.argsort(sample["path"], kind="stable")  # so that shards join end to end
        return {"sample": {name: x[by_path] for name, x in sample.items()}, "states": join(states)}
