"""The inputs of a leg that suit a noisy measurement, from Laplace's approximation at each mode.

The inputs z are standard normal, and have the shape (inputs, particles). See guide.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.inference.data import exact
from pdifmp.inference.smc import defence, triangles
from pdifmp.inference.smc.leg import Leg, slopes_along
from pdifmp.inference.smc.resampling import IMPOSSIBLE
from pdifmp.runtime.legs import Attempt

Density = Callable[[np.ndarray], np.ndarray]  # from y, as (components, particles), to its log

_NEWTON_STEPS, _MOST_SEARCHES = 12, 24  # beyond which the unguided particles must do
_HARDLY_ANY, _SOME = 0.001, 0.01  # shares of the particles: not worth a search, and worth a warning
# Changes of z for finite differences: of the state, and of the density at first and at most. After
# a long step the differences are wider, by a share of it, so that they stand out from rounding.
_NUDGE, _FIRST_WIDTH, _WIDEST, _OF_A_STEP = 1e-4, 0.1, 0.3, 0.03
_START_DISTANCES, _APART = (1, 3), 2  # standard deviations: of random starts, and between two modes
_COMPASS_WIDTHS = 6 * 0.5 ** np.arange(20)  # from across the whole law of z down to a narrow peak
_NEAR = 0.1  # an error in a log density that hardly changes a weight
_NO_MASS = 10  # by which the log of a mode's mass must fall short, for it to be left out
_FAR = -20.0  # a log density, below which its curvature misleads
_SHARPER = 1e8  # a power of the density, beside which the law of z counts for nothing
_FLANKS, _FLANKS_MASS = 10, 2  # how much wider a mode's copy is, and the log of how much lighter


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


def towards(leg: Leg, density: Density) -> tuple[np.ndarray, np.ndarray, bool]:
    """Move the particles near to a noisy measurement.

    Each draws z from a mixture of normal laws, one for each mode of z given the row. The weight is
    exact, whatever that approximation is worth.

    Returns z, the logs of the weights' factors, and whether several states explain the row.
    """
    _, attempt, shape, each, rng = leg
    modes, is_ambiguous = _modes(leg, density)
    log_shares = np.array([mode.log_mass for mode in modes])
    log_shares -= np.logaddexp.reduce(log_shares)
    chosen = (np.exp(log_shares[:-1]).cumsum(axis=0) < rng.random(shape[1])).sum(axis=0)
    chosen[defence.unguided(shape[1], each, rng)] = -1

    # The next row's weight is nearly linear in a precise measurement's error, so neighbours with
    # opposite noise cancel most of its variance.
    z = noise = rng.standard_normal(shape)
    noise[:, 1::2] = -noise[:, ::2]
    for k, mode in enumerate(modes):
        z = np.where(chosen == k, mode.centre + triangles.solve_transposed(mode.root, noise), z)
    attempt(z)
    terms = [triangles.log_determinant(x.root) - x.squared_distance(z) / 2 for x in modes]
    log_ratio = np.logaddexp.reduce(log_shares + terms) + (z**2).sum(axis=0) / 2
    return z, defence.corrections(log_ratio, each), is_ambiguous


def _modes(whole: Leg, density: Density) -> tuple[list[_Mode], bool]:
    """Search from 0, and from opposite random starts until hardly any particle finds a new mode.

    Two states may explain one measurement, as they do for |x|. Unless events may fold the leg,
    the first look for that needs only its linear approximation, which is much cheaper.

    Returns the modes that have some mass, and whether there were several, however light.
    """
    _, attempt, shape, _, rng = whole
    first, linear = _laplace(attempt, density, np.zeros(shape))
    modes = [first._replace(log_mass=np.maximum(first.log_mass, IMPOSSIBLE))]
    leg, is_ambiguous = attempt if whole.may_fold else linear, False
    best_fit, best_width, has_heavy_tails = _best_fit(linear, density, first.centre)
    for turn in range(_MOST_SEARCHES // 2):
        start, has_found = rng.standard_normal(shape), False
        start *= rng.uniform(*_START_DISTANCES, shape[1]) / np.sqrt((start**2).sum(axis=0))
        starts = [(start, _FIRST_WIDTH), (-start, _FIRST_WIDTH), (best_fit, best_width)]
        for z, width in starts if turn < 2 else starts[:2]:
            if _predicts(first, z, density(leg(z))):
                continue
            mode, _ = _laplace(leg, density, z, width)
            is_new = mode.log_mass > -np.inf
            for one in modes:
                is_new &= _differ(one, mode) | (one.log_mass == -np.inf)
            is_ambiguous |= bool(is_new.mean() > _SOME)
            is_new &= mode.log_mass > np.max([one.log_mass for one in modes], axis=0) - _NO_MASS
            if is_new.mean() > _HARDLY_ANY:
                has_found = True
                if leg is attempt:
                    modes.append(mode._replace(log_mass=np.where(is_new, mode.log_mass, -np.inf)))
        if not has_found:
            break
        leg = attempt
    if has_heavy_tails:  # a wider copy of each narrow mode then covers its flanks
        modes += [
            _Mode(x.centre, x.root / _FLANKS, x.log_mass - _FLANKS_MASS) for x in modes[1:] or modes
        ]
    return modes, is_ambiguous


def _predicts(mode: _Mode, z: np.ndarray, log_density: np.ndarray) -> bool:
    """Return whether a mode's normal law holds as far as z, so that a search would return to it."""
    fall = mode.squared_distance(z) / 2
    expected = mode.log_mass + triangles.log_determinant(mode.root) - fall
    found = log_density - (z**2).sum(axis=0) / 2
    return bool((abs(found - expected) < _NEAR + _NUDGE * fall).all())


def _best_fit(
    linear: Attempt, density: Density, z: np.ndarray
) -> tuple[np.ndarray, ArrayLike, bool]:
    """Return the z that fits the row best, however unlikely it is, and a width for searching there.

    That leads to a narrow peak on a broad base, as when measurements may be outliers. The last
    result says whether the density seems to have heavy tails.
    """
    newton, _ = _laplace(linear, lambda y: _SHARPER * density(y), z)
    if np.mean(newton.log_mass > -np.inf) > 1 - _HARDLY_ANY:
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
    return (one.squared_distance(other.centre) > _APART**2) | (abs(narrowing) > 1)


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
        if predicted is None or not (abs(y - predicted) <= exact.rounding(y)).all():
            slopes = slopes_along(attempt, z, y, axes, _NUDGE)
        height, gradient, curvature = _quadratic(density, y, slopes, widths)
        root = triangles.cholesky(axes + curvature, least=1.0)
        standard = triangles.solve(root, gradient - z)
        is_fine = np.isfinite(standard).all(axis=0) & np.isfinite(root).all(axis=(0, 1))
        root, standard = np.where(is_fine, root, axes), np.where(is_fine, standard, -z / 2)
        step = triangles.solve_transposed(root, standard)
        z, is_near = z + step, (standard**2).sum(axis=0) < _NEAR
        if is_near.mean() > 1 - _HARDLY_ANY:
            break
        predicted = y + (slopes * step).sum(axis=1)
        widths = np.maximum((root**2).sum(axis=1) ** -0.5, _OF_A_STEP * abs(step)).clip(0, _WIDEST)
    log_mass = height - (last**2).sum(axis=0) / 2 - triangles.log_determinant(root)
    mode = _Mode(z, root, np.where(is_fine & is_near, log_mass, -np.inf))
    return mode, lambda other: y + (slopes * (other - last)).sum(axis=1)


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
