"""Warn when a scheme lets errors grow, or linger, where the equation itself damps them.

Near a state, an error along an eigenvector of the drift's Jacobian follows the test equation
dδ = λ δ dt + Σ β_j δ dW_j, so its mean square grows at the rate 2 Re λ + Σ |β_j|². That is compared
with what the traced step does to the same error, whatever the scheme.

Finding the eigenvectors is slow, so many states are ranked by a rough size of the Jacobians, and
only the stiffest are examined. A path may pass through such a state unharmed, as near a singularity
of the drift. So a state counts only if a few more steps are unstable too.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdifmp.common import warning
from pdifmp.compiler.graph import ONE, Node
from pdifmp.engine import schemes
from pdifmp.engine.process import H, T
from pdifmp.request import Request
from pdifmp.runtime.diagnostics.probes.modes import SHIFT, Inputs, Modes, generic_direction
from pdifmp.runtime.diagnostics.visited import Visited, chosen, joined
from pdifmp.runtime.translation import States, Translation

_GROWTH = 2  # of the squared errors over the whole run; less is worth no warning
_HARMLESS = 0.1  # the share by which a rate of decay may be off
_RANKED, _RANKED_IF_COSTLY, _EXAMINED = 256, 16, 3  # states
_COSTLY = 1000  # operations in the drift
_EXPLODES = 10  # a step explodes if it enlarges the state by this factor
_MOST_STEPS = 32  # for which an instability is followed


class _Finding(NamedTuple):
    """An unstable mode, with the factors by which a step of h multiplies its mean square."""

    eigenvalue: complex
    by_scheme: float
    by_equation: float


def check_starts(translation: Translation, request: Request) -> None:
    """Warn if h is unstable at the start of a path, with that path's own parameters."""
    if not translation.drift:
        return
    starts = translation.at_start(request)
    suspects = []
    if len(request.starts) > 1:
        ends = [*request.starts.argmin(axis=0), *request.starts.argmax(axis=0)]
        spread = np.linspace(0, len(request.starts) - 1, _affordable(translation)).astype(int)
        suspects = _stiffest(translation, chosen(starts, np.union1d(ends[:_RANKED], spread)))
    _examine(translation, [{x: column[0] for x, column in starts.items()}, *suspects])


