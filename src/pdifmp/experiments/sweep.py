"""An ensemble for each value of one or two parameters."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp.common import storage
from pdifmp.experiments import panels
from pdifmp.experiments.panels import Columns, Settings, Shard
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.simulation import execute

if TYPE_CHECKING:
    from pdifmp.experiments.entries import Sweep

PARTS: tuple[str, ...] = ("sample", "states")
TRACKS = 12  # paths that the drawn table holds whole

# States are stored in order of time, so that quantiles can be taken a few times at once.
TIMES_PER_GROUP = 4
_ROWS_IN_MEMORY = 2_000_000


def resolve(entry: "Sweep", model: Model) -> Settings:
    return panels.resolve_ensembles(entry, model) | {"points": entry.points}


def requests(model: Model, panel: Settings, **paths: Any) -> list[Request]:
    return panels.ensemble(model, panel, panels.even_times(panel), **paths)


def simulate(shard: Shard) -> dict[str, Columns]:
    (request,) = requests(shard.model, shard.panel, **shard.paths)
    run = execute(shard.model, request, *shard.means)
    states = {"t": np.repeat(run.t, len(run.path)), "path": np.tile(run.path, len(run.t))}
    states |= {name: values.T.ravel() for name, values in run.components.items()}
    ends = {f"{name}_end": values[:, -1].copy() for name, values in run.components.items()}
    return {"sample": run.path_columns() | ends, "states": states}


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    """For each component and time: the first few paths, and exact quantiles over all."""
    times = panels.even_times(settings)
    span = TIMES_PER_GROUP * max(1, _ROWS_IN_MEMORY // (TIMES_PER_GROUP * settings["paths"]))
    tables = []
    for name in panels.components(settings):
        for start in range(0, len(times), span):
            t = times[start : start + span]
            values = np.hstack([_read(file, name, start, len(t)) for file in states])
            q05, median, q95 = np.quantile(values, (0.05, 0.5, 0.95), axis=1)
            tracks = {f"path_{k}": x.copy() for k, x in enumerate(values.T[:TRACKS])}
            band = {"t": t, "path_0": tracks["path_0"], "q05": q05, "median": median, "q95": q95}
            tables.append(panels.labelled(band | tracks, component=name))
    return panels.join(tables)


def leaves(sample: Any, component: str, domain: Sequence[float]) -> np.ndarray:
    """For each path, whether the component is outside its domain at any step."""
    low, high = (np.asarray(sample[f"{component}_{end}"]) for end in ("min", "max"))
    return (low < domain[0]) | (high > domain[1])


def _read(file: Path, name: str, start: int, times: int) -> np.ndarray:
    """(time, path) for some of a shard's times."""
    groups = range(start // TIMES_PER_GROUP, -(-(start + times) // TIMES_PER_GROUP))
    with storage.opened(file) as (parquet, _):
        table = parquet.read_row_groups(groups, [name], use_threads=False)
    return storage.columns_of(table)[name].reshape(times, -1)
