"""Check the arguments of `simulate`, and fill in their defaults."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.common import checks, grid
from pdifmp.engine import schemes
from pdifmp.model import Model
from pdifmp.request import AnyScheme, Request
from pdifmp.triggers import Timer

_LAST_PATH = 2**53  # so that a float holds each index
_LONGEST_CELL = 1e13  # times the span; W(t_end) then lacks under 1e-5 of its variance (bridges.py)


def resolve(
    model: Model,
    *,
    t_end: float,
    h: float | None = None,
    seed: int,
    paths: int = 1,
    t_start: float = 0.0,
    y0: Any = None,
    v0: Any = None,
    rate_bound: Any = None,
    params: Mapping[str, Any] | None = None,
    per_path: Mapping[str, Any] | None = None,
    scheme: AnyScheme = "tem",
    save_at: Any = None,
    noise_step: float | None = None,
    first_path: int = 0,
    clip_rate: bool = False,
    record_jumps: bool = True,
    allow_divergence: bool = False,
    leg: int = 0,
    fired_until: float = 0.0,
    fired_before: tuple[str, ...] = (),
) -> Request:
    """Check the arguments of `simulate`, and return them as a request with the defaults."""
    check_model(model)
    scheme_name = _scheme_name(model, scheme)
    t_start, t_end = checks.interval(t_start, t_end)
    if h is None and model.flow_parts:
        raise ValueError(
            f"h is needed: the step with which the model's {model.flow_parts[0]} moves y"
        )
    if h is None and noise_step is not None:
        raise ValueError("noise_step divides h, so give h too, or neither")
    lacks_h, h = h is None, t_end - t_start if h is None else checks.positive("h", h)
    noise_step = h if noise_step is None else checks.positive("noise_step", noise_step)
    if not grid.is_multiple(h, noise_step):
        raise ValueError(
            f"h = {h!r} must be a whole multiple of noise_step = {noise_step!r}, "
            f"found {h / noise_step:.15g} times it"
        )
    if noise_step > _LONGEST_CELL * (t_end - t_start):
        raise ValueError(
            f"W cannot be resolved at t_end = {t_end!r} in a step of {noise_step!r}; "
            "for a single step, set h and noise_step to t_end"
        )
    paths, first_path = checks.whole("paths", paths, 1), checks.whole("first_path", first_path, 0)
    if first_path + paths > _LAST_PATH:
        raise ValueError(f"first_path + paths must be at most 2**53, found {first_path + paths}")
    flags = {"clip_rate": clip_rate, "record_jumps": record_jumps}
    for name, flag in (flags | {"allow_divergence": allow_divergence}).items():
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, found {flag!r}")
    params = _shared_by_all_paths(params, per_path)
    values = model.resolve_params(params, _hint="; per_path gives each path a value of its own")
    own = _per_path(model, per_path, model.by_parameter(params or {}), paths)
    y0, v0 = model.resolve_start(y0, v0, paths, values | own)
    request = Request(
        model=model.name,
        state=tuple(model.state),
        marks=model.marks,
        params=values,
        y0=y0,
        v0=v0,
        t_end=t_end,
        h=h,
        noise_step=noise_step,
        scheme=scheme_name,
        own_scheme=scheme if callable(scheme) else None,
        allow_divergence=bool(allow_divergence),
        rate_bound=math.inf,
        clip_rate=bool(clip_rate),
        paths=paths,
        first_path=first_path,
        seed=checks.whole("seed", seed, 0),
        save_at=save_times([t_start, t_end] if save_at is None else save_at, t_start, t_end),
        record_jumps=bool(record_jumps),
        t_start=t_start,
        per_path=own,
        discrete=tuple(model.discrete),
        kinds=model.event_names,
        lacks_h=lacks_h,
        leg=leg,
        fired_until=fired_until,
        fired_before=fired_before,
    )
    return with_timers(model, replace(request, rate_bound=_bound(model, request, rate_bound)))


def with_timers(model: Model, request: Request) -> Request:
    """Return the request with the count of scheduled firings, and the timers that fire at t_end."""
    firings, at_end = 0, []
    for name, timer in model.timers.items():
        if timer.has_schedule:
            due = scheduled(name, timer, request)
            firings += due.stop - due.start
            slack = max(grid.slack(request.span, request.t_start), _near(request.t_end))
            if timer.first_after(request.t_end - slack) < due.stop:
                at_end.append(name)
    return replace(request, firings=firings, fired_at_end=tuple(at_end))


def scheduled(name: str, timer: Timer, request: Request) -> range:
    """Return the numbers of the timer's scheduled times within the run, allowing for rounding."""
    if request.leg and (timer.every or name in request.fired_before):
        since = request.fired_until
    elif timer.every:
        since = request.t_start + _near(request.t_start)
    else:
        since = request.t_start - _near(request.t_start)
    return range(timer.first_after(since), timer.first_after(request.fires_until))


