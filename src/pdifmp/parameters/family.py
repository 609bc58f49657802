"""One model at many values of some of its parameters.

The parameters that vary become per-path parameters, so the model is traced and compiled only once,
and a single run can hold thousands of their values.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from pdifmp.common import checks, text
from pdifmp.limits import PYTHON_CALL, Limits, check_memory, check_work, checked_limits
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime import supervision
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.conditions import Conditions
from pdifmp.runtime.diagnostics import audit, faults, probes, visited
from pdifmp.runtime.diagnostics.probes import stability
from pdifmp.runtime.launch import launch
from pdifmp.runtime.simulation import checked_threads
from pdifmp.runtime.tasks import PathFailed
from pdifmp.runtime.translation import Translation

Result = TypeVar("Result")

# A sampler meets thousands of paths that explode, where a run meets one.
SAMPLERS_LIMITS = Limits(jumps=1e5)
_PROBED_PATHS, _PROBED_JUMPS = 32, 1e4


def rate_bounds(
    model: Model, settings: Mapping[str, Any], names: Sequence[str], values: np.ndarray
) -> np.ndarray:
    """Return a rate bound for each row of values: that in `settings`, or else the model's own."""
    given, t_end = settings["rate_bound"], checks.finite("t_end", settings["t_end"])
    params = model.resolve_params(settings["params"])
    start = model.resolve_start(settings["y0"], settings["v0"])
    if given is not None or not model.rate_bound:
        return np.full(len(values), model.resolve_rate_bound(given, t_end, *start, params))
    bounds = [
        model.evaluate("rate_bound", t_end, *start, params | dict(zip(names, row, strict=True)))
        for row in values.tolist()
    ]
    # Under a negative bound lies a negative rate, which the run itself then reports.
    return np.maximum(np.array(bounds, float).reshape(len(values)), 0.0)


@dataclass
class Failures:
    """A count of the paths that failed among those tried, with what explains the first."""

    count: int = 0
    tried: int = 0
    first: Any = None

    def add(self, other: "Failures") -> None:
        """Add another count, and keep the first example."""
        self.count += other.count
        self.tried += other.tried
        self.first = self.first or other.first

    @property
    def share(self) -> str:
        """The share of the paths that failed, as a percentage."""
        return text.percent(self.count / max(self.tried, self.count))


