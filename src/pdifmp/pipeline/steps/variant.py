"""The step that runs all the simulations of one variant of the claims."""

from pdifmp.common import storage
from pdifmp.common.progress import reporting
from pdifmp.experiments.panels import RunOptions
from pdifmp.paper import variants
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    experiments = plan.variants[job.name]
    ready = {name: loading.ready(experiment) for name, experiment in experiments.items()}
    storage.do_without_pandas()
    with reporting(True, f"variant {job.name}") as progress:
        options = RunOptions.of_a_job(threads, progress, plan.most_jumps)
        variants.write(job.outputs[0], experiments, ready, options, job.digest)
