"""The step that typesets the user's manuscript."""

from pathlib import Path

from pdifmp.pipeline import pruning
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.publishing import manuscript


def run(plan: Plan, job: Job, threads: int) -> None:
    left_over = pruning.unused(Jobs(plan))
    manuscript.write(Path(plan.manuscript or ""), job.outputs[0], left_over, job.digest)
