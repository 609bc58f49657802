"""What a guide's searches are given: one leg of some filters, as a function of its inputs."""

from typing import Any, NamedTuple

import numpy as np

from pdifmp.runtime.legs import Attempt, Legs


class Leg(NamedTuple):
    """The leg that is under way, for filters of `each` particles.

    Its inputs z are standard normal, and have the `shape` (inputs, particles).
    """

    legs: Legs
    attempt: Attempt
    shape: tuple[int, int]
    each: int
    rng: np.random.Generator

    @property
    def may_fold(self) -> bool:
        """Whether it can hold events, which may map several z to one state."""
        return bool(self.legs.translation.process.outcomes)


def slopes_along(
    attempt: Attempt, z: np.ndarray, y: np.ndarray, directions: np.ndarray, nudge: Any
) -> np.ndarray:
    """Return the derivatives of the state, as (components, directions, particles)."""
    return np.stack([(attempt(z + nudge * one) - y) / nudge for one in directions], axis=1)
