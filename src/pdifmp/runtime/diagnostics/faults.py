"""Explain why a path failed, from the variables that the program left.

The program gives only a fault's code. Here the functions that led up to the fault are evaluated
again with NumPy, to find the first operation that was not finite and its line in the user's code.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdifmp.compiler.evaluation import evaluate, first_invalid
from pdifmp.compiler.graph import Node, symbol
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.audit import compare
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine import newton
from pdifmp.engine.guards import Fault
from pdifmp.engine.process import H, T
from pdifmp.errors import ModelFunctionError, NonFiniteError, RateBoundError, SimulationError
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.tasks import PathFailed
from pdifmp.runtime.translation import Translation

Lane = dict[str, np.ndarray]
Inputs = dict[Node, Any]
_SHOWN = 8  # components
_BLOWN_UP = "the path has blown up, so lower h or check the parameters"
_CLIP = ". Or set clip_rate to cut the rate to its range, which changes the process"
_CLAMP = (
    "if a step took the state below 0, write max(y, 0) inside the functions, as in {}. "
    "A reflecting boundary would change the law"
)


def explain(
    translation: Translation, failure: PathFailed, most_jumps: float, may_clip: bool = False
) -> SimulationError:
    """Return the error to raise for a path that failed.

    Raises `Disagreement` instead if plain Python would not have done what led to the fault.
    """
    model, rows = translation.model, failure.rows
    at = np.flatnonzero(rows["fault"][0].view(np.int64))[0]
    lane = {name: values[:, at].copy() for name, values in rows.items()}
    fault, index, kind = (int(lane[x].view(np.int64)[0]) for x in ("fault", "index", "kind"))
    request = failure.request.part(index, 1)
    names = [*model.all_jumps, *model.boundaries, *model.timers]
    event = names[kind] if 0 <= kind < len(names) else None

    for traced, inputs in _calls(translation, request, lane, event):
        states = {x: np.array([inputs[x]], float) for x in traced.function.symbols}
        compare(traced, states, translation.tracer.trace.data)

    t = min(request.t_start + float(lane["end.t"][0]), request.t_end)
    y, v = tuple(lane["end.y"].tolist()), tuple(lane["end.v"].tolist())
    where = _place(request, t, y, v)
    if fault == Fault.NOT_FINITE:
        located = Translation(model, translation.request, translation.distrusted, locate=True)
        error = _not_finite(located, _calls(located, request, lane, event), lane, where)
    elif fault == Fault.BAD_RATE:
        error = RateBoundError(_bad_rate(model, request, lane["rates"], where) + _CLIP * may_clip)
    elif fault == Fault.STUCK_OUTSIDE:
        error = SimulationError(
            f"no way leads back inside a reflecting boundary on {where}; "
            "lower h, or write `inside` so that it grows towards the domain"
            if translation.moving
            else f"a reflection moves only y, and none leads back inside on {where}; "
            "let the rate be 0 at the edge, or give the boundary an effect as `then`"
        )
    elif fault == Fault.ENDLESS_TIMER:
        error = SimulationError(
            f"the timer {event!r} fires without end on {where}: its times close in on that "
            "instant. Let each lie a fixed time or more after the last, or give math.inf at last"
        )
    else:
        error = SimulationError(
            f"more than {most_jumps:,.0f} jumps were made on {where}: "
            f"{_why_so_many(model, kind, event)}. If so many are meant, raise limits.jumps"
        )
    error.path, error.t, error.y, error.v = request.first_path, t, y, v if model.discrete else v[0]
    return error


def _place(request: Request, t: float, y: tuple[float, ...], v: tuple[float, ...]) -> str:
    """Describe the path, time and state. In a wide state, what is not finite comes first."""
    pairs = list(zip((*request.state, *request.v_names), (*y, *v), strict=True))
    if len(y) > _SHOWN:
        pairs.sort(key=lambda pair: math.isfinite(pair[1]))
    state = ", ".join(f"{name} = {x:.6g}" for name, x in pairs[: _SHOWN + 1])
    more = ", …" if len(pairs) > _SHOWN + 1 else ""
    return f"path {request.first_path} at t = {t:.8g} ({state}{more})"


def _why_so_many(model: Model, kind: int, event: str | None) -> str:
    if event in model.boundaries:
        return f"the forced jump at {event!r} may land on or beyond a boundary for ever"
    if event in model.timers:
        return f"the timer {event!r} may fire without end"
    if event is None and kind >= 0:
        return "each time at which a rate or a boundary switches counts as one"
    return "the process may explode, with infinitely many jumps in a finite time"


def _bad_rate(model: Model, request: Request, rates: np.ndarray, where: str) -> str:
    if rates.min() < 0:
        of = f" of {list(model.all_jumps)[rates.argmin()]!r}" if request.kinds else ""
        return (
            f"the rate{of} is negative, {rates.min():.6g}, on {where}; correct the rate function "
            "or its parameters, or lower h if a step overshot"
        )
    what = "total rate" if len(rates) > 1 else "rate"
    return (
        f"the {what} {sum(rates.tolist())!r} exceeds rate_bound = "
        f"{float(np.max(request.rate_bound))!r} on {where}; raise rate_bound, or do without one "
        "(rate_bound=math.inf)"
    )


def _not_finite(
    translation: Translation, calls: Iterator[tuple[Traced, Inputs]], lane: Lane, where: str
) -> SimulationError:
    """Return the error that names the first operation whose result was not finite."""
    what = "a rate, a boundary or a timer is not finite"
    if not np.isfinite([*lane["end.y"], *lane["end.v"]]).all():
        what = "the state is not finite"
    elif np.isnan(lane["rates"]).any():
        what = "the rate is NaN"

    trace = translation.tracer.trace
    for traced, inputs in calls:
        if H in inputs and newton.fails(translation.process.step, inputs, trace.data):
            return NonFiniteError(
                f"Newton's method found no z with z = y + h drift(t, z) for the step to {where}; "
                "lower h, or check that the drift is finite and continuous around that path"
            )
        values = evaluate(traced.outputs, inputs, trace.data)
        may_be_infinite = traced in (*translation.times.values(), *translation.insides)
        for output in traced.outputs:
            found = first_invalid(output, values)
            if not found or (may_be_infinite and math.isinf(values[output])):
                continue
            operation, text = found
            if operation.op in (Op.CONSTANT, Op.RESULT) and (raised := _raised(traced, inputs)):
                error = ModelFunctionError(
                    f"a model function raised an exception on {where}: "
                    f"{traced.function.describe(raised)}: {raised!r}{_advice_for(raised)}"
                )
                error.__cause__ = raised
                return error
            place = (trace.origins or {}).get(operation)
            name = f"{traced.function.name} ({place})" if place else str(traced.function)
            has_blown_up = any(abs(inputs[y]) > 1e100 for y in translation.y)
            advice = _BLOWN_UP if has_blown_up or operation.op == Op.EXP else _advice_at(operation)
            return NonFiniteError(f"{what} on {where}, because in {name} {text}; {advice}")
    return NonFiniteError(
        f"{what} on {where}: the step overflowed; lower h or check the parameters"
    )


def _advice_at(operation: Node) -> str:
    if operation.op in (Op.SQRT, Op.POWER):
        return _CLAMP.format("sqrt(max(y[0], 0))")
    if operation.op == Op.LOG or str(operation.detail).startswith("log"):
        return _CLAMP.format("log(max(y[0], 1e-300))")
    if operation.op == Op.CONSTANT and math.isinf(operation.value):
        return "the state must be finite, so let a timer's `at` give math.inf, or store 1e300"
    return "keep its arguments in range"


def _advice_for(raised: Exception) -> str:
    if isinstance(raised, TypeError) and "integer" in str(raised):
        return "; a count or an index must be a whole number, or write int(x) to cut it to one"
    is_domain = "math domain error" in str(raised) or "expected a" in str(raised)
    return f"; {_CLAMP.format('sqrt(max(y[0], 0))')}" if is_domain else ""


def _raised(traced: Traced, inputs: Inputs) -> Exception | None:
    """Return the exception that the plain function raises at these inputs, if any."""
    try:
        with np.errstate(all="ignore"):
            traced.function(inputs)
    except Exception as error:
        return error
    return None


def _calls(
    translation: Translation, request: Request, lane: Lane, event: str | None
) -> Iterator[tuple[Traced, Inputs]]:
    """Yield the model's functions that led to the point `end`, in order, each with its inputs."""

    def inputs(point: str) -> Inputs:
        t = min(request.t_start + lane[f"{point}.t"][0], request.t_end)
        symbols = T, *translation.y, *translation.v, *translation.per_path
        own = lane["given"][len(lane["given"]) - len(translation.per_path) :]
        return dict(zip(symbols, (t, *lane[f"{point}.y"], *lane[f"{point}.v"], *own), strict=True))

    before = inputs("grid")
    if event in translation.effects:
        if translation.process.timers:
            before[T] = lane["event_time"][0]
        marks = {symbol("u", j): u for j, u in enumerate(lane["marks"])}
        yield translation.effects[event], before | marks
    elif (h := lane["end.t"][0] - lane["grid.t"][0]) > 0:
        before |= dict.fromkeys((*translation.dw, *translation.dz), 0.0)
        before |= translation.process.increments(h, lane["grid.w"], lane["end.w"] - lane["grid.w"])
        parts = translation.drift, translation.diffusion, translation.own_step
        for traced in translation.flows or filter(None, parts):
            yield traced, before
            if translation.flows:
                values = evaluate(traced.outputs, before, translation.tracer.trace.data)
                new = [values[x] for x in traced.outputs]
                before = before | dict(zip(translation.y, new, strict=True))
                if not np.isfinite(new).all():
                    return
    if np.isfinite([*lane["end.y"], *lane["end.v"]]).all():
        for traced in (*translation.rates, *translation.insides, *translation.times.values()):
            yield traced, inputs("end")
