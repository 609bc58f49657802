"""The step that writes the report, a page with the claims and every figure."""

from pdifmp.paper.report import page
from pdifmp.pipeline import layout, project
from pdifmp.pipeline.plan import Job, Plan


def run(plan: Plan, job: Job, threads: int) -> None:
    names = [*plan.experiments, *plan.summaries]
    figures = {name: page.Files(layout.table(name), *layout.figures(name)) for name in names}
    findings = layout.FINDINGS if plan.rule else None
    (file,) = job.outputs
    page.write(file, findings, figures, project.READINGS, plan.front, plan.seed, job.digest)
