"""Experiments that consist of panels, each of which is simulated in shards.

A panel is one setting of the parameters, and one plot of the figure. A shard is a range of a
panel's paths, and one job. A path's random numbers depend only on the seed and on its number, so
the results do not depend on how the paths are split.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pdifmp.analysis import studies
from pdifmp.analysis.coupling import Sums
from pdifmp.common.progress import Report
from pdifmp.experiments.records import Settings, stated
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.arguments import resolve

Columns = dict[str, np.ndarray]
Parts = dict[str, Columns]  # the tables of one shard

_NOT_SIMULATED = ("paths", "panels", "columns", "fit_up_to")


@dataclass(frozen=True, kw_only=True)
class Panel:
    """One setting of the parameters."""

    params: dict[str, Any]  # those that differ between the panels
    rate_bound: float | None = None  # None, if all panels share one
    h: float | None = None  # the same
    scheme: str | None = None  # the same

    @property
    def varied(self) -> dict[str, Any]:
        """All that sets this panel apart from the others."""
        return self.params | {k: x for k, x in stated(self).items() if k in ("h", "scheme")}


class RunOptions(NamedTuple):
    """The threads, the progress report and the limits of a job, in the order `execute` takes."""

    threads: int
    progress: Report | None
    limits: Limits

    @classmethod
    def of_a_job(cls, threads: int, progress: Report | None, most_jumps: float) -> "RunOptions":
        """Return a job's options. Only jumps are limited, as planning has checked the rest."""
        return cls(threads, progress, Limits(math.inf, math.inf, math.inf, most_jumps))


Means = RunOptions  # its released name, which a user's own kind may import


@dataclass(frozen=True, kw_only=True)
class Panelled(Settings):
    """The settings of an experiment that is simulated in shards.

    A kind derives from this, and defines `requests` and `simulate`.
    """

    HAS_SAMPLE = True
    PARTS: ClassVar[tuple[str, ...]] = ("sample",)  # a shard's tables; "states" may follow
    PANEL: ClassVar[type[Panel]] = Panel

    state: list[str]
    discrete: list[str] | None = None
    t_start: float = 0.0
    t_end: float
    y0: list[float]
    v0: Any
    params: dict[str, Any]  # those that all panels share
    clip_rate: bool
    allow_divergence: bool = False
    paths: int
    panels: Sequence[Panel]

    def requests(self, model: Model, panel: Any, paths: range) -> Sequence[Request]:
        """Return the requests for the runs that make these paths of a panel."""
        raise NotImplementedError

    def simulate(self, model: Model, panel: Any, paths: range, options: RunOptions) -> Parts:
        """Simulate one shard, and return a table for each name in PARTS."""
        raise NotImplementedError

    def group_rows(self, paths: range) -> dict[str, int]:
        """Return the length of a row group, for each part that is read a little at a time."""
        return {}

    def times_clipped(self, sample: Any) -> int:
        """Return how often the rate was clipped to its bound, from the column `clipped`."""
        return sample.clipped.sum()

    def arguments(self, panel: Panel, paths: range) -> dict[str, Any]:
        """Return the keyword arguments of `simulate` that every kind sets."""
        return {
            "params": self.params_of(panel),
            "y0": self.y0 or None,  # a pure-jump model has none
            "v0": self.v0,
            "t_start": self.t_start,
            "t_end": self.t_end,
            "seed": self.seed,
            "rate_bound": panel.rate_bound,
            "clip_rate": self.clip_rate,
            "allow_divergence": self.allow_divergence,
            "first_path": paths.start,
            "paths": len(paths),
        }

    def requests_to_trace(self, model: Model) -> Sequence[Request]:
        return self.requests(model, self.panels[0], range(1))

    @property
    def components(self) -> list[str]:
        """The names of the continuous components, and then of the discrete ones."""
        return [*self.state, *(self.discrete or ["v"])]

    def params_of(self, panel: Panel) -> dict[str, Any]:
        """Return all the parameters of a panel, in the order of their names."""
        return dict(sorted((self.params | panel.params).items()))

    def even_times(self, points: int) -> np.ndarray:
        """Return the ends of `points` equal intervals from t_start to t_end."""
        span = self.t_end - self.t_start
        return np.append(self.t_start + np.arange(points) * span / points, self.t_end)

    def split(self, shard_paths: int) -> list[range]:
        """Return the range of paths in each shard."""
        paths = range(self.paths)
        return [paths[first : first + shard_paths] for first in paths[::shard_paths]]

    def of_panel(self, panel: Panel) -> dict[str, Any]:
        """Return all the settings that a panel's simulation depends on, and no others."""
        shared = {key: value for key, value in stated(self).items() if key not in _NOT_SIMULATED}
        return shared | stated(panel) | {"params": self.params_of(panel)}

    def as_dict(self) -> dict[str, Any]:
        return stated(self) | {"panels": [stated(panel) for panel in self.panels]}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        panels: Any = [cls.PANEL(**panel) for panel in values["panels"]]
        return cls(**values | {"panels": panels})


