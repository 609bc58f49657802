"""The step that measures the paper's claims, on the experiments and on each variant."""

from pdifmp.paper import findings, variants
from pdifmp.paper.results import PaperResults
from pdifmp.paper.rule import Rule
from pdifmp.pipeline import layout
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    rule = Rule(**plan.rule or {})
    data = PaperResults.of(loading.results(plan, plan.claimed), plan.experiments)
    repeats = {
        name: PaperResults.of(variants.read(layout.variant(name), experiments), experiments)
        for name, experiments in plan.variants.items()
    }
    settings = {"seed": plan.seed, **rule._asdict(), "variants": findings.describe(repeats)}
    findings.write(findings.measure(data, repeats, rule), settings, job.outputs, job.digest)
