"""Warn when Euler's step makes errors grow at the start, where the equation itself does not."""

import math
from collections.abc import Callable

import numpy as np

from pdifmp.common import warning
from pdifmp.request import Request
from pdifmp.runtime.translation import Translation

_MOST_MODES = 24
_GROWTH = 2  # over the whole run; less is no instability worth a warning


def warn_if_unstable(translation: Translation, request: Request) -> None:
    if translation.flows or not (drift := translation.drift):
        return
    start, d = request.starts[0], len(request.state)
    inputs = {x: values[0] for x, values in translation.at_start(request, 1).items()}

    def slope(y: np.ndarray) -> np.ndarray:
        return np.array(drift.function(inputs | dict(zip(translation.y, y, strict=True))), float)

    h = min(request.h, request.span)
    try:
        with np.errstate(all="ignore"):
            safe, mode = _safe_step(slope, start[:d], 1e-7, request.span, h)
            # A kink or a step in the drift has no eigenvalue, and seems to have one for each scale.
            if (
                safe == math.inf
                or not 0.8 < _safe_step(slope, start[:d], 1e-6, request.span, h)[0] / safe < 1.25
            ):
                return
    except Exception:  # the drift is not defined around the start; the run says so if it matters
        return
    warning.warn(
        f"h = {request.h:g} is unstable at the start: the drift's Jacobian has the eigenvalue "
        f"{mode.real if not mode.imag else mode:.3g}, so each step multiplies errors by "
        f"{abs(1 + h * mode):.3g}. Take h below {safe:.2g}, and well below it for accuracy"
    )


def _safe_step(
    slope: Callable[[np.ndarray], np.ndarray], y: np.ndarray, scale: float, span: float, h: float
) -> tuple[float, complex]:
    """The longest stable step and the eigenvalue that sets it, if h is longer. Else infinity."""
    found: tuple[float, complex] = math.inf, 0j
    for mode in _eigenvalues(slope, y, scale * (1 + abs(y).max())).astype(complex).tolist():
        factor = abs(1 + h * mode)
        if (
            mode.real <= 1e-5 * abs(mode)
            and factor > 1
            and math.log(factor) * span / h > math.log(_GROWTH)
        ):
            safe = 2 * max(-mode.real, math.log(_GROWTH) / span) / abs(mode) ** 2
            found = (safe, mode) if safe < found[0] else found
    return found


def _eigenvalues(
    slope: Callable[[np.ndarray], np.ndarray], y: np.ndarray, shift: float
) -> np.ndarray:
    """The Jacobian's outermost, by Arnoldi's method and differences. For a small model, all."""
    here, basis, images = slope(y), [], []
    direction = np.cos(np.arange(1, len(y) + 1) ** 2)  # with a part along every mode
    for _ in range(min(len(y), _MOST_MODES)):
        basis.append(direction / np.linalg.norm(direction))
        images.append((slope(y + shift * basis[-1]) - here) / shift)
        direction = images[-1]
        for _ in range(2):  # once more, for what rounding left
            direction = direction - (basis @ direction) @ np.array(basis)
        if not np.linalg.norm(direction) > 1e-5 * np.linalg.norm(images[-1]):
            break
    return np.linalg.eigvals(np.array(basis) @ np.array(images).T)
