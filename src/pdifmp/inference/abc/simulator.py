"""Simulate the summaries at many values of the parameters, and note what goes wrong on the way."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common import grid
from pdifmp.common.progress import Report, part
from pdifmp.errors import SimulationError
from pdifmp.inference.abc.observed import CENSOR_ALIKE, Observed
from pdifmp.inference.samples import FEWEST_DRAWS
from pdifmp.parameters import outcomes
from pdifmp.parameters.family import Failures, Family, new_seed
from pdifmp.parameters.priors import Prior
from pdifmp.run import Run
from pdifmp.runtime.conditions import Conditions
from pdifmp.runtime.launch import STOPPED_BY_FAULT

_BATCH = 2**22  # numbers in the results of one launch, which bounds the memory
_ROUNDING = 1e-6, 1e-12  # relative and absolute, as a summary may add its terms in another order


class Simulator:
    """The simulations of ABC, which give the gaps between the mean summaries and the data's.

    Attributes:
        latest: The gaps of the last call of `gaps_at`.
    """

    def __init__(
        self,
        family: Family,
        prior: Prior,
        summary: Callable[[Run], ArrayLike],
        observed: Any,
        decimal: str | None,
        rng: np.random.Generator,
    ) -> None:
        self._family, self._prior, self._summary, self._rng = family, prior, summary, rng
        self.observed = Observed(observed, self._example, decimal)
        self.latest = np.empty((0, len(self.observed.names)))
        self._failures, self._undefined = Failures(), Failures()
        self._mixes_paths: bool | None = None  # until the first run
        self._constant: list[str] = []

    def gaps_at(self, points: np.ndarray, report: Report | None) -> np.ndarray:
        """Simulate a path for each point and series, and return a row of gaps for each point."""
        request, values = self._family.request, self._prior.values(points)
        paths = len(values) * self.observed.series
        numbers = paths * (request.saved_numbers + request.jump_numbers)
        batches = np.array_split(values, min(len(values), math.ceil(numbers / _BATCH)))
        share = 1 / len(batches)
        means = [
            self._means(batch, part(report, k * share, share)) for k, batch in enumerate(batches)
        ]
        self.latest = np.concatenate(means) - self.observed.means
        return self.latest.copy()

    def check_first(self, gaps: np.ndarray) -> None:
        """Refuse to go on if the gaps of draws from the prior show that no fit can succeed."""
        names, wanted = self.observed.names, self.observed.means
        finite = gaps[np.isfinite(gaps).all(axis=1)]
        if len(finite) < FEWEST_DRAWS / 2:
            cause = f"only {len(finite)} of {len(gaps):,} draws from the prior could be simulated"
            raise SimulationError("; ".join([cause, "narrow it, or raise draws", *self._losses()]))
        for k in np.flatnonzero(np.ptp(finite, axis=0) == 0):
            if abs(finite[0, k]) > grid.ROUNDING * abs(wanted[k]):
                raise ValueError(
                    f"the summary {names[k]} is constant, {finite[0, k] + wanted[k]:g} "
                    f"in all {len(finite):,} simulations, and {wanted[k]:g} in the data, so no "
                    "parameters come near; check summary, save_at and the prior"
                )
            self._constant.append(names[k])
        if len(self._constant) == len(names):
            raise ValueError("every summary is constant, so they say nothing of the parameters")

    def doubts(self) -> list[str]:
        """Describe all that went wrong in the simulations so far."""
        found = self._losses()
        if self._mixes_paths:
            found.append(
                "the summary of a path changes with the other paths in the run, which have other "
                "parameters, so the posterior cannot be trusted; let each row depend on its own "
                "path alone, with no mean or scale over paths"
            )
        found += [f"the summary {name} is constant, and so says nothing" for name in self._constant]
        return found

    def _losses(self) -> list[str]:
        """Describe the paths that failed, and those whose summary was not finite."""
        failures, undefined, found = self._failures, self._undefined, []
        if failures.count:
            found.append(
                f"{failures.count:,} paths failed ({failures.share}), and their draws were "
                f"refused. The first: {self._family.cause(failures.first)}"
            )
        if undefined.count:
            found.append(
                f"{undefined.count:,} paths had a summary that is not finite ({undefined.share}), "
                f"and their draws were refused. The first: {undefined.first}"
            )
        return found

    def _means(self, values: np.ndarray, report: Report | None) -> np.ndarray:
        """Return the mean summaries for each row of values. They are NaN where a path was lost."""
        series = self.observed.series
        run = self._run(values, series, new_seed(self._rng), report)
        with np.errstate(all="ignore"):
            found = self._summaries(run)
            if self._mixes_paths is None:
                self._mixes_paths = self._differs_on_a_part(run, found)
        failed = run.stopped_by == STOPPED_BY_FAULT
        undefined = ~np.isfinite(found) & ~failed[:, None]
        self._failures.add(Failures(int(failed.sum()), len(failed)))
        self._undefined.add(Failures(int(undefined.any(axis=1).sum()), len(failed)))
        if failed.any() and not self._failures.first:
            self._failures.first = run.request.part(int(failed.argmax()), 1)
        if undefined.any() and not self._undefined.first:
            path, k = np.argwhere(undefined)[0]
            at = self._family.describe(values[path // series])
            first = f"at {at}, the summary {self.observed.names[k]} is {found[path, k]}"
            if self._family.model.boundaries and np.isinf(run.stopped_at[path]):
                first += f". That path never stopped; if this is the cause, {CENSOR_ALIKE}"
            self._undefined.first = first
        found = np.where(failed[:, None] | undefined, math.nan, found)
        return found.reshape(len(values), series, -1).mean(axis=1)

    def _summaries(self, run: Run) -> np.ndarray:
        """Return a row of summaries for each path, in the order of the data's columns."""
        found = self.observed.in_order(self._summary(run))
        return outcomes.per_path("summary", lambda _: found, run, len(self.observed.names))

    def _differs_on_a_part(self, run: Run, found: np.ndarray) -> bool:
        """Return whether half of the paths change their summaries when the rest are left out.

        A summary that adds noise of its own differs on the same run too, and is let pass.
        """

        def is_same(other: Run) -> bool:
            again = self._summaries(other)
            return np.allclose(again, found[: len(again)], *_ROUNDING, equal_nan=True)

        family, half = self._family, run.request.part(0, math.ceil(len(found) / 2))
        conditions = Conditions(family.threads, None, family.limits)
        return not is_same(family.simulate(half, conditions)[0]) and is_same(run)

    def _example(self, seed: int | None = None) -> Any:
        """Return what `summary` gives for two paths at the prior's median."""
        run = self._run(self._prior.median[None], 2, seed or new_seed(self._rng), None)
        with np.errstate(all="ignore"):
            return self._summary(run)

    def _run(self, values: np.ndarray, each: int, seed: int, report: Report | None) -> Run:
        """Simulate `each` paths for each row of values."""
        family = self._family
        request = family.request_for(values, each, seed)
        return family.simulate(request, Conditions(family.threads, report, family.limits))[0]
