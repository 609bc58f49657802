"""A check of a study's reference against an independent scheme, on a few of the paths.

The reference and a built-in scheme each run at a fine step and at twice that. How far each moves
between its two steps bounds its own error. If the two end much further apart than that, they do not
approach each other. The reference then solves another equation, or is exact only in law.

Either way, an error that is not well above the reference's own says little of the scheme.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.analysis.coupling import FINER, WELL_ABOVE, suits
from pdifmp.common import warning
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.run import STOPPED_BY_OVERFLOW, Run
from pdifmp.runtime import supervision
from pdifmp.runtime.conditions import Conditions
from pdifmp.runtime.launch import STOPPED_BY_FAULT, launch

_FINER_THAN_EXACT = 8  # an exact flow is checked at the study's finest step over this
_APART = 4  # times their two errors together, which a tenth of the paths must be apart
_MOST_FOR_TAYLOR = 10  # components, as its formulas grow with their square
_ROUNDING = 2.0**-53  # of each step, at most


def check(
    model: Model,
    reference: Request,
    points: Sequence[Request],
    observe: Callable[[Run], np.ndarray],
    is_weak: bool,
    conditions: Conditions,
) -> tuple[float, list[float]]:
    """Return the floor, and the part of each point's error that the reference's step may cause.

    The floor is that of rounding, unless this warns that the reference is wrong.
    """
    is_exact = reference.scheme == "exact" and not reference.own_scheme
    fine = points[-1].noise_step / _FINER_THAN_EXACT if is_exact else reference.h
    reference = replace(reference, noise_step=min(fine, reference.noise_step), clip_rate=True)
    leader = _launched(model, replace(reference, record_jumps=True), conditions)

    def values(run: Run) -> np.ndarray:
        """Return y and then what is observed, which is infinite on a path that failed."""
        stops = np.where(run.stopped_by == STOPPED_BY_FAULT, STOPPED_BY_OVERFLOW, "")
        return np.concatenate([run.y, observe(replace(run, stopped_by=stops))], axis=2)

    def follower(**changes: Any) -> np.ndarray:
        request = replace(reference, record_jumps=False, **changes)
        return values(_launched(model, request, conditions._replace(leader=leader)))

    truth, observed = values(leader), np.s_[:, :, len(model.state) :]
    change = 0 * truth if is_exact else follower(h=2 * fine) - truth
    rounding = _ROUNDING * reference.span / fine * _size(truth)
    floor = math.hypot(*rounding[observed].flat)
    for name in _independent_schemes(model, reference):
        first, second = (follower(h=h, scheme=name, own_scheme=None) for h in (fine, 2 * fine))
        is_sound = np.isfinite(first + second + change).all(axis=(1, 2))
        if is_sound.mean() < 0.5:
            continue
        gap, *changes = (x[is_sound] for x in (first - truth, second - first, change))
        widest, *errors = (abs(x).max(axis=1, keepdims=True) for x in (gap, *changes))
        allowed = _APART * (sum(map(_size, errors)) + rounding)
        is_apart = (np.quantile(widest, 0.9, axis=0) > allowed).ravel()
        if is_weak:  # a reference with the right law will do
            bias = abs(gap.mean(axis=0)) - _APART * gap.std(axis=0) / math.sqrt(len(gap))
            is_apart &= (bias > _APART * sum(abs(x.mean(axis=0)) for x in changes))[0]
        if is_apart.any():
            _warn(reference, name, fine, _size(gap).max(), is_weak)
            sees_it = is_apart[len(model.state) :].any()
            floor = WELL_ABOVE * math.hypot(*_size(gap)[observed].flat) if sees_it else math.inf
        break

    # A weak study extrapolates its reference, which leaves far less of that error.
    error = 0.0 if is_weak else math.hypot(*_size(change)[observed].flat)
    return floor, [0.0 if _is_far_coarser(point, reference) else error for point in points]


def _launched(model: Model, request: Request, conditions: Conditions) -> Run:
    """Simulate without warnings, which the study gives, and let a path that fails only stop."""
    translation = supervision.audited_translation(model, request)
    return launch(translation, request, conditions._replace(survives_faults=True))[0]


def _independent_schemes(model: Model, reference: Request) -> list[str]:
    """Return the schemes to check with, from the most accurate to the most robust."""
    if not (model.drift or model.diffusion):
        return []
    has_taylor = len(model.state) <= _MOST_FOR_TAYLOR and suits(model, reference, "taylor")
    return ["taylor"] * has_taylor + ["tem", "implicit"]


def _size(values: np.ndarray) -> np.ndarray:
    """Return each column's root mean square over the sound paths, at its greatest over time."""
    squares = np.ma.masked_invalid(values**2).mean(axis=0, keepdims=True)
    return np.sqrt(squares.filled(0).max(axis=1, keepdims=True))


def _is_far_coarser(point: Request, reference: Request) -> bool:
    """Return whether a point is so much coarser, by no better a scheme, that it needs no sample."""
    ours, theirs = (one.own_scheme or one.scheme for one in (point, reference))
    return ours in ("tem", theirs) and round(point.h / reference.h) >= FINER


def _warn(reference: Request, name: str, fine: float, distance: float, is_weak: bool) -> None:
    in_law = "" if is_weak else ", or it is exact only in law, which serves a weak error alone"
    warning.warn(
        f"the reference, by {reference.scheme}, does not approach the solution of the model's "
        f"drift and diffusion. It stays about {distance:.2g} from {name} at h = {fine:g} on the "
        f"same noise, which neither's step explains. It solves another equation, as when Itô's "
        f"correction is missing{in_law}. Errors that are not well above that are not fitted"
    )
