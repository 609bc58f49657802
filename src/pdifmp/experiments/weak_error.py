"""The bias of E F(y) at t_end over a range of steps. Every run decides its own jumps."""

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
    from pdifmp.experiments.entries import WeakError

PARTS: tuple[str, ...] = ("sample",)


def resolve(entry: "WeakError", model: Model) -> Settings:
    steps, component = coupling.checked_steps(entry.steps), entry.component or model.state[0]
    studies.observer(model, component, entry.observable)
    settings = panels.resolve_panels(entry, model, entry.panels)
    for panel in settings["panels"]:
        panel["expected"] = entry.expected
        if entry.expected is None:
            params = model.resolve_params(settings["params"] | panel["params"])
            start = model.resolve_start(entry.y0, entry.v0)
            panel["expected"] = studies.known_mean(
                model, component, entry.observable, entry.t_end, *start, params
            )
    known = settings["panels"][0]["expected"] is not None
    reference, scheme = studies.weak_reference(
        model, steps, entry.reference, entry.reference_scheme, known
    )
    return settings | {
        "reference": reference,
        "reference_scheme": scheme,
        "schemes": entry.schemes,
        "steps": steps,
        "component": component,
        "observable": entry.observable,
        "batch": coupling.batch_size(entry.paths),
        "fit_up_to": min(steps[0], entry.fit_up_to or math.inf),
    }


def _study(model: Model, panel: Settings, **paths: Any) -> coupling.Study:
    design = {key: panel[key] for key in ("steps", "schemes", "reference", "reference_scheme")}
    return studies.weak_study(
        model, save_at=[panel["t_end"]], **design | panels.run_arguments(panel) | paths
    )


def requests(model: Model, panel: Settings, **paths: Any) -> Sequence[Request]:
    return _study(model, panel, **paths).requests


def simulate(shard: Shard) -> dict[str, Columns]:
    panel, study = shard.panel, _study(shard.model, shard.panel, **shard.paths)
    choices = (panel[key] for key in ("reference", "expected", "component", "observable"))
    sums = study.by_batch(studies.biases(shard.model, *choices), panel["batch"], *shard.means)
    return {"sample": panels.sums_as_columns(sums, shard, panels.run_labels(panel))}


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    from pdifmp.analysis.estimates import jackknife, totals
    from pdifmp.analysis.orders import weak_rows

    steps, rows = np.array(settings["steps"]), []
    for scheme in settings["schemes"]:
        chosen = sample["scheme"] == scheme
        sums = {name: x[chosen].reshape(-1, len(steps)) for name, x in sample.items()}
        mean = jackknife(totals(sums["reference"][:, 0]) / totals(sums["paths"][:, 0]))
        check = dict(zip(("reference", "reference_low", "reference_high"), mean, strict=True))
        found = weak_rows(steps, sums, settings["fit_up_to"])
        rows += [{"scheme": scheme} | row | check for row in found]
    return panels.rows_as_columns(rows)
