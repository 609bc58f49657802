"""Failures and warnings during a run. Bad arguments raise a plain ValueError instead."""

import os


class SimulationError(RuntimeError):
    """A run could not go on. `path`, `t`, `y` and `v` say where it stopped."""

    def __init__(
        self,
        message: str,
        path: int | None = None,
        t: float | None = None,
        y: tuple[float, ...] | None = None,
        v: float | tuple[float, ...] | None = None,
    ) -> None:
        super().__init__(message)
        self.path, self.t, self.y, self.v = path, t, y, v


class RateBoundError(SimulationError):
    """The jump rate left [0, rate_bound], so thinning would give the wrong law."""


class NonFiniteError(SimulationError):
    """The state overflowed, or the state or the rate is NaN."""


class ModelFunctionError(SimulationError):
    """One of the model's functions raised an exception."""


class PythonFallbackWarning(UserWarning):
    """Part of a model runs in plain Python. The result is right, but slow to come."""


class DamagedFileError(ValueError):
    """A file is cut short, altered, or not one of ours."""

    def __init__(self, file: str | os.PathLike[str], cause: object) -> None:
        super().__init__(file, str(cause))
        self.file = file

    def __str__(self) -> str:
        return f"{os.fspath(self.file)} is truncated or damaged ({self.args[1]})"
