"""Paths side by side: a table with a column (a lane) for each path and a row for each quantity.

A row is contiguous and its length is fixed, which lets the compiler turn a loop over lanes into
vector instructions. A lane holds its path's last grid point.
"""

import numpy as np

from pdifmp.engine.native import inline, matrix, pointer

LANES = 64

# The rows. From Y on come the d components, their d minima, their d maxima, and the m values of W.
T, V, RATE, Y = range(4)


# A kernel returns FINE, or else how many steps it made, the last of which left a lane out of
# range. numba makes a C function that raised return 0.
FINE, RAISED = -1, 0


def row_count(d: int, m: int) -> int:
    return Y + 3 * d + m


def aligned(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros on cache lines of their own: no vector straddles two, and no two threads share one."""
    size = int(np.prod(shape))
    spare: np.ndarray = np.zeros(size + 16, dtype)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size].reshape(shape)


@inline
def copy_lane(source: np.ndarray, lane: int, target: np.ndarray, target_lane: int) -> None:
    source, target = (
        matrix(pointer(source), len(source), LANES),
        matrix(pointer(target), len(target), LANES),
    )
    for row in range(len(source)):
        target[row, target_lane] = source[row, lane]
