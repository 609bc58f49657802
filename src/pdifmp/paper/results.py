"""The results that the claims are measured on."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdifmp.analysis.estimates import Interval
from pdifmp.experiments.records import Domain, Experiment
from pdifmp.experiments.tables import Result
from pdifmp.paper.names import is_glioma_sweep


class Unmeasurable(Exception):
    """The config no longer holds what a claim needs."""


class Ranges(NamedTuple):
    """The range of x, its maximum less its minimum over all steps, for each path of a sweep."""

    name: str
    params: pd.DataFrame  # a row for each panel
    values: np.ndarray  # (path, panel)

    @classmethod
    def of(cls, name: str, result: Result) -> "Ranges":
        params = pd.DataFrame(map(result.settings.params_of, result.settings.panels))
        values = (result.sample["x_max"] - result.sample["x_min"]).to_numpy()
        return cls(name, params, values.reshape(len(params), -1).T)

    def ends(self, parameter: str) -> tuple[float, float]:
        """Return the lowest and the highest value that the sweep gives a parameter."""
        values = self.params[parameter]
        if values.nunique() < 2:
            raise Unmeasurable(f"{self.name} does not vary {parameter}")
        return values.min(), values.max()

    def where(self, **params: float) -> np.ndarray:
        """Return the ranges in the panels that have these values of the parameters."""
        chosen = (self.params[list(params)] == pd.Series(params)).all(axis=1)
        return self.values[:, chosen.to_numpy()]


class PaperResults(NamedTuple):
    """The results of the paper's experiments, or of one variant, with their domains."""

    results: dict[str, Result]
    domains: dict[str, Domain]

    @classmethod
    def of(cls, results: dict[str, Result], experiments: dict[str, Experiment]) -> "PaperResults":
        return cls(results, {name: experiments[name].look.domain for name in results})

    def result(self, name: str, kind: str, **required: Any) -> Result:
        """Return an experiment's result. Raise `Unmeasurable` unless it has these settings."""
        if name not in self.results:
            raise Unmeasurable(f"the config has no experiment {name}")
        for key, value in ({"kind": kind} | required).items():
            if getattr(self.results[name].settings, key) != value:
                raise Unmeasurable(f"{name} would need {key}: {value}")
        return self.results[name]

    def ranges(self, name: str) -> Ranges:
        """Return the ranges of x in a sweep of the glioma model."""
        if not is_glioma_sweep(self.result(name, "sweep").settings):
            raise Unmeasurable(f"{name} is not of the glioma model")
        return Ranges.of(name, self.results[name])


def slope(result: Result, measure: str, scheme: str = "tem", panel: int = 0) -> Interval:
    """Return the fitted slope of one measure in a study of errors."""
    table = result.table
    rows = table[(table.measure == measure) & (table.scheme == scheme) & (table.panel == panel)]
    if rows.empty:
        raise Unmeasurable(f"the experiment does not run {scheme}")
    return Interval(*rows[["slope", "slope_low", "slope_high"]].iloc[0])
