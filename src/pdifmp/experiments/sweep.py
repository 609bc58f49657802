"""An ensemble for each value of one or two parameters."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp.engine import request
from pdifmp.common import storage
from pdifmp.experiments import panels
from pdifmp.experiments.panels import Columns, Settings, Shard
from pdifmp.model import Model
from pdifmp.simulation import execute

if TYPE_CHECKING:
    from pdifmp.experiments.entries import Sweep

PARTS: tuple[str, ...] = ("sample", "states")

# States are stored in order of time, so that quantiles can be taken a few times at once.
TIMES_PER_GROUP = 4
_ROWS_IN_MEMORY = 2_000_000


def resolve(entry: "Sweep", model: Model) -> Settings:
    vary = entry.vary or {}
    changes = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    settings = panels.resolve_panels(entry, model, changes)
    # One bound gives all panels the same proposals, so that they differ by the parameter alone.
    bound = max(panel.pop("rate_bound") for panel in settings["panels"])
    own = {"rate_bound": bound, "scheme": entry.scheme, "h": entry.h, "points": entry.points}
    return settings | own | {"columns": len([*vary.values()][1]) if len(vary) == 2 else None}


def requests(model: Model, panel: Settings, **paths: Any) -> list[request.Request]:
    own = {"scheme": panel["scheme"], "h": panel["h"], "save_at": panels.even_times(panel)}
    return [request.resolve(model, **panels.run_arguments(panel) | own | paths, record_jumps=False)]


def simulate(shard: Shard) -> dict[str, Columns]:
    (wanted,) = requests(shard.model, shard.panel, **shard.paths)
    run = execute(shard.model, wanted, shard.threads, shard.progress, panels.UNLIMITED)
    states = {"t": np.repeat(run.t, len(run.path)), "path": np.tile(run.path, len(run.t))}
    states |= {name: run.y[:, :, k].T.ravel() for k, name in enumerate(run.state)}
    return {"sample": run._path_columns(), "states": states | {"v": run.v.T.ravel()}}


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    """For each component and time: path 0, and exact quantiles over all paths."""
    times = panels.even_times(settings)
    span = TIMES_PER_GROUP * max(1, _ROWS_IN_MEMORY // (TIMES_PER_GROUP * settings["paths"]))
    tables = []
    for name in (*settings["state"], "v"):
        for start in range(0, len(times), span):
            t = times[start : start + span]
            values = np.hstack([_read(file, name, start, len(t)) for file in states])
            q05, median, q95 = np.quantile(values, (0.05, 0.5, 0.95), axis=1)
            band = {"path_0": values[:, 0].copy(), "q05": q05, "median": median, "q95": q95}
            tables.append(panels.labelled({"t": t} | band, component=name))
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
