"""Summarise a sweep's states as quantiles over time, reading a few times at once."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdifmp.common import storage
from pdifmp.experiments.panels import Columns, join, labelled
from pdifmp.experiments.sweep.simulation import TIMES_PER_GROUP, Settings

TRACKS = 12  # paths that the drawn table holds whole
_ROWS_IN_MEMORY = 2_000_000


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    """Return, for each component and time, the first few paths and the quantiles over all."""
    times = settings.even_times(settings.points)
    span = TIMES_PER_GROUP * max(1, _ROWS_IN_MEMORY // (TIMES_PER_GROUP * settings.paths))
    tables = []
    for name in settings.components:
        for start in range(0, len(times), span):
            t = times[start : start + span]
            values = np.hstack([_read(file, name, start, len(t)) for file in states])
            q05, median, q95 = np.quantile(values, (0.05, 0.5, 0.95), axis=1)
            tracks = {f"path_{k}": x.copy() for k, x in enumerate(values.T[:TRACKS])}
            band = {"t": t, "path_0": tracks["path_0"], "q05": q05, "median": median, "q95": q95}
            tables.append(labelled(band | tracks, component=name))
    return join(tables)


def leaves(sample: Any, component: str, domain: Sequence[float]) -> np.ndarray:
    """Return, for each path, whether a component is outside its domain at any step."""
    low, high = (np.asarray(sample[f"{component}_{end}"]) for end in ("min", "max"))
    return (low < domain[0]) | (high > domain[1])


def _read(file: Path, name: str, start: int, times: int) -> np.ndarray:
    """Read one component of a shard at some of its times, as an array (time, path)."""
    groups = range(start // TIMES_PER_GROUP, -(-(start + times) // TIMES_PER_GROUP))
    with storage.opened(file) as (parquet, _):
        table = parquet.read_row_groups(groups, [name], use_threads=False)
    return storage.columns_of(table)[name].reshape(times, -1)
