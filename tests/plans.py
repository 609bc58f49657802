"""Plan and run experiments in this process, without Snakemake."""

from functools import cache
from pathlib import Path

from pdifmp.claims.stating import claims_in
from pdifmp.experiments.plotting import figures, style
from pdifmp.paper import catalogue
from pdifmp.pipeline import layout, running
from pdifmp.pipeline.config import reading
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Plan
from pdifmp.pipeline.planning import make_plan
from pdifmp.pipeline.steps import loading
from tests.workspace import ROOT

CLAIMS = claims_in(vars(catalogue))  # the paper's


@cache
def default_config():
    return reading.read_file(ROOT / "config.yaml")


def jobs_for(*overrides, folder=ROOT):
    """config.yaml, with YAML texts laid over it."""
    config = default_config()
    for override in overrides:
        config = reading.merged(config, reading.read_text(override, "an override"))
    return Jobs(make_plan(config, [folder, ROOT]))


default_jobs = cache(jobs_for)


def digests(jobs):
    return {key: job.digest for key, job in jobs.all.items()}


def run_job(jobs, job):
    running.run(jobs, job, 1)


def build(jobs, name):
    """One experiment's tables, under the working directory."""
    experiment = jobs.plan.experiments[name]
    settings = experiment.settings
    for panel in getattr(settings, "panels", ()):
        for paths in settings.split(experiment.size.shard_paths):
            run_job(jobs, jobs.shard(layout.panel_name(settings, panel), paths))
    run_job(jobs, jobs.tables[name])


def built(entry, name="mine"):
    """The jobs of a config of this one entry, after its tables are built."""
    plan = make_plan({"seed": 1, "experiments": {name: entry}}, [Path(), ROOT])
    jobs = Jobs(Plan.load(plan.save()))  # as a job gets it
    build(jobs, name)
    return jobs


def result_of(entry, name="mine"):
    return loading.results(built(entry, name).plan, [name])[name]


def figure_of(entry, name="mine"):
    """The result, its figure once it is laid out, and its caption."""
    jobs = built(entry, name)
    drawing, look = loading.own_module(jobs.all["figure", name]), jobs.plan.experiments[name].look
    result = loading.results(jobs.plan, [name])[name]
    with style.applied():
        figure = figures.draw(drawing, result, look, None)
        figure.draw_without_rendering()
    return result, figure, figures.caption(drawing, result, look)
