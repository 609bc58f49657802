"""A few draws that no guide or proposal moves, which bound the weights where that is wrong.

This is defensive importance sampling (Hesterberg 1995). It serves the particles of a filter, and
the draws of a sampler. Both have the standard normal law unless they are guided.
"""

import numpy as np

from pdifmp.inference.smc.resampling import picked

GROUP = 32  # draws, of which one stays unguided; that costs 3% of the effective ones
_LEAST_SHARE = 1 / 128  # for a filter so small that one particle would be too many


def _share(each: int) -> float:
    """A whole number of a filter's particles adds no noise. A small filter has one now and then."""
    return round(each / GROUP) / each or _LEAST_SHARE


def unguided(count: int, each: int, rng: np.random.Generator) -> np.ndarray:
    """Return whether each of so many draws is to stay unguided. A filter has `each` of them."""
    return picked(_share(each), count, each, rng)


def corrections(log_ratio: np.ndarray, each: int) -> np.ndarray:
    """Return the logs of the weights' factors, from the guide's density over the normal one."""
    return -np.logaddexp(np.log(_share(each)), np.log1p(-_share(each)) + log_ratio)
