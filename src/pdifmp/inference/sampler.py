"""A sequential Monte Carlo sampler (Del Moral, Doucet and Jasra 2006).

It takes a sample through a row of targets that ends at the posterior. Each point keeps the random
score that it was given, a filter's estimate or a simulation, which is what makes the moves exact.
"""

import math
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pdifmp.common.progress import Report
from pdifmp.inference.family import Family
from pdifmp.inference.mixture import Mixture, distinct
from pdifmp.inference.priors import Prior
from pdifmp.inference.resampling import ancestors, offspring_so_far
from pdifmp.inference.results import PRIOR_LEVELS, Posterior, warned

FEWEST_DRAWS = 20
_DISTINCT, _DISTINCT_AT_LAST = 0.75, 0.9  # shares of the sample at which moving it is enough
_COLLAPSED = 0.5


class Target(Protocol):
    most_moves: int  # at one stage
    inflation: float  # of the proposals' variance, over the sample's

    @property
    def is_posterior(self) -> bool:
        """Whether the present stage is the last."""

    def score(self, points: np.ndarray) -> np.ndarray:
        """By fresh simulations."""

    def log_density(self, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """At the present stage, up to a constant."""

    def advance(self, points: np.ndarray, scores: np.ndarray, acceptance: float) -> np.ndarray:
        """Go on to the next stage. Returns the weights that take the sample there."""


class Sampler:
    """`points` are drawn from the target's first stage."""

    def __init__(self, target: Target, points: np.ndarray, rng: np.random.Generator) -> None:
        self.target, self._rng = target, rng
        self.points, self.scores = points, target.score(points)
        self.acceptance = 1.0  # of the last stage's moves

    def run(self) -> None:
        while not self.target.is_posterior:
            self.next_stage()

    def next_stage(self) -> None:
        weights = self.target.advance(self.points, self.scores, self.acceptance)
        self._resample(weights)
        enough = _DISTINCT_AT_LAST if self.target.is_posterior else _DISTINCT
        accepted = [self._move()]
        while len(accepted) < self.target.most_moves and self.share_distinct < enough:
            accepted.append(self._move())
        self.acceptance = float(np.mean(accepted))

    def _resample(self, weights: np.ndarray) -> None:
        self.keep(ancestors(offspring_so_far(weights[None], self._rng)))

    def keep(self, chosen: np.ndarray) -> None:
        self.points, self.scores = self.points[chosen], self.scores[chosen]

    def _move(self) -> float:
        """A Metropolis–Hastings step with independent proposals. Returns the share accepted."""
        points, log_ratio = self._proposals()
        scores = self.target.score(points)
        new = self.target.log_density(points, scores)
        old = self.target.log_density(self.points, self.scores)
        accepted = new - old + log_ratio > -self._rng.standard_exponential(len(points))
        self.points[accepted], self.scores[accepted] = points[accepted], scores[accepted]
        return float(accepted.mean())

    def _proposals(self) -> tuple[np.ndarray, np.ndarray]:
        """With their log density at the old points, less that at the new.

        Each half of the sample draws from a law fitted to the other. One fitted to a point itself,
        or to its twin, would let it leave the tails too easily, and narrow the posterior.
        """
        _, twins = np.unique(self.points[:, 0], return_inverse=True)
        in_first = (self._rng.permutation(twins.max() + 1) % 2 == 0)[twins]
        points, log_ratio = np.empty_like(self.points), np.empty(len(twins))
        for half in (in_first, ~in_first):
            others = self.points if half.all() else self.points[~half]
            law = Mixture(others, self.target.inflation, self._rng)
            points[half] = law.draw(half.sum(), self._rng)
            log_ratio[half] = law.log_density(self.points[half]) - law.log_density(points[half])
        return points, log_ratio

    @property
    def share_distinct(self) -> float:
        return distinct(self.points) / len(self.points)

    def collapse(self, advice: str) -> list[str]:
        """In words, if there was one."""
        if self.share_distinct >= _COLLAPSED:
            return []
        return [
            f"the sampler has collapsed: only {distinct(self.points):,} of its "
            f"{len(self.points):,} draws differ, so the intervals cannot be trusted; {advice}"
        ]


class Tally:
    """Progress through work whose amount is not known until it ends."""

    def __init__(self, report: Report | None, usual: float) -> None:
        self.report, self._usual = report, usual
        self.scored = 0  # points

    def part(self, points: int) -> Report | None:
        """The report for scoring so many more."""
        before, self.scored = self.scored, self.scored + points
        if not (report := self.report):
            return None

        def share_done(done: float) -> None:
            work = (before + done * points) / self._usual
            report(work / math.hypot(work, 1))

        share_done(0.0)
        return share_done


def posterior(
    family: Family,
    prior: Prior,
    sampler: Sampler,
    facts: dict[str, Any],
    notes: list[str],
    tally: Tally,
) -> Posterior:
    """The result, with warnings of all that makes it doubtful."""
    # Resampling leaves twins side by side.
    values = np.random.default_rng(0).permutation(prior.values(sampler.points))
    family.probe(values)
    if tally.report:
        tally.report(1.0)
    return Posterior(
        samples=pd.DataFrame(values, columns=prior.names),
        prior={name: law.ppf(PRIOR_LEVELS) for name, law in prior.laws.items()},
        settings=facts | {"draws": len(values), "simulations": tally.scored},
        warnings=warned(notes + prior.pressed_edges(sampler.points)),
    )
