"""The settings of one run, checked and with every default filled in."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import checks, grid, jump_log

AnyScheme = str | Callable[..., Any]  # the name of a built-in scheme, or a user's function


class StartColumns(NamedTuple):
    """The places of the parts of a path's start within its row of `Request.starts`."""

    y: slice
    v: slice
    state: slice  # y and v together
    rate_bound: int
    per_path: slice


@dataclass(frozen=True, eq=False)
class Request:
    """The settings of one run. Most fields are the arguments of `simulate` of the same name.

    `y0`, `v0` and `rate_bound` are arrays if they have a row for each path, and only then. The
    fields' names are the keys of `Run.settings`, and so part of the stored format.
    """

    model: str
    state: tuple[str, ...]
    marks: int
    params: dict[str, Any]
    y0: Any
    v0: Any
    t_end: float
    h: float
    noise_step: float
    scheme: str
    rate_bound: Any
    clip_rate: bool
    paths: int
    first_path: int
    seed: int
    save_at: np.ndarray
    record_jumps: bool
    # `as_dict` leaves out each of the following while it has its default.
    t_start: float = 0.0
    per_path: dict[str, np.ndarray] = field(default_factory=dict)
    discrete: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()  # the name of each kind of event, if the model names them
    lacks_h: bool = False  # whether no h was given, so that the span stands in for it
    leg: int = 0  # how many runs this one continues
    firings: int = 0  # how often the timers' schedules fire on one path
    fired_until: float = 0.0  # the last leg's `fires_until`
    fired_before: tuple[str, ...] = ()  # the timers that the last leg fired at t_start
    fired_at_end: tuple[str, ...] = ()
    allow_divergence: bool = False
    own_scheme: Callable[..., Any] | None = None  # the function of that name, which is never stored

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"own_scheme": None}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update({"per_path": {}} | values)

    @property
    def span(self) -> float:
        """The length of the run's time interval."""
        return self.t_end - self.t_start

    @property
    def fires_until(self) -> float:
        """The latest time at which a timer still fires: t_end, with an allowance for rounding."""
        # The error that repeating t += 0.1 builds up.
        summed_up = min(grid.ROUNDING * abs(self.t_end), 1e-9 * self.span)
        return self.t_end + max(grid.slack(self.span, self.t_start), summed_up)

    @property
    def v_names(self) -> tuple[str, ...]:
        """The names of the components of v."""
        return self.discrete or ("v",)

    @property
    def v_shape(self) -> tuple[int, ...]:
        """The shape of v on one path at one time."""
        return (len(self.discrete),) if self.discrete else ()

    @property
    def is_bounded(self) -> bool:
        """Whether the rates have a bound, so that jumps are found by thinning."""
        return bool(np.isfinite(self.rate_bound).all())

    @property
    def may_stop(self) -> bool:
        """Whether a path can have stopped before t_end, so that its results must say when."""
        return bool(self.kinds or self.leg or self.allow_divergence)

    @property
    def by_path(self) -> dict[str, np.ndarray]:
        """The settings that have a row for each path."""
        own = {name: getattr(self, name) for name in ("y0", "v0", "rate_bound")}
        own |= {f"per_path.{name}": values for name, values in self.per_path.items()}
        return {name: values for name, values in own.items() if isinstance(values, np.ndarray)}

    @cached_property
    def starts(self) -> np.ndarray:
        """A table of y0, v0, the bound and the per-path parameters, by path or in one row."""
        rows = self.paths if self.by_path else 1
        parts = self.y0, self.v0, self.rate_bound, *self.per_path.values()
        blocks = [np.reshape(x, (rows if isinstance(x, np.ndarray) else 1, -1)) for x in parts]
        return np.ascontiguousarray(np.hstack([x.repeat(rows // len(x), axis=0) for x in blocks]))

    @property
    def columns(self) -> StartColumns:
        """The places of the parts of a row of `starts`."""
        d, size = len(self.state), len(self.state) + len(self.v_names)
        return StartColumns(slice(d), slice(d, size), slice(size), size, slice(size + 1, None))

    def part(self, start: int, paths: int) -> "Request":
        """Return the request for so many paths, from the one at position `start`."""
        own: dict[str, Any] = {
            name: values[start : start + paths] for name, values in self.by_path.items()
        }
        per_path = {name: own.pop(f"per_path.{name}") for name in self.per_path}
        return replace(
            self, first_path=self.first_path + start, paths=paths, per_path=per_path, **own
        )

    @property
    def steps(self) -> float:
        """The number of cells of the noise grid, summed over all paths."""
        return self.paths * max(1.0, self.span / self.noise_step)

    @property
    def proposals(self) -> float:
        """The expected number of proposals over all paths, which is 0 without a bound."""
        return self.paths * float(np.mean(self.rate_bound)) * self.span if self.is_bounded else 0.0

    @property
    def work(self) -> float:
        """A rough measure of the run's cost, in steps."""
        events = self.proposals + self.paths * self.firings
        return self.steps + 50 * events + self.paths * len(self.save_at)

    @property
    def saved_numbers(self) -> float:
        """The count of numbers in the results, apart from the table of jumps."""
        d = len(self.state)
        return self.paths * (len(self.save_at) * (d + len(self.v_names)) + 2 * d + 3)

    @property
    def log_row(self) -> np.dtype:
        """The dtype of a row of the table of jumps."""
        return jump_log.row_type(len(self.state) + len(self.v_names))

    @property
    def log_width(self) -> int:
        """The count of numbers in a row of the table of jumps."""
        return self.log_row.itemsize // 8

    @property
    def jump_numbers(self) -> float:
        """The count of numbers that the table of jumps would hold if no proposal were rejected."""
        return (self.proposals + self.paths * self.firings) * self.log_width * self.record_jumps

    def as_dict(self) -> dict[str, Any]:
        """Return the settings in JSON's types, without the optional ones that are unset."""
        return {
            one.name: checks.listed(getattr(self, one.name))
            for one in fields(self)
            if one.default is one.default_factory is MISSING or self.__getstate__()[one.name]
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Request":
        """Undo `as_dict`. Settings with a row for each path must be arrays already."""
        values = {name: tuple(x) if isinstance(x, list) else x for name, x in values.items()}
        params = {
            name: np.array(x) if isinstance(x, list) else x for name, x in values["params"].items()
        }
        values |= {"params": params, "save_at": np.array(values["save_at"], float)}
        return cls(**values)
