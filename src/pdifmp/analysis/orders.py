"""Turn sums over batches of paths into the rows of a table of errors and fitted orders."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdifmp.analysis import estimates
from pdifmp.analysis.coupling import Sums
from pdifmp.analysis.estimates import Interval, totals

CLEAR = 4  # a weak error is fitted if it lies this many standard errors from 0
FEWEST_DIFFERING = 10  # the log of a smaller count is too noisy to fit

Rows = list[dict[str, Any]]


def series(
    measure: str,
    steps: np.ndarray,
    statistic: np.ndarray,
    points: Sequence[Interval],
    usable: np.ndarray,
) -> Rows:
    """Return a row for each step of one measure, with the slope through the `usable` steps."""
    fitted = usable & (np.isfinite(statistic) & (statistic != 0)).all(axis=0)
    slope = estimates.order(steps[fitted], abs(statistic[:, fitted]))
    fit = dict(zip(("slope", "slope_low", "slope_high"), slope, strict=True))
    return [
        {"measure": measure, "h": float(h), **point._asdict(), "fitted": bool(used), **fit}
        for h, point, used in zip(steps, points, fitted, strict=True)
    ]


def root_mean_square(
    measure: str, steps: np.ndarray, squares: np.ndarray, paths: np.ndarray, usable: np.ndarray
) -> Rows:
    """Return the rows of a root-mean-square error, from `totals` with a column for each step."""
    with np.errstate(invalid="ignore"):  # NaN where no path counts
        errors = np.sqrt(squares / paths)
    return series(measure, steps, errors, [estimates.positive(one) for one in errors.T], usable)


def strong_rows(steps: np.ndarray, sums: Sums, decisions: str, fit_up_to: float) -> Rows:
    """Return the rows of a strong study. Steps above `fit_up_to` are left out of the slopes."""
    total = {name: totals(values) for name, values in sums.items()}
    paths, squares, usable = total["paths"], total["square_error"], steps <= fit_up_to
    rows = root_mean_square("rmse", steps, squares.max(axis=2), paths, usable)
    rows += root_mean_square("rmse_end", steps, squares[:, :, -1], paths, usable)
    if decisions == "own":
        agreeing, squares = total["agreeing_paths"], total["agreeing_square_error"]
        rows += root_mean_square("rmse_agreeing", steps, squares.max(axis=2), agreeing, usable)
        differing = paths - agreeing
        shares = [estimates.share(int(count), int(paths[0, 0])) for count in differing[0]]
        enough = differing[0] >= FEWEST_DIFFERING
        rows += series("share_differing", steps, differing / paths, shares, usable & enough)
    return rows


def weak_rows(steps: np.ndarray, sums: Sums, fit_up_to: float) -> Rows:
    """Return the rows of the bias, and of the bias after Richardson extrapolation.

    An extrapolation combines two neighbouring steps, and is listed at the finer one.
    """
    bias = totals(sums["error"]) / totals(sums["paths"])
    ratio = steps[:-1] / steps[1:]
    extrapolated = (ratio * bias[:, 1:] - bias[:, :-1]) / (ratio - 1)
    rows = []
    for measure, at, errors in (("bias", steps, bias), ("richardson", steps[1:], extrapolated)):
        noise = np.array([estimates.standard_error(one) for one in errors.T])
        clear = abs(errors[0]) > CLEAR * noise
        points = [estimates.jackknife(one) for one in errors.T]
        found = series(measure, at, errors, points, clear & (at <= fit_up_to))
        rows += [row | {"clear": bool(flag)} for row, flag in zip(found, clear, strict=True)]
    return rows
