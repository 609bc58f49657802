"""The result of a simulation, and its Parquet form."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp.request import Request

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Simulated paths. At a jump time a path has its value after the jump.

    Attributes:
        y: (paths, times, d), the continuous components at the times `t`.
        v: (paths, times).
        y_min, y_max: (paths, d), extremes over every grid point and both sides of every jump.
        jump_count: (paths,).
        clipped: (paths,), at how many of its checks `clip_rate` changed the rate.
    """

    _request: Request
    y: np.ndarray
    v: np.ndarray
    y_min: np.ndarray
    y_max: np.ndarray
    jump_count: np.ndarray
    clipped: np.ndarray
    _jump_log: np.ndarray

    @property
    def t(self) -> np.ndarray:
        """(times,), the save times."""
        return self._request.save_at

    @property
    def path(self) -> np.ndarray:
        """(paths,), the paths' indices."""
        return self._request.first_path + np.arange(len(self.y))

    @property
    def state(self) -> tuple[str, ...]:
        """The names of the components of y."""
        return self._request.state

    @property
    def settings(self) -> dict[str, Any]:
        """All that determined the run, with defaults filled in."""
        return self._request.as_dict()

    @cached_property
    def jumps(self) -> "pd.DataFrame":
        """A row for each accepted jump: path, proposal, t, the state before and the state after."""
        if not self._request.record_jumps:
            raise ValueError("this run has no table of jumps; simulate with record_jumps=True")
        return _frame(self._jump_columns())

    def to_frame(self) -> "pd.DataFrame":
        """A row for each path and save time: path, t, the components and v."""
        return _frame(self._state_columns())

    def to_parquet(self, file: str | os.PathLike[str]) -> None:
        """Store the whole run as one table, whose column `record` says what each row is."""
        from pdifmp import storage

        records = {
            "state": self._state_columns(),
            "jump": self._jump_columns(),
            "path": self._path_columns(),
        }
        storage.write(file, storage.stack(records), "run", self.settings)

    @classmethod
    def from_parquet(cls, file: str | os.PathLike[str]) -> "Run":
        """The run that `to_parquet` stored."""
        from pdifmp import storage

        table, metadata = storage.read(file, "run")
        request = Request.from_dict(metadata["settings"])
        state, shape = request.state, (request.paths, len(request.save_at))

        def block(record: str, names: Any) -> np.ndarray:
            return np.stack(storage.unstack(table, record, names), axis=-1)

        return cls(
            request,
            y=block("state", state).reshape(*shape, len(state)),
            v=block("state", ["v"]).reshape(shape),
            y_min=block("path", [f"{name}_min" for name in state]),
            y_max=block("path", [f"{name}_max" for name in state]),
            jump_count=block("path", ["jumps"]).ravel(),
            clipped=block("path", ["clipped"]).ravel(),
            _jump_log=block("jump", _jump_names(state)),
        )

    def __repr__(self) -> str:
        request = self._request
        clipped = f", rate clipped {self.clipped.sum():,} times" if request.clip_rate else ""
        return (
            f"<Run of {request.model} by {request.scheme}: {request.paths:,} paths, "
            f"{len(self.t):,} times, {self.jump_count.sum():,} jumps{clipped}>"
        )

    def _state_columns(self) -> dict[str, np.ndarray]:
        index = {"path": np.repeat(self.path, len(self.t)), "t": np.tile(self.t, len(self.y))}
        components = {name: self.y[:, :, k].ravel() for k, name in enumerate(self.state)}
        return index | components | {"v": self.v.ravel()}

    def _path_columns(self) -> dict[str, np.ndarray]:
        columns = {"path": self.path, "jumps": self.jump_count, "clipped": self.clipped}
        for k, name in enumerate(self.state):
            columns |= {f"{name}_min": self.y_min[:, k], f"{name}_max": self.y_max[:, k]}
        return columns

    def _jump_columns(self) -> dict[str, np.ndarray]:
        columns = dict(zip(_jump_names(self.state), self._jump_log.T, strict=True))
        return columns | {name: columns[name].astype(np.int64) for name in ("path", "proposal")}


def _jump_names(state: tuple[str, ...]) -> list[str]:
    names = [*state, "v"]
    return ["path", "proposal", "t", *(f"{name}_before" for name in names), *names]


def _frame(columns: dict[str, np.ndarray]) -> "pd.DataFrame":
    import pandas as pd  # slow to import, and many runs never need it

    return pd.DataFrame(columns)
