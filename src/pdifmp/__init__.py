"""Simulation of piecewise diffusion Markov processes: SDEs with random, state-dependent jumps."""

from pdifmp import models
from pdifmp.analysis.convergence import strong_error, weak_error
from pdifmp.errors import ModelFunctionError, NonFiniteError, RateBoundError, SimulationError
from pdifmp.limits import Limits
from pdifmp.model import Boundary, Jump, Model
from pdifmp.run import Run
from pdifmp.runtime.simulation import simulate
from pdifmp.version import __version__

__all__ = [
    "Boundary",
    "Jump",
    "Limits",
    "Model",
    "ModelFunctionError",
    "NonFiniteError",
    "RateBoundError",
    "Run",
    "SimulationError",
    "__version__",
    "models",
    "simulate",
    "strong_error",
    "weak_error",
]
