"""The step that draws a figure and writes its caption, from its tables alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pdifmp.common.digests import file_digest
from pdifmp.experiments import tables
from pdifmp.experiments.plotting import figures, style
from pdifmp.experiments.sources import Sources
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    drawing, own = loading.own_module(job), None
    if sweeps := plan.summaries.get(job.name):
        settings, look = None, plan.experiments[sweeps[0]].look
        look = replace(look, title=drawing.TITLE, caption="", figure=None)
    else:
        experiment = plan.experiments[job.name]
        settings, look = experiment.settings, experiment.look
        if not look.model:  # from which a title would be made
            look = replace(look, title=look.title or job.name)
        if look.figure:
            own = Sources(planned=experiment.origins).function(look.figure)
    result = tables.read_result(settings, job.inputs)
    users_style = _users_style(plan)
    with style.applied(users_style):
        figure = figures.draw(drawing, result, look, own)
        if "figure.figsize" in users_style and not own:  # ours keep their shapes
            size = figure.get_size_inches()
            figure.set_size_inches(size * users_style["figure.figsize"][0] / size[0])
        figures.save(figure, job.outputs, figures.caption(drawing, result, look), job.digest)


def _users_style(plan: Plan) -> dict[str, Any]:
    """Return the settings of the user's style file. Raise if it has changed since planning."""
    if not plan.style:
        return {}
    file, planned, _ = plan.style
    if file_digest(Path(file)) != planned:
        raise ValueError(f"{file} has changed since snakemake started; start it again")
    return style.read(Path(file))
