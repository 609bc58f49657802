"""What `likelihood`, `fit` and `smooth` share: a model, data, and the density that joins them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdifmp.common import checks, warning
from pdifmp.common.progress import Forecast
from pdifmp.compiler import graph
from pdifmp.compiler.codegen.machine import Executable
from pdifmp.engine.process import Effect, T
from pdifmp.errors import SimulationError
from pdifmp.inference.data import exact, kernel
from pdifmp.inference.data.kernel import Particles
from pdifmp.inference.data.observation import Density
from pdifmp.inference.data.tables import Data
from pdifmp.inference.series import SeriesSettings
from pdifmp.limits import PYTHON_CALL
from pdifmp.model import Model
from pdifmp.parameters.family import Failures, Family
from pdifmp.parameters.shared import SharedArguments
from pdifmp.request import Request
from pdifmp.runtime.diagnostics import audit
from pdifmp.runtime.diagnostics.visited import joined
from pdifmp.runtime.steering import Steering
from pdifmp.runtime.translation import States

Observe = Callable[..., Any] | Mapping[str, str]
Result = TypeVar("Result")

# A guide's work grows as the square of these numbers.
_MOST_STEERED, _MOST_GUIDED_EFFECTS = 6, 12
_STEPS_FOR_A_JUMP, _FOR_A_ROW, _FOR_A_ROW_IN_PYTHON = 5, 1000, 500_000  # the last two in operations
_MOST_SHOWN = 12  # values in a message, which then still fits on a screen
_OFTEN = 0.3  # a share of the filters that is not strained by chance


class Sighting(NamedTuple):
    """The state of one particle at one row."""

    row: int
    state: States


@dataclass
class Incidents:
    """What went wrong in some filters, without ending them.

    Attributes:
        failures: The particles that failed on the way to a row.
        undefined: The particles whose density was NaN.
        blank_row: The first row in which `observe` took a blank cell for a value.
    """

    failures: Failures = field(default_factory=Failures)
    undefined: Failures = field(default_factory=Failures)
    blank_row: int | None = None

    def add(self, other: "Incidents") -> None:
        """Add another filter's incidents, and keep the first example of each kind."""
        self.failures.add(other.failures)
        self.undefined.add(other.undefined)
        if self.blank_row is None:
            self.blank_row = other.blank_row


def commonest_row(rows: np.ndarray) -> int:
    """Return the row that most filters name, of those that name one and not −1."""
    return int(np.bincount(rows[rows >= 0]).argmax())


def solved(
    work: Callable[["Problem", Forecast], Result],
    model: Model,
    data: Data,
    observe: Observe,
    varied: Mapping[str, float],
    shared: SharedArguments,
    reset: Any,
    per_series: Any,
) -> Result:
    """Check the arguments that all calls with a filter share, and do some work on their problem.

    Args:
        varied: A typical value of each parameter that the work varies.
    """
    names = [reset] if isinstance(reset, str) else [] if reset is None else reset
    names = checks.sequence("reset", names, '["cases"]')
    names = [checks.one_of("component in reset", name, model.components) for name in names]
    reset = [model.components.index(name) for name in names]
    seen = exact.columns_of(model, observe, data) if isinstance(observe, Mapping) else {}
    own = SeriesSettings(model, data, per_series, seen, varied, shared.of_a_run)

    span = {"t_start": data.t_start, "t_end": data.t_end, "record_jumps": False}
    typical = np.array([*varied.values(), *own.values[0]])
    family = shared.family(model, [*varied, *own.columns], typical, **own.start(0) | span)
    density = exact.equality(seen) if seen else observe
    with shared.reporting(model) as report:
        forecast = Forecast(report)
        result = family.trusted(lambda: work(Problem(family, density, own, reset), forecast))
        forecast.finish()
    return result


