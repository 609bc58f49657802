from dataclasses import dataclass

from pdifmp.experiments.panels import Ensembles
from pdifmp.runtime.simulation import execute


@dataclass(frozen=True)
class Settings(Ensembles):
    def requests(self, model, panel, paths):
        return [self.request(model, panel, paths, [self.t_end])]

    def simulate(self, model, panel, paths, means):
        run = execute(model, self.requests(model, panel, paths)[0], *means)
        return {"sample": run.path_columns()}
