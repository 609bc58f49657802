"""How small errors at one state grow, in the equation and in a step of the scheme.

All derivatives are differences, with each component measured in units of its own shift. That
changes no eigenvalue, and keeps a huge component from pushing a small one far from its value.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pdifmp.compiler.graph import Node
from pdifmp.engine import schemes
from pdifmp.engine.process import H, T
from pdifmp.runtime.translation import Translation

SHIFT = 1e-7  # of the differences, as a share of each component's own size
_MOST_MODES = 24
_MOST_NOISES = 4  # further Wiener processes are tried together with these

Inputs = dict[Node, float]


class Modes:
    """The eigenvectors of the drift's Jacobian at a state; for a large model, the outermost.

    Attributes
    ----------
    eigenvalues
        One for each mode.
    rates
        The equation's rate of growth for each mode: of its squared mean in the first row, and of
        its mean square in the second.
    is_noisy
        Whether there is any noise at this state.
    """

    def __init__(self, translation: Translation, state: Inputs, scale: float) -> None:
        self._translation, self._state = translation, state
        self._y = np.array([state[x] for x in translation.y])
        self._shift, m = scale * (1 + abs(self._y)), len(translation.dw)
        self._noises = np.eye(np.clip(m, 1, _MOST_NOISES))[np.arange(m) % _MOST_NOISES]
        self._basis, images = _krylov_basis(self._drift, self._y, self._shift)
        self.eigenvalues, self._vectors = np.linalg.eig(self._basis.T @ images)

        noise = schemes.applied(translation.process.sigma, translation.dw)
        sizes, jacobians = self._linearised(noise, self._noises, 0.0)
        drift_alone = 2 * self.eigenvalues.real
        squares = (abs(self._along_modes(jacobians)) ** 2).sum(axis=0)
        self.rates, self.is_noisy = np.array([drift_alone, drift_alone + squares]), sizes.any()

    def growth_in_step(self, h: float) -> tuple[np.ndarray, np.ndarray]:
        """Return lower bounds on a step's factors, as in `rates`, and upper ones for the means."""
        # Gauss and Hermite's three-point rule, for one Wiener process at a time.
        dw = math.sqrt(3 * h) * np.hstack([0 * self._noises[:, :1], self._noises, -self._noises])
        dw *= self.is_noisy
        sizes, jacobians = self._linearised(self._translation.process.step, dw, h)
        mean = jacobians[0] + (jacobians[1:] - jacobians[0]).sum(axis=0) / 6
        factors = self._along_modes(jacobians)
        up, down = np.split(factors[1:] - factors[0], 2)
        variance = (abs(up) ** 2 + abs(down) ** 2) / 6 - abs((up + down) / 6) ** 2

        # A splitting has other eigenvectors than the drift, so its own eigenvalues have a say.
        factor, own = self._along_modes(mean), np.linalg.eigvals(self._basis.T @ mean)
        nearest = own[abs(own[:, None] - factor).argmin(axis=0)]
        low, high = np.sort(np.abs([factor, nearest]), axis=0)
        outside = (mean - self._basis @ (self._basis.T @ mean)) @ self._vectors
        rounding = 1e-15 * ((sizes.max(axis=1) + abs(self._y)) / self._shift).max()
        doubt = np.linalg.norm(outside, axis=0) + rounding
        square = np.maximum(low - doubt, 0) ** 2
        return np.array([square, square + variance.sum(axis=0)]), (high + doubt) ** 2

    def _drift(self, y: np.ndarray) -> np.ndarray:
        state = self._state | dict(zip(self._translation.y, y, strict=True))
        return np.array(self._translation.drift.function(state), float)  # type: ignore[union-attr]

    def _linearised(
        self, formulas: Sequence[Node], dw: np.ndarray, h: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the formulas' sizes and their Jacobian on the basis, for each column of dw."""
        translation, (d, count) = self._translation, self._basis.shape
        moves = np.hstack([np.zeros((d, 1)), self._shift[:, None] * self._basis])
        y, dw = np.tile(self._y[:, None] + moves, dw.shape[1]), dw.repeat(count + 1, axis=1)
        symbols = *translation.y, *translation.dw, *translation.dz
        given = dict(zip(symbols, (*y, *dw, *(h / 2 * dw)), strict=True))
        given |= {H: h, T: np.full(y.shape[1], self._state[T])}
        values = translation.values(formulas, self._state | given).reshape(d, -1, count + 1)
        changes = (values[:, :, 1:] - values[:, :, :1]) / self._shift[:, None, None]
        return abs(values[:, :, 0]), changes.swapaxes(0, 1)

    def _along_modes(self, jacobians: np.ndarray) -> np.ndarray:
        """Return the factor by which a Jacobian stretches each mode along itself."""
        return (self._vectors.conj() * (self._basis.T @ jacobians @ self._vectors)).sum(axis=-2)


def _krylov_basis(
    slope: Callable[[np.ndarray], np.ndarray], y: np.ndarray, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal columns and their images under the Jacobian, by Arnoldi's method.

    SciPy's `eigs` calls the drift of a chain 52 times for three rough modes, and returns no basis
    for the step's Jacobian. This calls it 24 times for 24 modes.
    """
    here, basis, images = slope(y), [], []
    if len(y) <= _MOST_MODES:
        return np.eye(len(y)), np.array([(slope(y + x) - here) / shift for x in np.diag(shift)]).T
    direction = generic_direction(len(y))
    for _ in range(_MOST_MODES):
        basis.append(direction / np.linalg.norm(direction))
        images.append((slope(y + shift * basis[-1]) - here) / shift)
        direction = images[-1]
        for _ in range(2):  # once more, for what rounding left
            direction = direction - (basis @ direction) @ np.array(basis)
        if not np.linalg.norm(direction) > 1e-5 * np.linalg.norm(images[-1]):
            break
    return np.array(basis).T, np.array(images).T


def generic_direction(dimension: int) -> np.ndarray:
    """Return a vector that is unlikely to be orthogonal to any eigenvector."""
    return np.cos(np.arange(1, dimension + 1) ** 2)
