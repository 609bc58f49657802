"""Turn sums over batches of paths into the rows of a table of errors and fitted orders."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdifmp.analysis import estimates
from pdifmp.analysis.coupling import WELL_ABOVE, Sums
from pdifmp.analysis.estimates import Interval, totals
from pdifmp.common import warning

CLEAR = 4  # a weak error is fitted if it lies this many standard errors from 0
FEWEST_DIFFERING = 10  # the log of a smaller count is too noisy to fit
_ROUNDING = 1e-12  # of a mean, after thousands of steps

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


def strong_rows(steps: np.ndarray, sums: Sums, decisions: str, fit_up_to: float) -> Rows:
    """Return the rows of a strong study. Steps above `fit_up_to` are left out of the slopes."""
    total = {name: totals(values) for name, values in sums.items()}
    paths, squares, usable = total["paths"], total["square_error"], steps <= fit_up_to
    own_error = total["reference_error"][0]

    def root_mean_square(measure: str, squares: np.ndarray, paths: np.ndarray) -> Rows:
        with np.errstate(invalid="ignore"):  # NaN where no path counts
            errors = np.sqrt(squares / paths)
        is_fitted = usable & (errors[0] > total["floor"][0])
        is_too_near = is_fitted & (errors[0] < WELL_ABOVE * own_error)
        if is_too_near.any():
            warning.warn(
                f"the reference is too coarse for the steps from h = {steps[is_too_near][0]:g} on, "
                f"which are not fitted: its own error is about {own_error.max():.2g}. "
                "Take a finer `reference`, or a better `reference_scheme`",
                about="a coarse reference",
            )
        points = [estimates.positive(one) for one in errors.T]
        return series(measure, steps, errors, points, is_fitted & ~is_too_near)

    rows = root_mean_square("rmse", squares.max(axis=2), paths)
    rows += root_mean_square("rmse_end", squares[:, :, -1], paths)
    if decisions == "own":
        agreeing, squares = total["agreeing_paths"], total["agreeing_square_error"]
        rows += root_mean_square("rmse_agreeing", squares.max(axis=2), agreeing)
        differing = paths - agreeing
        is_enough = (differing[0] >= FEWEST_DIFFERING) & np.isfinite(squares[0, :, -1])
        rows += _shares("share_differing", steps, differing, paths, usable & is_enough)
    return _completed(rows, steps, total)


@np.errstate(all="ignore")  # a bias is infinite if a path diverged
def weak_rows(steps: np.ndarray, sums: Sums, fit_up_to: float) -> Rows:
    """Return the rows of the bias, and of the bias after Richardson extrapolation.

    An extrapolation combines two neighbouring steps, and is listed at the finer one.
    """
    total = {name: totals(values) for name, values in sums.items()}
    bias, ratio = total["error"] / total["paths"], steps[:-1] / steps[1:]
    extrapolated = (ratio * bias[:, 1:] - bias[:, :-1]) / (ratio - 1)
    extrapolated[np.isinf(bias[:, 1:] + bias[:, :-1])] = np.inf
    # A known expectation has no floor, but each step's rounding leaves a trace.
    rounding = _ROUNDING * abs(total["reference"][0, 0] / total["paths"][0, 0])
    floor = max(total["floor"][0].max(), rounding)
    rows = []
    for measure, at, errors in (("bias", steps, bias), ("richardson", steps[1:], extrapolated)):
        noise = np.array([estimates.standard_error(one) for one in errors.T])
        clear = abs(errors[0]) > np.maximum(CLEAR * noise, floor)
        points = [estimates.jackknife(one) for one in errors.T]
        found = series(measure, at, errors, points, clear & (at <= fit_up_to))
        rows += [row | {"clear": bool(flag)} for row, flag in zip(found, clear, strict=True)]
    return [row | {"clear": row.get("clear", False)} for row in _completed(rows, steps, total)]


def _shares(
    measure: str, steps: np.ndarray, counts: np.ndarray, paths: np.ndarray, usable: np.ndarray
) -> Rows:
    shares = [estimates.share(int(count), int(paths[0, 0])) for count in counts[0]]
    return series(measure, steps, counts / paths, shares, usable)


def _completed(rows: Rows, steps: np.ndarray, total: Sums) -> Rows:
    """Add the share of paths that diverged, if they may, and give each row the cost of a path."""
    if "diverged" in total:
        rows += _shares("share_diverged", steps, total["diverged"], total["paths"], steps < 0)
    costs = dict(zip(steps, total["cost"][0] / total["paths"][0], strict=True))
    for row in rows:
        is_pair = row["measure"] == "richardson"  # which takes a run at the coarser step too
        row["cost"] = costs[row["h"]] + (costs[steps[steps > row["h"]][-1]] if is_pair else 0)
    return rows
