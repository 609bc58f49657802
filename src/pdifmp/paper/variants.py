"""The glioma experiments again, with another of the choices that the paper leaves open."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from pdifmp.common import storage
from pdifmp.common.progress import part
from pdifmp.experiments.panels import Panelled, RunOptions
from pdifmp.experiments.records import Experiment
from pdifmp.experiments.tables import Result, with_panel
from pdifmp.model import Model


def write(
    file: Path,
    experiments: Mapping[str, Experiment],
    ready: Mapping[str, tuple[Panelled, Model]],
    options: RunOptions,
    digest: str,
) -> None:
    """Simulate the experiments, and store their samples. `ready` has their settings and models."""
    samples, share = {}, 1 / len(experiments)
    for done, (name, experiment) in enumerate(experiments.items()):
        progress = part(options.progress, done * share, share)
        samples[name] = _sample(experiment, *ready[name], options._replace(progress=progress))
    used = {name: experiment.settings.as_dict() for name, experiment in experiments.items()}
    overall = {"seed": experiment.settings.seed, "experiments": used}
    storage.write(file, storage.stack(samples), "variant", overall, digest=digest)


def _sample(
    experiment: Experiment, settings: Panelled, model: Model, options: RunOptions
) -> pa.Table:
    """Simulate every panel of an experiment, shard by shard, and return its sample."""
    ranges = settings.split(experiment.size.shard_paths)
    shards = [(k, paths) for k in range(len(settings.panels)) for paths in ranges]
    tables = []
    for done, (k, paths) in enumerate(shards):
        own = options._replace(progress=part(options.progress, done / len(shards), 1 / len(shards)))
        parts = settings.simulate(model, settings.panels[k], paths, own)
        tables.append(with_panel(parts["sample"], settings, k))
    return pa.concat_tables(tables)


def describe(variants: Mapping[str, Mapping[str, Experiment]]) -> dict[str, dict[str, Any]]:
    """Return the settings of one experiment of each variant, for the report."""
    return {name: next(iter(one.values())).settings.as_dict() for name, one in variants.items()}


def read(file: Path, experiments: Mapping[str, Experiment]) -> dict[str, Result]:
    """Read a variant's file as a result for each experiment, which has a sample but no table."""
    samples = storage.read(file, "variant")[0].to_pandas()
    return {
        name: Result(one.settings, None, samples[samples.record == name].dropna(axis=1, how="all"))
        for name, one in experiments.items()
    }
