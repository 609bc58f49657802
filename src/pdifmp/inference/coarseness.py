"""Whether the step h matters to a posterior, from some of its draws at h and at a finer step."""

import math
from collections.abc import Sequence

import numpy as np

DRAWS, REFINEMENT = 200, 4
_SURE = 3.5  # standard errors
_BEARABLE_SHIFT = 0.3  # of the posterior's standard deviation
_BEARABLE_GAIN = 3.0  # in the log likelihood
_DECISIVE = 10.0  # a gain past which a few draws would drown the rest


def on_likelihood(
    names: Sequence[str], points: np.ndarray, coarse: np.ndarray, fine: np.ndarray
) -> str | None:
    """The finer step reweights each draw by its gain, so a trend in that moves the posterior."""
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


def in_words(h: float, finer: float, effect: str | None) -> list[str]:
    if not effect:
        return []
    return [
        f"h = {h:g} is too coarse for the fitted values: at h = {finer:g}, {effect}; "
        "lower h until the posterior stays the same"
    ]


def _is_past(bearable: float, estimate: float, error: float) -> bool:
    return abs(estimate) > max(bearable, bearable / 2 + _SURE * error)
