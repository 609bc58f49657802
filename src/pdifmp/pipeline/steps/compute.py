"""The step that makes the tables of an experiment without shards, such as a fit."""

from pdifmp.common.progress import reporting
from pdifmp.experiments.panels import RunOptions
from pdifmp.experiments.sources import Sources
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    experiment, write = plan.experiments[job.name], loading.own_module(job).write
    settings, sources = experiment.settings, Sources(planned=experiment.origins)
    settings, model = loading.ready(experiment) if settings.model else (settings, None)
    with reporting(True, job.name) as progress:
        options = RunOptions.of_a_job(threads, progress, plan.most_jumps)
        write(settings, model, sources, options, *job.outputs, job.digest)
