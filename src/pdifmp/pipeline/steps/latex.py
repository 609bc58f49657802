"""The step that writes an experiment's table, or the claims' numbers, as LaTeX."""

from pdifmp.common import storage
from pdifmp.pipeline import layout
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.publishing import latex


def run(plan: Plan, job: Job, threads: int) -> None:
    storage.do_without_pandas()
    if layout.FINDINGS in job.inputs:
        latex.write_numbers(layout.FINDINGS, job.outputs[0], job.digest)
    else:
        labels = plan.experiments[job.name].look.schemes
        latex.write_table(job.inputs[0], labels, job.outputs[0], job.digest)
