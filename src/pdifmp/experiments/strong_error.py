"""The strong error of one or more schemes over a range of steps."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp.analysis import coupling, studies
from pdifmp.experiments import panels
from pdifmp.experiments.panels import Columns, Settings, Shard
from pdifmp.model import Model
from pdifmp.request import Request

if TYPE_CHECKING:
    from pdifmp.experiments.entries import StrongError

PARTS: tuple[str, ...] = ("sample",)


def resolve(entry: "StrongError", model: Model) -> Settings:
    steps = coupling.checked_steps(entry.steps)
    scheme, h = coupling.checked_reference(model, steps, entry.reference, entry.reference_scheme)
    studies.observer(model, entry.component, entry.observable)
    return panels.resolve_panels(entry, model, entry.panels) | {
        "schemes": entry.schemes,
        "steps": steps,
        "reference": "exact" if scheme == "exact" else h,
        "reference_scheme": scheme,
        "decisions": entry.decisions,
        "component": model.state[0] if len(model.state) == 1 else entry.component,
        "observable": entry.observable,
        "points": entry.points,
        "batch": coupling.batch_size(entry.paths),
        "fit_up_to": min(steps[0], entry.fit_up_to or math.inf),
    }


def _study(model: Model, panel: Settings, **paths: Any) -> coupling.Study:
    keys = "steps", "schemes", "reference", "reference_scheme", "decisions"
    design = {key: panel[key] for key in keys}
    save_at = panels.even_times(panel) if panel["points"] else None
    arguments = design | panels.run_arguments(panel) | paths
    return studies.strong_study(model, save_at=save_at, **arguments)


def requests(model: Model, panel: Settings, **paths: Any) -> Sequence[Request]:
    return _study(model, panel, **paths).requests


def simulate(shard: Shard) -> dict[str, Columns]:
    panel, study = shard.panel, _study(shard.model, shard.panel, **shard.paths)
    choices = (panel[key] for key in ("decisions", "component", "observable"))
    measure = studies.square_errors(shard.model, *choices)
    sums = study.by_batch(measure, panel["batch"], *shard.means)
    labels = panels.run_labels(panel) | {"t": study.requests[0].save_at}
    return {"sample": panels.sums_as_columns(sums, shard, labels)}


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    from pdifmp.analysis.orders import strong_rows

    steps, rows = np.array(settings["steps"]), []
    shape = sample["batch"][-1] + 1, len(steps), -1
    for scheme in settings["schemes"]:
        sums = {name: x[sample["scheme"] == scheme].reshape(shape) for name, x in sample.items()}
        counts = {name: sums[name][:, :, 0] for name in ("paths", "agreeing_paths")}
        squares = {name: sums[name] for name in ("square_error", "agreeing_square_error")}
        found = strong_rows(steps, counts | squares, settings["decisions"], settings["fit_up_to"])
        rows += [{"scheme": scheme} | row for row in found]
    return panels.rows_as_columns(rows)
