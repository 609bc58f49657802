"""What all kinds of experiment share: an experiment is a list of panels, simulated in shards."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdifmp.analysis.coupling import Sums
from pdifmp.common import checks
from pdifmp.common.progress import Report
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.arguments import resolve

if TYPE_CHECKING:
    from pdifmp.experiments.entries import Ensembles, Entry

Settings = dict[str, Any]  # in the types of JSON
Columns = dict[str, np.ndarray]

_NOT_SIMULATED = ("paths", "panels", "columns", "fit_up_to")
_OF_A_RUN = ("params", "y0", "v0", "t_end", "seed", "rate_bound", "clip_rate")


class Shard(NamedTuple):
    """Some of a panel's paths, and the means to run them."""

    model: Model
    panel: Settings
    indices: range  # of its paths
    threads: int
    progress: Report | None
    most_jumps: float = Limits.jumps

    @property
    def means(self) -> tuple[int, Report | None, Limits]:
        """Of the other limits, the workflow has taken care before any shard runs."""
        return self.threads, self.progress, Limits(math.inf, math.inf, math.inf, self.most_jumps)

    @property
    def paths(self) -> dict[str, int]:
        """The indices as keywords of `simulate`."""
        return {"first_path": self.indices.start, "paths": len(self.indices)}


def resolve_panels(
    entry: "Entry", model: Model, changes: Sequence[Mapping[str, float]]
) -> Settings:
    """The settings common to all panels, and for each its own parameters and rate bound."""
    y0, v0 = model.resolve_start(entry.y0, entry.v0)
    changed = list(dict.fromkeys(name for change in changes for name in change))
    panels = []
    for change in changes:
        params = model.resolve_params({**entry.params, **change})
        bound = model.resolve_rate_bound(entry.rate_bound, entry.t_end, y0, v0, params)
        panels.append({"params": {name: params[name] for name in changed}, "rate_bound": bound})
    settings = {
        "state": model.state,
        **({"discrete": model.discrete} if model.discrete else {}),
        "t_end": entry.t_end,
        "y0": y0,
        "v0": v0,
        "params": {name: value for name, value in params.items() if name not in changed},
        "clip_rate": entry.clip_rate,
        "paths": entry.paths,
        "panels": panels,
    }
    return checks.listed(settings)


def resolve_ensembles(entry: "Ensembles", model: Model) -> Settings:
    """For a panel at each value of one or two parameters."""
    vary = entry.vary or {}
    changes = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    settings = resolve_panels(entry, model, changes)
    # One bound gives all panels the same proposals, so that they differ by the parameter alone.
    bound = max(panel.pop("rate_bound") for panel in settings["panels"])
    columns = len([*vary.values()][1]) if len(vary) == 2 else None
    return settings | {
        "rate_bound": bound,
        "scheme": entry.scheme,
        "h": entry.h,
        "columns": columns,
    }


def ensemble(model: Model, panel: Settings, save_at: Any, **paths: Any) -> list[Request]:
    own = {"scheme": panel["scheme"], "h": panel["h"], "save_at": save_at, "record_jumps": False}
    return [resolve(model, **run_arguments(panel) | own | paths)]


def components(settings: Settings) -> list[str]:
    return [*settings["state"], *settings.get("discrete", ["v"])]


def panels_of(settings: Settings) -> list[Settings]:
    """For each panel, all that its simulation depends on and nothing else."""
    common = {key: value for key, value in settings.items() if key not in _NOT_SIMULATED}
    return [
        common | own | {"params": dict(sorted((common["params"] | own["params"]).items()))}
        for own in settings["panels"]
    ]


def run_arguments(panel: Settings) -> dict[str, Any]:
    """The keywords of `simulate` that every kind sets."""
    return {key: panel[key] for key in _OF_A_RUN}


def even_times(panel: Settings) -> np.ndarray:
    return np.append(np.arange(panel["points"]) * panel["t_end"] / panel["points"], panel["t_end"])


def run_labels(panel: Settings) -> Columns:
    """The scheme and step of each run of an error study."""
    schemes, steps = panel["schemes"], panel["steps"]
    return {"scheme": np.repeat(schemes, len(steps)), "h": np.tile(steps, len(schemes))}


def join(tables: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def labelled(columns: Columns, /, **labels: Any) -> Columns:
    """`columns`, after constant ones."""
    rows = len(next(iter(columns.values())))
    return {name: np.full(rows, value) for name, value in labels.items()} | columns


def sums_as_columns(sums: Sums, shard: Shard, labels: Columns) -> Columns:
    """Arrays (batch, run[, time]) as rows. `labels` hold a value for each run, or for each time."""
    shape = max((values.shape for values in sums.values()), key=len)
    batch = shard.indices.start // shard.panel["batch"] + np.arange(shape[0])
    spread = {name: x[None, None] if name == "t" else x[None] for name, x in labels.items()}
    return {
        name: np.broadcast_to(x.reshape(x.shape + (1,) * (len(shape) - x.ndim)), shape).ravel()
        for name, x in ({"batch": batch} | spread | sums).items()
    }


def rows_as_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
