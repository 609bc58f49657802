"""The three things that set off an event: a rate, a boundary and a time.

An event's effect is always a function ``effect(t, y, v, p, u)`` that returns the new pair (y, v).
Its marks ``u`` are fresh uniform random numbers, and the only randomness that it may use.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from pdifmp.common import checks, grid

Function = Callable[..., Any]
StateFunction = Callable[[Any, Any, Any, Any], Any]  # of (t, y, v, p)
EffectFunction = Callable[[Any, Any, Any, Any, Any], Any]  # of (t, y, v, p, u)


@dataclass(frozen=True)
class Jump:
    """One kind of random jump, whose rate may depend on the time and the state.

    Parameters
    ----------
    rate : callable
        ``rate(t, y, v, p)`` returns the jump's rate, which must not be negative.
    effect : callable
        ``effect(t, y, v, p, u)`` returns the pair (y, v) after the jump.
    marks : int, default 0
        How many independent uniform numbers in (0, 1) the array ``u`` holds.

    Raises
    ------
    ValueError
        If `rate` or `effect` is not a function, or `marks` is not a count.

    Examples
    --------
    Each of ten individuals dies at the rate 1, so that there are exactly ten jumps:

    >>> import pdifmp
    >>> death = pdifmp.Jump(
    ...     rate=lambda t, y, v, p: v[0],
    ...     effect=lambda t, y, v, p, u: (y, v - 1),
    ... )
    >>> model = pdifmp.Model(discrete=["alive"], v0=10, jumps={"death": death})
    >>> pdifmp.simulate(model, t_end=100, paths=3, seed=1).jump_count.tolist()
    [10, 10, 10]
    """

    rate: StateFunction
    effect: EffectFunction
    marks: int = 0

    def __post_init__(self) -> None:
        checks.function("rate", self.rate)
        checks.function("effect", self.effect)
        object.__setattr__(self, "marks", checks.whole("marks", self.marks, least=0))


@dataclass(frozen=True)
class Boundary:
    """A boundary of the domain, and what happens to a path that meets it.

    Crossings between grid points are found too, from the law of the Brownian bridge.

    Parameters
    ----------
    inside : callable
        ``inside(t, y, v, p)`` returns a number that is positive within the domain and 0 on the
        boundary, such as the distance from it.
    then : {"stop", "reflect"} or callable
        What happens there. A function ``then(t, y, v, p, u)`` is a forced jump, and returns the new
        pair (y, v).
    marks : int, default 0
        How many independent uniform numbers in (0, 1) the forced jump's ``u`` holds.

    Raises
    ------
    ValueError
        If `inside` is not a function, `then` is none of the above, or `marks` is not a count.

    Examples
    --------
    At the speed 2, a path reaches the level 1 at the time 0.5:

    >>> import pdifmp
    >>> top = pdifmp.Boundary(lambda t, y, v, p: 1 - y[0], then="stop")
    >>> model = pdifmp.Model(state=["x"], drift=lambda t, y, v, p: 2, boundaries={"top": top})
    >>> run = pdifmp.simulate(model, y0=0, t_end=1, h=0.3, seed=1)
    >>> run.stopped_by.tolist(), run.stopped_at.round(6).tolist()
    (['top'], [0.5])
    """

    inside: StateFunction
    then: Literal["stop", "reflect"] | EffectFunction
    marks: int = 0

    def __post_init__(self) -> None:
        checks.function("inside", self.inside)
        if not callable(self.then) and self.then not in ("stop", "reflect"):
            raise ValueError(f"then must be 'stop', 'reflect' or a function, found {self.then!r}")
        object.__setattr__(self, "marks", checks.whole("marks", self.marks, least=0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Timer:
    """An event that happens at given times. Give either `at` or `every`, as a keyword.

    Parameters
    ----------
    at : array_like or callable, optional
        The times, in any order. Or a function ``at(t, y, v, p)`` that returns the next time, or
        `math.inf` for never. It is read at the start and after every event, and only a time that
        lies ahead counts.
    every : float, optional
        A period. The timer fires at those of its multiples that come after t_start.
    effect : callable, optional
        ``effect(t, y, v, p, u)`` returns the new pair (y, v). Without an effect, the timer only
        makes a step end at its times.
    marks : int, default 0
        How many independent uniform numbers in (0, 1) the array ``u`` holds.

    Raises
    ------
    ValueError
        If both or neither of `at` and `every` are given, a time is listed twice, or the period is
        not a positive number.

    Examples
    --------
    A dose of 100 every 8 hours:

    >>> import pdifmp
    >>> dose = pdifmp.Timer(every=8, effect=lambda t, y, v, p, u: (y + 100, v))
    >>> model = pdifmp.Model(state=["amount"], y0=0, timers={"dose": dose})
    >>> pdifmp.simulate(model, t_end=24, seed=1).jumps[["t", "amount"]]
          t  amount
    0   8.0   100.0
    1  16.0   200.0
    2  24.0   300.0
    """

    at: Any = None
    every: float | None = None
    effect: EffectFunction | None = None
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
        """Whether the times are known in advance. The k-th is then ``at[k]``, or k × `every`."""
        return not callable(self.at)

    def first_after(self, t: float) -> int:
        """Return the number k of the first scheduled time that is later than t.

        :meta private:
        """
        if not self.every:
            return int(np.searchsorted(self.at, t, "right"))
        k = math.floor(Fraction(t) / Fraction(self.every)) + 1
        return k + (k * self.every <= t)  # as the product is rounded


def _listed_times(given: Any) -> np.ndarray:
    """Return a timer's times as a sorted, read-only array."""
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
