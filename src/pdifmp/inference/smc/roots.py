"""The inputs of a leg that meet an exact measurement, from Newton's method.

The inputs z are standard normal, and have the shape (inputs, particles). See guide.py.
"""

from functools import partial

import numpy as np

from pdifmp.engine.process import T
from pdifmp.inference.data import exact
from pdifmp.inference.smc import triangles
from pdifmp.inference.smc.leg import Leg, slopes_along
from pdifmp.runtime.legs import Legs

_NEWTON_STEPS, _MOST_RESTARTS = 12, 64  # after which a root counts as lost, and as found again
_CLOSE, _SAME = 1e-6, 1e-2  # distances in z: from a root that is found, and between two finds of it
_ROUNDING = 32 * np.finfo(float).eps  # the relative error that a leg's steps add up to
_LEAST_NUDGE, _MOST_NUDGE = 1e-5, 1.0  # of z, for a derivative
# Events can flatten the map, and a full step of z would then fly far off. So a step keeps within a
# radius, which grows by a factor after a success and shrinks by it after a failure.
_FIRST_RADIUS, _RADIUS_FACTOR = 5.0, 3.0
_SAMPLED, _FEW_FAILURES = 8, 0.05  # one particle in so many is restarted, if so few restarts fail


def onto(leg: Leg, targets: dict[int, float]) -> tuple[np.ndarray, np.ndarray]:
    """Move some components onto exact measurements. Returns z, and their log densities there.

    A value that paths reach exactly, as by stopping or by a jump, has a probability and not a
    density. Particles are not guided to it, so the share which gets there estimates that.
    """
    legs, search = leg.legs, _Search(leg, targets)
    z, logs = search.start.copy(), np.zeros(leg.shape[1])
    guided = np.flatnonzero(~(legs.has_stopped | _lies_on_a_stop(legs, targets)))
    if len(guided := guided[:0] if search.meets_an_atom() else guided):
        roots, logs[guided] = search.weighted_roots(guided)
        z[:, guided] = np.where(np.isnan(roots), z[:, guided], roots)
    leg.attempt(z)
    for component, value in targets.items():  # without the last rounding error
        legs.y[guided[logs[guided] > -np.inf], component] = value
    return z, logs


def _lies_on_a_stop(legs: Legs, targets: dict[int, float]) -> np.ndarray:
    """Return for each particle whether the measurement lies on a boundary that stops paths."""
    process = legs.translation.process
    gaps = [boundary.gap for boundary in process.boundaries if boundary.then == "stop"]
    if not gaps:
        return np.zeros(len(legs.y), bool)
    states = legs.states(slice(None)) | {T: np.full(len(legs.y), legs.goal)}
    states |= {process.y[k]: np.full(len(legs.y), value) for k, value in targets.items()}
    rounding = max(map(exact.rounding, targets.values()))
    return abs(legs.translation.values(gaps, states)).min(axis=0) <= rounding


