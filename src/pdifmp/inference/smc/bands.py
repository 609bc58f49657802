"""The filtered state at each row, from the particles of independent filters taken together."""

import math

import numpy as np

from pdifmp.common import grid
from pdifmp.inference.smc.filtering import Generation

_BAND_SAMPLE = 2000  # particles for a row's band, whose ends then err by 0.06 standard deviations
_OUTSIDE = _BAND_SAMPLE // 40  # on each side of a 95% band
_LEVELS = (np.arange(_BAND_SAMPLE) + 0.5) / _BAND_SAMPLE


class Bands:
    """A collector that pools several filters, each in proportion to its likelihood so far.

    Attributes:
        gain: For each row, its share of the log likelihood.
        ess: For each row, the effective sample size of all particles.
        failed: For each row, how many particles failed or had no density.
        states: For each row, the mean and the two ends of a 95% band, of each component.
    """

    def __init__(self, filters: int) -> None:
        self._filters, self._loglik, self._lost = filters, 0.0, 0
        self.gain: list[float] = []
        self.ess: list[float] = []
        self.failed: list[int] = []
        self.states: list[np.ndarray] = []

    def __call__(self, seen: Generation) -> None:
        weights, shares = seen.selection.weights, np.exp(seen.loglik - seen.loglik.max())
        loglik = seen.loglik.max() + math.log(shares.sum() / self._filters)
        shares /= shares.sum()
        scales = shares / seen.selection.totals  # which make the weights of all filters add up to 1
        self.gain.append(loglik - self._loglik)
        self.ess.append(1 / (scales**2 * np.einsum("fp,fp->f", weights, weights)).sum())
        self.failed.append(seen.lost - self._lost)
        self._loglik, self._lost = loglik, seen.lost

        # The offspring within a filter weigh the same, so a sample of all takes even steps there.
        edges = np.arange(len(shares) + 1) * weights.shape[1]
        offspring = np.interp(_LEVELS, np.append(0.0, shares.cumsum()), edges).astype(np.intp)
        sample, summaries = seen.selection.ancestors[offspring], []
        for values in (*seen.legs.y.T, *seen.legs.v.T):
            ordered = np.sort(values[sample])
            sums = np.einsum("fp,fp->f", weights, values.reshape(len(shares), -1))
            mean, median = (scales * sums).sum(), ordered[_BAND_SAMPLE // 2]
            # Rounding must not change a value that all particles agree on.
            mean = median if math.isclose(mean, median, rel_tol=grid.ROUNDING) else mean
            summaries.append((mean, ordered[_OUTSIDE], ordered[-1 - _OUTSIDE]))
        self.states.append(np.transpose(summaries))
