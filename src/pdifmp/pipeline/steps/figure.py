"""A figure and its caption, from its tables alone."""

from dataclasses import replace

from pdifmp.experiments import figures, style, tables
from pdifmp.experiments.sources import Sources
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    drawing, own = loading.own_module(job), None
    if summary := plan.summaries.get(job.name):
        settings, look = None, plan.experiments[summary.reads[0]].look
        look = replace(look, title=drawing.TITLE, caption="", figure=None)
    else:
        experiment = plan.experiments[job.name]
        settings, look = experiment.settings, experiment.look
        if look.figure:
            own = Sources(planned=experiment.origins).function(look.figure)
    result = tables.read_result(settings, job.inputs)
    with style.applied():
        figure = figures.draw(drawing, result, look, own)
        figures.save(figure, job.outputs, figures.caption(drawing, result, look), job.digest)
