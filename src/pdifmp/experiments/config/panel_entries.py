"""The config entries of experiments that are simulated in panels; see panels.py."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from pdifmp import limits
from pdifmp.analysis import coupling
from pdifmp.analysis.studies import OBSERVABLES
from pdifmp.common import checks
from pdifmp.experiments import sizes
from pdifmp.experiments.config import fields
from pdifmp.experiments.config.entries import Context, Entry, known_params
from pdifmp.experiments.config.fields import BY_NAME, DISTINCT, OPTIONAL, PRESENT, Number, Positive
from pdifmp.experiments.panels import Panel, Panelled
from pdifmp.experiments.records import Size
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.arguments import resolve

MOST_PANELS = 64  # more would not be legible in one figure
_DRAWN = 20  # numbers at most, in a figure's table, for each panel, component and time


def _spaced(values: Any) -> Any:
    """Turn a range into its list. Decimal arithmetic gives 0.3, where floats give 0.30…04."""
    if not isinstance(values, dict):
        return values
    for key in values:
        checks.one_of("key", key, ("from", "to", "count", "scale"))
    if not {"from", "to", "count"} <= values.keys():
        raise ValueError("a range needs from, to and count, as in {from: 0.1, to: 10, count: 9}")
    scale = checks.one_of("scale", fields.keyword(values.get("scale", "linear")), ("linear", "log"))
    first, last = (Decimal(repr(fields.number(values[key]))) for key in ("from", "to"))
    if not 2 <= (count := fields.whole(values["count"])) <= MOST_PANELS:
        raise ValueError(f"count must be from 2 to {MOST_PANELS}, found {count}")
    if scale == "linear":
        return [float(first + (last - first) * k / (count - 1)) for k in range(count)]
    if first * last <= 0:
        raise ValueError(f"a log scale cannot reach or cross 0, found from {first} to {last}")
    return [float(first * (last / first) ** (Decimal(k) / (count - 1))) for k in range(count)]


def _number_or_scheme(value: Any) -> Any:
    is_scheme = isinstance(value, str) and (":" in value or value.strip()[:1].isalpha())
    return value if is_scheme else fields.number(value)


Values = Annotated[
    list[Annotated[Any, BeforeValidator(_number_or_scheme)]], DISTINCT, BeforeValidator(_spaced)
]
Changes = Annotated[dict[str, Number], BY_NAME]


class PanelledEntry(Entry):
    """The entry of an experiment whose paths are simulated in shards."""

    t_start: Number = 0.0
    t_end: Number
    paths: Annotated[fields.Whole, Field(ge=2)]
    clip_rate: bool = False
    allow_divergence: bool = False
    shard_paths: Annotated[fields.Count | None, OPTIONAL] = None

    def saved_times(self) -> int:
        """Return the number of save times that the entry asks for."""
        return 0

    def batch(self) -> int:
        """Return the number of paths in a batch, which no shard may split."""
        return 1

    def path_numbers(self, settings: Panelled, runs: Sequence[Request]) -> tuple[float, float]:
        """Return how many numbers a shard keeps for each path, and how many its sample has."""
        kept = min(2, len(runs)) * runs[0].saved_numbers / self.paths
        return kept, len(runs) * (7 + 3 * len(settings.components))

    def panelled(self, context: Context, changes: Sequence[Mapping[str, float]]) -> dict[str, Any]:
        """Return the fields of `Panelled`, with a panel for each set of changed parameters."""
        model = context.model
        checks.interval(self.t_start, self.t_end)
        drawn = _DRAWN * len(changes) * len(model.components) * self.saved_times()
        context.limits.check_memory(drawn, "lower points")  # before any array of times is made
        y0, v0 = model.resolve_start(self.y0, self.v0)
        changes = [known_params(change, model) for change in changes]
        changed = list(dict.fromkeys(name for change in changes for name in change))
        panels = []
        for change in changes:
            params = model.resolve_params({**known_params(self.params, model), **change})
            bound = model.resolve_rate_bound(self.rate_bound, self.t_end, y0, v0, params)
            own = {name: checks.listed(params[name]) for name in changed}
            panels.append(Panel(params=own, rate_bound=bound))
        shared = {
            "state": model.state,
            "discrete": model.discrete or None,
            "t_start": self.t_start,
            "t_end": self.t_end,
            "y0": y0,
            "v0": v0,
            "params": {name: value for name, value in params.items() if name not in changed},
            "clip_rate": self.clip_rate,
            "allow_divergence": self.allow_divergence,
            "paths": self.paths,
            "panels": panels,
        }
        return vars(context.base) | checks.listed(shared)

    def size(self, settings: Panelled, context: Context, operations: int, rate: float) -> Size:
        """Choose the size of a shard, and check the work, memory and output against the limits."""
        allowed, batch, paths = context.limits, self.batch(), range(self.paths)
        panels = [settings.requests(context.model, panel, paths) for panel in settings.panels]
        for request in itertools.chain(*panels):
            limits.check_work(request, limits.Limits(allowed.steps, allowed.proposals))
        work = max(sizes.path_work(runs, operations, rate) for runs in panels)
        kept, sampled = self.path_numbers(settings, panels[0])
        wanted = self.shard_paths or sizes.shard_paths(work, kept)
        shard_paths = min(self.paths, math.ceil(wanted / batch) * batch)

        all_paths = self.paths * len(panels)
        jumps = panels[0][0].jump_numbers / self.paths * batch
        jobs = len(panels) * math.ceil(self.paths / shard_paths)
        saved_gb = 8e-9 * kept * all_paths
        allowed.check("saved_gb", saved_gb, "GB of saved output", "lower points or paths")
        allowed.check_memory(kept * shard_paths, "lower points or shard_paths", operations)
        allowed.check_memory(sampled * all_paths, "lower paths")
        allowed.check_memory(jumps, "lower rate_bound or t_end")
        allowed.check("jobs", jobs, "jobs", "raise shard_paths")
        drawn = _DRAWN * len(panels) * len(settings.components) * self.saved_times()
        return Size(work * all_paths, sampled * all_paths + drawn, operations, shard_paths, kept)


class EnsemblesEntry(PanelledEntry):
    """The entry of plain runs of a model, one for each combination of the values in `vary`."""

    h: Annotated[Positive | None, OPTIONAL] = None  # the library says if the model needs one
    scheme: fields.Scheme = "tem"
    vary: Annotated[dict[str, Values] | None, PRESENT, BY_NAME] = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.vary is None:
            return self
        if not self.vary:
            raise ValueError("vary is empty; name a parameter, as in vary: {a: [0.1, 0.2]}")
        if len(self.vary) > 2:
            raise ValueError(
                f"vary takes one or two parameters, found {', '.join(self.vary)}; "
                "set one to null to take it out"
            )
        if (count := math.prod(map(len, self.vary.values()))) > MOST_PANELS:
            raise ValueError(f"vary makes {count} panels, past {MOST_PANELS}; split the sweep")
        self.refuse_both("vary", self.vary)
        return self

    def ensembles(self, context: Context) -> dict[str, Any]:
        """Return the fields of `Ensembles`."""
        vary = self.vary or {}
        values = list(vary.values())
        changes = [dict(zip(vary, one, strict=True)) for one in itertools.product(*values)]
        own = [self._step_of(change, context.model) for change in changes]
        shared = self.panelled(context, changes)
        panels = zip(shared["panels"], own, strict=True)
        return shared | {
            "panels": [Panel(params=panel.params, **step) for panel, step in panels],
            # One bound gives all panels the same proposals, so they differ by the parameter alone.
            "rate_bound": max(panel.rate_bound for panel in shared["panels"]),
            "scheme": self.short(self.scheme),
            "h": self.h,
            "columns": len(values[1]) if len(values) == 2 else None,
        }

    def _step_of(self, change: dict[str, Any], model: Model) -> dict[str, Any]:
        """Take h and the scheme out of a panel's changes, unless they name parameters."""
        keys = ({"h", "scheme"} & change.keys()) - model.params.keys()
        step = {key: change.pop(key) for key in keys}
        for key in step:
            if getattr(self, key) != EnsemblesEntry.model_fields[key].default:
                raise ValueError(f"{key} is both given and in vary; take it out of one")
        if "h" in step:
            checks.positive("each h in vary", step["h"])
        if "scheme" in step:
            step["scheme"] = self.short(TypeAdapter(fields.Scheme).validate_python(step["scheme"]))
        return step


