"""Simulation of piecewise diffusion Markov processes: SDEs with random, state-dependent jumps."""

import sys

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

__all__ = [
    "Boundary",
    "Jump",
    "Limits",
    "Model",
    "ModelFunctionError",
    "NonFiniteError",
    "PythonFallbackWarning",
    "RateBoundError",
    "Run",
    "SimulationError",
    "Timer",
    "__version__",
    "models",
    "simulate",
    "strong_error",
    "weak_error",
]
