"""The law of one component at t_end, or of the time at which paths stop."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp.common import checks
from pdifmp.experiments import panels
from pdifmp.experiments.panels import Columns, Settings, Shard
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.simulation import execute

if TYPE_CHECKING:
    from pdifmp.experiments.entries import Distribution

PARTS: tuple[str, ...] = ("sample",)

_MOST_BINS = 100
_TIMES = 400  # of a survival curve


def resolve(entry: "Distribution", model: Model) -> Settings:
    show = checks.one_of(
        "component to show", entry.show or model.state[0], [*model.components, "stopped_at"]
    )
    stops = any(wall.then == "stop" for wall in model.boundaries.values())
    if show not in model.components and not stops:
        raise ValueError("show: stopped_at needs a boundary that stops paths, or at_domain: stop")
    return panels.resolve_ensembles(entry, model) | {"show": show}


def is_survival(settings: Settings) -> bool:
    return settings["show"] not in panels.components(settings)


def requests(model: Model, panel: Settings, **paths: Any) -> list[Request]:
    return panels.ensemble(model, panel, [panel["t_end"]], **paths)


def simulate(shard: Shard) -> dict[str, Columns]:
    (request,) = requests(shard.model, shard.panel, **shard.paths)
    run, show = execute(shard.model, request, *shard.means), shard.panel["show"]
    sample = {"path": run.path, "jumps": run.jump_count, "clipped": run.clipped}
    sample |= {} if is_survival(shard.panel) else {show: run.components[show][:, 0]}
    return {"sample": sample | ({"stopped_at": run.stopped_at} if request.kinds else {})}


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    """A survival curve or a histogram. The mean is over the paths that stopped."""
    from pdifmp.analysis import estimates

    values = sample[settings["show"]]
    finite = values[np.isfinite(values)]
    facts: Settings = dict(zip(("mean", "low", "high"), estimates.mean(finite), strict=True))
    facts["paths"] = len(values)
    if not is_survival(settings):
        density, edges = np.histogram(values, _edges(values), density=True)
        return panels.labelled(
            {"left": edges[:-1], "right": edges[1:], "density": density}, **facts
        )
    last = finite.max() if len(finite) == len(values) else settings["t_end"]
    t = np.linspace(0, last or settings["t_end"], _TIMES + 1)
    left = len(values) - np.searchsorted(np.sort(finite), t, side="right")
    shares = np.array([estimates.share(int(count), len(values)) for count in left]).T
    curve = dict(zip(("t", "survival", "survival_low", "survival_high"), (t, *shares), strict=True))
    return panels.labelled(curve, **facts, never_stopped=len(values) - len(finite))


def _edges(values: np.ndarray) -> np.ndarray:
    low, high = values.min(), values.max()
    if (values == np.round(values)).all() and max(-low, high) < 2**50:  # as many to each bin
        width = np.ceil((high - low + 1) / _MOST_BINS)
        return low - 0.5 + width * np.arange((high - low) // width + 2)
    margin = 1e-9 * max(-low, high) if high - low < 1e-9 * max(-low, high) else 0
    return np.linspace(
        low - margin, high + margin, 2 + min(_MOST_BINS, int(2 * len(values) ** (1 / 3)))
    )
