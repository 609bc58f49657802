"""python -m benchmarks.sensitivities: are the intervals of `sensitivity` and `sobol` honest?

Each problem has a closed form, and is solved with many seeds. Of the 95% intervals, 95% should hold
the truth. A problem without noise gives the same interval with every seed.
"""

import warnings
from collections.abc import Callable

import numpy as np

from tests.sensitivities.cases import DERIVATIVES, INDICES, Case

SEEDS = 40


def row(name: str, case: Case, describe_margin: Callable[[float, Case], str]) -> str:
    """Return a problem's line of the table. Indices that are 0 with no margin are left out."""
    results, warned = [], 0
    for seed in range(SEEDS):
        with warnings.catch_warnings(record=True, action="always") as caught:
            results.append(case.intervals(seed))
        warned += bool(caught)
    _, low, high = np.moveaxis(results, 1, 0)
    exact = np.broadcast_to(case.exact, low.shape)
    counts = ~np.isnan(exact) & ((exact != 0) | (low != high))
    covered = ((low <= exact) & (exact <= high))[counts].mean()
    margin = float(np.median((high - low)[counts]) / 2)
    return f"| {name} | {covered:.0%} | {describe_margin(margin, case)} | {warned} |"


def relative(margin: float, case: Case) -> str:
    return f"{100 * margin / abs(case.exact):.2g}%" if case.exact else f"{margin:.2g}"


def main() -> None:
    print(f"| Problem | Intervals that hold the truth | Median half-width | Warnings in {SEEDS} |")
    print("|---" * 4 + "|")
    for name, case in DERIVATIVES.items():
        print(row(f"`sensitivity`, {name}", case, relative), flush=True)
    for name, case in INDICES.items():
        print(row(f"`sobol`, {name}", case, lambda margin, _: f"{margin:.2g}"), flush=True)


if __name__ == "__main__":
    main()
