"""The step that joins an experiment's shards into its table and its sample."""

from pdifmp.common import storage
from pdifmp.experiments import tables
from pdifmp.experiments.panels import Panelled
from pdifmp.pipeline import layout
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    experiment, summarise = plan.experiments[job.name], loading.own_module(job).summarise
    assert isinstance(experiment.settings, Panelled)
    storage.do_without_pandas()
    files = iter(job.inputs)  # which a storage provider may have put elsewhere
    planned = layout.shards(experiment.settings, experiment.size.shard_paths)
    shards = [[{part: next(files) for part in shard} for shard in panel] for panel in planned]
    tables.join_shards(experiment.settings, summarise, shards, job.outputs, job.digest)
