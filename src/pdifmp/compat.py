"""What exists only so that the pickles and the imports of earlier releases keep working."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from pdifmp.common import jump_log

UNKNOWN_BOUNDARY = "unknown"  # earlier releases did not record which one stopped a path

_MOVED = {
    "pdifmp.experiments.captions": "pdifmp.experiments.plotting.captions",
    "pdifmp.experiments.entries": "pdifmp.experiments.config.entries",
    "pdifmp.experiments.error_plots": "pdifmp.experiments.plotting.error_plots",
    "pdifmp.experiments.fields": "pdifmp.experiments.config.fields",
    "pdifmp.experiments.figures": "pdifmp.experiments.plotting.figures",
    "pdifmp.experiments.panel_entries": "pdifmp.experiments.config.panel_entries",
    "pdifmp.experiments.style": "pdifmp.experiments.plotting.style",
    "pdifmp.experiments.varied_entries": "pdifmp.experiments.config.varied_entries",
    "pdifmp.engine.request": "pdifmp.request",
    "pdifmp.simulation": "pdifmp.runtime.simulation",
    "pdifmp.convergence": "pdifmp.analysis.convergence",
    "pdifmp.cli": "pdifmp.pipeline.cli",
    "pdifmp.inference.sensitivity": "pdifmp.sensitivities.derivatives",
    "pdifmp.inference.sobol": "pdifmp.sensitivities.sobol",
}


def present_name(module: str) -> str:
    """Return the name that a module has now, given any name that it has had."""
    return _MOVED.get(module, module)


class _MovedModules:
    """Answers an import of a module's earlier name."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])


sys.meta_path.append(_MovedModules())


def stopped_by(stopped_at: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(stopped_at), UNKNOWN_BOUNDARY, "")


def run_fields(pickled: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled `Run`'s fields in today's form. Its log of jumps was once a matrix."""
    if "_jump_log" not in pickled:
        return pickled
    fields = dict(pickled)
    log = fields.pop("_jump_log")
    if "stopped_at" in fields:
        fields["logged"] = jump_log.from_columns(log[:, :-1], log[:, -1])
    else:  # the first release had one kind of jump, and no boundaries
        fields["logged"] = jump_log.from_columns(log, np.zeros(len(log)))
        fields["stopped_at"] = np.full(len(fields["y"]), np.inf)
    fields["request"] = fields.pop("_request")
    return fields | {"stopped_by": stopped_by(fields["stopped_at"])}
