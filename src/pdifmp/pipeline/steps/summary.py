"""The step that makes a table from the results of several experiments."""

from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    results = loading.results(plan, plan.summaries[job.name])
    loading.own_module(job).write(results, job.outputs[0], job.digest)
