"""From an entry in the config to all that the jobs need to know about an experiment."""

import os
from collections.abc import Callable
from dataclasses import dataclass

from pdifmp.common import checks
from pdifmp.experiments import KINDS
from pdifmp.experiments.entries import Entry
from pdifmp.experiments.panels import Settings, panels_of
from pdifmp.experiments.sources import Source
from pdifmp.model import Model
from pdifmp.pipeline import code, sizing
from pdifmp.pipeline.config import Config


@dataclass(frozen=True)
class Experiment:
    settings: Settings  # all that its tables depend on
    look: Settings  # what only its figure and the claims depend on
    title: str
    caption: str
    model_folder: str | None
    size: sizing.Size


def resolve(entry: Entry, config: Config, load: Callable[[str], Source]) -> Experiment:
    source, kind = load(entry.model), KINDS[entry.kind]
    if base := config.models.get(entry.model):
        entry = entry.model_copy(update=entry.filled_from(base))
    settings = {"kind": entry.kind, "model": entry.model, "seed": config.seed}
    settings |= kind.resolve(entry, source.model)
    settings["code"] = code.of_simulation(entry.kind, source.digest)

    sizing.check_points(settings, config.limits)
    requests = [kind.requests(source.model, one, paths=entry.paths) for one in panels_of(settings)]
    size = sizing.size(settings, requests, entry.shard_paths)
    sizing.check(settings, requests, size, config.limits)
    folder = os.path.relpath(source.folder) if source.folder else None
    return Experiment(
        settings, _look(entry, source.model), entry.title, entry.caption, folder, size
    )


def check_domain(domain: dict[str, tuple[float, float]], model: Model) -> None:
    for name, (low, high) in domain.items():
        checks.one_of("component in domain", name, model.state)
        if not low < high:
            raise ValueError(f"the domain of {name} must be [low, high], found {[low, high]}")


def _look(entry: Entry, model: Model) -> Settings:
    check_domain(entry.domain, model)
    show = getattr(entry, "show", None) or model.state[0]
    return {
        "show": checks.one_of("component to show", show, model.state),
        "domain": {name: entry.domain[name] for name in model.state if name in entry.domain},
        "units": dict(model.units),
    }
