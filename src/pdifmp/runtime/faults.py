"""Explain why a run stopped, from the rows that it left."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdifmp.compiler.evaluation import evaluate, first_invalid
from pdifmp.compiler.graph import Node, symbol
from pdifmp.compiler.trace.signature import describe
from pdifmp.compiler.trace.tracing import Traced
from pdifmp.engine import guards
from pdifmp.engine.process import Effect, Process
from pdifmp.errors import ModelFunctionError, NonFiniteError, RateBoundError, SimulationError
from pdifmp.model import Model
from pdifmp.request import Request

Lane = dict[str, np.ndarray]
_SHOWN = 8  # components


def explain(
    model: Model, request: Request, rows: dict[str, np.ndarray], most_jumps: float
) -> SimulationError:
    """`request` is for the paths of the call that stopped."""
    at = np.flatnonzero(rows["fault"][0].view(np.int64))[0]
    lane = {name: values[:, at].copy() for name, values in rows.items()}
    fault, index, kind = (int(lane[x].view(np.int64)[0]) for x in ("fault", "index", "kind"))
    request = request.part(index, 1)
    t = min(request.t_start + float(lane["end.t"][0]), request.t_end)
    y, v = tuple(lane["end.y"].tolist()), tuple(lane["end.v"].tolist())
    pairs = list(zip((*request.state, *request.v_names), (*y, *v), strict=True))
    pairs.sort(key=lambda pair: len(y) > _SHOWN and math.isfinite(pair[1]))
    state = ", ".join(f"{name} = {x:.6g}" for name, x in pairs[: _SHOWN + 1])
    where = f"path {request.first_path} at t = {t:.8g} ({state}{', …' * (len(pairs) > _SHOWN + 1)})"

    names, error = [*model.kinds, *model.boundaries], SimulationError
    if fault == guards.TOO_MANY_JUMPS:
        cause = "the process may explode, with infinitely many jumps in a finite time"
        if kind >= len(model.kinds):
            cause = f"the forced jump at {names[kind]!r} may land on or beyond a boundary for ever"
        message = (
            f"more than {most_jumps:,.0f} jumps were made on {where}: {cause}. "
            "If so many are meant, raise limits.jumps"
        )
    elif fault == guards.STUCK_OUTSIDE:
        message = (
            f"no way leads back inside a reflecting boundary on {where}; "
            "lower h, or write `inside` so that it grows towards the domain"
        )
    elif fault == guards.BAD_RATE:
        error, message = RateBoundError, _bad_rate(model, request, lane["rates"], where)
    else:
        error, message = _not_finite(
            Process(model, request, locate=True), request, lane, kind, where
        )
    return error(message, request.first_path, t, y, v if model.discrete else v[0])


def _bad_rate(model: Model, request: Request, rates: np.ndarray, where: str) -> str:
    if rates.min() < 0:
        of = f" of {list(model.kinds)[rates.argmin()]!r}" if request.kinds else ""
        return (
            f"the rate{of} is negative, {rates.min():.6g}, on {where}; correct the rate function "
            "or its parameters, lower h if a step overshot, or set clip_rate to treat it as 0"
        )
    return (
        f"the {'total ' * (len(rates) > 1)}rate {sum(rates.tolist())!r} exceeds rate_bound = "
        f"{float(np.max(request.rate_bound))!r} on {where}; raise rate_bound, do without one "
        "(rate_bound=math.inf), or set clip_rate to cap the rate, which changes the process"
    )


def _not_finite(
    process: Process, request: Request, lane: Lane, kind: int, where: str
) -> tuple[type[SimulationError], str]:
    what = (
        "the rate is NaN" if np.isnan(lane["rates"]).any() else "a rate or a boundary is not finite"
    )
    if not np.isfinite([*lane["end.y"], *lane["end.v"]]).all():
        what = "the state is not finite"
    tracer = process.tracer
    for traced, inputs in _calls(process, request, lane, kind):
        values = evaluate(traced.outputs, inputs, tracer.trace.data)
        for output in traced.outputs:
            if not (found := first_invalid(output, values)):
                continue
            operation, text = found
            place = (tracer.trace.origins or {}).get(operation)
            name = f"{traced.name} ({place[0]}, line {place[1]})" if place else str(traced)
            if operation.op == "constant" and (raised := _raised(process, traced, inputs)):
                name = describe(traced.name, traced.function, raised)
                return (
                    ModelFunctionError,
                    f"a model function raised an exception on {where}: {name}: {raised!r}",
                )
            advice = "keep its arguments in range, as in sqrt(max(y[0], 0)), or add a boundary"
            if max(abs(inputs[y]) for y in process.y) > 1e100 or text.startswith("exp"):
                advice = "the path has blown up, so lower h or check the parameters"
            return NonFiniteError, f"{what} on {where}, because in {name} {text}; {advice}"
    return (
        NonFiniteError,
        f"{what} on {where}: the step overflowed; lower h or check the parameters",
    )


def _raised(process: Process, traced: Traced, inputs: dict[Node, Any]) -> Exception | None:
    try:
        process.tracer.plainly(traced, inputs)
    except Exception as error:
        return error
    return None


def _calls(
    process: Process, request: Request, lane: Lane, kind: int
) -> Iterator[tuple[Traced, dict[Node, Any]]]:
    """The model's functions that led to `end`, in order, each with its inputs."""

    def inputs(point: str) -> dict[Node, Any]:
        t = min(request.t_start + lane[f"{point}.t"][0], request.t_end)
        symbols = process.t, *process.y, *process.v, *process.per_path
        own = lane["given"][len(lane["given"]) - len(process.per_path) :]
        return dict(zip(symbols, (t, *lane[f"{point}.y"], *lane[f"{point}.v"], *own), strict=True))

    before = inputs("grid")
    if kind >= 0:
        then = [*process.effects, *(wall.then for wall in process.walls)][kind]
        if isinstance(then, Effect):
            yield then.traced, before | {symbol("u", j): u for j, u in enumerate(lane["marks"])}
    elif (h := lane["end.t"][0] - lane["grid.t"][0]) > 0:
        increments = [*(lane["end.w"] - lane["grid.w"]), *np.zeros(len(process.dw))]
        before |= {process.h: h} | dict(zip(process.dw, increments, strict=False))
        for traced in process.flows or filter(None, (process.drift, process.diffusion)):
            yield traced, before
            if process.flows:
                values = evaluate(traced.outputs, before, process.tracer.trace.data)
                before = before | {
                    y: values[x] for y, x in zip(process.y, traced.outputs, strict=True)
                }
    if np.isfinite([*lane["end.y"], *lane["end.v"]]).all():
        for traced in (*process.rates, *(wall.inside for wall in process.walls)):
            yield traced, inputs("end")
