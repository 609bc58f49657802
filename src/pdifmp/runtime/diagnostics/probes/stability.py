"""Warn when Euler's step makes errors grow where the equation itself does not.

An eigenvalue λ of the drift's Jacobian with Re λ ≤ 0 and |1 + h λ| > 1 shows such a state. Finding
the eigenvalues is slow, so many states are ranked by a rough size of the Jacobian, and only the
stiffest are examined. A path may pass through such a state unharmed, as near a singularity of the
drift. So a state other than the first start counts only if a few more steps are still unstable.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from pdifmp.common import warning
from pdifmp.compiler.graph import Node
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine import schemes
from pdifmp.engine.process import T
from pdifmp.request import Request
from pdifmp.runtime.diagnostics.visited import Visited, chosen, joined
from pdifmp.runtime.translation import States, Translation

_MOST_MODES = 24
_GROWTH = 2  # over the whole run; less is no instability worth a warning
_RANKED, _RANKED_IF_COSTLY, _EXAMINED = 256, 16, 3  # states
_COSTLY = 1000  # operations in the drift
_MOST_STEPS = 32  # for which an instability is followed
_SHIFT = 1e-7  # of the differences, as a share of each component's own size

Inputs = dict[Node, float]


def check_starts(translation: Translation, request: Request) -> None:
    """Warn if h is unstable at the start of a path, with that path's own parameters."""
    if not (drift := _explicit_drift(translation)):
        return
    starts = translation.at_start(request)
    suspects = []
    if len(request.starts) > 1:
        ends = [*request.starts.argmin(axis=0), *request.starts.argmax(axis=0)]
        spread = np.linspace(0, len(request.starts) - 1, _affordable(drift)).astype(int)
        some = np.union1d(ends[:_RANKED], spread)
        suspects = _stiffest(translation, drift, chosen(starts, some))
    _examine(translation, drift, suspects, first={x: column[0] for x, column in starts.items()})


