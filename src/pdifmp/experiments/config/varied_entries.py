"""What the config entries of a fit and of a sensitivity analysis share; see varied.py."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pdifmp import limits
from pdifmp.common import checks
from pdifmp.experiments import sizes
from pdifmp.experiments.config import fields
from pdifmp.experiments.config.entries import Context, Entry, known_params
from pdifmp.experiments.config.fields import BY_NAME, OPTIONAL, PRESENT, Number, Positive
from pdifmp.experiments.records import Size
from pdifmp.experiments.varied import Varied, frozen
from pdifmp.model import Model


def _law(value: Any) -> Any:
    """Read a parameter's distribution: [low, high], or one of scipy.stats with its arguments."""
    if isinstance(value, dict) and len(value) == 1:
        ((name, given),) = value.items()
        if isinstance(given, dict):
            return {fields.keyword(name): {key: fields.unlimited(x) for key, x in given.items()}}
        return {fields.keyword(name): fields.numbers(given)}
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(
            "expected [low, high], or one law of scipy.stats such as {loguniform: [1, 100]}; "
            f"found {value!r}"
        )
    low, high = map(fields.number, value)
    if low >= high:
        raise ValueError(f"expected [low, high] with low below high, found [{low:g}, {high:g}]")
    return [low, high]


Laws = Annotated[dict[str, Annotated[Any, BeforeValidator(_law)]], PRESENT, BY_NAME]


class VariedEntry(Entry):
    """The entry of an experiment that is one job, and varies some parameters."""

    t_start: Number = 0.0
    h: Annotated[Positive | None, OPTIONAL] = None  # the library says if the model needs one
    scheme: fields.Scheme = "tem"
    points: Annotated[fields.Count | None, OPTIONAL] = None
    save_at: Annotated[list[Number] | None, OPTIONAL] = None
    record_jumps: bool = True

    def varied(self, context: Context, t_end: float, laws: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fields of `Varied`. The parameters in `laws` get no fixed value."""
        model, save_at = context.model, self.save_at
        if self.points and save_at:
            raise ValueError("give points or save_at, not both")
        if self.points:
            context.limits.check_memory(100 * self.points, "lower points")
            save_at = np.linspace(self.t_start, t_end, self.points + 1).tolist()
        y0, v0 = model.resolve_start(self.y0, self.v0)
        params = model.resolve_params(known_params(self.params, model))
        own = {name: getattr(self, name) for name in ("t_start", "h", "rate_bound")}
        own |= {"scheme": self.short(self.scheme)}
        own |= {"t_end": t_end, "save_at": save_at, "record_jumps": self.record_jumps}
        own |= {"y0": y0, "v0": v0, "params": {k: x for k, x in params.items() if k not in laws}}
        return vars(context.base) | checks.listed(own)


def checked_laws(given: Mapping[str, Any], model: Model, key: str) -> dict[str, Any]:
    """Return the distributions under `key`. Raise if one does not suit its parameter."""
    if not (laws := known_params(given, model)):
        raise ValueError(f"{key} is empty; name a parameter, as in {key}: {{a: [0, 3]}}")
    if all(isinstance(law, list) and not np.ndim(model.params[x]) for x, law in laws.items()):
        for name, ends in laws.items():
            model.check_range(name, np.array(ends))
    else:
        from pdifmp.parameters.priors import Prior  # it imports scipy.stats

        Prior(model, frozen(laws), None, key)
    return laws


def size_of(
    settings: Varied, context: Context, operations: int, rate: float, at_once: int, times: int
) -> Size:
    """Return the size of a job that simulates `at_once` paths, and does that so many `times`."""
    allowed, (request,) = context.limits, settings.requests_to_trace(context.model)
    whole = replace(request, paths=at_once * times)
    limits.check_work(whole, limits.Limits(allowed.steps, allowed.proposals))
    numbers = request.saved_numbers + request.jump_numbers
    fix = "lower paths or points, or set record_jumps: false"
    allowed.check_memory(numbers * at_once, fix, operations)
    work = whole.paths * sizes.path_work([request], operations, rate)
    return Size(work, 0, operations, at_once, numbers)
