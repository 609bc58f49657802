"""Limits on the size of a run, so that one which could never finish is refused at once."""

import math
import os
from dataclasses import dataclass

from pdifmp.common import checks
from pdifmp.request import Request

# A lone path cannot fill a vector or a thread, so a few paths cost as much as this many.
_LEAST_PATHS = 64
_MOST_CELLS = 1e12  # beyond this, rounding blurs which grid point a time is
PYTHON_CALL = 10_000  # compiled steps that take about as long as one call of plain Python


@dataclass(frozen=True)
class Limits:
    """The most that one run may ask for. Each limit may be `math.inf`.

    Parameters
    ----------
    steps : float, default 1e13
        The steps of the noise grid over all paths. A run counts as having at least 64 paths, and a
        call of plain Python as 10,000 steps.
    proposals : float, default 1e11
        The expected proposals of thinning, counted in the same way. The timers' firings have the
        same limit.
    memory_gb : float, optional
        The size of the results in gigabytes. The default is this machine's memory.
    jumps : float, default 1e7
        The jumps on one path, among those that no rate bound or schedule limits. This ends the run
        of a process that explodes.

    Raises
    ------
    ValueError
        If a limit is not a positive number.

    Examples
    --------
    >>> import pdifmp
    >>> small = pdifmp.Limits(steps=1e6)
    >>> try:
    ...     pdifmp.simulate(pdifmp.models.glioma, t_end=1, h=1e-6, paths=100, seed=1, limits=small)
    ... except ValueError as error:
    ...     print(str(error).partition(" in all")[0])
    this asks for about 1e+06 steps on each of 100 paths, past the limit of 1e+06
    """

    steps: float = 1e13
    proposals: float = 1e11
    memory_gb: float | None = None
    jumps: float = 1e7

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and value != math.inf:
                checks.positive(f"the limit {name}", value)


def checked_limits(given: Limits | None) -> Limits:
    """Return the given limits, or the defaults for None."""
    if not isinstance(given, Limits | None):
        raise ValueError(f"limits must be a pdifmp.Limits, found {given!r}")
    return given or Limits()


def check_work(
    request: Request, limits: Limits, python_calls: float = 0, advice: str = "lower t_end or paths"
) -> None:
    """Raise ValueError if a request needs more steps, proposals or firings than are allowed."""
    step = "h" if request.noise_step == request.h else "noise_step"
    padding = max(1.0, _LEAST_PATHS / request.paths)
    for name, count, limit, fix in (
        ("steps", request.steps, limits.steps, f"raise {step}"),
        ("proposals", request.proposals, limits.proposals, "lower rate_bound"),
    ):
        if count * padding > limit:
            raise ValueError(
                f"this asks for about {count / request.paths:.2g} {name} on each of "
                f"{request.paths:,} paths, past the limit of {limit:.2g} in all (counting at least "
                f"{_LEAST_PATHS} paths); {fix}, {advice}, or raise limits.{name}"
            )
    if python_calls * PYTHON_CALL > limits.steps:
        raise ValueError(
            f"this asks for up to {python_calls:.2g} calls of plain Python, which take as long as "
            f"{python_calls * PYTHON_CALL:.2g} steps, past the limit of {limits.steps:.2g}; write "
            "the model so that it compiles, ask for fewer steps or paths, or raise limits.steps"
        )
    if request.firings * request.paths * padding > limits.proposals:
        raise ValueError(
            f"the timers would fire {request.firings:.2g} times on each of {request.paths:,} "
            f"paths, past the limit of {limits.proposals:.2g} in all (counting at least "
            f"{_LEAST_PATHS} paths); raise `every`, {advice}, or raise limits.proposals"
        )
    if (cells := request.steps / request.paths) > _MOST_CELLS:
        raise ValueError(
            f"double precision cannot resolve {cells:.2g} steps on one path "
            f"(the most is {_MOST_CELLS:.0e}); raise {step}"
        )


def check_memory(request: Request, limits: Limits, advice: str, jumps_found: float = 0) -> None:
    """Raise ValueError if the results would not fit, given the jumps expected or found."""
    saved = 8e-9 * request.saved_numbers
    jumps = 8e-9 * max(request.jump_numbers, jumps_found * request.log_width)
    limit = limits.memory_gb or os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    if saved + jumps > limit:
        raise ValueError(
            f"the results need {saved:.3g} GB of memory for saved states and up to {jumps:.3g} GB "
            f"for jumps, past the limit of {limit:.3g} GB; {advice}, or raise limits.memory_gb"
        )
