"""Guided transitions, for measurements of a diffusion that are precise or exact.

A bootstrap filter moves its particles blindly, so hardly any of them meets a precise measurement. A
guide chooses instead where a particle's Wiener processes end, and corrects its weight. Everything
else that is random stays as it was drawn: the Brownian bridges, the jumps' times and their marks
(see runtime/steering.py). So the state at the row is a plain function of the end z, which we can
try out as often as we like. It includes the effect of every jump and boundary on the way.

Here z is in standard units, and has the shape (processes, particles).
"""

from collections.abc import Callable

import numpy as np

from pdifmp.inference.smc import triangles
from pdifmp.runtime.legs import Attempt, Legs

Density = Callable[[np.ndarray], np.ndarray]  # from y, as (components, particles), to its log

_UNGUIDED = 32  # one particle in so many, which bounds the weights where the guide is wrong
_NEWTON_STEPS, _MOST_RESTARTS = 12, 64
_FAR = -20.0  # a log density
_NUDGE, _CLOSE = 1e-4, 1e-6  # of z: for a derivative, and at which a root counts as found


def towards(
    attempt: Attempt, density: Density, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Move the particles near to a noisy measurement, and return the logs of their corrections.

    Each draws z from Laplace's approximation of its law given the row. The weight is exact,
    whatever that approximation is worth.
    """
    centre, root = _laplace(attempt, density, shape)
    z = rng.standard_normal(shape)
    is_guided = (np.arange(shape[1]) + rng.integers(_UNGUIDED)) % _UNGUIDED > 0
    z = np.where(is_guided, centre + triangles.solve_transposed(root, z), z)
    attempt(z)
    standard = (root * (z - centre)[:, None]).sum(axis=0)
    log_ratio = triangles.log_determinant(root) + ((z**2 - standard**2) / 2).sum(axis=0)
    return -np.logaddexp(np.log(1 / _UNGUIDED), np.log(1 - 1 / _UNGUIDED) + log_ratio)


def _laplace(
    attempt: Attempt, density: Density, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode of z given the row, and the root of its precision, by Gauss and Newton."""
    axes = np.eye(shape[0])[:, :, None]
    z, widths, predicted = np.zeros(shape), np.full(shape, 0.1), None
    for _ in range(_NEWTON_STEPS):
        y = attempt(z)
        if predicted is None or not np.allclose(y, predicted, rtol=1e-9, atol=0):
            slopes = _slopes(attempt, z, y, axes)
        gradient, curvature = _quadratic(density, y, slopes, widths)
        root = triangles.cholesky(axes + curvature, least=1.0)
        standard = triangles.solve(root, gradient - z)
        is_fine = np.isfinite(standard).all(axis=0) & np.isfinite(root).all(axis=(0, 1))
        root, standard = np.where(is_fine, root, axes), np.where(is_fine, standard, -z / 2)
        step = triangles.solve_transposed(root, standard)
        z = z + step
        if np.mean((standard**2).sum(axis=0) > 0.1) < 0.01:
            break
        predicted = y + (slopes * step).sum(axis=1)
        widths = np.minimum(np.maximum((root**2).sum(axis=1) ** -0.5, 0.03 * abs(step)), 0.3)
    return z, root


def _slopes(attempt: Attempt, z: np.ndarray, y: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the derivatives of the state, as (components, directions, particles)."""
    return np.stack([(attempt(z + _NUDGE * one) - y) / _NUDGE for one in directions], axis=1)


def _quadratic(
    density: Density, y: np.ndarray, slopes: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log density's gradient in z, and minus its Hessian, by central differences."""
    moves = (slopes * widths).swapaxes(0, 1)
    middle = density(y)
    up, down = (np.array([density(y + sign * move) for move in moves]) for sign in (1, -1))
    bends = np.empty((len(moves), *widths.shape))
    for i in range(len(moves)):
        bends[i, i] = 2 * middle - up[i] - down[i]
        for j in range(i):
            bends[i, j] = bends[j, i] = up[i] + up[j] - middle - density(y + moves[i] + moves[j])
    rises = (up - down) / 2
    # Far from a measurement the log density may curve upwards. A sum of squares with the same
    # value and slope then leads back to it.
    squares = rises * rises[:, None] / (2 * abs(middle) + 2)
    is_too_flat = (bends.diagonal() < squares.diagonal() / 2).any(axis=1)
    bends = np.where(is_too_flat & (middle < _FAR), squares, bends)
    return rises / widths, bends / widths / widths[:, None]


def onto(
    legs: Legs, attempt: Attempt, targets: dict[int, float], each: int, rng: np.random.Generator
) -> np.ndarray:
    """Move some components onto exact measurements, and return the logs of their densities there.

    A boundary that stops paths gives its place a probability, and not a density. So a filter, of
    `each` particles, leaves them unguided if some then stop just at the measurement.
    """
    process, components = legs.translation.process, list(targets)
    values = np.array([*targets.values()])
    start = rng.standard_normal((len(process.dw), len(legs.y)))

    def misses(z: np.ndarray) -> np.ndarray:
        return attempt(z)[components] - values[:, None]

    z, logs = _weighted_roots(misses, len(values), start, bool(process.outcomes), rng)
    if process.walls:
        hits = np.isclose(misses(start), 0, atol=1e-9 * abs(values).max() + 1e-12).all(axis=0)
        is_atom = (hits & legs.has_stopped).reshape(-1, each).any(axis=1).repeat(each)
        attempt(np.where(is_atom, start, z))
        logs = np.where(is_atom, 0.0, np.where(legs.has_stopped, -np.inf, logs))
    has_landed = (logs > -np.inf) & ~legs.has_stopped
    for component, value in targets.items():  # without the last rounding error
        legs.y[has_landed, component] = value
    return logs


def _weighted_roots(
    misses: Attempt, count: int, start: np.ndarray, may_fold: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each particle a z at which `count` misses vanish, and the log of its density.

    Newton's method finds the root along `count` directions of z. In the other directions z keeps
    its `start`, which is a standard normal draw.

    If events `may_fold` the map from z to the state, it can have several roots, and places from
    which Newton's method finds none. A root's weight is then divided by the probability of finding
    it. The number of restarts until it is found again estimates that reciprocal without bias.
    """
    directions = _directions(misses, count, start.shape)

    def along(z: np.ndarray) -> np.ndarray:
        return (directions * z).sum(axis=1)

    z, log_slope = _root(misses, start, directions, np.ones(start.shape[1], bool))
    logs = -((along(z) ** 2 + np.log(2 * np.pi)) / 2).sum(axis=0) - log_slope
    pending = np.isfinite(logs)
    if pending.all() and not may_fold:
        return z, logs

    z, logs = np.where(pending, z, start), np.where(pending, logs, -np.inf)
    weights, tries = np.exp(logs - logs.max()), np.ones(len(logs))
    for _ in range(_MOST_RESTARTS):
        if not (weights * tries)[pending].sum() > 1e-3 * (weights * tries).sum():
            break
        change = rng.standard_normal((count, len(logs))) - along(z)
        again, _ = _root(
            misses, z + (directions * change[:, None]).sum(axis=0), directions, pending
        )
        pending &= ~(abs(again - z).max(axis=0) < 100 * _CLOSE)
        tries += pending
    misses(z)
    return z, logs + np.log(tries)


def _directions(misses: Attempt, count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return orthonormal directions of z that move the measured components, for each particle."""
    axes = np.eye(shape[0])[:, :, None]
    if count == shape[0]:
        return axes
    zero = np.zeros(shape)
    slopes = _slopes(misses, zero, misses(zero), axes)
    found = triangles.solve(triangles.cholesky(_gram(slopes)), slopes)
    is_fine = np.isfinite(found).all(axis=(0, 1))
    return np.where(is_fine, found, found[..., is_fine.argmax(), None])  # or else another's


def _root(
    misses: Attempt, z: np.ndarray, directions: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where the misses vanish, and the log of their Jacobian there; NaN if that fails."""
    gaps, is_found = misses(z), np.zeros(len(wanted), bool)
    for _ in range(_NEWTON_STEPS):
        slopes = _slopes(misses, z, gaps, directions)
        root = triangles.cholesky(_gram(slopes))
        pull = triangles.solve_transposed(root, triangles.solve(root, gaps))
        step = (directions * (slopes * pull[:, None]).sum(axis=0)[:, None]).sum(axis=0)
        is_lost = ~np.isfinite(step).all(axis=0)
        z = z - np.where(is_lost, 0.0, step)
        gaps = misses(z)
        is_found = (abs(triangles.solve(root, gaps)) < _CLOSE).all(axis=0) & ~is_lost
        if (is_found | is_lost | ~wanted).all():
            break
    return np.where(is_found, z, np.nan), triangles.log_determinant(root)


def _gram(slopes: np.ndarray) -> np.ndarray:
    return (slopes[:, None] * slopes).sum(axis=2)
