"""A check for the part of a run's bias that a study of errors cannot see.

Coupled runs look for boundaries, and integrate an unbounded rate, on their common, fine noise grid.
A run of `simulate` alone does so only every h, and so may have a larger bias.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdifmp.common import warning
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime.simulation import execute

_PATHS_COMPARED = 10_000


@np.errstate(invalid="ignore")  # if a path diverged
def warn_of_unseen_bias(
    model: Model,
    coupled: Request,
    observe: Callable[[Run], np.ndarray],
    threads: int | None,
    limits: Limits | None,
) -> None:
    """Warn if a coupled run's mean differs clearly from that of a run alone at the same step."""
    seeks_events = model.boundaries or (model.all_jumps and not coupled.is_bounded)
    if not seeks_events or coupled.h == coupled.noise_step:
        return
    coupled = replace(coupled.part(0, min(coupled.paths, _PATHS_COMPARED)), record_jumps=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the study has given its own
        ours, alone = (
            observe(execute(model, one, threads, None, limits))[:, -1, 0]
            for one in (coupled, replace(coupled, noise_step=coupled.h))
        )
    error = math.hypot(ours.std(), alone.std()) / math.sqrt(len(ours) - 1)
    if abs(ours.mean() - alone.mean()) > 4 * error + 1e-9 * abs(ours.mean()) and len(ours) >= 100:
        warning.warn(
            f"this table leaves out part of the bias. Its runs read rates and boundaries every "
            f"{coupled.noise_step:g}, which gives a mean of {ours.mean():.4g} at h = "
            f"{coupled.h:g}, but `simulate` reads them every h, and gives {alone.mean():.4g}. "
            "Compare runs of `simulate` at h and h / 2; for rates, a rate_bound removes that part"
        )
