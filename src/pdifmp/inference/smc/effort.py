"""How noisy some filters are, and the particles and the help that make them quiet enough.

`likelihood`, `fit` and `smooth` all run independent filters. The variance between their log
likelihoods is their noise. It falls like the reciprocal of the particles, so one run tells how many
a filter needs to meet an aim.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pdifmp.inference.problem import Problem
from pdifmp.inference.smc.guide import Help

GROWTH = 4  # of the particles, which halves an error


def compared(logliks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the mean likelihood of the filters on the last axis, and their noise.

    A filter that has lost all its particles has no log likelihood, but it adds to the relative
    variance of the likelihoods. So the noise is the greater of those two variances. It is infinite
    if too few filters are left to compare, and 0 for the single one of a model without randomness.
    """
    count = logliks.shape[-1]
    with np.errstate(all="ignore"):
        means = special.logsumexp(logliks, axis=-1) - math.log(count)
        of_logs = np.ma.filled(np.ma.masked_invalid(logliks).var(axis=-1, ddof=count > 1), math.inf)
        return means, np.fmax(of_logs, np.exp(logliks - means[..., None]).var(-1, ddof=count > 1))


@dataclass(frozen=True)
class Effort:
    """What a filter is given: the help of its guide, and particles between two bounds.

    Attributes:
        is_fixed: Whether the user has named the particles, or the model has use for only one.
    """

    problem: Problem
    help: Help
    particles: int
    least: int
    most: int
    is_fixed: bool

    @staticmethod
    def first(problem: Problem, help: Help, named: int | None, least: int, most: int) -> "Effort":
        """Return the effort to start with, which has these bounds unless it is fixed."""
        if fixed := named if problem.is_random else 1:
            least = most = fixed
        return Effort(problem, help, least, least, max(least, most), bool(fixed))

    @property
    def can_grow(self) -> bool:
        return self.particles < self.most

    def meeting(self, needs: float) -> "Effort":
        """Return the effort with so many particles, or with the most if it comes near to those."""
        particles = self.most if needs > self.most / 2 else math.ceil(max(needs, self.least))
        return replace(self, particles=particles)

    def grown(self, needs: float = 0.0) -> "Effort":
        """Return the effort with several times the particles, which it then never falls below."""
        return replace(self, least=min(GROWTH * self.particles, self.most)).meeting(needs)

    def price(self, needs: float) -> float:
        """Return what filters that need so many particles cost, for comparing one help to another.

        Where the user has chosen the particles, only the noise counts.
        """
        return needs if self.is_fixed else self.help.cost(self.problem, needs)
