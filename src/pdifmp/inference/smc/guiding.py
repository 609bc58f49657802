"""Guided transitions, for measurements of a diffusion that are precise or exact.

A bootstrap filter moves its particles blindly, so hardly any of them meets a precise measurement. A
guide chooses instead where a particle's Wiener processes end, and corrects its weight. Everything
else that is random stays as it was drawn: the Brownian bridges, the jumps' times and their marks
(see runtime/steering.py). So the state at the row is a plain function of the end z, which we can
try out as often as we like. It includes the effect of every jump and boundary on the way.

Here z is in standard units, and has the shape (processes, particles).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.engine.process import T
from pdifmp.inference.smc import triangles
from pdifmp.runtime.legs import Attempt, Legs

Density = Callable[[np.ndarray], np.ndarray]  # from y, as (components, particles), to its log

_UNGUIDED = 32  # one particle in so many, which bounds the weights where the guide is wrong
_NEWTON_STEPS, _MOST_SEARCHES, _MOST_RESTARTS = 12, 24, 64
_FIRST_WIDTH = 0.1  # of z, for the differences with which a search begins
_COMPASS_WIDTHS = 6 * 0.5 ** np.arange(20)
_FAR = -20.0  # a log density
_NUDGE, _CLOSE = 1e-4, 1e-6  # of z: for a derivative, and at which a root counts as found


class Move(NamedTuple):
    """What a guide did with the particles.

    Attributes:
        corrections: The logs of the factors for their weights.
        z: Where their Wiener processes ended.
        is_ambiguous: Whether several states explain the row.
    """

    corrections: np.ndarray
    z: np.ndarray
    is_ambiguous: bool = False


class _Mode(NamedTuple):
    """For each particle, Laplace's approximation around one mode of z given the row."""

    centre: np.ndarray
    root: np.ndarray  # of the precision
    log_mass: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        """The standard deviation of each component of z, given the others."""
        return (self.root**2).sum(axis=1) ** -0.5

    def squared_distance(self, z: np.ndarray) -> np.ndarray:
        return ((self.root * (z - self.centre)[:, None]).sum(axis=0) ** 2).sum(axis=0)


