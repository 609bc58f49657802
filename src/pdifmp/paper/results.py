"""What the paper's claims read from the results, if the config still has the paper's form."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdifmp.analysis.estimates import Interval
from pdifmp.claims.results import Results, Unmeasurable
from pdifmp.experiments.kinds import KINDS
from pdifmp.experiments.tables import Result
from pdifmp.paper.names import is_glioma_sweep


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


def result_of(results: Results, name: str, kind: str, **required: Any) -> Result:
    """Return a result with its kind's `Settings`. Raise `Unmeasurable` unless it has these."""
    if name not in results:
        raise Unmeasurable(f"the config has no experiment {name}")
    result = results[name]
    if result.settings["kind"] != kind:
        raise Unmeasurable(f"{name} would need kind: {kind}")
    settings = import_module(f"{KINDS[kind]}.simulation").Settings.from_dict(result.settings)
    for key, value in required.items():
        if getattr(settings, key) != value:
            raise Unmeasurable(f"{name} would need {key}: {value}")
    return result._replace(settings=settings)


def ranges_in(results: Results, name: str) -> Ranges:
    """Return the ranges of x in a sweep of the glioma model."""
    result = result_of(results, name, "sweep")
    if not is_glioma_sweep(result.settings):
        raise Unmeasurable(f"{name} is not of the glioma model")
    return Ranges.of(name, result)


def slope(result: Result, measure: str, scheme: str = "tem", panel: int = 0) -> Interval:
    """Return the fitted slope of one measure in a study of errors."""
    table = result.table
    rows = table[(table.measure == measure) & (table.scheme == scheme) & (table.panel == panel)]
    if rows.empty:
        raise Unmeasurable(f"the experiment does not run {scheme}")
    return Interval(*rows[["slope", "slope_low", "slope_high"]].iloc[0])
