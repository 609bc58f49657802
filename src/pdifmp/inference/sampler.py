"""What `fit` and `fit_abc` share: their progress, and the way from a sample to a result."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.common.progress import Report
from pdifmp.inference.results import PRIOR_LEVELS, Posterior, warned
from pdifmp.inference.smc.proposals import distinct
from pdifmp.parameters.family import Family
from pdifmp.parameters.priors import Prior

FEWEST_DRAWS = 20


def pilot_size(draws: int, dimension: int) -> int:
    """Of a sample that only has to find where the posterior lies."""
    return min(draws, 100) + 30 * dimension


def collapse(points: np.ndarray, advice: str) -> list[str]:
    """In words, if there was one."""
    if 2 * distinct(points) >= len(points):
        return []
    return [
        f"the sampler has collapsed: only {distinct(points):,} of its {len(points):,} draws "
        f"differ, so the intervals cannot be trusted; {advice}"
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
    points: np.ndarray,
    facts: dict[str, Any],
    notes: list[str],
    tally: Tally,
) -> Posterior:
    """The result, with warnings of all that makes it doubtful."""
    # Resampling leaves twins side by side.
    values = np.random.default_rng(0).permutation(prior.values(points))
    family.probe(values)
    if tally.report:
        tally.report(1.0)
    return Posterior(
        samples=pd.DataFrame(values, columns=prior.names),
        prior={name: law.ppf(PRIOR_LEVELS) for name, law in prior.laws.items()},
        settings=facts | {"draws": len(values), "simulations": tally.scored},
        warnings=warned(notes + prior.pressed_edges(points)),
    )
