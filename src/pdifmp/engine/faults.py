"""Explain why the thinning loop stopped."""

import math

from pdifmp.engine.block import BAD_RATE, FAULT, FAULTY_PATH, MODEL_RAISED, Output
from pdifmp.engine.lanes import RATE, T, V, Y
from pdifmp.errors import ModelFunctionError, NonFiniteError, RateBoundError, SimulationError
from pdifmp.request import Request


def explain(request: Request, out: Output) -> SimulationError:
    lane = out.faulty_lane.tolist()
    path, t, v, rate = int(out.signals[FAULTY_PATH]), lane[T], lane[V], lane[RATE]
    y = tuple(lane[Y : Y + len(request.state)])
    values = zip((*request.state, "v"), (*y, v), strict=True)
    where = f"path {path} at t = {t:.8g} ({', '.join(f'{n} = {x:.6g}' for n, x in values)})"

    kind: type[SimulationError] = NonFiniteError
    if out.signals[FAULT] == MODEL_RAISED:
        kind = ModelFunctionError
        message = (
            f"a model function raised the exception printed above, on {where} "
            "or on a path that runs beside it; correct that function"
        )
    elif out.signals[FAULT] == BAD_RATE and rate < 0:
        kind = RateBoundError
        message = (
            f"the rate is negative, {rate:.6g}, on {where}; correct the rate function or its "
            "parameters, lower h if a step overshot, or set clip_rate to treat it as 0"
        )
    elif out.signals[FAULT] == BAD_RATE:
        kind = RateBoundError
        message = (
            f"the rate {rate!r} exceeds rate_bound = {request.rate_bound!r} on {where}; "
            "raise rate_bound, or set clip_rate to cap the rate, which changes the process"
        )
    elif all(map(math.isfinite, (*y, v))):
        message = f"the rate is NaN on {where}; correct the rate function for this state"
    else:
        message = (
            f"the state is not finite on {where}; lower h, "
            "or check the model's functions and parameters for overflow or an invalid operation"
        )
    return kind(message, path, t, y, v)
