"""python -m benchmarks.calibration: are the posteriors honest? It takes a few minutes.

Parameters are drawn from the prior, data from them, and a posterior from the data. The truth's rank
in that posterior must then be uniform (Talts and others 2018).
"""

import warnings

import numpy as np
from scipy import stats

from tests.inference import cases

FITS, DRAWS, ROWS = 500, 200, 20

warnings.filterwarnings("ignore", "the posterior of")  # some truths lie near an edge
print("| method | parameter | in the 50% interval | in the 95% interval | p of a uniform rank |")
print("|---" * 5 + "|")
for name, method, parameters in (
    ("fit", cases.ranks_by_filter, ("m", "s")),
    ("fit_abc", cases.ranks_by_abc, ("rate",)),
):
    ranks = np.array([method(seed, DRAWS, ROWS) for seed in range(FITS)])
    for parameter, one in zip(parameters, ranks.T, strict=True):
        half, most = (np.mean(abs(2 * one - 1) <= level) for level in (0.5, 0.95))
        p = stats.kstest(one, "uniform").pvalue
        print(f"| `{name}` | {parameter} | {half:.1%} | {most:.1%} | {p:.2f} |", flush=True)
