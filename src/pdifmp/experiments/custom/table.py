"""Call the user's function, and store the table that it returns."""

import os
from pathlib import Path

import pandas as pd
import pyarrow as pa

from pdifmp.common import storage, warning
from pdifmp.experiments.custom.simulation import Settings
from pdifmp.experiments.panels import RunOptions
from pdifmp.experiments.sources import Sources, blamed


def write(
    settings: Settings, model: None, sources: Sources, options: RunOptions, file: Path, digest: str
) -> None:
    os.environ["OMP_NUM_THREADS"] = str(options.threads)  # which the library takes as its default
    source = sources.file_of(settings.table)
    with warning.kept() as warnings:
        function = sources.function(settings.table)
        with blamed(source, f"the experiment {file.stem} fails at "):
            table = _flat(function(settings.seed, **settings.params))
    storage.write(file, table, settings.kind, settings.as_dict(), warnings=warnings, digest=digest)


def _flat(table: object) -> pa.Table:
    """Return a DataFrame with a name for each column, and its index unless that only counts."""
    if not isinstance(table, pd.DataFrame) or table.columns.empty:
        raise TypeError(f"its function must return a DataFrame with columns, found {table!r:.200}")
    only_counts = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
    flat = table.reset_index(drop=only_counts)
    names = [name if isinstance(name, tuple) else [name] for name in flat.columns]
    flat.columns = [" ".join(map(str, parts)).strip() for parts in names]
    for name in flat.select_dtypes(["category", "interval"]):  # such as the bins of pd.cut
        flat[name] = [str(x) if isinstance(x, pd.Interval) else x for x in flat[name]]
    flat.attrs = {}
    return pa.Table.from_pandas(flat)
