"""The glioma experiments again, with another of the choices that the paper leaves open."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa

from pdifmp.common import storage
from pdifmp.common.progress import Report, part
from pdifmp.experiments import KINDS
from pdifmp.experiments.panels import Settings, Shard, panels_of
from pdifmp.experiments.tables import Result, with_panel
from pdifmp.model import Model


def write(
    file: Path,
    experiments: Mapping[str, tuple[Settings, Model, Sequence[range]]],
    threads: int,
    progress: Report | None,
    most_jumps: float,
    digest: str,
) -> None:
    """Simulate the experiments, and store their samples as one table."""
    samples = {}
    for done, (name, (settings, model, shards)) in enumerate(experiments.items()):
        work = [
            (k, panel, paths) for k, panel in enumerate(panels_of(settings)) for paths in shards
        ]
        share = 1 / len(experiments) / len(work)
        tables: list[pa.Table] = []
        for k, panel, paths in work:
            report = part(progress, done / len(experiments) + len(tables) * share, share)
            parts = KINDS[settings["kind"]].simulate(
                Shard(model, panel, paths, threads, report, most_jumps)
            )
            tables.append(with_panel(parts["sample"], settings, k))
        samples[name] = pa.concat_tables(tables)
    used = {name: settings for name, (settings, _, _) in experiments.items()}
    overall = {"seed": settings["seed"], "experiments": used}
    storage.write(file, storage.stack(samples), "variant", overall, digest=digest)


def read(file: Path) -> dict[str, Result]:
    table, metadata = storage.read(file, "variant")
    samples = table.to_pandas()
    return {
        name: Result(settings, None, samples[samples.record == name].dropna(axis=1, how="all"))
        for name, settings in metadata["settings"]["experiments"].items()
    }
