"""Linear algebra on one small matrix for each particle.

The particles are the last axis. NumPy's own routines call LAPACK once for each matrix, which takes
ten times as long as the rest of a guided step.
"""

import numpy as np


def cholesky(matrix: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Return the lower triangular root. The square of each pivot is raised to the `least`."""
    root = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - (root[j:, :j] * root[j, :j]).sum(axis=1)
        root[j, j] = np.sqrt(np.maximum(column[0], least))
        root[j + 1 :, j] = column[1:] / root[j, j]
    return root


def solve(root: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve root × x = right. The right side is a vector or a matrix for each particle."""
    found = np.empty_like(right)
    for j in range(len(root)):
        found[j] = (right[j] - sum(root[j, i] * found[i] for i in range(j))) / root[j, j]
    return found


def solve_transposed(root: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve rootᵀ × x = right."""
    return solve(root.swapaxes(0, 1)[::-1, ::-1], right[::-1])[::-1]


def log_determinant(root: np.ndarray) -> np.ndarray:
    """Return the log of the determinant of a triangular matrix."""
    return np.log(root.diagonal()).sum(axis=-1)
