"""The step that writes the report, a page with the claims and every figure and table."""

from pdifmp.paper.report import prose
from pdifmp.pipeline import layout, project
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.publishing import page


def run(plan: Plan, job: Job, threads: int) -> None:
    shown = {}
    for name in (*plan.experiments, *plan.summaries):
        pdf, png = layout.figures(name)
        words = None if png in job.inputs else plan.experiments[name].look
        shown[name] = page.Shown(layout.table(name), pdf, png, words)
    tables = {name: one.table for name, one in shown.items()}
    has_papers_claims = bool(plan.claims and not plan.claims.file)
    context = prose.context(tables, project.READINGS if has_papers_claims else None)
    context |= {"front": plan.front, "seed": plan.seed}
    page.write(job.outputs[0], layout.FINDINGS if plan.claims else None, shown, context, job.digest)
