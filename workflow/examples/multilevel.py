"""Multilevel Monte Carlo for the mean of a switching diffusion at t = 1.

As in Lemaire, Thieullen and Thomas (2020), the two runs of a level share their Wiener process and
the random numbers of thinning, and each decides its own jumps. Paths are allotted to the levels by
Giles's rule (2008).
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pdifmp

COARSEST_STEP = 2**-2
PILOT_PATHS = 10_000


def corrections(level: int, paths: int, seed: int, params: dict[str, float]) -> np.ndarray:
    """Return for each path y(1) at this level's step, less y(1) at twice that step."""
    step = COARSEST_STEP / 2**level

    def ends(h: float) -> np.ndarray:
        # The same seed and the same noise_step are all that it takes to couple two runs.
        settings: dict[str, Any] = {"seed": seed, "noise_step": step, "record_jumps": False}
        model = pdifmp.models.gbm_switching
        return pdifmp.simulate(model, params=params, t_end=1, h=h, paths=paths, **settings).y[
            :, -1, 0
        ]

    return ends(step) - ends(2 * step) if level else ends(step)


def levels(seed: int, error: float, finest: int, **params: float) -> pd.DataFrame:
    """Return a row for each level, with as many paths as give their sum this standard error."""
    numbers = np.arange(finest + 1)
    pilot_seeds, seeds = (
        np.random.SeedSequence(seed).generate_state(2 * len(numbers)).reshape(2, -1)
    )
    steps = COARSEST_STEP / 2**numbers
    costs = np.where(numbers, 1.5, 1) / steps
    variances = np.array(
        [corrections(k, PILOT_PATHS, pilot_seeds[k], params).var() for k in numbers]
    )
    paths = np.ceil(np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / error**2)
    samples = [corrections(k, int(paths[k]), seeds[k], params) for k in numbers]
    table = pd.DataFrame({"level": numbers, "h": steps, "paths": paths.astype(int)})
    table["mean"] = [sample.mean() for sample in samples]
    table["variance"] = [sample.var(ddof=1) for sample in samples]
    table["sum"] = table["mean"].cumsum()
    table["standard error"] = np.sqrt((table.variance / table.paths).cumsum())
    return table


def draw(settings: dict[str, Any], table: pd.DataFrame, sample: None) -> Figure:
    figure = Figure(figsize=(4.4, 2.6))
    ax, corrected = figure.subplots(), table[table.level > 0]
    ax.loglog(corrected.h, corrected.variance, "o-", color="black")
    ax.set(xlabel="$h$", ylabel=r"$\mathrm{Var}\,(y_h - y_{2h})$")
    return figure
