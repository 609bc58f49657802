"""The search for a step at which finite differences can be trusted.

A step that is too small changes few paths, and one that is too large sees the mean bend. So the
search climbs the ladder of steps until the outcome responds clearly, and then descends until the
slopes at two steps and on both sides agree. What is left of their disagreement widens the
interval. The parameter's size only tells the search where to begin.

A drift that switches does so at a point of the time grid, which makes the simulated mean a
staircase whose trend is the derivative. A true discontinuity looks like one stair, but does not
shrink with h. So a discontinuity that the descent meets is looked at again with a finer h.
"""

import math

from pdifmp.analysis.estimates import UNKNOWN, Interval
from pdifmp.common import warning
from pdifmp.sensitivities.differences import Rung
from pdifmp.sensitivities.runner import Runner

_LARGEST_STEP = 1e10  # times the parameter's size, or 1 if that is less
_LOWEST_RUNG = -40
_FEW_PATHS, _SCOUTING_PATHS = 20, 256
_FINER = 8  # times, for the h that tells the grid's stairs from true discontinuities
# Responses, in standard deviations of the outcome. A faint one may lack the effect of rare jumps,
# and beyond a strong one the runs share too little noise for a larger step to help.
_FAINT, _STRONG = 0.003, 0.3


class Search:
    """The search for the derivative by the parameter of this name."""

    def __init__(self, runner: Runner, name: str) -> None:
        self._runner, self._name, self._paths = runner, name, len(runner.here)
        self._value, self._h = runner.family.request.params[name], runner.family.settings["h"]
        self._ladder = runner.ladder(name, self._paths, self._h)
        # A smaller step would be lost in the rounding of the parameter.
        resolved = self._ladder.rung_of(1000 * math.ulp(self._value))
        self._lowest = max(_LOWEST_RUNG, resolved)
        self._highest = self._ladder.rung_of(_LARGEST_STEP * max(abs(self._value), 1))

    def derivative(self) -> Interval:
        """Return the derivative with its 95% interval, or NaN if it has none."""
        rung = self._ladder.first_from(0, self._lowest)
        if rung.is_flat:
            responding = self._scout()
            if responding is None:
                return Interval(0.0, 0.0, 0.0)
            rung = responding
        rung = above = self._climb(rung)
        nearly_agreed = None
        while not rung.agrees and rung.k > self._lowest:
            if rung.bias < 0.001 * abs(rung.slope):
                nearly_agreed = nearly_agreed or rung
            above, rung = rung, self._ladder.first_from(rung.k - 1, self._lowest)
        if nearly_agreed and not rung.changed:  # the outcome is rounded, say to single precision
            return nearly_agreed.interval()

        # Where the mean is smooth, the disagreement fades by a factor of 7 or 20 with each rung.
        is_discontinuous = not rung.agrees or rung.doubt < above.bias / 30
        if is_discontinuous and self._is_a_stair_of_the_grid(above):
            return self._trend(above)
        if not rung.agrees and rung.steepest > 1.2 * above.steepest:
            warning.warn(
                f"the mean is discontinuous at {self._name} = {self._value:g}, or is infinitely "
                "steep, so it has no derivative there; compare the means at values on either side"
            )
            return UNKNOWN
        if self._changes_few(rung):
            return self._from_few_paths(rung)
        return rung.interval()

    def _scout(self) -> Rung | None:
        """Return a rung at which the outcome responds, if there is one, from tiny to large."""
        scouts = self._runner.ladder(self._name, min(self._paths, _SCOUTING_PATHS), self._h)

        def responds(k: int) -> bool:
            scout = scouts.rung(k)
            return scout is not None and not scout.is_flat

        # A rung spans two steps, so the near rungs leave no step out.
        near = 2, -2, 4, -4, 6, -6
        tried = *near, *range(10, self._highest, 4), *range(-10, self._lowest, -4)
        k = next(filter(responds, tried), None)
        if k is None:
            return None
        while k > 1 and responds(k - 1):  # a larger step might stride over flat stretches
            k -= 1
        return self._ladder.first_from(k, self._lowest)

    def _climb(self, rung: Rung) -> Rung:
        """Raise the step until the outcome responds clearly, or the mean bends."""
        spread = self._runner.here.std()
        while rung.agrees and rung.k < self._highest:
            is_faint = rung.response < _FAINT * spread or rung.rounding > 1e-6 * rung.steepest
            is_noisy = rung.noise > 0.1 * abs(rung.slope) and rung.gains_from_a_larger_step
            is_sparse = rung.carriers < min(_FEW_PATHS, self._paths / 4)
            is_strong = rung.response > _STRONG * spread > 0
            if not (
                is_faint or ((is_noisy or is_sparse or self._changes_few(rung)) and not is_strong)
            ):
                break
            if not (above := self._ladder.rung(rung.k + 1)):
                break
            rung = above
        return rung

    def _changes_few(self, rung: Rung) -> bool:
        """Return whether a step changes too few paths for an honest interval."""
        return rung.changed < min(_FEW_PATHS, self._paths)

    def _is_a_stair_of_the_grid(self, rung: Rung) -> bool:
        """Return whether a discontinuity shrinks with h, and so comes from the time grid."""
        if self._h is None:
            return False
        finer = self._runner.ladder(self._name, self._paths, self._h / _FINER).rung(rung.k)
        return finer is not None and finer.discontinuity < rung.discontinuity / 2

    def _trend(self, stair: Rung) -> Interval:
        """Return the slope across many stairs, at the step where it is known best."""

        def margin(rung: Rung) -> float:
            return rung.noise + max(rung.bias, stair.discontinuity / rung.step)

        best = stair
        for k in range(stair.k + 1, self._highest):
            rung = self._ladder.rung(k)
            # Where the mean levels off far away, the margin shrinks but outgrows the slopes.
            if not rung or margin(rung) > min(margin(best), 2 * rung.steepest):
                break
            best = rung
        return Interval(best.slope, best.slope - margin(best), best.slope + margin(best))

    def _from_few_paths(self, rung: Rung) -> Interval:
        """Stretch an interval that rests on few paths over the slopes that larger steps show."""
        slope, *ends = rung.interval()
        if rung.changed:
            warning.warn(
                f"a small change of {self._name} changes the outcome on {rung.changed} of "
                f"{self._paths:,} paths, so its derivative is only roughly known; raise paths"
            )
        else:
            slope, ends = 0.0, [0.0, *rung.secants]
        if above := self._ladder.rung(rung.k + 1):
            ends += above.secants.tolist()
        return Interval(slope, min(ends), max(ends))