class Family:
    """A model in which the parameters of these `names` vary from path to path.

    `settings` are the arguments of `resolve`. An array of values has a column for each name.
    """

    translation: Translation  # within `trusted`

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        typical: np.ndarray,
        settings: Mapping[str, Any],
        threads: int | None,
        limits: Limits | None,
    ) -> None:
        self.model, self.names, self.settings = model, names, settings
        self.limits, self.threads = checked_limits(limits), checked_threads(threads)
        (bound,) = rate_bounds(model, settings, names, typical[None])
        own = {"rate_bound": bound, "per_path": dict(zip(names, typical[:, None], strict=True))}
        self.request = resolve(model, **{**settings, **own})

    def trusted(self, work: Callable[[], Result]) -> Result:
        """Do the work, and all of it again whenever the audit sends a function to Python."""

        def attempt(translation: Translation) -> Result:
            self.translation = supervision.prepare(translation)
            supervision.warn_of_python(translation)
            return work()

        return supervision.until_trusted(self.model, self.request, attempt)

    @property
    def has_step_bias(self) -> bool:
        """Whether the law of a path may depend on h."""
        has_events = self.translation.effects or self.model.boundaries
        is_exact = self.translation.scheme.order == math.inf and not has_events
        return not (is_exact or self.translation.process.stands_still)

    def describe(self, values: Sequence[float]) -> str:
        """Return one row of values as text, such as "a = 1, b = 2"."""
        return ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.names, values, strict=True))

    def check_size(self, in_all: int, at_once: int, fewer: str, python_calls: float = 0) -> None:
        """Raise if so many paths, in all and at once, would pass the user's limits.

        `fewer` names the arguments that decide how many there are. `python_calls` are those that
        are made besides the model's own.
        """
        advice = f"use fewer paths, which here are {fewer}"
        self._check_work(replace(self.request, paths=in_all), advice, python_calls)
        check_memory(replace(self.request, paths=at_once), self.limits, advice)

    @property
    def most_paths(self) -> int:
        """How many paths the limits on steps and on proposals allow in all."""
        one, limits = self.request, self.limits
        events = max(one.proposals, one.firings, 1e-100)
        steps = max(one.steps, PYTHON_CALL * self.translation.python_calls(one))
        return int(min(limits.steps / steps, limits.proposals / events, 2.0**62))

    def request_for(
        self, values: np.ndarray, each: int = 1, seed: int = 0, **start: Any
    ) -> Request:
        """Return a request with `each` paths for each row of values.

        `start` may give y0, v0 and t_start, in place of those in the settings.
        """
        settings = {**self.settings, **start}
        bounds = rate_bounds(self.model, settings, self.names, values)
        is_odd = np.isnan(bounds) | (np.isfinite(bounds) != self.request.is_bounded)
        if is_odd.any():
            k = is_odd.argmax()
            raise ValueError(
                f"the model's rate_bound is {bounds[k]} at {self.describe(values[k])}, but "
                f"{self.request.rate_bound:g} at the prior's median; give a rate_bound or math.inf"
            )
        columns = dict(zip(self.names, values.repeat(each, axis=0).T, strict=True))
        paths, params = len(values) * each, self.request.params | columns
        y0, v0 = self.model.resolve_start(settings["y0"], settings["v0"], paths, params)
        request = replace(
            self.request,
            y0=y0,
            v0=v0,
            t_start=start.get("t_start", self.request.t_start),
            paths=paths,
            seed=seed,
            rate_bound=bounds.repeat(each),
            per_path={name: columns[name] for name in self.request.per_path},
        )
        self._check_work(request, "use fewer paths")
        self._check_start(request, values, each)
        return request

    def _check_work(self, request: Request, advice: str, calls: float = 0) -> None:
        """Raise if a request passes the limits. Calls of Python count once the model is traced."""
        calls += self.translation.python_calls(request) if hasattr(self, "translation") else 0
        check_work(request, self.limits, calls, advice)

    def _check_start(self, request: Request, values: np.ndarray, each: int) -> None:
        """Raise if some path starts beyond a reflecting boundary."""
        translation = self.translation
        for name, boundary in zip(
            self.model.boundaries, translation.process.boundaries, strict=True
        ):
            if boundary.reflects:
                (gaps,) = translation.values([boundary.gap], translation.at_start(request))
                if (gaps < 0).any():
                    k = np.argmax(gaps < 0)
                    raise ValueError(
                        f"the start lies beyond the reflecting boundary {name!r} at "
                        f"{self.describe(values[k // each])}; narrow the prior"
                    )

    def simulate(self, request: Request, conditions: Conditions) -> tuple[Run, visited.Visited]:
        """Simulate and audit a run, in which a path that fails only stops."""
        translation, conditions = self.translation, conditions._replace(survives_faults=True)
        states = audit.budget(translation, request.work)
        times = visited.times_to_sample(translation, request, states)
        with audit.no_hidden_randomness(translation):
            run, sample = launch(translation, request, conditions, times)
            places = visited.Visited(translation, run, sample)
            audit.after_the_run(translation, places)
        return run, places

    def warn_as_simulate_would(self, values: np.ndarray) -> None:
        """Warn as `simulate` would at these values, if h is too coarse for them."""
        median_first = np.vstack([np.median(values, axis=0), values])
        stability.check_starts(self.translation, self.request_for(median_first))
        if self.has_step_bias or self.translation.effects or self.model.boundaries:
            some = values[np.linspace(0, len(values) - 1, _PROBED_PATHS).astype(int)]
            request = replace(self.request_for(some, seed=self.request.seed), record_jumps=True)
            conditions = Conditions(1, limits=replace(self.limits, jumps=_PROBED_JUMPS))
            probes.warn_of_wrong_laws(self.translation, self.simulate(request, conditions)[1])

    def cause(self, request: Request) -> str:
        """Run a request that failed again, and return a message that explains the failure."""
        values = [request.per_path[name][0] for name in self.names]
        at = f"at {self.describe(values)}, " if values else ""
        try:
            launch(self.translation, request, Conditions(1, limits=self.limits))
        except PathFailed as failure:
            return at + str(faults.explain(self.translation, failure, self.limits.jumps))
        return at + "the path failed"

    def facts(self) -> dict[str, Any]:
        """Return the settings that a result keeps, in the types of JSON."""
        request = self.request
        fixed = {name: x for name, x in request.params.items() if name not in self.names}
        bound = self.settings["rate_bound"]
        kept = ("model", "seed", "t_start", "t_end", "scheme")
        y0, v0 = self.model.resolve_start(self.settings["y0"], self.settings["v0"])
        return {name: getattr(request, name) for name in kept} | {
            "y0": checks.listed(y0),
            "v0": checks.listed(v0),
            "h": None if request.lacks_h else request.h,
            "rate_bound": None if bound is None else request.rate_bound,
            "params": checks.listed(fixed),
        }


def new_seed(rng: np.random.Generator) -> int:
    """Draw a seed for a run or a filter."""
    return int(rng.integers(2**63))
