"""Finite differences of an outcome's mean, on a ladder of steps.

The runs of one difference have common random numbers and one rate bound, so most noise cancels.
Each rung of the ladder has a step e times that of the rung below. It reuses half of its
neighbour's runs, and as e is irrational, no period or grid of the model fits all of its points.

A rung gives a slope, and rivals to it from the same runs: the slope at the next step, and the two
one-sided slopes. Where the mean is smooth on the scale of the step, they all agree.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pdifmp.analysis import estimates
from pdifmp.errors import SimulationError
from pdifmp.sensitivities.tails import carrying_share

# From a parameter's values to the outcomes, with a row for each value and a column for each path.
Outcomes = Callable[[Sequence[float]], np.ndarray]

_ROUNDING = 1e-14  # of an outcome, as it adds up over a path
_CLOSE_ENOUGH = 1e-5  # of the slope


class _Stencil(NamedTuple):
    """Where the runs lie, and through which of them each slope's polynomial goes.

    A point (sign, j) lies at the step of the j-th rung above. Point 0 is the value itself.
    The first rival is the slope at the next larger step.
    """

    points: list[tuple[int, int]]
    slope: list[int]
    rivals: list[list[int]]


_STENCILS = (
    _Stencil(
        [(0, 0), (1, 0), (-1, 0), (1, 1), (-1, 1)], [1, 2, 3, 4], [[3, 4], [0, 1, 3], [0, 2, 4]]
    ),
    _Stencil([(0, 0), (1, 0), (1, 1), (1, 2)], [0, 1, 2], [[0, 2, 3]]),
    _Stencil([(0, 0), (-1, 0), (-1, 1), (-1, 2)], [0, 1, 2], [[0, 2, 3]]),
)


def _slope_weights(nodes: list[Fraction]) -> list[float]:
    """Return the slope at 0 of each Lagrange polynomial, in arithmetic that no CPU changes."""
    weights = []
    for node in nodes:
        others = [x for x in nodes if x != node]
        slope = sum(math.prod(-x for x in others if x != skipped) for skipped in others)
        weights.append(float(slope / math.prod(node - x for x in others)))
    return weights


class Rung:
    """What the runs at one step say about the derivative.

    Attributes:
        slope, noise: The estimate, and half of the width of its 95% interval.
        bias: How much further a rival lies from the slope than noise can explain.
        doubt: How far a rival may lie from the slope, noise included.
        rounding: The part of the noise that the outcomes' rounding errors cause.
        secants, steepest: The mean's slopes between neighbouring runs, and their greatest size.
        discontinuity: The greatest change between neighbouring runs, beyond the median secant.
        response: The root mean square of the change that one step makes to a path's outcome.
        changed: On how many paths one step changes the outcome.
        carriers: On how many of those changes the response rests, in effect.
    """

    def __init__(
        self, k: int, stencil: _Stencil, offsets: np.ndarray, outcomes: np.ndarray
    ) -> None:
        self.k, self.step = k, abs(offsets[1])
        changes = outcomes - outcomes[0]

        def slopes(through: list[int]) -> np.ndarray:
            weights = _slope_weights([*map(Fraction, offsets[through] / self.step)])
            return np.einsum("i,ij", weights, changes[through]) / self.step

        own = slopes(stencil.slope)
        self.slope, _, high = estimates.mean(own)
        self.rounding = _ROUNDING * abs(outcomes).mean() / self.step
        self.noise = high - self.slope + self.rounding
        rivals = [slopes(through) for through in stencil.rivals]
        self.gains_from_a_larger_step = rivals[0].std() < 0.7 * own.std()
        gaps = [estimates.mean(rival - own) for rival in rivals]
        self.bias = max(max(gap.low, -gap.high, 0.0) for gap in gaps)
        # With three rivals on each of many rungs, one often lies two standard errors off by chance.
        self._sure_bias = max(abs(gap.estimate) - 1.5 * (gap.high - gap.estimate) for gap in gaps)
        self.doubt = max(max(-gap.low, gap.high) for gap in gaps)

        order = np.argsort(offsets)
        widths = np.diff(offsets[order])
        self.secants = np.diff(changes.mean(axis=1)[order]) / widths
        self.steepest = abs(self.secants).max()
        self.discontinuity = (abs(self.secants - np.median(self.secants)) * widths).max()

        nearest = changes[[sign != 0 and j == 0 for sign, j in stencil.points]]
        self.response = math.sqrt(np.mean(nearest**2))
        self.changed = int(nearest.any(axis=0).sum())
        self.carriers = nearest.size * carrying_share(nearest)
        self.is_flat = not changes.any()

    @property
    def agrees(self) -> bool:
        """Whether the rivals are so near the slope that a smaller step would gain nothing."""
        noise = min(self.noise / 2, self.steepest / 20)
        return self._sure_bias <= max(noise, self.rounding, _CLOSE_ENOUGH * abs(self.slope))

    def interval(self) -> estimates.Interval:
        margin = self.noise + self.bias
        return estimates.Interval(self.slope, self.slope - margin, self.slope + margin)


class Ladder:
    """The rungs about one parameter's value. Rung k has the step `first_step` × e^k."""

    def __init__(self, outcomes: Outcomes, value: float, first_step: float) -> None:
        self._outcomes, self._value, self._first_step = outcomes, value, first_step
        self._rungs: dict[int, Rung | None] = {}
        self._failure: Exception = ValueError("no step is small enough")

    def rung(self, k: int) -> Rung | None:
        """Return rung k, or None if the model cannot be run so far away on either side."""
        if k not in self._rungs:
            self._rungs[k] = self._on_any_side(k)
        return self._rungs[k]

    def first_from(self, highest: int, lowest: int) -> Rung:
        """Return the highest of these rungs that can be run, or raise the last one's error."""
        for k in range(highest, lowest - 1, -1):
            if rung := self.rung(k):
                return rung
        raise self._failure

    def rung_of(self, step: float) -> int:
        """Return the number of the lowest rung whose step is at least this."""
        return math.ceil(math.log(step) - math.log(self._first_step))

    def _on_any_side(self, k: int) -> Rung | None:
        """Return a rung from central differences, or from one-sided ones at a range's edge."""
        for stencil in _STENCILS:
            steps = [sign * self._first_step * math.exp(k + j) for sign, j in stencil.points]
            values = self._value + np.array(steps)
            # Past the edge of its range, a parameter is refused or makes the run fail.
            try:
                outcomes = self._outcomes(values.tolist())
            except (ValueError, ArithmeticError, SimulationError) as error:
                self._failure = error
            else:
                return Rung(k, stencil, values - self._value, outcomes)
        return None