def towards(
    legs: Legs, attempt: Attempt, density: Density, each: int, rng: np.random.Generator
) -> Move:
    """Move the particles near to a noisy measurement.

    Each draws z from a mixture of normal laws, one for each mode of z given the row. The weight is
    exact, whatever that approximation is worth. A filter has `each` particles.
    """
    process = legs.translation.process
    shape = len(process.dw), len(legs.y)
    modes, is_ambiguous = _modes(attempt, density, shape, bool(process.outcomes), rng)
    log_shares = np.array([mode.log_mass for mode in modes])
    log_shares -= np.logaddexp.reduce(log_shares)
    chosen = (np.exp(log_shares[:-1]).cumsum(axis=0) < rng.random(shape[1])).sum(axis=0)
    # A whole number of each filter's particles stays unguided, which adds no noise. In a filter
    # too small for that, one does now and then.
    unguided = (round(each / _UNGUIDED) or each / _UNGUIDED / 4) / each
    counts = np.floor(rng.random((shape[1] // each, 1)) + unguided * np.arange(each + 1))
    chosen[np.diff(counts).ravel() > 0] = -1

    z = noise = _antithetic(shape, each, rng)
    for k, mode in enumerate(modes):
        z = np.where(chosen == k, mode.centre + triangles.solve_transposed(mode.root, noise), z)
    attempt(z)
    terms = [triangles.log_determinant(x.root) - x.squared_distance(z) / 2 for x in modes]
    log_ratio = np.logaddexp.reduce(log_shares + terms) + (z**2).sum(axis=0) / 2
    return Move(-np.logaddexp(np.log(unguided), np.log1p(-unguided) + log_ratio), z, is_ambiguous)


def _antithetic(shape: tuple[int, int], each: int, rng: np.random.Generator) -> np.ndarray:
    """Return standard normal noise in which neighbours within a filter have opposite signs.

    The next row's weight is nearly linear in a precise measurement's error, so the pairs cancel
    most of its noise.
    """
    noise = rng.standard_normal(shape).reshape(shape[0], -1, each)
    noise[..., 1::2] = -noise[..., : each - 1 : 2]
    return noise.reshape(shape)


def _modes(
    attempt: Attempt,
    density: Density,
    shape: tuple[int, int],
    may_fold: bool,
    rng: np.random.Generator,
) -> tuple[list[_Mode], bool]:
    """Search from 0, and from opposite random starts until hardly any particle finds a new mode.

    Two states may explain one measurement, as they do for |x|. Unless events `may_fold` the leg,
    the first look for that needs only its linear approximation, which is much cheaper.

    Returns the modes that have some mass, and whether there were several, however light.
    """
    first, linear = _laplace(attempt, density, np.zeros(shape))
    modes = [first._replace(log_mass=np.maximum(first.log_mass, -1e300))]
    leg, is_ambiguous = attempt if may_fold else linear, False
    best_fit, best_width, has_heavy_tails = _best_fit(linear, density, first.centre)
    for turn in range(_MOST_SEARCHES // 2):
        start, has_found = rng.standard_normal(shape), False
        start *= rng.uniform(1, 3, shape[1]) / np.sqrt((start**2).sum(axis=0))
        starts = [(start, _FIRST_WIDTH), (-start, _FIRST_WIDTH), (best_fit, best_width)]
        for z, width in starts if turn < 2 else starts[:2]:
            if _predicts(first, z, density(leg(z))):
                continue
            mode, _ = _laplace(leg, density, z, width)
            is_new = mode.log_mass > -np.inf
            for one in modes:
                is_new &= _differ(one, mode) | (one.log_mass == -np.inf)
            is_ambiguous |= bool(is_new.mean() > 0.01)
            is_new &= mode.log_mass > np.max([one.log_mass for one in modes], axis=0) - 10
            if is_new.mean() > 0.001:
                has_found = True
                if leg is attempt:
                    modes.append(mode._replace(log_mass=np.where(is_new, mode.log_mass, -np.inf)))
        if not has_found:
            break
        leg = attempt
    if has_heavy_tails:  # a wider copy of each narrow mode then covers its flanks
        modes += [_Mode(x.centre, x.root / 10, x.log_mass - 2) for x in modes[1:] or modes]
    return modes, is_ambiguous


def _predicts(mode: _Mode, z: np.ndarray, log_density: np.ndarray) -> bool:
    """Return whether a mode's normal law holds as far as z, so that a search would return to it."""
    fall = mode.squared_distance(z) / 2
    expected = mode.log_mass + triangles.log_determinant(mode.root) - fall
    found = log_density - (z**2).sum(axis=0) / 2
    return bool((abs(found - expected) < 0.1 + 1e-4 * fall).all())


def _best_fit(
    linear: Attempt, density: Density, z: np.ndarray
) -> tuple[np.ndarray, ArrayLike, bool]:
    """Return the z that fits the row best, however unlikely it is, and a width for searching there.

    That leads to a narrow peak on a broad base, as when measurements may be outliers. The last
    result says whether the density seems to have heavy tails.
    """
    newton, _ = _laplace(linear, lambda y: 1e8 * density(y), z)
    if np.mean(newton.log_mass > -np.inf) > 0.999:
        return newton.centre, np.minimum(newton.widths, _FIRST_WIDTH), False

    # Heavy tails throw Newton's method off. A compass search needs only that they slope upwards.
    height = density(linear(z))
    for width in _COMPASS_WIDTHS:
        for move in width * np.vstack([np.eye(len(z)), -np.eye(len(z))]):
            trial = z + move[:, None]
            there = density(linear(trial))
            z, height = np.where(there > height, trial, z), np.fmax(there, height)
    return z, _COMPASS_WIDTHS[-1], True


def _differ(one: _Mode, other: _Mode) -> np.ndarray:
    """Return for each particle whether two modes lie apart, or one is much the narrower."""
    narrowing = triangles.log_determinant(one.root) - triangles.log_determinant(other.root)
    return (one.squared_distance(other.centre) > 4) | (abs(narrowing) > 1)


def _laplace(
    attempt: Attempt, density: Density, z: np.ndarray, width: ArrayLike = _FIRST_WIDTH
) -> tuple[_Mode, Attempt]:
    """Find a mode by Newton's method. Also returns the leg's linear approximation there.

    The search starts at z, with finite differences of the given width.
    """
    axes = np.eye(len(z))[:, :, None]
    widths, predicted = np.full(z.shape, width), None
    for _ in range(_NEWTON_STEPS):
        y, last = attempt(z), z
        if predicted is None or not (abs(y - predicted) <= 1e-9 * abs(y) + 1e-12).all():
            slopes = _slopes(attempt, z, y, axes)
        height, gradient, curvature = _quadratic(density, y, slopes, widths)
        root = triangles.cholesky(axes + curvature, least=1.0)
        standard = triangles.solve(root, gradient - z)
        is_fine = np.isfinite(standard).all(axis=0) & np.isfinite(root).all(axis=(0, 1))
        root, standard = np.where(is_fine, root, axes), np.where(is_fine, standard, -z / 2)
        step = triangles.solve_transposed(root, standard)
        z, is_near = z + step, (standard**2).sum(axis=0) < 0.1
        if is_near.mean() > 0.999:
            break
        predicted = y + (slopes * step).sum(axis=1)
        widths = np.minimum(np.maximum((root**2).sum(axis=1) ** -0.5, 0.03 * abs(step)), 0.3)
    log_mass = height - (last**2).sum(axis=0) / 2 - triangles.log_determinant(root)
    mode = _Mode(z, root, np.where(is_fine & is_near, log_mass, -np.inf))
    return mode, lambda other: y + (slopes * (other - last)).sum(axis=1)


def _slopes(attempt: Attempt, z: np.ndarray, y: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the derivatives of the state, as (components, directions, particles)."""
    return np.stack([(attempt(z + _NUDGE * one) - y) / _NUDGE for one in directions], axis=1)


def _quadratic(
    density: Density, y: np.ndarray, slopes: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the log density, its gradient in z and minus its Hessian, by central differences."""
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
    return middle, rises / widths, bends / widths / widths[:, None]


def onto(legs: Legs, attempt: Attempt, targets: dict[int, float], rng: np.random.Generator) -> Move:
    """Move some components onto exact measurements. The corrections are their densities there.

    A value that paths reach exactly, as by stopping or by a jump, has a probability and not a
    density. Particles are not guided to it, so the share which gets there estimates that.
    """
    process, components = legs.translation.process, list(targets)
    values = np.array([*targets.values()])[:, None]
    start = rng.standard_normal((len(process.dw), len(legs.y)))
    is_unguided = legs.has_stopped | _lies_on_a_stop(legs, targets)

    def misses(z: np.ndarray) -> np.ndarray:
        return attempt(np.where(is_unguided, start, z))[components] - values

    if process.outcomes and (abs(misses(start)) <= 1e-14 * abs(values)).all(axis=0).sum() > 1:
        return Move(np.zeros(len(legs.y)), start)
    z, logs = _weighted_roots(misses, len(values), start, bool(process.outcomes), rng)
    for component, value in targets.items():  # without the last rounding error
        legs.y[logs > -np.inf, component] = value
    return Move(np.where(is_unguided, 0.0, logs), z)


def _lies_on_a_stop(legs: Legs, targets: dict[int, float]) -> np.ndarray:
    """Return for each particle whether the measurement lies on a boundary that stops paths."""
    process = legs.translation.process
    gaps = [boundary.gap for boundary in process.boundaries if boundary.then == "stop"]
    if not gaps:
        return np.zeros(len(legs.y), bool)
    states = legs.states(slice(None)) | {T: np.full(len(legs.y), legs.goal)}
    states |= {process.y[k]: np.full(len(legs.y), value) for k, value in targets.items()}
    rounding = 1e-9 * max(map(abs, targets.values())) + 1e-12
    return abs(legs.translation.values(gaps, states)).min(axis=0) <= rounding


def _weighted_roots(
    misses: Attempt, count: int, start: np.ndarray, may_fold: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Take each particle to a z at which `count` misses vanish. Returns that, and its log density.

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
