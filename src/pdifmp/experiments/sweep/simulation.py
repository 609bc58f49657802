"""Simulate a sweep, and keep each path's states over time and its extremes."""

from dataclasses import dataclass

import numpy as np

from pdifmp.experiments.panels import Ensembles, Panel, Parts, RunOptions
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.simulation import execute

# States are stored in order of time, so that quantiles can be taken a few times at once.
TIMES_PER_GROUP = 4


@dataclass(frozen=True, kw_only=True)
class Settings(Ensembles):
    PARTS = ("sample", "states")

    points: int

    def requests(self, model: Model, panel: Panel, paths: range) -> list[Request]:
        return [self.request(model, panel, paths, self.even_times(self.points))]

    def simulate(self, model: Model, panel: Panel, paths: range, options: RunOptions) -> Parts:
        run = execute(model, self.requests(model, panel, paths)[0], *options)
        states = {"t": np.repeat(run.t, len(run.path)), "path": np.tile(run.path, len(run.t))}
        states |= {name: values.T.ravel() for name, values in run.components.items()}
        ends = {f"{name}_end": values[:, -1].copy() for name, values in run.components.items()}
        ends |= {"diverged": run.diverged} if self.allow_divergence else {}
        return {"sample": run.path_columns() | ends, "states": states}

    def group_rows(self, paths: range) -> dict[str, int]:
        return {"states": TIMES_PER_GROUP * len(paths)}
