"""What `fit` and `fit_abc` share: the way from a sample to a result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.inference.results import PRIOR_LEVELS, Posterior, warned
from pdifmp.inference.smc.resampling import effective_size
from pdifmp.parameters.priors import Prior

FEWEST_DRAWS = 20  # below which a sample has no 95% interval to speak of


def posterior(
    warn_at: Callable[[np.ndarray], None],
    prior: Prior,
    points: np.ndarray,
    facts: dict[str, Any],
    notes: list[str],
) -> Posterior:
    """Return the result for normal scores of equal weight, and give the warnings that apply."""
    # Resampling leaves twins side by side.
    values = np.random.default_rng(0).permutation(prior.values(points))
    warn_at(values)
    _, copies = np.unique(points, axis=0, return_counts=True)
    return Posterior(
        samples=pd.DataFrame(values, columns=prior.names),
        prior={name: law.ppf(PRIOR_LEVELS) for name, law in prior.laws.items()},
        settings=facts | {"draws": len(values)},
        warnings=warned(notes + prior.pressed_edges(points)),
        ess=effective_size(copies),
    )
