"""The functions of the experiments in config.yaml that answer the paper's outlook."""

from typing import Any

import numpy as np

from pdifmp import Run


def log_range(run: Run) -> np.ndarray:
    """Of x. Ranges span many powers of ten, so a few paths would decide their plain mean."""
    return np.log(run.y_max[:, 0] - run.y_min[:, 0])


def track_summary(run: Run) -> np.ndarray:
    """From x alone, seen at equal intervals. Its noise is z x dW, so it also tells of z."""
    early, late = np.array_split(run.y[:, :, 0], 2, axis=1)
    steps, late_steps = np.diff(early), np.diff(late)
    persistence = (steps[:, 1:] * steps[:, :-1] > 0).mean(axis=1)
    roughness = _log_squares(np.diff(steps)) - _log_squares(early)
    late_size = _log_squares(late_steps)
    return np.column_stack([persistence, roughness, late_size, late_size - _log_squares(late)])


def _log_squares(values: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("ij,ij->i", values, values))


def combinations(draws: Any) -> dict[str, Any]:
    """Only a − b enters the equations. Near x = 0, z decays at the second rate."""
    return {"a − b": draws.a - draws.b, "k_plus/2 + k_minus": draws.k_plus / 2 + draws.k_minus}
