"""The result of a simulation, with its tables, its plot and its Parquet file."""

import copy
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdifmp import compat, summaries
from pdifmp.common import checks, jump_log
from pdifmp.request import Request

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

STOPPED_BY_OVERFLOW = "(diverged)"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Simulated paths, as `simulate` and `smooth` return them.

    Paths are right-continuous: at the time of a jump, a path has its value after the jump.

    Attributes
    ----------
    y : ndarray of shape (paths, times, d)
        The continuous components at the save times `t`.
    v : ndarray of shape (paths, times) or (paths, times, k)
        The discrete part at those times. It has the last axis if the model names k `discrete`
        components.
    y_min, y_max : ndarray of shape (paths, d)
        Each path's extremes, over every grid point and both sides of every jump.
    jump_count : ndarray of shape (paths,)
        The number of jumps, including forced jumps and the effects of timers.
    clipped : ndarray of shape (paths,)
        How often `clip_rate` changed a rate.
    stopped_at : ndarray of shape (paths,)
        The time at which a boundary stopped the path or at which it diverged, or else infinity. A
        path that has stopped keeps its last state.
    stopped_by : ndarray of shape (paths,)
        The name of that boundary, "(diverged)", or "".

    Examples
    --------
    >>> import pdifmp
    >>> run = pdifmp.simulate(pdifmp.models.glioma, t_end=2, h=0.01, paths=100, seed=1)
    >>> run
    <Run of glioma by tem: 100 paths, 2 times, 148 jumps>
    >>> run.state, run.t.tolist(), run.y.shape
    (('x', 'z'), [0.0, 2.0], (100, 2, 2))
    """

    request: Request  # the settings as a record, for use inside the package
    y: np.ndarray
    v: np.ndarray
    y_min: np.ndarray
    y_max: np.ndarray
    jump_count: np.ndarray
    clipped: np.ndarray
    stopped_at: np.ndarray
    stopped_by: np.ndarray
    logged: np.ndarray | Callable[[], np.ndarray]  # `jump_log`, or how to get it

    @property
    def jump_log(self) -> np.ndarray:
        """The table of jumps as a structured array, as common/jump_log.py describes it.

        :meta private:
        """
        log = self.logged() if callable(self.logged) else self.logged
        vars(self)["logged"] = log  # which frees whatever the function held
        return log

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"logged": self.jump_log}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(compat.run_fields(values))

    @property
    def t(self) -> np.ndarray:
        """The save times, as an array of shape (times,)."""
        return self.request.save_at

    @property
    def path(self) -> np.ndarray:
        """The indices of the paths, as an array of shape (paths,)."""
        return self.request.first_path + np.arange(len(self.y))

    @property
    def diverged(self) -> np.ndarray:
        """Whether each path's state overflowed, which only ``allow_divergence=True`` lets it do.

        Such a path stopped there, and keeps its last finite state.
        """
        return self.stopped_by == STOPPED_BY_OVERFLOW

    @property
    def state(self) -> tuple[str, ...]:
        """The names of the components of y."""
        return self.request.state

    @property
    def settings(self) -> dict[str, Any]:
        """A dict of all that determined the run, with the defaults filled in, in JSON's types.

        Examples
        --------
        >>> import pdifmp
        >>> run = pdifmp.simulate(pdifmp.models.glioma, t_end=2, h=0.01, paths=100, seed=1)
        >>> run.settings["scheme"], run.settings["noise_step"]
        ('tem', 0.01)
        """
        return replace(self.request, params=self.params).as_dict()

    @property
    def params(self) -> dict[str, Any]:
        """A dict of every parameter as the run used it.

        A parameter that differs between paths is an array with a row for each.

        Examples
        --------
        >>> import pdifmp
        >>> glioma = pdifmp.models.glioma
        >>> run = pdifmp.simulate(glioma, t_end=2, h=0.01, per_path={"a": [0.3, 0.4]}, seed=1)
        >>> run.params["a"].tolist(), run.params["b"]
        ([0.3, 0.4], 0.2)
        """
        return copy.deepcopy(self.request.params | self.request.per_path)

    @cached_property
    def jumps(self) -> "pd.DataFrame":
        """A DataFrame with a row for each jump, in the order of paths and then of time.

        Its columns are ``path``, ``proposal`` (the proposal's number, or −1 for the event of a
        boundary or a timer), ``t``, each component before the jump with the ending ``_before``, and
        each component after it. If the model has `jumps`, `boundaries` or `timers`, the column
        ``kind`` names the event. A large table is finished only when it is first read, which for a
        wide model means simulating again.

        Raises
        ------
        ValueError
            If the run was made with ``record_jumps=False``.

        Examples
        --------
        >>> import pdifmp
        >>> death = pdifmp.Jump(lambda t, y, v, p: v[0], lambda t, y, v, p, u: (y, v - 1))
        >>> model = pdifmp.Model(discrete=["n"], v0=2, jumps={"death": death})
        >>> pdifmp.simulate(model, t_end=100, seed=1).jumps.round(2)
           path  proposal     t  n_before    n   kind
        0     0         0  0.03       2.0  1.0  death
        1     0         1  0.48       1.0  0.0  death
        """
        if not self.request.record_jumps:
            raise ValueError("this run has no table of jumps; simulate with record_jumps=True")
        return _frame(self._jump_columns())

    def to_frame(self) -> "pd.DataFrame":
        """Return the saved states as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each path and save time, with ``path``, ``t`` and the components of y and v.

        Examples
        --------
        >>> import pdifmp
        >>> model = pdifmp.Model(state=["x"], drift=lambda t, y, v, p: 2)
        >>> pdifmp.simulate(model, y0=0, t_end=1, h=0.5, seed=1).to_frame()
           path    t    x    v
        0     0  0.0  0.0  0.0
        1     0  1.0  2.0  0.0
        """
        return _frame(self._state_columns())

    def plot(
        self, component: str | None = None, paths: int = 3, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the first few paths, with their jumps, over the median and the 5–95% band of all.

        Only saved states are drawn, so simulate with many times in `save_at`.

        Parameters
        ----------
        component : str, optional
            The name of a component of y or v. The default is the first.
        paths : int, default 3
            How many single paths to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ValueError
            If the run has no such component.

        Examples
        --------
        >>> import pdifmp
        >>> from matplotlib.figure import Figure
        >>> glioma = pdifmp.models.glioma
        >>> run = pdifmp.simulate(glioma, t_end=9, h=0.01, paths=100, save_at=range(10), seed=1)
        >>> run.plot("x", ax=Figure().subplots()).get_ylabel()
        'x'
        """
        from pdifmp import drawing  # matplotlib is slow to import

        components = self.components
        name = checks.one_of("component", component or next(iter(components)), components)
        shown = range(min(checks.whole("paths", paths, least=0), len(self.y)))
        events = [drawing.PathEvents(self.stopped_at[k], *self._jumps_of(k, name)) for k in shown]
        return drawing.draw_paths(ax, name, self.t, components[name], events)

    def _jumps_of(self, k: int, component: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the times of the k-th path's jumps, and a component before and after each."""
        log = self.jump_log[self.jump_log["path"] == self.request.first_path + k]
        column = list(self.components).index(component)
        return log["t"], log["before"][:, column], log["after"][:, column]

    def to_parquet(self, file: str | os.PathLike[str]) -> None:
        """Store the whole run in a Parquet file, which `from_parquet` reads back.

        The file is one table, whose column ``record`` says whether a row is a saved state, a jump
        or the summary of a path. The settings are in its metadata.

        Parameters
        ----------
        file : str or path-like
            Where to write. An existing file is replaced.

        Examples
        --------
        >>> import tempfile
        >>> import pandas as pd
        >>> import pdifmp
        >>> run = pdifmp.simulate(pdifmp.models.glioma, t_end=2, h=0.01, paths=100, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run.to_parquet(f"{folder}/run.parquet")
        ...     table = pd.read_parquet(f"{folder}/run.parquet")
        >>> len(table[table.record == "state"])
        200
        """
        from pdifmp.common import storage

        paths, by_path = self.path_columns(), self.request.by_path
        for name, values in by_path.items():
            columns = values.reshape(len(values), -1).T
            paths |= dict(zip(_entry_names(name, values.shape[1:]), columns, strict=True))
        records = {"state": self._state_columns(), "jump": self._jump_columns(), "path": paths}
        own = dict.fromkeys(name for name in by_path if "." not in name)
        settings = replace(self.request, per_path={}, **own).as_dict()  # type: ignore[arg-type]
        shapes = {name: values.shape[1:] for name, values in by_path.items()}
        storage.write(file, storage.stack(records), "run", settings, by_path=shapes)

    @classmethod
    def from_parquet(cls, file: str | os.PathLike[str]) -> "Run":
        """Read a run that `to_parquet` stored, in this release or an earlier one.

        Parameters
        ----------
        file : str or path-like
            The file to read.

        Returns
        -------
        Run
            The run, with the very numbers that it had.

        Raises
        ------
        ValueError
            If the file is damaged, or holds something other than a run.

        Examples
        --------
        >>> import tempfile
        >>> import pdifmp
        >>> run = pdifmp.simulate(pdifmp.models.glioma, t_end=2, h=0.01, paths=100, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run.to_parquet(f"{folder}/run.parquet")
        ...     again = pdifmp.Run.from_parquet(f"{folder}/run.parquet")
        >>> again.jumps.equals(run.jumps)
        True
        """
        from pdifmp.common import storage

        table, metadata = storage.read(file, "run")

        def block(record: str, names: Sequence[str]) -> np.ndarray:
            columns = storage.unstack(table, record, ["path", *names])
            return np.stack(columns[1:], axis=-1) if names else np.empty((len(columns[0]), 0))

        settings, per_path = metadata["settings"], dict[str, np.ndarray]()
        for name, shape in metadata.get("by_path", {}).items():
            values = block("path", _entry_names(name, shape)).reshape(-1, *shape)
            (per_path if "." in name else settings)[name.removeprefix("per_path.")] = values
        request = Request.from_dict(settings | {"per_path": per_path})
        state, shape = request.state, (request.paths, len(request.save_at))
        log = block("jump", _jump_names(request))
        kinds, stopped_at = np.zeros(len(log)), np.full(request.paths, math.inf)
        if request.kinds:
            kinds = np.array([*map(request.kinds.index, block("jump", ["kind"]).flat)])
        when, by = _stop_names(request)
        if request.may_stop:
            stopped_at = block("path", [when]).ravel()
        has_names = by in table.column_names
        stopped_by = block("path", [by]).ravel() if has_names else compat.stopped_by(stopped_at)
        return cls(
            request,
            y=block("state", state).reshape(*shape, len(state)),
            v=block("state", request.v_names).reshape(*shape, *request.v_shape),
            y_min=block("path", [f"{name}_min" for name in state]),
            y_max=block("path", [f"{name}_max" for name in state]),
            jump_count=block("path", ["jumps"]).ravel(),
            clipped=block("path", ["clipped"]).ravel(),
            stopped_at=stopped_at,
            stopped_by=stopped_by.astype(str),
            logged=jump_log.from_columns(log, kinds),
        )

    def __repr__(self) -> str:
        request, stopped = self.request, np.isfinite(self.stopped_at).sum()
        more = f", {stopped:,} stopped" if stopped else ""
        more += f", {self.diverged.sum():,} diverged" if self.diverged.any() else ""
        more += f", rate clipped {self.clipped.sum():,} times" if request.clip_rate else ""
        return (
            f"<Run of {request.model} by {request.scheme}: {request.paths:,} paths, "
            f"{len(self.t):,} times, {self.jump_count.sum():,} jumps{more}>"
        )

    def _repr_html_(self) -> str:
        request, stops = self.request, self.stopped_at[np.isfinite(self.stopped_at)]
        step = "" if request.lacks_h else f", h = {request.h:g}"
        rows = {
            "paths": f"{request.paths:,}, seed {request.seed}",
            "time": f"{request.t_start:g} to {request.t_end:g}{step}, {len(self.t):,} times saved",
            "jumps": f"{self.jump_count.sum():,}, or {self.jump_count.mean():.3g} a path",
        }
        if request.clip_rate:
            rows["rate clipped"] = f"{self.clipped.sum():,} times"
        if len(stops):
            rows["stopped"] = f"{len(stops):,} paths, on average at t = {stops.mean():.4g}"
        for name, values in list(self.components.items())[: summaries.MOST]:
            rows[f"{name} at t = {self.t[-1]:g}"] = summaries.mean(values[:, -1])
        return summaries.Summary(f"Run of {request.model} by {request.scheme}", rows).html()

    @property
    def components(self) -> dict[str, np.ndarray]:
        """A dict of each component of y and v by name, as an array of shape (paths, times).

        Examples
        --------
        >>> import pdifmp
        >>> run = pdifmp.simulate(pdifmp.models.glioma, t_end=2, h=0.01, paths=100, seed=1)
        >>> list(run.components), run.components["z"].shape
        (['x', 'z', 'v'], (100, 2))
        """
        values = *np.moveaxis(self.y, 2, 0), *np.moveaxis(np.atleast_3d(self.v), 2, 0)
        return dict(zip((*self.state, *self.request.v_names), values, strict=True))

    def _state_columns(self) -> dict[str, np.ndarray]:
        index = {"path": np.repeat(self.path, len(self.t)), "t": np.tile(self.t, len(self.y))}
        return index | {name: values.ravel() for name, values in self.components.items()}

    def path_columns(self) -> dict[str, np.ndarray]:
        """Return the columns of a table with a row for each path: counts, extremes and stops.

        :meta private:
        """
        columns = {"path": self.path, "jumps": self.jump_count, "clipped": self.clipped}
        for k, name in enumerate(self.state):
            columns |= {f"{name}_min": self.y_min[:, k], f"{name}_max": self.y_max[:, k]}
        if self.request.may_stop:
            when, by = _stop_names(self.request)
            columns |= {when: self.stopped_at, by: self.stopped_by}
        return columns

    def _jump_columns(self) -> dict[str, np.ndarray]:
        log = self.jump_log
        numbers = log["path"], log["proposal"], log["t"], *log["before"].T, *log["after"].T
        columns = dict(zip(_jump_names(self.request), numbers, strict=True))
        if self.request.kinds:
            columns["kind"] = np.array(self.request.kinds)[log["kind"]]
        return columns


def _stop_names(request: Request) -> list[str]:
    """Return the names of the columns for when and by what a path stopped, avoiding a clash."""
    taken = *request.state, *request.v_names
    return [f"path.{name}" if name in taken else name for name in ("stopped_at", "stopped_by")]


def _jump_names(request: Request) -> list[str]:
    names = [*request.state, *request.v_names]
    return ["path", "proposal", "t", *(f"{name}_before" for name in names), *names]


def _entry_names(name: str, shape: Sequence[int]) -> list[str]:
    """Return a column name for each entry of an array, such as y0[1]. No component has one."""
    return [f"{name}{list(index)}" for index in np.ndindex(*shape)]


def _frame(columns: dict[str, np.ndarray]) -> "pd.DataFrame":
    import pandas as pd  # slow to import, and many runs never need it

    return pd.DataFrame(columns)
