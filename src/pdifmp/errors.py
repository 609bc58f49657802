"""The errors and warnings of a run. A bad argument raises a plain ValueError instead."""

import os


class SimulationError(RuntimeError):
    """An error that ended a run while it was under way.

    It is raised as such if jumps or a timer's firings do not end, or if a reflection finds no way
    back into the domain. Other causes have subclasses.

    Attributes
    ----------
    path : int or None
        The index of a path that failed. ``first_path=error.path`` simulates that path again.
    t : float or None
        The time of the failure.
    y : tuple of float or None
        The continuous components at that time.
    v : float, tuple of float or None
        The discrete components at that time.

    Examples
    --------
    A birth process with the rate n² makes infinitely many jumps in a finite time:

    >>> import pdifmp
    >>> birth = pdifmp.Jump(lambda t, y, v, p: v**2, lambda t, y, v, p, u: (y, v + 1))
    >>> model = pdifmp.Model(discrete=["n"], v0=1, jumps={"birth": birth})
    >>> try:
    ...     pdifmp.simulate(model, t_end=100, seed=1, limits=pdifmp.Limits(jumps=1000))
    ... except pdifmp.SimulationError as error:
    ...     print(error.path, error.v)
    0 (1002.0,)
    """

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
    """A rate was negative, or the rates' sum exceeded `rate_bound`, so the law would be wrong.

    It has the attributes of `SimulationError`.

    Examples
    --------
    >>> import pdifmp
    >>> model = pdifmp.Model(
    ...     discrete=["n"], rate=lambda t, y, v, p: 1 + v, jump=lambda t, y, v, p, u: (y, v + 1)
    ... )
    >>> try:
    ...     pdifmp.simulate(model, t_end=100, rate_bound=3, seed=1)
    ... except pdifmp.RateBoundError as error:
    ...     print(str(error).partition(" on path")[0])
    the rate 4.0 exceeds rate_bound = 3.0
    """


class NonFiniteError(SimulationError):
    """The state overflowed, or the state, a rate, a boundary or a timer's time is NaN.

    It has the attributes of `SimulationError`. Its message names the operation at fault.

    Examples
    --------
    A step takes the level below 0, and the next one needs its square root:

    >>> import numpy as np
    >>> import pdifmp
    >>> tank = pdifmp.Model(state=["level"], drift=lambda t, y, v, p: -np.sqrt(y))
    >>> try:
    ...     pdifmp.simulate(tank, y0=1, t_end=6, h=1.5, seed=1)
    ... except pdifmp.NonFiniteError as error:
    ...     print(error.t, error.y)
    3.0 (nan,)
    """


class ModelFunctionError(SimulationError):
    """One of the model's functions raised an exception at a state that a path reached.

    It has the attributes of `SimulationError`, and the original exception is its ``__cause__``.

    Examples
    --------
    >>> import pdifmp
    >>> def drift(t, y, v, p):
    ...     if t >= 2:
    ...         raise ValueError("no data after t = 2")
    ...     return 1
    >>> try:
    ...     pdifmp.simulate(pdifmp.Model(state=["x"], drift=drift), y0=0, t_end=5, h=1, seed=1)
    ... except pdifmp.ModelFunctionError as error:
    ...     print(error.__cause__)
    no data after t = 2
    """


class PythonFallbackWarning(UserWarning):
    """A warning that part of a model cannot be compiled, and runs in plain Python.

    The result is right, but comes slowly. The message names the line at fault, and often another
    way to write it.

    Examples
    --------
    >>> import warnings
    >>> import pdifmp
    >>> def drift(t, y, v, p):
    ...     return float(f"{y[0]:.1f}")  # text cannot be compiled
    >>> model = pdifmp.Model(state=["x"], drift=drift)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", pdifmp.PythonFallbackWarning)
    ...     run = pdifmp.simulate(model, y0=1, t_end=1, h=0.5, seed=1)
    >>> caught[0].category.__name__, run.y[0, -1].tolist()
    ('PythonFallbackWarning', [2.25])
    """


class DamagedFileError(ValueError):
    """A stored result is truncated or altered, or pdifmp did not write the file.

    Attributes
    ----------
    file : str or path-like
        The file at fault.
    """

    def __init__(self, file: str | os.PathLike[str], cause: object) -> None:
        super().__init__(file, str(cause))
        self.file = file

    def __str__(self) -> str:
        return f"{os.fspath(self.file)} is truncated or damaged ({self.args[1]})"