@dataclass(frozen=True, kw_only=True)
class Ensembles(Panelled):
    """The settings of plain runs, one for each value of one or two parameters."""

    rate_bound: float
    scheme: str
    h: float | None  # None, for a model that only jumps
    columns: int | None  # of the figure, if two parameters vary

    def request(self, model: Model, panel: Panel, paths: range, save_at: Any) -> Request:
        """Return the request for these paths of a panel, which records no jumps."""
        shared = self.arguments(replace(panel, rate_bound=self.rate_bound), paths)
        shared |= {"scheme": self.named(panel.scheme or self.scheme), "h": panel.h or self.h}
        return resolve(model, save_at=save_at, record_jumps=False, **shared)

    def requests_to_trace(self, model: Model) -> Sequence[Request]:
        panels = {panel.scheme: panel for panel in reversed(self.panels)}.values()
        return [request for panel in panels for request in self.requests(model, panel, range(1))]


@dataclass(frozen=True, kw_only=True)
class ErrorStudy(Panelled):
    """The settings of a study that compares each scheme at each step with a reference.

    Its sample holds sums over batches of paths, and not the paths themselves.
    """

    schemes: list[str]
    steps: list[float]
    reference: str | float
    reference_scheme: str | None
    component: str | None
    observable: str
    batch: int
    fit_up_to: float

    def observer(self, model: Model) -> studies.Observer:
        return studies.observer(model, self.component, self.named(self.observable))

    def sample(self, sums: Sums, paths: range, times: np.ndarray | None = None) -> Columns:
        """Lay out arrays (batch, run) or (batch, run, time) as the columns of one table."""
        shape = max((values.shape for values in sums.values()), key=len)
        labels = {
            "batch": paths.start // self.batch + np.arange(shape[0]),
            "scheme": np.repeat(self.schemes, len(self.steps))[None],
            "h": np.tile(self.steps, len(self.schemes))[None],
        }
        if times is not None:
            labels["t"] = times[None, None]

        def spread(values: np.ndarray) -> np.ndarray:
            missing_axes = (1,) * (len(shape) - values.ndim)
            return np.broadcast_to(values.reshape(values.shape + missing_axes), shape).ravel()

        return {name: spread(values) for name, values in (labels | sums).items()}

    def sums_of(self, scheme: str, sample: Columns) -> Sums:
        """Undo `sample` for one scheme, and return arrays (batch, step, time)."""
        shape, chosen = (sample["batch"][-1] + 1, len(self.steps), -1), sample["scheme"] == scheme
        return {name: x[chosen].reshape(shape) for name, x in sample.items() if name != "scheme"}


def join(tables: Sequence[Columns]) -> Columns:
    """Join tables with the same columns end to end."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def labelled(columns: Columns, /, **labels: Any) -> Columns:
    """Return the columns, after a constant column for each label."""
    rows = len(next(iter(columns.values())))
    return {name: np.full(rows, value) for name, value in labels.items()} | columns


def rows_as_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
