"""The three things that set off an event: a rate, a place and a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from pdifmp.common import checks, grid

Function = Callable[..., Any]


@dataclass(frozen=True)
class Jump:
    """One kind of jump.

    Attributes:
        rate: `(t, y, v, p)` to its rate.
        effect: `(t, y, v, p, u)` to the new `(y, v)`.
        marks: How many fresh uniforms in (0, 1) `u` holds.
    """

    rate: Function
    effect: Function
    marks: int = 0

    def __post_init__(self) -> None:
        checks.function("rate", self.rate)
        checks.function("effect", self.effect)
        object.__setattr__(self, "marks", checks.whole("marks", self.marks, least=0))


@dataclass(frozen=True)
class Boundary:
    """An edge of the domain, and what happens to a path that meets it.

    Attributes:
        inside: `(t, y, v, p)` to a number that is positive within the domain and 0 on this edge.
        then: "stop", "reflect", or a forced jump: `(t, y, v, p, u)` to the new `(y, v)`.
        marks: How many fresh uniforms in (0, 1) a forced jump's `u` holds.
    """

    inside: Function
    then: str | Function
    marks: int = 0

    def __post_init__(self) -> None:
        checks.function("inside", self.inside)
        if not callable(self.then) and self.then not in ("stop", "reflect"):
            raise ValueError(f"then must be 'stop', 'reflect' or a function, found {self.then!r}")
        object.__setattr__(self, "marks", checks.whole("marks", self.marks, least=0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Timer:
    """Something that happens at a time. Give either `at` or `every`.

    Attributes:
        at: Times, in any order. Or `(t, y, v, p)` to the next time, which is read at the start and
            after every event, and counts if it lies ahead; `math.inf` is never.
        every: A period. The timer fires at its multiples after t_start.
        effect: `(t, y, v, p, u)` to the new `(y, v)`. Without one, the time is only a grid point.
        marks: How many fresh uniforms in (0, 1) `u` holds.
    """

    at: Any = None
    every: float | None = None
    effect: Function | None = None
    marks: int = 0

    def __post_init__(self) -> None:
        if (self.at is None) == (self.every is None):
            raise ValueError(
                "a Timer takes either `at` (times, or a function) or `every` (a period)"
            )
        if callable(self.every):
            raise ValueError(
                "every must be a number. For a period that the state or a parameter decides, keep "
                "the next time in v, let the effect move it on, and give at=lambda t, y, v, p: v[0]"
            )
        if self.every is not None:
            object.__setattr__(self, "every", checks.positive("the period `every`", self.every))
        elif not callable(self.at):
            object.__setattr__(self, "at", _listed_times(self.at))
        if self.effect is not None:
            checks.function("effect", self.effect)
        object.__setattr__(self, "marks", checks.whole("marks", self.marks, least=0))

    @property
    def has_schedule(self) -> bool:
        """Whether its times are known in advance. The k-th is then at[k], or k × every."""
        return not callable(self.at)

    def first_after(self, t: float) -> int:
        """The k of its first scheduled time that is later than t."""
        if not self.every:
            return int(np.searchsorted(self.at, t, "right"))
        k = math.floor(Fraction(t) / Fraction(self.every)) + 1
        return k + (k * self.every <= t)  # as the product is rounded


def _listed_times(given: Any) -> np.ndarray:
    times = np.atleast_1d(checks.numbers("at", list(given) if type(given) is set else given))
    if times.ndim > 1:
        raise ValueError(f"at must be a flat list of times, found the shape {times.shape}")
    times = np.sort(times)
    repeated = times[:-1][np.diff(times) <= grid.ROUNDING * abs(times[1:])]
    if len(repeated):
        raise ValueError(
            f"at lists the time {repeated[0]:g} twice; list it once, "
            "and use a second Timer if the effect is to happen twice"
        )
    times.flags.writeable = False
    return times
