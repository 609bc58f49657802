"""Experiments that are a list of panels, each simulated in shards of some of its paths."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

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
    params: dict[str, Any]  # those that set it apart
    rate_bound: float | None = None  # None, if all panels share one


class RunOptions(NamedTuple):
    """What a job may use, in the order in which `execute` takes it."""

    threads: int
    progress: Report | None
    limits: Limits

    @classmethod
    def of_a_job(cls, threads: int, progress: Report | None, most_jumps: float) -> "RunOptions":
        """The workflow has checked the other limits before any job starts."""
        return cls(threads, progress, Limits(math.inf, math.inf, math.inf, most_jumps))


Means = RunOptions  # its released name, which a user's own kind may import


@dataclass(frozen=True, kw_only=True)
class Panelled(Settings):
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
    paths: int
    panels: Sequence[Panel]

    def requests(self, model: Model, panel: Any, paths: range) -> Sequence[Request]:
        """The runs that make these paths of a panel."""
        raise NotImplementedError

    def simulate(self, model: Model, panel: Any, paths: range, options: RunOptions) -> Parts:
        """One shard: a table for each of PARTS."""
        raise NotImplementedError

    def group_rows(self, paths: range) -> dict[str, int]:
        """The length of a row group, for any part of a shard that is read a little at a time."""
        return {}

    def times_clipped(self, sample: Any) -> int:
        """For the caption. A sample has the column `clipped`, as `Run.path_columns` has."""
        return sample.clipped.sum()

    def arguments(self, panel: Panel, paths: range) -> dict[str, Any]:
        """The keywords of `simulate` that every kind sets."""
        return {
            "params": self.params_of(panel),
            "y0": self.y0 or None,  # a pure-jump model has none
            "v0": self.v0,
            "t_start": self.t_start,
            "t_end": self.t_end,
            "seed": self.seed,
            "rate_bound": panel.rate_bound,
            "clip_rate": self.clip_rate,
            "first_path": paths.start,
            "paths": len(paths),
        }

    def probe(self, model: Model) -> Sequence[Request]:
        return self.requests(model, self.panels[0], range(1))

    @property
    def components(self) -> list[str]:
        return [*self.state, *(self.discrete or ["v"])]

    def params_of(self, panel: Panel) -> dict[str, Any]:
        return dict(sorted((self.params | panel.params).items()))

    def even_times(self, points: int) -> np.ndarray:
        span = self.t_end - self.t_start
        return np.append(self.t_start + np.arange(points) * span / points, self.t_end)

    def split(self, shard_paths: int) -> list[range]:
        paths = range(self.paths)
        return [paths[first : first + shard_paths] for first in paths[::shard_paths]]

    def of_panel(self, panel: Panel) -> dict[str, Any]:
        """All that a panel's simulation depends on, and nothing else."""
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
    """One run for each value of one or two parameters."""

    rate_bound: float
    scheme: str
    h: float | None  # None, for a model that only jumps
    columns: int | None  # of the figure, if two parameters vary

    def request(self, model: Model, panel: Panel, paths: range, save_at: Any) -> Request:
        shared = self.arguments(replace(panel, rate_bound=self.rate_bound), paths)
        return resolve(
            model, scheme=self.scheme, h=self.h, save_at=save_at, record_jumps=False, **shared
        )


@dataclass(frozen=True, kw_only=True)
class ErrorStudy(Panelled):
    """Each scheme at each step, against a reference. The sample holds sums over batches."""

    schemes: list[str]
    steps: list[float]
    reference: str | float
    reference_scheme: str | None
    component: str | None
    observable: str
    batch: int
    fit_up_to: float

    def sample(self, sums: Sums, paths: range, times: np.ndarray | None = None) -> Columns:
        """Arrays (batch, run) or (batch, run, time) as the columns of one table."""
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


def join(tables: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def labelled(columns: Columns, /, **labels: Any) -> Columns:
    """`columns`, after constant ones."""
    rows = len(next(iter(columns.values())))
    return {name: np.full(rows, value) for name, value in labels.items()} | columns


def rows_as_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