def probe(translation: Translation, visited: Visited) -> None:
    """Warn if h is unstable at states that the run visited."""
    if not translation.drift:
        return
    request, count = translation.request, _affordable(translation)
    states = joined(visited.anywhere(count), visited.on_extreme_paths(count // 4))
    states = joined(states, visited.before_whole_steps(count // 4))  # a regime may be rare
    # No step starts from t_end, where the drift may well be singular.
    states[T] = np.minimum(states[T], max(request.t_start, request.t_end - request.h))
    _examine(translation, _stiffest(translation, _before_exploding(translation, states)))


def _before_exploding(translation: Translation, states: States) -> States:
    """Move each state towards 0 for as long as a step from there still explodes.

    A path that has exploded is too far out for differences, and tells nothing of a safe step.
    """
    still = _without_noise(translation)
    kept = y = np.array([states[x] for x in translation.y])
    explodes = np.ones(y.shape[1], bool)
    while explodes.any():
        moved = states | dict(zip(translation.y, y, strict=True))
        new = translation.values(translation.process.step, moved | still)
        size = abs(y).max(axis=0)
        explodes &= ~(abs(new).max(axis=0) <= _EXPLODES * size) & (size > 2) & (size < math.inf)
        kept, y = np.where(explodes, y, kept), y / np.maximum(size, 1) ** 0.2
    return states | dict(zip(translation.y, kept, strict=True))


def _without_noise(translation: Translation) -> Inputs:
    h = min(translation.request.h, translation.request.span)
    return dict.fromkeys((*translation.dw, *translation.dz), 0.0) | {H: h}


def _affordable(translation: Translation) -> int:
    is_costly = translation.drift and len(translation.drift.operations) > _COSTLY
    return _RANKED_IF_COSTLY if is_costly or translation.tracer.calls else _RANKED


def _stiffest(translation: Translation, states: States) -> list[Inputs]:
    """Return the few states with the largest |λ| + β², each by two steps of the power method."""
    y = np.array([states[x] for x in translation.y])

    def square_of_jacobian(formulas: Sequence[Node]) -> np.ndarray:
        here, shift = translation.values(formulas, states), SHIFT * (1 + abs(y))
        image = generic_direction(len(y))[:, None]
        for _ in range(2):
            size = np.linalg.norm(image, axis=0)
            moved = dict(zip(translation.y, y + shift * image / size, strict=True))
            image = (translation.values(formulas, states | moved) - here) * size / shift
        return np.nan_to_num(np.linalg.norm(image, axis=0))

    noise = schemes.applied(translation.process.sigma, [ONE] * len(translation.dw))
    with np.errstate(all="ignore"):
        sizes = np.sqrt(square_of_jacobian(translation.equation.drift)) + square_of_jacobian(noise)
    largest = [k for k in np.argsort(-sizes)[:_EXAMINED] if sizes[k] > 0]
    return [{x: column[k] for x, column in states.items()} for k in largest]


def _examine(translation: Translation, suspects: list[Inputs]) -> None:
    """Warn of the state that needs the shortest step, if h is unstable at any."""
    request, found = translation.request, []
    h = min(request.h, request.span)
    for state in suspects:
        # The drift may not be defined around a state. The run says so if that matters.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            modes = Modes(translation, state, SHIFT)
            if not (finding := _unstable(modes, h, request.span)):
                continue
            # A kink or a step in the drift has no eigenvalue, and seems to have one for each scale.
            coarser = _unstable(Modes(translation, state, 10 * SHIFT), h, request.span)
            is_smooth = coarser and abs(coarser.eigenvalue / finding.eigenvalue - 1) < 0.2
            if is_smooth and _lasts(translation, state, finding):
                found.append((_safe_step(modes, h, request.span), finding, state))
    if not found:
        return
    safe, (mode, by_scheme, by_equation), state = min(found, key=lambda one: one[0])
    fault = "is unstable" if by_scheme > by_equation else "damps too much"
    warning.warn(
        f"h = {request.h:g} {fault} at {_describe(translation, state)}: where the drift's "
        f"Jacobian has the eigenvalue {mode.real if not mode.imag else mode:.3g}, a step of "
        f"{request.scheme} multiplies the mean square of an error by {by_scheme:.6g}, and the "
        f"equation by {by_equation:.6g}. Take h below {safe:.2g}, and lower it further until the "
        "result stays the same",
        about=("unstable", request.h, request.scheme),
    )


def _describe(translation: Translation, state: Inputs) -> str:
    request = translation.request
    parts = ["the start" if state[T] == request.t_start else f"t = {state[T]:.6g}"]
    if len(request.per_path) == len(translation.per_path):  # none of them is an array
        pairs = zip(request.per_path, translation.per_path, strict=True)
        parts += [f"{name} = {state[x]:.6g}" for name, x in pairs]
    return ", ".join(parts)


def _unstable(modes: Modes, h: float, span: float) -> _Finding | None:
    """Return the worst mode whose squared errors, summed over the run, the scheme gets wrong.

    Noise renews an error at every step, so it matters even if that error only decays too slowly.
    Where the equation itself makes errors grow, paths do not stay, and nothing is concluded.
    """

    def summed(factor: np.ndarray) -> np.ndarray:
        logarithm = np.log(factor + 1e-99) - 1e-99  # which is never quite 0
        return np.expm1(logarithm * (span / h + 1)) / np.expm1(logarithm)

    # A scheme gets a rate wrong by about h (|λ| + β²)². Mostly that is too little to try the step.
    slip = h * (abs(modes.eigenvalues) + modes.rates[1] - modes.rates[0]) ** 2
    if (slip < _HARMLESS * np.maximum(-modes.rates, 1 / span)).all():
        return None
    (by_scheme, most), by_equation = modes.growth_in_step(h), np.exp(modes.rates * h)
    is_off = summed(by_scheme) > _GROWTH * summed(by_equation)
    # An implicit step errs the other way, and damps an oscillation that the equation keeps up.
    is_off[0] |= (_GROWTH * summed(most) < summed(by_equation[0])) & (modes.eigenvalues.imag != 0)
    matters = (modes.rates * span < 1) & (by_scheme > (0 if modes.is_noisy else 1))
    if by_equation.max() > math.e:  # a mode that grows so much in one step spills into the others
        matters &= by_scheme > by_equation.max()
    if not (is_off & matters).any():
        return None
    worst = np.unravel_index(np.where(is_off & matters, by_scheme, 0).argmax(), by_scheme.shape)
    eigenvalue = complex(modes.eigenvalues[worst[1]].real, abs(modes.eigenvalues[worst[1]].imag))
    return _Finding(eigenvalue, by_scheme[worst], by_equation[worst])


def _safe_step(modes: Modes, h: float, span: float) -> float:
    """Return the longest stable step below h, by bisection of its logarithm."""
    low, high = h * 2.0**-64, h
    for _ in range(16):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if _unstable(modes, middle, span) else (middle, high)
    return low


def _lasts(translation: Translation, state: Inputs, finding: _Finding) -> bool:
    """Return whether steps without noise are still unstable once errors should have doubled."""
    request, state = translation.request, dict(state)
    h, excess = min(request.h, request.span), finding.by_scheme / max(finding.by_equation, 1)
    steps = math.ceil(math.log(4) / max(math.log(excess), math.log(4) / _MOST_STEPS))
    still = _without_noise(translation)
    # An orbit that overshoots may be unstable on one side only, so two steps are looked at.
    for step in range(1, steps + 2):
        new = translation.values(translation.process.step, state | still | {T: np.r_[state[T]]})
        state |= dict(zip(translation.y, new[:, 0], strict=True))
        state[T] = min(state[T] + h, request.t_end - h)
        if step >= steps and _unstable(Modes(translation, state, SHIFT), h, request.span):
            return True
    return False
