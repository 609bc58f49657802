"""The record of a run's jumps, as the engine writes it."""

import numpy as np

NO_PROPOSAL = -1  # in the field `proposal`, for the event of a boundary or a timer


def row_type(state: int) -> np.dtype:
    """Return the dtype of one row of the log, for a state of `state` numbers, y and then v.

    The field `number` counts the events along each path.
    """
    whole = [(name, np.int64) for name in ("path", "number", "proposal", "kind")]
    return np.dtype([*whole, ("t", float), ("before", float, (state,)), ("after", float, (state,))])


def from_columns(numbers: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Build a log from a matrix whose columns are path, proposal, t, and the two states."""
    state = (numbers.shape[1] - 3) // 2
    log = np.empty(len(numbers), row_type(state))
    log["path"], log["proposal"], log["t"] = numbers[:, :3].T
    log["before"], log["after"] = numbers[:, 3 : 3 + state], numbers[:, 3 + state :]
    log["kind"] = kinds
    number_along_paths(log)
    return log


def number_along_paths(log: np.ndarray) -> None:
    """Fill in `number`, for a log that is in the order of the paths."""
    log["number"] = np.arange(len(log)) - np.searchsorted(log["path"], log["path"])
