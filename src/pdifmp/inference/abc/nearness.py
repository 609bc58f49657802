"""The rule that says whether a simulation comes near the data, tightened stage by stage.

A simulation has a gap from the data in each summary. Each stage adds a condition: the length of
that vector of gaps, along the stage's axes, must not pass a tolerance. The summaries' scales are
found anew each time, and the earlier conditions stay (Prangle 2017). Near the data, the axes also
take out the summaries' correlations.
"""

import numpy as np

from pdifmp.inference.abc import whitening
from pdifmp.inference.smc.products import product
from pdifmp.inference.smc.proposals import distinct
from pdifmp.inference.smc.resampling import TINY

_MOST_STAGES = 40  # each halves the mass that is near, which leaves 10⁻¹² of the prior's
_SETTLED = 0.85  # a spread that keeps this share from one stage to the next has stopped shrinking
_BY_CHANCE = 4  # degrees of freedom beyond its own, which a regression may seem to explain
_ROUNDING = 1e-9  # so that equal gaps above and below the data count alike
_CLOSE_TO_WHITEN, _CLOSE_ENOUGH = 0.05, 0.01  # shares that the tolerance adds to a variance


class Nearness:
    """The conditions of all stages so far, for so many summaries.

    Attributes:
        scales: The spread of each summary on its own, in the latest simulations.
        is_posterior: Whether the present stage is meant to be the last.
    """

    def __init__(self, summaries: int) -> None:
        self._conditions: list[tuple[np.ndarray, float]] = []  # axes, and a tolerance
        self.scales = np.ones(summaries)
        self._is_whitened = summaries == 1
        self.is_posterior = False

    @property
    def tolerance(self) -> float:
        return self._conditions[-1][1]

    @property
    def has_stages_left(self) -> bool:
        return len(self._conditions) < _MOST_STAGES

    def is_near(self, gaps: np.ndarray) -> np.ndarray:
        """Return for each row of gaps whether it meets the condition of every stage."""
        met = [_distances(gaps, axes) <= most for axes, most in self._conditions]
        return np.all(met, axis=0)

    def tighten(self, gaps: np.ndarray, latest: np.ndarray, is_costly: bool) -> None:
        """Begin a stage whose condition half of the sample's gaps meet.

        Its axes come from the `latest` gaps, whether those were near or not. It is the last
        stage if it is close enough, or if a further one `is_costly`.
        """
        axes, has_settled = self._new_axes(latest)
        distances = _distances(gaps, axes)
        ordered = np.sort(distances[np.isfinite(distances)])
        tolerance = ordered[len(ordered) // 2]
        nearer = ordered[ordered * (1 + _ROUNDING) < tolerance]
        # Counts tie, and yet the stage must gain something.
        if tolerance * (1 + _ROUNDING) >= ordered[-1] and len(nearer):
            tolerance = nearer[-1]
        tolerance *= 1 + _ROUNDING
        self._conditions.append((axes, float(tolerance)))

        is_close = self._adds_less_than(_CLOSE_ENOUGH)
        is_costly = is_costly or not self.has_stages_left
        self.is_posterior = bool(is_costly or (is_close and has_settled))

    def blurs(self, points: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Return a lower bound on the share of each parameter's variance that the tolerance causes.

        It is the share that a regression on the gaps explains, less what chance could give.
        """
        gaps = gaps / self.scales
        centred, gaps = points - points.mean(axis=0), gaps - gaps.mean(axis=0)
        fitted = product(gaps, np.linalg.lstsq(gaps, centred, rcond=_ROUNDING)[0])
        shares = (fitted**2).sum(axis=0) / np.maximum((centred**2).sum(axis=0), TINY)
        return shares - (gaps.shape[1] + _BY_CHANCE) / distinct(points)

    def _new_axes(self, latest: np.ndarray) -> tuple[np.ndarray, bool]:
        """Return the next stage's axes, and whether they have stopped shrinking.

        Until they have, a small tolerance means little: by the scales of a wide prior, even a
        first stage seems close.
        """
        gaps = latest[np.isfinite(latest).all(axis=1)]
        if len(gaps) < 2:  # never in the first stage, which is checked
            return self._conditions[-1][0], True
        self.scales = whitening.spreads(gaps, self.scales)
        if not self._conditions:
            return np.diag(1 / self.scales), False
        shrinking = whitening.spreads(product(gaps, self._conditions[-1][0]), 1.0)
        has_settled = self._is_whitened and bool((shrinking > _SETTLED).all())
        # Far from the data the correlations are others, and would lead the sample astray.
        self._is_whitened |= self._adds_less_than(_CLOSE_TO_WHITEN)
        if self._is_whitened:
            return whitening.axes(gaps, self.scales), has_settled
        return np.diag(1 / self.scales), False

    def _adds_less_than(self, share: float) -> bool:
        """Return whether the tolerance adds less than this share to a summary's variance."""
        return self.tolerance**2 / (len(self.scales) + 2) < share


def _distances(gaps: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the gaps' lengths along the axes. A failed simulation has NaN, which is never near."""
    with np.errstate(over="ignore"):
        return np.sqrt((product(gaps, axes) ** 2).sum(axis=1))
