"""Plan and run experiments in this process, without Snakemake."""

from pathlib import Path

from pdifmp.experiments import sources, tables
from pdifmp.experiments.panels import Shard, panels_of
from pdifmp.pipeline import layout, reading
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.workspace import ROOT


def jobs_for(*overrides, folder=ROOT):
    """config.yaml, with YAML texts laid over it."""
    config = reading.read_file(ROOT / "config.yaml")
    for override in overrides:
        config = reading.merged(config, reading.read_text(override, "an override"))
    return Jobs(make_plan(config, [folder]))


def digests(jobs):
    return {key: job.digest for key, job in jobs.all.items()}


def result_of(entry, name="mine"):
    """Build an experiment's tables under the working directory."""
    experiment = make_plan({"seed": 1, "experiments": {name: entry}}, [Path(), ROOT]).experiments[
        name
    ]
    settings, size = experiment.settings, experiment.size.shard_paths
    model = sources.with_walls(sources.load(entry["model"], [Path(), ROOT]).found, settings)
    for panel in panels_of(settings):
        for paths in layout.split(settings["paths"], size):
            tables.write_shard(Shard(model, panel, paths, 1, None), layout.shard(panel, paths))
    tables.write_tables(settings, layout.shards(settings, size), layout.tables(name))
    return tables.read_result(layout.tables(name)), experiment.look
