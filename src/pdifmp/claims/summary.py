"""The range of x in every panel of the glioma sweeps."""

from pathlib import Path

import pandas as pd

from pdifmp import claims
from pdifmp.analysis import estimates
from pdifmp.claims.data import Ranges
from pdifmp.common import storage
from pdifmp.experiments.tables import Result

_OVER = {claims.LAMBDA0: "lambda0", claims.LAMBDA1: "lambda1"}


def write(file: Path, sweeps: dict[str, Result], digest: str) -> None:
    tables = []
    for name, result in sweeps.items():
        _, params, ranges = Ranges.of(name, result)
        medians = pd.DataFrame(estimates.median(panel) for panel in ranges.T)
        params = params[["lambda0", "lambda1", "a", "b"]].assign(a_minus_b=params.a - params.b)
        labels = {"experiment": name, "over": _OVER.get(name, "a_minus_b"), "paths": len(ranges)}
        tables.append(pd.DataFrame(labels, params.index).join(params).join(medians))
    used = {name: result.settings for name, result in sweeps.items()}
    settings = {"seed": result.settings["seed"], "experiments": used}
    storage.write(file, pd.concat(tables).to_dict("list"), "sweep summary", settings, digest=digest)
