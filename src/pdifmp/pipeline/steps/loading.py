"""Load what several steps need: a kind's module, a model, or finished results."""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import Any

from pdifmp.common import reads
from pdifmp.experiments import tables
from pdifmp.experiments.records import Experiment
from pdifmp.experiments.sources import Sources, with_boundaries
from pdifmp.model import Model
from pdifmp.pipeline import layout
from pdifmp.pipeline.plan import Job, Plan


def own_module(job: Job) -> ModuleType:
    """Return the module that does this step's work for the job's kind of experiment."""
    return import_module(job.modules[-1])


def ready(experiment: Experiment) -> tuple[Any, Model]:
    """Return an experiment's settings with the user's functions loaded, and its model.

    Raises ValueError if they do not compute what they did at planning.
    """
    from pdifmp.pipeline import meaning  # joining and drawing tables need no compiler

    sources = Sources(planned=experiment.origins)
    settings = experiment.settings.loaded(sources)
    with reads.watched() as read:
        found = sources.model(settings.model)
    reads.note({} if experiment.is_traced else read)
    found = with_boundaries(found, settings.domain, settings.at_domain)
    if (
        meaning.of(settings.model, found, settings.requests_to_trace(found)).rough
        != experiment.rough_meaning
    ):
        raise ValueError(
            f"{settings.model} does not compute what it did when snakemake started; if a file "
            "that it reads has changed, start again; if not, make its file give the same model "
            "each time that it is run"
        )
    return settings, found


def results(plan: Plan, names: Iterable[str]) -> dict[str, tables.Result]:
    """Read the tables of these experiments."""
    settings = {name: plan.experiments[name].settings for name in names}
    return {
        name: tables.read_result(one, layout.tables(name, one)) for name, one in settings.items()
    }
