"""The bias of E F(y) at t_end over a range of steps. Every run decides its own jumps.

Where it can, a path's error is taken against a reference on the same noise. The reference has
the true expectation, so the difference has the same mean as before and far less variance.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp import convergence
from pdifmp.analysis import coupling
from pdifmp.experiments import panels
from pdifmp.experiments.panels import Columns, Settings, Shard
from pdifmp.model import Model
from pdifmp.engine.request import Request
from pdifmp.run import Run

if TYPE_CHECKING:
    from pdifmp.experiments.entries import WeakError

PARTS: tuple[str, ...] = ("sample",)


def resolve(entry: "WeakError", model: Model) -> Settings:
    steps, component = coupling.checked_steps(entry.steps), entry.component or model.state[0]
    convergence.observer(model, component, entry.observable)
    settings = panels.resolve_panels(entry, model, entry.panels)
    for panel in settings["panels"]:
        panel["expected"] = entry.expected
        if entry.expected is None and model.exact_mean and entry.observable == "identity":
            start, params = tuple(settings["y0"]), settings["params"] | panel["params"]
            mean = model.evaluate("exact_mean", entry.t_end, start, settings["v0"], params)
            panel["expected"] = float(mean[model.state.index(component)])

    known = settings["panels"][0]["expected"] is not None
    uncoupled = known and not (entry.reference or entry.reference_scheme or model.exact_flow)
    reference: Settings = {"reference": "expected", "reference_scheme": None}
    if entry.reference != "expected" and not uncoupled:
        scheme, h = coupling.checked_reference(
            model, steps, entry.reference, entry.reference_scheme
        )
        reference = {"reference": "exact" if scheme == "exact" else h, "reference_scheme": scheme}
    elif not known:
        raise ValueError("reference 'expected' needs the key expected, or Model(exact_mean=...)")
    return (
        settings
        | reference
        | {
            "schemes": entry.schemes,
            "steps": steps,
            "component": component,
            "observable": entry.observable,
            "batch": coupling.batch_size(entry.paths),
            "fit_up_to": min(steps[0], entry.fit_up_to or math.inf),
        }
    )


def requests(model: Model, panel: Settings, **paths: Any) -> Sequence[Request]:
    reference, scheme, steps = panel["reference"], panel["reference_scheme"], panel["steps"]
    pairs = []
    if reference == "exact":
        pairs = [("exact", steps[0])]
    elif reference != "expected":
        pairs = [(scheme, reference), (scheme, 2 * reference)]
    pairs += [(scheme, h) for scheme in panel["schemes"] for h in steps]
    own = {"save_at": [panel["t_end"]], "record_jumps": False}
    return coupling.couple(model, pairs, **panels.run_arguments(panel) | paths | own)


def simulate(shard: Shard) -> dict[str, Columns]:
    panel = shard.panel
    observe = convergence.observer(shard.model, panel["component"], panel["observable"])

    def errors(runs: Iterator[Run]) -> Iterator[coupling.Sums]:
        truth = panel["expected"] if panel["reference"] == "expected" else observe(next(runs))
        if not isinstance(panel["reference"], str):
            truth = 2 * truth - observe(next(runs))  # or its own bias would hide order 2
        for run in runs:
            values = observe(run)
            yield {
                "paths": np.ones(len(values), np.int64),
                "clipped": run.clipped,
                "error": (values - truth).ravel(),
                "reference": np.broadcast_to(truth, values.shape).ravel(),
            }

    study = coupling.Study(shard.model, requests(shard.model, panel, **shard.paths))
    sums = study.by_batch(errors, panel["batch"], shard.threads, shard.progress, panels.UNLIMITED)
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
