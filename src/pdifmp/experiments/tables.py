"""Write an experiment's tables, and read them again."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pyarrow as pa

from pdifmp.common import storage, warning
from pdifmp.experiments import panels
from pdifmp.experiments.panels import Columns, Panel, Panelled, RunOptions
from pdifmp.model import Model

if TYPE_CHECKING:
    import pandas as pd

S = TypeVar("S")


class Result(NamedTuple, Generic[S]):
    """An experiment's settings and tables, as its figure and the claims receive them."""

    settings: S
    table: "pd.DataFrame"
    sample: "pd.DataFrame" = None  # of a kind that has one
    metadata: Any = None  # of the table


def read_result(settings: S, files: Sequence[Path]) -> Result[S]:
    """Read an experiment's `files`: its table, and its sample if there is one."""
    table, metadata = storage.read(files[0])
    sample = storage.read(files[1])[0].to_pandas() if files[1:] else None
    return Result(settings, table.to_pandas(), sample, metadata)


def write_shard(
    settings: Panelled,
    model: Model,
    panel: Panel,
    paths: range,
    options: RunOptions,
    files: Sequence[Path],
) -> None:
    """Simulate one shard, and write each of the settings' PARTS to its file in `files`."""
    with warning.kept() as warnings:
        parts = settings.simulate(model, panel, paths, options)
    used = settings.of_panel(panel) | {"first_path": paths.start, "paths": len(paths)}
    for part, file in zip(settings.PARTS, files, strict=True):
        rows = settings.group_rows(paths).get(part, 2**20)
        kind = f"{settings.kind} {part}"
        storage.write(file, parts[part], kind, used, group_rows=rows, warnings=warnings)


def join_shards(
    settings: Panelled,
    summarise: Callable[[Any, Columns, Sequence[Path]], Columns],
    shards: Sequence[Sequence[dict[str, Path]]],
    files: Sequence[Path],
    digest: str,
) -> None:
    """Write the table and the sample. `shards` has a list for each panel, in order of path."""
    tables, samples, warnings = [], [], list[str]()
    for k, parts in enumerate(shards):
        stored = [storage.read(one["sample"]) for one in parts]
        sample = panels.join([storage.columns_of(table) for table, _ in stored])
        # A panel's shards say much the same, so the first that has any speaks for all.
        warnings += next(filter(None, (facts.get("warnings") for _, facts in stored)), [])
        states = [one["states"] for one in parts if "states" in one]
        with warning.kept() as more:
            tables.append(with_panel(summarise(settings, sample, states), settings, k))
        warnings += more
        samples.append(with_panel(sample, settings, k))
    kind, used = settings.kind, settings.as_dict()
    warnings = list(dict.fromkeys(warnings))
    storage.write(files[0], pa.concat_tables(tables), kind, used, digest=digest, warnings=warnings)
    storage.write(files[1], pa.concat_tables(samples), f"{kind} sample", used, digest=digest)


def with_panel(columns: Columns, settings: Panelled, panel: int) -> pa.Table:
    """Return a table that starts with the panel's number and the parameters that set it apart."""
    params = {
        f"param_{name}" if name in (*columns, "panel") else name: value
        for name, value in settings.panels[panel].varied.items()
    }
    return pa.table(panels.labelled(columns, panel=panel, **params))