def probe(translation: Translation, visited: Visited) -> None:
    """Warn if h is unstable at states that the run visited."""
    if not (drift := _explicit_drift(translation)):
        return
    request, count = translation.request, _affordable(drift)
    states = joined(visited.anywhere(count), visited.on_extreme_paths(count // 4))
    # No step starts from t_end, where the drift may well be singular.
    states[T] = np.minimum(states[T], max(request.t_start, request.t_end - request.h))
    _examine(translation, drift, _stiffest(translation, drift, states))


def _explicit_drift(translation: Translation) -> Traced | None:
    """Return the drift, if there is one and the scheme treats it as Euler's does."""
    is_explicit = schemes.named(translation.request.scheme).has_eulers_stability
    return translation.drift if is_explicit else None


def _affordable(drift: Traced) -> int:
    return _RANKED_IF_COSTLY if drift.calls or len(drift.operations) > _COSTLY else _RANKED


def _stiffest(translation: Translation, drift: Traced, states: States) -> list[Inputs]:
    """Return the few states with the largest Jacobian, judged by two steps of the power method."""
    y = np.array([states[x] for x in translation.y])
    here, shift = translation.values(drift.outputs, states), _SHIFT * (1 + abs(y))
    image = _generic_direction(len(y))[:, None]
    with np.errstate(all="ignore"):
        for _ in range(2):
            size = np.linalg.norm(image, axis=0)
            moved = dict(zip(translation.y, y + shift * image / size, strict=True))
            image = (translation.values(drift.outputs, states | moved) - here) * size / shift
        sizes = np.linalg.norm(image, axis=0)
    largest = [k for k in np.argsort(-sizes)[:_EXAMINED] if sizes[k] > 0]
    return [{x: column[k] for x, column in states.items()} for k in largest]


def _examine(
    translation: Translation, drift: Traced, suspects: list[Inputs], first: Inputs | None = None
) -> None:
    """Warn of the state that needs the shortest step, if h is unstable at any."""
    request, found = translation.request, []
    h = min(request.h, request.span)
    for state in [first, *suspects] if first else suspects:
        # The drift may not be defined around a state. The run says so if that matters.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            safe, mode = _safe_step(translation, drift, state, _SHIFT)
            if safe == math.inf:
                continue
            # A kink or a step in the drift has no eigenvalue, and seems to have one for each scale.
            is_smooth = 0.8 < _safe_step(translation, drift, state, 10 * _SHIFT)[0] / safe < 1.25
            if is_smooth and (state is first or _lasts(translation, drift, state, mode)):
                found.append((safe, mode, state))
    if not found:
        return
    safe, mode, state = min(found, key=lambda finding: finding[0])
    warning.warn(
        f"h = {request.h:g} is unstable at {_describe(translation, state)}: the drift's Jacobian "
        f"has the eigenvalue {mode.real if not mode.imag else mode:.3g}, so each step multiplies "
        f"errors by {abs(1 + h * mode):.6g}. Take h below {safe:.2g}, and lower it further until "
        "the result stays the same",
        about=("unstable", request.h),
    )


def _describe(translation: Translation, state: Inputs) -> str:
    request = translation.request
    parts = ["the start" if state[T] == request.t_start else f"t = {state[T]:.6g}"]
    if len(request.per_path) == len(translation.per_path):  # none of them is an array
        pairs = zip(request.per_path, translation.per_path, strict=True)
        parts += [f"{name} = {state[x]:.6g}" for name, x in pairs]
    return ", ".join(parts)


def _lasts(translation: Translation, drift: Traced, state: Inputs, mode: complex) -> bool:
    """Return whether steps without noise are still unstable once errors should have doubled."""
    request, state = translation.request, dict(state)
    h = min(request.h, request.span)
    steps = min(math.ceil(math.log(_GROWTH) / math.log(abs(1 + h * mode))), _MOST_STEPS)
    # An orbit that overshoots may be unstable on one side only, so two steps are looked at.
    for step in range(1, steps + 2):
        for x, slope in zip(translation.y, drift.function(state), strict=True):
            state[x] += h * slope
        state[T] = min(state[T] + h, request.t_end - h)
        if step >= steps and _safe_step(translation, drift, state, _SHIFT)[0] < math.inf:
            return True
    return False


def _safe_step(
    translation: Translation, drift: Traced, state: Inputs, scale: float
) -> tuple[float, complex]:
    """Return the longest stable step and the eigenvalue that sets it; infinity if h is stable."""

    def slope(y: np.ndarray) -> np.ndarray:
        return np.array(drift.function(state | dict(zip(translation.y, y, strict=True))), float)

    span, y = translation.request.span, np.array([state[x] for x in translation.y])
    h = min(translation.request.h, span)
    found: tuple[float, complex] = math.inf, 0j
    for mode in _eigenvalues(slope, y, scale * (1 + abs(y))).astype(complex).tolist():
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
    slope: Callable[[np.ndarray], np.ndarray], y: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """Return the Jacobian's eigenvalues, or for a large model the outermost, by Arnoldi's method.

    Each component is differenced in units of its own shift. That changes no eigenvalue, and keeps
    a huge component from pushing a small one far from its value.
    """
    here, basis, images = slope(y), [], []
    if len(y) <= _MOST_MODES:
        return np.linalg.eigvals([(slope(y + step) - here) / shift for step in np.diag(shift)])
    direction = _generic_direction(len(y))
    for _ in range(_MOST_MODES):
        basis.append(direction / np.linalg.norm(direction))
        images.append((slope(y + shift * basis[-1]) - here) / shift)
        direction = images[-1]
        for _ in range(2):  # once more, for what rounding left
            direction = direction - (basis @ direction) @ np.array(basis)
        if not np.linalg.norm(direction) > 1e-5 * np.linalg.norm(images[-1]):
            break
    return np.linalg.eigvals(np.array(basis) @ np.array(images).T)


def _generic_direction(dimension: int) -> np.ndarray:
    """Return a vector that is unlikely to be orthogonal to any eigenvector."""
    return np.cos(np.arange(1, dimension + 1) ** 2)
