"""A check of whether the step h matters to a posterior.

Some of the draws are filtered again at a finer step. That step would reweight each draw by its gain
in log likelihood. So if the gains have a trend along a parameter, the posterior would move.
"""

import math

import numpy as np
from numpy.random import Generator

from pdifmp.inference.smc.estimator import Estimator
from pdifmp.inference.smc.judging import Names

_DRAWS, _REFINEMENT = 200, 4  # enough for a slope; and a step that leaves a quarter of the bias
_SURE = 3.5  # standard errors, which chance hardly reaches
_BEARABLE_SHIFT = 0.3  # of the posterior's standard deviation, which moves an interval visibly
_BEARABLE_GAIN = 3.0  # in the log likelihood, which would sway a comparison of models
_DECISIVE = 10.0  # a gain past which a few draws would drown the rest


def doubts(estimator: Estimator, names: Names, points: np.ndarray, rng: Generator) -> list[str]:
    """Return a warning if a finer step would give another posterior than these points."""
    h, data = estimator.problem.family.request.h, estimator.problem.data
    gaps = [np.diff(data.t[rows], prepend=data.start_of(rows)).max() for rows in data.series]
    finer = min(h, max(gaps) or h) / _REFINEMENT
    some = rng.choice(points, _DRAWS, replace=len(points) < _DRAWS)
    estimator.forecast.expect(estimator.cost(len(some) * (1 + _REFINEMENT)))
    effect = _effect(names, some, estimator(some).loglik, estimator(some, h=finer).loglik)
    text = f"h = {h:g} is too coarse for the fitted values: at h = {finer:g}, {effect}"
    return [f"{text}; lower h until the posterior stays the same"] if effect else []


def _effect(names: Names, points: np.ndarray, coarse: np.ndarray, fine: np.ndarray) -> str | None:
    """Describe what a finer step would change, or return None if that is bearable."""
    both = np.concatenate([coarse, fine])
    dead = both[np.isfinite(both)].min(initial=0) - _DECISIVE
    gains = np.maximum(fine, dead) - np.maximum(coarse, dead)
    usual = np.median(gains)
    gains = gains.clip(usual - _DECISIVE, usual + _DECISIVE)

    for name, scores in zip(names, points.T, strict=True):
        for feature in (scores, (scores - scores.mean()) ** 2):  # for its place, and its width
            if len(np.unique(feature)) > 1 and np.ptp(gains) > 0:
                # The slope of a regression, with an error that allows for uneven noise.
                terms = (feature - feature.mean()) / feature.std() * (gains - gains.mean())
                if _is_past(_BEARABLE_SHIFT, terms.mean(), terms.std() / math.sqrt(len(terms))):
                    return f"the posterior of {name} changes"
    if _is_past(_BEARABLE_GAIN, gains.mean(), gains.std() / math.sqrt(len(gains))):
        return f"the log likelihood changes by {gains.mean():.3g}"
    return None


def _is_past(bearable: float, estimate: float, error: float) -> bool:
    """Return whether an estimate passes what is bearable, and not just by chance."""
    return abs(estimate) > max(bearable, bearable / 2 + _SURE * error)