class _Search:
    """The search for the z at which the particles meet the targets.

    It moves z only along as many directions as there are targets. In the other directions z keeps
    its `start`, which is a standard normal draw.
    """

    def __init__(self, leg: Leg, targets: dict[int, float]) -> None:
        self._leg, self._components = leg, list(targets)
        self._values = np.array([*targets.values()])[:, None]
        self._rounding = _ROUNDING * abs(self._values)
        self.start, places = leg.rng.standard_normal(leg.shape), np.arange(leg.shape[1])
        self._first_misses = self._misses(self.start, places)

        # The nudge must stand out from the rounding, which far from 0 is coarse beside the noise.
        # Its sign alternates between pairs, so that the errors from curvature cancel.
        sizes = np.nan_to_num(abs(self._first_misses)).reshape(len(targets), -1, leg.each)
        coarseness = np.fmax.reduce(self._rounding / sizes.mean(axis=2), initial=0)
        nudges = np.cbrt(coarseness).repeat(leg.each)
        self._nudges = nudges.clip(_LEAST_NUDGE, _MOST_NUDGE) * (1 - (places & 2))

    def meets_an_atom(self) -> bool:
        """Return whether some particles meet the targets without help, and still do if nudged."""
        hits = np.flatnonzero((abs(self._first_misses) <= self._rounding).all(axis=0))
        if not (self._leg.may_fold and len(hits)):
            return False
        nudged = self._misses(self.start[:, hits] + _MOST_NUDGE, hits)
        return bool((abs(nudged) <= self._rounding).all(axis=0).any())

    def weighted_roots(self, some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a root for each of some particles, and its log density; −inf if there is none.

        If events fold the map from z to the state, it can have several roots, and places from
        which Newton's method finds none. A root's weight is then divided by the probability of
        finding it. The number of restarts until it is found again estimates that reciprocal without
        bias. The last few particles make many restarts at once.
        """
        directions, rng, misses = self._directions(some), self._leg.rng, self._first_misses[:, some]
        z, log_slopes = self._root(self.start[:, some], misses, directions, some)
        along = (directions * z).sum(axis=1)
        logs = -((along**2 + np.log(2 * np.pi)) / 2).sum(axis=0) - log_slopes
        is_found = np.isfinite(logs)
        logs[~is_found] = -np.inf
        if is_found.all() and not self._leg.may_fold:
            return z, logs

        def tries(pending: np.ndarray) -> np.ndarray:
            counts, left = np.zeros(len(some)), _MOST_RESTARTS
            while len(pending) and left > 0:
                spare = 0 if self._leg.legs.is_eventless else len(some) // _SAMPLED // len(pending)
                again = pending.repeat(copies := max(min(spare, left), 1))
                own, paths = directions[..., again], some[again]
                change = rng.standard_normal((len(along), len(again))) - along[:, again]
                start = z[:, again] + (own * change[:, None]).sum(axis=0)
                other, _ = self._root(start, self._misses(start, paths), own, paths)
                is_same = (abs(other - z[:, again]).max(axis=0) < _SAME).reshape(-1, copies)
                counts[pending] += np.where(is_same.any(axis=1), is_same.argmax(axis=1), copies)
                pending, left = pending[~is_same.any(axis=1)], left - copies
            return counts

        # Most maps have no fold. If a first sample shows none, a second one stands for the rest.
        lots = np.where(is_found, rng.integers(_SAMPLED, size=len(some)), -1)
        failures = tries(np.flatnonzero(lots == 0))
        if failures.sum() > _FEW_FAILURES * np.count_nonzero(lots == 0) - 1:
            return z, logs + np.log1p(failures + tries(np.flatnonzero(lots > 0)))
        return z, logs + np.log1p(failures + (_SAMPLED - 1) * tries(np.flatnonzero(lots == 1)))

    def _misses(self, z: np.ndarray, some: np.ndarray) -> np.ndarray:
        return self._leg.attempt(z, some)[self._components] - self._values

    def _slopes(
        self, z: np.ndarray, misses: np.ndarray, directions: np.ndarray, some: np.ndarray
    ) -> np.ndarray:
        nudged = partial(self._misses, some=some)
        return slopes_along(nudged, z, misses, directions, self._nudges[some])

    def _directions(self, some: np.ndarray) -> np.ndarray:
        """Return orthonormal directions of z that move the targets, for each particle."""
        zero, axes = np.zeros((len(self.start), len(some))), np.eye(len(self.start))[:, :, None]
        if len(self._values) == len(zero):
            return axes + zero
        slopes = self._slopes(zero, self._misses(zero, some), axes, some)
        found = triangles.solve(triangles.cholesky(_gram(slopes)), slopes)
        is_fine = np.isfinite(found).all(axis=(0, 1))
        return np.where(is_fine, found, found[..., is_fine.argmax(), None])  # or else another's

    def _root(
        self, z: np.ndarray, misses: np.ndarray, directions: np.ndarray, some: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where the misses vanish, and the log of their Jacobian there; or else NaN."""
        roots, log_slopes = np.full(z.shape, np.nan), np.full(len(some), np.nan)
        pending = np.arange(len(some))
        radius = np.full(len(some), _FIRST_RADIUS if self._leg.may_fold else np.inf)
        for _ in range(_NEWTON_STEPS):
            slopes = self._slopes(z, misses, directions, some)
            root = triangles.cholesky(_gram(slopes))
            standard = triangles.solve(root, misses)
            pull = triangles.solve_transposed(root, standard)
            step = (directions * (slopes * pull[:, None]).sum(axis=0)[:, None]).sum(axis=0)
            is_alive = np.isfinite(step).all(axis=0)
            length = abs(step).max(axis=0)
            trial = z - np.where(is_alive, step * np.fmin(1, radius / length), 0.0)
            there = self._misses(trial, some)
            left = abs(triangles.solve(root, there)).max(axis=0)
            is_found = is_alive & ((left < _CLOSE) | (abs(there) <= self._rounding).all(axis=0))
            roots[:, pending] = np.where(is_found, trial, np.nan)
            log_slopes[pending] = triangles.log_determinant(root)

            # A step that overshoots, as it does between two boundaries, is tried again shorter.
            goes_on = np.flatnonzero(is_alive & ~is_found)
            if not len(goes_on):
                break
            is_nearer = left < abs(standard).max(axis=0)
            z, misses = np.where(is_nearer, trial, z), np.where(is_nearer, there, misses)
            radius = np.minimum(radius, length) * _RADIUS_FACTOR ** np.where(is_nearer, 1, -1)
            z, misses, directions, some, pending, radius = (
                x[..., goes_on] for x in (z, misses, directions, some, pending, radius)
            )
        return roots, log_slopes


def _gram(slopes: np.ndarray) -> np.ndarray:
    return (slopes[:, None] * slopes).sum(axis=2)
