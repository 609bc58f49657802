"""Compute an outcome's derivatives or its Sobol indices, and store them."""

from pathlib import Path
from typing import Any

from pdifmp.common import storage, warning
from pdifmp.experiments.panels import RunOptions
from pdifmp.experiments.sensitivity.simulation import Settings
from pdifmp.experiments.sources import Sources
from pdifmp.experiments.varied import frozen
from pdifmp.model import Model
from pdifmp.sensitivities.derivatives import sensitivity
from pdifmp.sensitivities.sobol import sobol


def write(
    settings: Settings, model: Model, sources: Sources, options: RunOptions, file: Path, digest: str
) -> None:
    outcome = sources.function(settings.outcome)
    arguments: dict[str, Any] = settings.of_a_run() | options._asdict()
    arguments["paths"] = settings.paths
    with warning.kept() as warnings:
        if settings.over:
            table = sobol(model, outcome, over=frozen(settings.over), **arguments)
        else:
            table = sensitivity(model, outcome, wrt=settings.wrt, **arguments)
    facts: Any = {"found": table.attrs["settings"], "warnings": warnings, "digest": digest}
    storage.write(file, table.to_dict("list"), settings.kind, settings.as_dict(), **facts)
