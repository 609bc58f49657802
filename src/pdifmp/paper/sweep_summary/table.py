"""The table of the median range of x, with a row for each panel of the glioma sweeps."""

from pathlib import Path

import pandas as pd

from pdifmp.analysis import estimates
from pdifmp.common import storage
from pdifmp.experiments.tables import Result
from pdifmp.paper import names
from pdifmp.paper.results import Ranges

_OVER = {names.LAMBDA0: "lambda0", names.LAMBDA1: "lambda1"}


def write(sweeps: dict[str, Result], file: Path, digest: str) -> None:
    tables = []
    for name, result in sweeps.items():
        _, params, ranges = Ranges.of(name, result)
        medians = pd.DataFrame(estimates.median(panel) for panel in ranges.T)
        params = params[["lambda0", "lambda1", "a", "b"]].assign(a_minus_b=params.a - params.b)
        labels = {"experiment": name, "over": _OVER.get(name, "a_minus_b"), "paths": len(ranges)}
        tables.append(pd.DataFrame(labels, params.index).join(params).join(medians))
    used = {name: result.settings.as_dict() for name, result in sweeps.items()}
    settings = {"seed": result.settings.seed, "experiments": used}
    storage.write(file, pd.concat(tables).to_dict("list"), "sweep summary", settings, digest=digest)