def _near(t: float) -> float:
    return 8 * math.ulp(t)


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ValueError(f"model must be a pdifmp.Model, found {model!r}")


def _scheme_name(model: Model, scheme: AnyScheme) -> str:
    """Return a scheme's name, or raise if it is unknown or needs flows that the model lacks."""
    if callable(scheme):
        return getattr(getattr(scheme, "func", scheme), "__name__", type(scheme).__name__)
    needed = schemes.named(scheme).needs
    if needed and not getattr(model, needed):
        raise ValueError(
            f"scheme {scheme!r} needs Model({needed}=...), which {model.name!r} does not have; "
            "supply it or use scheme 'tem'"
        )
    return scheme


def _shared_by_all_paths(params: Any, per_path: Any) -> Any:
    """Leave out of `params` what repeats `per_path`, as a run's own settings do."""
    if not (isinstance(params, Mapping) and isinstance(per_path, Mapping)):
        return params
    return {
        name: value
        for name, value in params.items()
        if not (name in per_path and np.array_equal(value, per_path[name]))
    }


def _per_path(model: Model, given: Any, params: Mapping[str, Any], paths: int) -> dict[str, Any]:
    """Return the checked per-path parameters, in the order of the model's own."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"per_path must be a dict of names and arrays, found {given!r}")
    found = {}
    for name, values in model.by_parameter(given or {}).items():
        if name in params and not np.array_equal(params[name], model.params[name]):
            raise ValueError(f"{name} is in both params and per_path; take it out of one")
        found[name] = values = checks.numbers(f"per_path[{name!r}]", values)
        if np.shape(values) != (shape := (paths, *np.shape(model.params[name]))):
            raise ValueError(
                f"per_path[{name!r}] must hold a value for each path, in the shape {shape}, "
                f"found {np.shape(values)}"
            )
        model.check_range(name, values)
    return {name: found[name] for name in model.params if name in found}


def _bound(model: Model, request: Request, given: Any) -> Any:
    """Return the rate bound: one number, or an array with one for each path.

    The model's own bound is worked out for each path, so that no path depends on another.
    """
    if np.ndim(given) == 1 and len(given) == request.paths:
        if (bounds := checks.numbers("rate_bound", given)).min() < 0:
            raise ValueError(f"rate_bound must be at least 0, found {bounds.min()}")
        return bounds
    if given is not None or not (model.rate_bound and request.by_path):
        return model.resolve_rate_bound(
            given, request.t_end, request.y0, request.v0, request.params
        )
    _, firsts, rows = np.unique(request.starts, axis=0, return_index=True, return_inverse=True)
    columns, found = request.columns, []
    for k in firsts:
        y0, v0 = request.starts[k, columns.y].tolist(), request.starts[k, columns.v].tolist()
        params = request.params | {name: x[k] for name, x in request.per_path.items()}
        start = tuple(y0), tuple(v0[: len(request.discrete)]) or v0[0]
        found.append(model.resolve_rate_bound(None, request.t_end, *start, params))
    if math.inf in found and min(found) < math.inf:
        raise ValueError(
            "the model's rate_bound is infinite for some paths only; give a rate_bound"
        )
    return found[0] if len(set(found)) == 1 else np.array(found)[rows.ravel()]


def save_times(save_at: Any, t_start: float, t_end: float) -> np.ndarray:
    """Return the save times as an array, or raise if they do not increase within the run."""
    if isinstance(save_at, np.ndarray) and save_at.ndim == 1 and save_at.dtype.kind == "f":
        times = save_at.astype(float)
    else:
        values = checks.sequence("save_at", save_at, "[0.0, 0.5, 1.0]")
        times = np.array([checks.finite("each time in save_at", value) for value in values])
    if times.size == 0:
        raise ValueError("save_at must hold at least one time; leave it out for the start and end")
    for t in (times.min(), times.max()):
        if math.isnan(t) or grid.is_past(t_start, t) or grid.is_past(t, t_end):
            raise ValueError(f"save_at must lie within [{t_start:g}, t_end = {t_end!r}], found {t}")
    if (is_out_of_order := np.diff(times) <= 0).any():
        k = is_out_of_order.argmax()
        raise ValueError(f"save_at must increase, found {times[k + 1]} after {times[k]}")
    return times
