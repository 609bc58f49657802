"""The runs behind finite differences: one parameter changed, and the noise kept."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.common.progress import Report, part
from pdifmp.parameters.family import Family, rate_bounds
from pdifmp.parameters.outcomes import finite_outcomes
from pdifmp.run import Run
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.simulation import execute
from pdifmp.sensitivities.differences import Ladder

USUAL_RUNS = 5  # for each parameter
_FIRST_STEP = 0.05  # of the parameter's size


class Runner:
    """Runs the model at its parameters' values, which gives the outcomes `here`, and near them."""

    def __init__(
        self,
        family: Family,
        outcome: Callable[[Run], Any],
        names: list[str],
        paths: int,
        report: Report | None,
    ) -> None:
        self.family, self._outcome, self._report = family, outcome, report
        self._done, self._runs_left = 0.0, 1 + USUAL_RUNS * len(names)
        self._most_events = math.inf  # on one path
        run = self._run(paths=paths)
        self.here = finite_outcomes(outcome, run, names)
        # A large step in a rate must fail quickly, rather than run for hours.
        events = run.jump_count.max(), run.request.proposals / paths, run.request.firings
        self._most_events = 30 * max(100, *events)

    def ladder(self, name: str, paths: int, h: float | None) -> Ladder:
        """Return the finite differences by one parameter, from so many paths with the step h."""
        family, model, request = self.family, self.family.model, self.family.request
        value = request.params[name]
        is_as_asked = paths == len(self.here) and h == family.settings["h"]

        @functools.cache
        def at(x: float, bound: float) -> np.ndarray:
            if is_as_asked and x == value and bound == request.rate_bound:
                return self.here
            run = self._run(paths=paths, h=h, params=request.params | {name: x}, rate_bound=bound)
            return finite_outcomes(self._outcome, run, [name])

        def outcomes(values: Sequence[float]) -> np.ndarray:
            column = np.array(values)[:, None]
            model.check_range(name, column)
            # A warning at a value that is only tried says nothing about the result.
            with warnings.catch_warnings(action="ignore"):
                # Only under one bound do runs share their proposals.
                bound = rate_bounds(model, family.settings, [name], column).max()
                # The farthest value is run first, as it is the most likely to fail.
                return np.array([at(x, bound) for x in values[::-1]])[::-1]

        return Ladder(outcomes, value, _FIRST_STEP * (abs(value) or abs(model.params[name]) or 1))

    def _run(self, **own: Any) -> Run:
        """Simulate with some settings of its own, and report the progress."""
        family = self.family
        request = resolve(family.model, **{**family.settings, **own})
        # A search may take more than the usual runs, so each run leaves a share for others.
        share = (1 - self._done) / max(self._runs_left, USUAL_RUNS)
        report = part(self._report, self._done, share)
        self._done, self._runs_left = self._done + share, self._runs_left - 1
        limits = replace(
            family.limits,
            jumps=min(family.limits.jumps, self._most_events),
            proposals=min(family.limits.proposals, self._most_events * max(request.paths, 64)),
        )
        return execute(family.model, request, family.threads, report, limits, may_clip=False)
