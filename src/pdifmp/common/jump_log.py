"""The record of a run's jumps, as the engine writes it."""

import numpy as np

NO_PROPOSAL = -1  # for the event of a wall or a timer


def row_type(state: int) -> np.dtype:
    """For a state of so many numbers, y and then v. `number` counts along a path."""
    whole = [(name, np.int64) for name in ("path", "number", "proposal", "kind")]
    return np.dtype([*whole, ("t", float), ("before", float, (state,)), ("after", float, (state,))])


def from_columns(numbers: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """`numbers` has the columns of `Run.jumps`: path, proposal, t, the state before and after."""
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
