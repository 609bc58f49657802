"""The step that measures a file of claims, on the experiments and on each variant."""

from collections.abc import Mapping

from pdifmp.claims import judging, stating
from pdifmp.claims.rule import Rule
from pdifmp.experiments.records import Experiment
from pdifmp.experiments.sources import Origin, Sources
from pdifmp.experiments.tables import Result
from pdifmp.paper import variants
from pdifmp.pipeline import layout
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    assert plan.claims
    rule, origins = Rule(**plan.claims.rule), plan.claims.origins
    if file := plan.claims.file:
        namespace = Sources(planned={file: Origin(*origins[file])}).namespace(file, file)
    else:
        namespace = vars(loading.own_module(job))
    results = _as_given(loading.results(plan, plan.claims.reads), plan.experiments)
    repeats = {
        name: _as_given(variants.read(layout.variant(name), experiments), experiments)
        for name, experiments in plan.variants.items()
    }
    found = judging.measure(stating.claims_in(namespace), results, repeats, rule)
    settings = {"seed": plan.seed, **rule._asdict(), "variants": variants.describe(plan.variants)}
    judging.write(found, settings, job.outputs, job.digest)


def _as_given(
    results: Mapping[str, Result], experiments: Mapping[str, Experiment]
) -> dict[str, Result]:
    """Return results with their settings as a dict, in which any experiment has its `domain`."""
    domains = {name: {"domain": experiments[name].look.domain} for name in results}
    return {k: x._replace(settings=x.settings.as_dict() | domains[k]) for k, x in results.items()}
