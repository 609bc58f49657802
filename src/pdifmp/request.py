"""The settings of one run, checked and with every default filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pdifmp import checks, grid
from pdifmp.model import Model, State

_LAST_PATH = 2**53  # the jump log holds path indices as floats
_LONGEST_CELL = 1e13  # times t_end; W(t_end) then lacks under 1e-5 of its variance (bridges.py)


@dataclass(frozen=True, eq=False)
class Request:
    model: str
    state: tuple[str, ...]
    marks: int
    params: dict[str, float]
    y0: State
    v0: float
    t_end: float
    h: float
    noise_step: float
    scheme: str
    rate_bound: float
    clip_rate: bool
    paths: int
    first_path: int
    seed: int
    save_at: np.ndarray
    record_jumps: bool

    @property
    def steps(self) -> float:
        """Cells of the noise grid, over all paths."""
        return self.paths * max(1.0, self.t_end / self.noise_step)

    @property
    def proposals(self) -> float:
        """Expected, over all paths."""
        return self.paths * self.rate_bound * self.t_end

    @property
    def work(self) -> float:
        """Roughly the run's cost, in steps."""
        return self.steps + 50 * self.proposals + self.paths * len(self.save_at)

    @property
    def saved_numbers(self) -> float:
        """In the results, apart from the table of jumps."""
        d = len(self.state)
        return self.paths * (len(self.save_at) * (d + 1) + 2 * d + 2)

    @property
    def jump_numbers(self) -> float:
        """In the table of jumps, were every proposal accepted."""
        return self.proposals * (2 * len(self.state) + 5) if self.record_jumps else 0.0

    def as_dict(self) -> dict[str, Any]:
        """In the types of JSON."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        lists = {"state": list(self.state), "y0": list(self.y0), "save_at": self.save_at.tolist()}
        return values | lists | {"params": dict(self.params)}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Request":
        values = values | {"state": tuple(values["state"]), "y0": tuple(values["y0"])}
        values["save_at"] = np.array(values["save_at"], float)
        return cls(**values)


def resolve(
    model: Model,
    *,
    t_end: float,
    h: float,
    seed: int,
    paths: int = 1,
    y0: Sequence[float] | None = None,
    v0: float | None = None,
    rate_bound: float | None = None,
    params: Mapping[str, float] | None = None,
    scheme: str = "tem",
    save_at: Sequence[float] | np.ndarray | None = None,
    noise_step: float | None = None,
    first_path: int = 0,
    clip_rate: bool = False,
    record_jumps: bool = True,
) -> Request:
    """Check the arguments of `simulate`."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a pdifmp.Model, found {model!r}")
    model.flows(scheme)
    t_end, h = checks.positive("t_end", t_end), checks.positive("h", h)
    noise_step = h if noise_step is None else checks.positive("noise_step", noise_step)
    if not grid.is_multiple(h, noise_step):
        raise ValueError(
            f"h = {h!r} must be a whole multiple of noise_step = {noise_step!r}, "
            f"found {h / noise_step:.15g} times it"
        )
    if noise_step > _LONGEST_CELL * t_end:
        raise ValueError(
            f"W cannot be resolved at t_end = {t_end!r} in a step of {noise_step!r}; "
            "for a single step, set h and noise_step to t_end"
        )
    paths, first_path = checks.whole("paths", paths, 1), checks.whole("first_path", first_path, 0)
    if first_path + paths > _LAST_PATH:
        raise ValueError(f"first_path + paths must be at most 2**53, found {first_path + paths}")
    for name, flag in (("clip_rate", clip_rate), ("record_jumps", record_jumps)):
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, found {flag!r}")
    values = model.resolve_params(params)
    start, v0 = model.resolve_start(y0, v0)
    return Request(
        model=model.name,
        state=tuple(model.state),
        marks=model.marks,
        params=values,
        y0=start,
        v0=v0,
        t_end=t_end,
        h=h,
        noise_step=noise_step,
        scheme=scheme,
        rate_bound=model.resolve_rate_bound(rate_bound, t_end, start, v0, values),
        clip_rate=bool(clip_rate),
        paths=paths,
        first_path=first_path,
        seed=checks.whole("seed", seed, 0),
        save_at=_save_times([0.0, t_end] if save_at is None else save_at, t_end),
        record_jumps=bool(record_jumps),
    )


def _save_times(save_at: Any, t_end: float) -> np.ndarray:
    if isinstance(save_at, np.ndarray) and save_at.ndim == 1 and save_at.dtype.kind == "f":
        times = save_at.astype(float)
    else:
        values = checks.sequence("save_at", save_at, "[0.0, 0.5, 1.0]")
        times = np.array([checks.finite("each time in save_at", value) for value in values])
    if times.size == 0:
        raise ValueError("save_at must hold at least one time; leave it out for 0 and t_end")
    for t in (times.min(), times.max()):
        if not t >= 0 or grid.is_past(t, t_end):
            raise ValueError(f"save_at must lie within [0, t_end = {t_end!r}], found {t}")
    for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise ValueError(f"save_at must increase, found {times[k + 1]} after {times[k]}")
    return times