class ErrorStudyEntry(PanelledEntry):
    """The entry of a study of the strong or the weak error."""

    steps: Annotated[fields.Steps, Field(min_length=2)]
    schemes: fields.Schemes = ["tem"]
    reference: str | float | None = None
    reference_scheme: Annotated[fields.Scheme | None, OPTIONAL] = None
    component: fields.Name = None
    observable: Annotated[str, fields.choice_or_function("observable", OBSERVABLES)] = "identity"
    against: Annotated[str, fields.choice("against", ("h", "cost"))] = "h"
    panels: Annotated[list[Changes], DISTINCT, Field(max_length=MOST_PANELS)] = [{}]
    fit_up_to: Annotated[Positive | None, OPTIONAL] = None

    def batch(self) -> int:
        return coupling.batch_size(self.paths)

    def path_numbers(self, settings: Panelled, runs: Sequence[Request]) -> tuple[float, float]:
        sums = 10 * len(runs) * len(runs[0].save_at) / self.batch()
        return sums, sums

    def error_study(self, context: Context, default_component: str | None) -> dict[str, Any]:
        """Return the fields of `ErrorStudy`, except those of the reference."""
        steps, component = coupling.checked_steps(self.steps), self.component or default_component
        if component:
            component = checks.one_of("component", component, context.model.components)
        return self.panelled(context, self.panels) | {
            "schemes": [*map(self.short, self.schemes)],
            "steps": steps,
            "component": component,
            "observable": self.short(self.observable),
            "batch": self.batch(),
            "fit_up_to": min(steps[0], self.fit_up_to or math.inf),
        }

    def chosen_reference(
        self, choose: Callable[..., Any], context: Context, shared: dict[str, Any], *more: Any
    ) -> dict[str, Any]:
        """Return the fields of the reference, as the library's function `choose` picks it."""
        named, steps = context.base.named, shared["steps"]
        run = {key: shared[key] for key in ("t_start", "t_end", "seed", "v0")}
        params = shared["params"] | shared["panels"][0].params
        one = resolve(context.model, h=steps[0], y0=shared["y0"] or None, params=params, **run)
        given = self.reference, named(self.short(self.reference_scheme))
        studied = [*map(named, shared["schemes"])]
        scheme, h = choose(context.model, steps, *given, studied, one, *more)
        name = {named(x): x for x in map(self.short, self.choices())}.get(scheme, scheme)
        return {"reference": "exact" if scheme == "exact" else h, "reference_scheme": name}
