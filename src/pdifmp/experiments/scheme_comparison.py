"""Two schemes side by side at several steps, on one Brownian path and one set of proposals."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp.analysis import coupling
from pdifmp.common import storage
from pdifmp.experiments import panels
from pdifmp.experiments.panels import Columns, Settings, Shard
from pdifmp.model import Model
from pdifmp.request import Request

if TYPE_CHECKING:
    from pdifmp.experiments.entries import SchemeComparison

PARTS: tuple[str, ...] = ("sample", "states")


def resolve(entry: "SchemeComparison", model: Model) -> Settings:
    own = {"schemes": entry.schemes, "steps": coupling.checked_steps(entry.steps)}
    return panels.resolve_panels(entry, model, [{}]) | own | {"points": entry.points}


def requests(model: Model, panel: Settings, **paths: Any) -> Sequence[Request]:
    pairs = [(scheme, h) for h in panel["steps"] for scheme in panel["schemes"]]
    own = {"save_at": panels.even_times(panel), "record_jumps": False}
    return coupling.couple(model, pairs, **panels.run_arguments(panel) | paths | own)


def simulate(shard: Shard) -> dict[str, Columns]:
    """The sample has a row for each path, step and scheme. The states are a shard's first path."""
    study = coupling.Study(shard.model, requests(shard.model, shard.panel, **shard.paths))
    runs = study.runs(*shard.means)
    samples, states = [], []
    for h in shard.panel["steps"]:
        pair = next(runs), next(runs)
        differences = {
            f"{name}_square_difference": ((values - pair[1].components[name]) ** 2).mean(axis=1)
            for name, values in pair[0].components.items()
        }
        for scheme, run in zip(shard.panel["schemes"], pair, strict=True):
            samples.append(panels.labelled(run.path_columns() | differences, h=h, scheme=scheme))
            for name, values in run.components.items():
                labels = {"path": run.path[0], "h": h, "scheme": scheme, "component": name}
                states.append(panels.labelled({"t": run.t, "value": values[0].copy()}, **labels))
    sample = panels.join(samples)
    by_path = np.argsort(sample["path"], kind="stable")  # so that shards join end to end
    return {"sample": {k: x[by_path] for k, x in sample.items()}, "states": panels.join(states)}


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    return storage.columns_of(storage.read(states[0])[0])
