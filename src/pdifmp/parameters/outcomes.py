"""What a user's function makes of a run: a number for each path, or a row of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdifmp.request import Request
from pdifmp.run import Run


def per_path(name: str, function: Callable[[Run], Any], run: Run, columns: int) -> np.ndarray:
    """Apply the user's function of this name, and check that it gives (paths, columns) numbers."""
    result, paths = function(run), len(run.y)
    wanted = f"({paths:,},)" if columns == 1 else f"({paths:,}, {columns})"
    try:
        values = np.asarray(result, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name}(run) must return numbers in the shape {wanted}, found {result!r:.80}"
        ) from None
    if values.shape != (paths, columns) and (columns > 1 or values.shape != (paths,)):
        hint = "; np.column_stack joins columns" if values.shape == (columns, paths) else ""
        raise ValueError(
            f"{name}(run) must return {'a number' if columns == 1 else 'a row like the observed'} "
            f"for each path, in the shape {wanted}, found {values.shape}{hint}"
        )
    return values.reshape(paths, columns)


def finite_outcomes(outcome: Callable[[Run], Any], run: Run, names: list[str]) -> np.ndarray:
    """Return each path's outcome, or raise with the named parameters if one is not finite."""
    values = per_path("outcome", outcome, run, 1)[:, 0]
    if not np.isfinite(values).all():
        k = int(np.isfinite(values).argmin())
        at = values_on(run.request, k, names)
        raise ValueError(
            f"the outcome is {values[k]} on path {run.path[k]}, at {at}; "
            "let it give a finite number on every path, also on one that is never stopped"
        )
    return values


def values_on(request: Request, path: int, names: list[str]) -> str:
    """Return the values that the named parameters have on one path, as text."""
    params = request.params | {name: x[path] for name, x in request.per_path.items()}
    return ", ".join(f"{name} = {params[name]:.6g}" for name in names)
