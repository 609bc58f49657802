"""Simulation of piecewise diffusion Markov processes: SDEs with random, state-dependent jumps."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if sys.platform == "win32":
    raise ImportError("pdifmp runs on Linux and macOS. On Windows it needs WSL: wsl --install")

from pdifmp import models
from pdifmp.analysis.convergence import strong_error, weak_error
from pdifmp.errors import (
    ModelFunctionError,
    NonFiniteError,
    PythonFallbackWarning,
    RateBoundError,
    SimulationError,
)
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.run import Run
from pdifmp.runtime.simulation import simulate
from pdifmp.triggers import Boundary, Jump, Timer
from pdifmp.version import __version__

if TYPE_CHECKING:
    from pdifmp.inference.fit import fit
    from pdifmp.inference.fit_abc import fit_abc
    from pdifmp.inference.likelihood import likelihood
    from pdifmp.inference.results import Likelihood, Posterior
    from pdifmp.inference.smooth import smooth
    from pdifmp.sensitivities.derivatives import sensitivity
    from pdifmp.sensitivities.sobol import sobol

# These need pandas and scipy.stats, which are slow to import, so they wait for their first use.
_LAZY_MODULES = {
    "Likelihood": "inference.results",
    "Posterior": "inference.results",
    "fit": "inference.fit",
    "fit_abc": "inference.fit_abc",
    "likelihood": "inference.likelihood",
    "sensitivity": "sensitivities.derivatives",
    "smooth": "inference.smooth",
    "sobol": "sensitivities.sobol",
}


def _import_on_first_use(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'pdifmp' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pdifmp.{_LAZY_MODULES[name]}"), name)


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = _import_on_first_use


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


__all__ = [
    "Boundary",
    "Jump",
    "Likelihood",
    "Limits",
    "Model",
    "ModelFunctionError",
    "NonFiniteError",
    "Posterior",
    "PythonFallbackWarning",
    "RateBoundError",
    "Run",
    "SimulationError",
    "Timer",
    "__version__",
    "fit",
    "fit_abc",
    "likelihood",
    "models",
    "sensitivity",
    "simulate",
    "smooth",
    "sobol",
    "strong_error",
    "weak_error",
]