class Problem:
    """A model, data and the density of a measurement, compiled and ready for filters.

    Attributes:
        exact: The column of each component of y that is seen exactly.
        incidents: What has gone wrong in all filters so far.
    """

    def __init__(self, family: Family, observe: Any, own: SeriesSettings, reset: list[int]) -> None:
        self.family, self.data, self._own, self.reset = family, own.data, own, reset
        self.density = Density(observe, family.translation, self.data)
        self.exact = {k: column for k, column in own.seen.items() if k < len(family.model.state)}
        self._check_noise()
        self.incidents = Incidents()
        self._audits_rng = np.random.default_rng(0)
        self._first_doubts = self.data.doubts + own.doubts(self.density.used)
        for doubt in self._first_doubts:  # now, as the work that follows may be long
            warning.warn(doubt)

    def _check_noise(self) -> None:
        """Refuse components that are seen exactly and have no density."""
        process, state = self.family.translation.process, self.family.model.state
        noises = {k: set(process.dw) & set(graph.walk([process.step[k]])) for k in self.exact}
        advice = "write observe as a function that gives the measurement some noise"
        for k, noise in noises.items():
            if not noise:
                raise ValueError(
                    f"{state[k]} has no noise of its own, so an exact value of it has no density; "
                    f"{advice}, or make it a `discrete` component if it only jumps"
                )
        if len(set().union(*noises.values())) < len(noises):
            raise ValueError(
                f"{' and '.join(state[k] for k in noises)} share their noise, so exact values of "
                f"them all have no density; {advice}"
            )

    @cached_property
    def steering(self) -> Steering:
        """The model in the form that a guide can steer."""
        return Steering(self.family.translation)

    @property
    def may_be_guided(self) -> bool:
        """Whether steering towards noisy rows is worth a try, as noise or marks may reach them."""
        process = self.family.translation.process
        pairs = zip(process.y, process.sigma, strict=True)
        is_direct = any(self.density.reads(y) for y, noise in pairs if noise)
        marks = self.inputs(may_fire=not self.random_effects) - self.steering.drifts
        return self.steering.drifts <= _MOST_STEERED and (is_direct or marks > 0)

    def inputs(self, may_fire: bool) -> int:
        """Return how many normal inputs of a leg a guide steers."""
        steering = self.steering
        marks = steering.jump_marks + may_fire * steering.timer_marks
        return max(steering.drifts, min(steering.drifts + marks, _MOST_STEERED))

    @cached_property
    def has_varying_rates(self) -> bool:
        """Whether the rates may change between events."""
        translation = self.family.translation
        return not {T, *translation.moving}.isdisjoint(graph.walk(translation.process.rates))

    def rates(self, t: float, particles: Particles) -> tuple[np.ndarray, np.ndarray]:
        """Return for each particle the sum of the rates, and the least of them that is above 0.

        The second is the sum too, unless a guide can choose among the kinds.
        """
        tracer = self.family.translation.tracer
        found = [kernel.evaluate(program, tracer, [t], particles) for program in self._rates]
        return found[0].ravel(), found[-1].ravel()

    @cached_property
    def _rates(self) -> list[Executable]:
        process = self.family.translation.process
        rarest = reduce(graph.least, [graph.where(x > 0, x, math.inf) for x in process.rates])
        formulas = [graph.total(process.rates), *([rarest] if process.has_few_kinds else [])]
        return [kernel.compiled(x, process.y, process.v, (T, *process.per_path)) for x in formulas]

    def targets(self, rows: np.ndarray) -> dict[int, float]:
        """Return the components of y that these rows give exactly, with their values."""
        cells = {k: self.data.columns[column][rows] for k, column in self.exact.items()}
        return {k: x[~np.isnan(x)][0] for k, x in cells.items() if not np.isnan(x).all()}

    def request_for(self, values: np.ndarray, series: int, each: int = 1, seed: int = 0) -> Request:
        """Return a request for one series, with `each` paths for each row of varied values."""
        values = np.hstack([values, self._own.values[[series] * len(values)]])
        return self.family.request_for(values, each, seed, **self._own.start(series))

    def warn_as_simulate_would(self, values: np.ndarray) -> None:
        """Warn as `simulate` would at these values, with each series' own parameters in turn."""
        own, turns = self._own.values, np.arange(max(len(values), len(self._own.values)))
        self.family.warn_as_simulate_would(
            np.hstack([values[turns % len(values)], own[turns % len(own)]])
        )

    @cached_property
    def random_until(self) -> float:
        """The last time at which two equal particles can part; −inf if the model is not random."""
        process, timers = self.family.translation.process, self.family.model.timers.values()
        draws_at_boundaries = any(
            isinstance(x.then, Effect) and x.then.marks for x in process.boundaries
        )
        if process.wiener_processes or process.rates or draws_at_boundaries:
            return math.inf
        drawing = [timer for timer in timers if timer.effect and timer.marks]
        if any(timer.every or callable(timer.at) for timer in drawing):
            return math.inf
        return max((np.max(timer.at, initial=-math.inf) for timer in drawing), default=-math.inf)

    @cached_property
    def random_effects(self) -> int:
        """How many marks the timers draw, if each fires once at a given time; or else 0."""
        drawing = [x for x in self.family.model.timers.values() if x.effect and x.marks]
        marks = sum(timer.marks for timer in drawing)
        fires_once = all(x.has_schedule and not x.every and np.size(x.at) == 1 for x in drawing)
        return marks if fires_once and marks <= _MOST_GUIDED_EFFECTS else 0

    @property
    def has_random_events(self) -> bool:
        """Whether the model has jumps at random times, or events with random marks."""
        process = self.family.translation.process
        return bool(process.rates) or any(getattr(x, "marks", 0) for x in process.outcomes)

    @property
    def is_random(self) -> bool:
        """Whether two particles with the same parameters can take different paths."""
        return self.random_until > -math.inf

    @property
    def most_particles(self) -> int:
        """How many particles the user's limits allow in all, for each series."""
        most = self.family.most_paths // len(self.data.series)
        if self.density.tracer.calls_of_python:
            return int(min(most, self.family.limits.steps / PYTHON_CALL / len(self.data.t)))
        return most

    @property
    def operations(self) -> float:
        """Roughly the instructions that it takes to bring one particle through every series."""
        one, rows = self.family.request, len(self.data.t)
        steps = (one.steps + _STEPS_FOR_A_JUMP * one.proposals) * len(self.data.series)
        at_a_row = _FOR_A_ROW_IN_PYTHON if self.density.tracer.calls_of_python else _FOR_A_ROW
        return (steps + rows) * self.family.translation.operations + rows * at_a_row

    def check_size(self, each: int, at_once: int, fewer: str) -> None:
        """Refuse so many particles for each series, if they would pass the user's limits."""
        calls = each * len(self.data.t) * bool(self.density.tracer.calls_of_python)
        self.family.check_size(each * len(self.data.series), at_once, fewer, calls)

    def audit(self, sightings: Sequence[Sighting]) -> None:
        """Check the compiled model and density against plain Python at these states."""
        if sightings:
            states = joined(*(one.state for one in sightings))
            self.density.audit(np.array([one.row for one in sightings]), states)
            audit.at_states(self.family.translation, states, self._audits_rng)

    def losses(self) -> list[str]:
        """Describe the particles that were given the weight 0 for want of a density."""
        failures, undefined, found = self.incidents.failures, self.incidents.undefined, []
        if failures.count:
            found.append(
                f"{failures.count:,} particles failed on the way to a row ({failures.share}), and "
                f"were given the weight 0. The first: {self.family.cause(failures.first)}"
            )
        if undefined.count:
            row, state = undefined.first
            found.append(
                f"the density was NaN for {undefined.count:,} particles, which were given "
                f"the weight 0. The first: at {self.density.describe(row)}, "
                f"{self.density.outcome(row, state)} for {self._describe(state)}"
            )
        return found

    def doubts(self) -> list[str]:
        """Return the warnings that apply to any result of these filters."""
        found = list(self._first_doubts)
        if (row := self.incidents.blank_row) is not None:
            found.append(f"{self.density.describe(row)} {self.density.advice_on_blanks(row)}")
        return found + self.losses()

    def strain(self, rows: np.ndarray) -> list[str]:
        """Return a warning if many filters were strained. `rows` has `strained_at` of each."""
        if np.mean(rows >= 0) < _OFTEN:
            return []
        row = commonest_row(rows)
        if self.random_until < math.inf:
            return [
                f"the series of {self.data.describe(row)} needs a random effect about 8 standard "
                "deviations out, where the marks of a timer end, so the result is wrong; check "
                "that series and its units, or give the effects a wider law. If a rare class could "
                "explain it, raise particles until a search finds that"
            ]
        return [
            f"the particles reach {self.density.describe(row)} "
            "only by noise that is very unlikely. Further jumps or another state that none of them "
            "tried may explain it far better, and then the result is wrong; raise particles, or "
            "check that row and the laws of the jumps and of the marks"
        ]

    def with_advice(self, row: int, usual: str) -> str:
        """Describe a row that no particle can explain, and say what to do about it."""
        is_blank = row == self.incidents.blank_row
        advice = f"It {self.density.advice_on_blanks(row)}" if is_blank else usual
        return f"{self.density.describe(row)}. {advice}"

    def dead_end(self, row: int, who: str) -> SimulationError:
        """Return the error for a row that no particle can explain."""
        usual = "If the row is right, raise particles, or try other parameters or a wider density"
        text = f"{who} the weight 0 at {self.with_advice(row, usual)}"
        before = [f"Before that, {loss}" for loss in self.losses()]
        return SimulationError(". ".join([text, *before]), t=float(self.data.t[row]))

    def _describe(self, state: States) -> str:
        """Return one particle's components and parameters as text."""
        translation = self.family.translation
        names = *self.family.model.components, *translation.request.per_path
        symbols = *translation.y, *translation.v, *translation.per_path
        pairs = [f"{name} = {state[x][0]:.6g}" for name, x in zip(names, symbols, strict=True)]
        return ", ".join(pairs[:_MOST_SHOWN])

    def facts(self) -> dict[str, Any]:
        """Return the settings that a result keeps, in the types of JSON."""
        data, components = self.data, self.family.model.components
        own: dict[str, Any] = {"time": data.time, "by": data.by}
        own["reset"] = [components[k] for k in self.reset]
        if data.calendar:
            own["origin"] = data.calendar.origin.isoformat()
        symbols = *self.family.translation.y, *self.family.translation.v
        pairs = zip(components, symbols, strict=True)
        own["observed"] = [name for name, symbol in pairs if self.density.reads(symbol)]
        own["measurements"] = self.density.measurements
        if self._own.columns:
            own["per_series"] = self._own.columns
        if data.starts_at_first:
            own["t_start"] = "first"
        return self.family.facts() | own | {"rows": len(data.t), "series": len(data.series)}
