"""Simulate a shard into files, and join shards into an experiment's two tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from pdifmp.common import storage
from pdifmp.experiments import KINDS, panels, sweep
from pdifmp.experiments.panels import Columns, Settings, Shard

if TYPE_CHECKING:
    import pandas as pd

Files = dict[str, Path]  # a shard's, by part


class Result(NamedTuple):
    """An experiment as its figure and the claims see it."""

    settings: Settings
    table: "pd.DataFrame"
    sample: "pd.DataFrame"


def write_shard(shard: Shard, files: Files) -> None:
    kind = shard.panel["kind"]
    for part, columns in KINDS[kind].simulate(shard).items():
        layout = {}
        if (kind, part) == ("sweep", "states"):
            layout = {"group_rows": sweep.TIMES_PER_GROUP * len(shard.indices)}
        storage.write(files[part], columns, f"{kind} {part}", shard.panel | shard.paths, **layout)


def write_tables(
    settings: Settings, shards: Sequence[Sequence[Files]], files: Files, **facts: Any
) -> None:
    """`shards` has a list for each panel, in order of path."""
    kind, tables, samples = KINDS[settings["kind"]], [], []
    for k, parts in enumerate(shards):
        sample = panels.join([storage.columns_of(storage.read(one["sample"])[0]) for one in parts])
        states = [one["states"] for one in parts if "states" in one]
        tables.append(with_panel(kind.summarise(settings, sample, states), settings, k))
        samples.append(with_panel(sample, settings, k))
    name = settings["kind"]
    storage.write(files["table"], pa.concat_tables(tables), name, settings, **facts)
    storage.write(files["sample"], pa.concat_tables(samples), f"{name} sample", settings, **facts)


def with_panel(columns: Columns, settings: Settings, panel: int) -> pa.Table:
    """Put first the panel's number, and the parameters that set it apart."""
    params = {
        f"param_{name}" if name in (*columns, "panel") else name: value
        for name, value in settings["panels"][panel]["params"].items()
    }
    return pa.table(panels.labelled(columns, panel=panel, **params))


def read_result(files: Files) -> Result:
    (table, metadata), (sample, _) = storage.read(files["table"]), storage.read(files["sample"])
    return Result(metadata["settings"], table.to_pandas(), sample.to_pandas())
