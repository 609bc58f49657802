"""Runs that go on from an earlier one.

With `after=`, a run takes over the earlier one's time and states, and draws fresh noise. A user who
passes these on by hand and keeps the seed gets the same noise again. To warn of that, the endings
of recent runs are remembered.
"""

from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import grid, warning
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model

_MOST_RUNS, _MOST_PATHS, _MOST_COMPONENTS = 256, 16, 16  # how much is remembered


def start_after(after: Run, model: Model, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `resolve` that an earlier run decides. `given` must agree."""
    if not isinstance(after, Run):
        raise ValueError(f"after must be the pdifmp.Run to continue, found {after!r}")
    check_model(model)
    earlier = after.request
    if grid.is_past(earlier.t_end, after.t[-1]):
        raise ValueError(
            f"the run to continue was not saved at its t_end = {earlier.t_end:g}, but last at "
            f"{after.t[-1]:g}; add t_end to its save_at"
        )
    taken = {"paths": earlier.paths, "first_path": earlier.first_path, "t_start": earlier.t_end}
    for name, value in given.items():
        if name not in taken or not np.array_equal(value, taken[name]):
            hint = "" if name in taken else "; a Timer(at=[t]) can change the state at the joint"
            raise ValueError(f"after= takes {name} from the earlier run, so leave it out{hint}")

    ends = {name: values[:, -1] for name, values in after.components.items()}
    y0 = _columns(ends, model.state, earlier.state, "state")
    v0 = _columns(ends, model.discrete or ("v",), earlier.v_names, "discrete")
    return taken | {
        "y0": y0,
        "v0": v0,
        "leg": earlier.leg + 1,
        "fired_until": earlier.fires_until,
        "fired_before": earlier.fired_at_end,
    }


def _columns(ends: dict[str, np.ndarray], wanted: Any, had: Any, field: str) -> np.ndarray | None:
    """Return the wanted components' last values, by name, or in order if all are renamed."""
    if len(wanted) == len(had) and ends.keys().isdisjoint(wanted):
        wanted = had
    for name in wanted:
        if name not in ends:
            raise ValueError(
                f"the model's {field} has {name!r}, of which the run to continue knows nothing; "
                f"that has {', '.join(ends)}"
            )
    return np.column_stack([ends[name] for name in wanted]) if wanted else None


class _Ending(NamedTuple):
    t: float
    states: np.ndarray | None  # of the first paths, if they have moved


_endings: OrderedDict[tuple[int, int], _Ending] = OrderedDict()  # by seed and first path


def remember(run: Run) -> None:
    """Note how a run ended, so that a continuation by hand can be recognised."""
    request, first = run.request, slice(_MOST_PATHS)
    key = request.seed, request.first_path
    last = np.column_stack([run.y[first, -1], run.v[first, -1]])[:, :_MOST_COMPONENTS]
    has_moved = (last != _starts(request)).any()
    _endings.pop(key, None)
    _endings[key] = _Ending(float(run.t[-1]), last if has_moved else None)
    if len(_endings) > _MOST_RUNS:
        _endings.popitem(last=False)


def _starts(request: Request) -> np.ndarray:
    return request.starts[:_MOST_PATHS, request.columns.state][:, :_MOST_COMPONENTS]


def warn_of_pitfalls(
    model: Model, request: Request, after: Run | None, named: Iterable[str]
) -> None:
    """Warn of replayed noise, or of a per-path parameter that is dropped without being `named`."""
    if after is None:
        if _is_random(model) and _continues_by_hand(request):
            warning.warn(
                f"this call seems to continue an earlier run with the same seed, {request.seed}, "
                "so it replays that run's noise and the two are not independent. "
                "Write simulate(model, after=run, ...), or take another seed"
            )
        return
    for name in after.request.per_path:
        if name in model.params and name not in (*request.per_path, *named):
            warning.warn(
                f"{name} had a value for each path in the run that this continues, and now has "
                "the model's default; give per_path again, or name it in params if that is meant"
            )


def _is_random(model: Model) -> bool:
    marks = any(boundary.marks for boundary in model.boundaries.values())
    marks |= any(timer.marks for timer in model.timers.values())
    return bool(model.diffusion or model.all_jumps or marks)


def _continues_by_hand(request: Request) -> bool:
    """Return whether a request starts where the last run with its seed ended."""
    ending = _endings.get((request.seed, request.first_path))
    if ending is None:
        return False
    has_own_starts = isinstance(request.y0, np.ndarray) or isinstance(request.v0, np.ndarray)
    if request.t_start == ending.t != 0 and (has_own_starts or request.paths == 1):
        return True
    starts, d = _starts(request), len(request.state)
    if ending.states is None or ending.states.shape != starts.shape:
        return False
    # Often only y is passed on. One small count alone might agree by chance.
    compared = slice(d or None)
    is_telling = starts[:, compared].size > 4 or (starts[:, compared] % 1).any()
    return bool(is_telling and (ending.states[:, compared] == starts[:, compared]).all())
