"""What `likelihood` and `fit` share: a model, data, and the density that joins them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import checks, warning
from pdifmp.engine.process import Effect
from pdifmp.inference.data.observation import Density
from pdifmp.inference.data.tables import Data
from pdifmp.limits import PYTHON_CALL, check_work
from pdifmp.model import Model
from pdifmp.parameters.family import Failures, Family
from pdifmp.runtime import audit
from pdifmp.runtime.translation import States
from pdifmp.runtime.visited import joined

# Plain Python takes about as long over one state as a filter does over 2,000 particles at a row.
_PARTICLES_FOR_AN_AUDIT, _FEWEST_AUDITED, _MOST_AUDITED = 200_000, 12, 2000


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
        self.failures.add(other.failures)
        self.undefined.add(other.undefined)
        if self.blank_row is None:
            self.blank_row = other.blank_row


def with_span(settings: Mapping[str, Any], data: Data) -> dict[str, Any]:
    """Return the arguments of `resolve` for a run from the start to the last row."""
    return {**settings, "t_start": data.t_start, "t_end": data.t_end, "record_jumps": False}


def reset_names(model: Model, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    names = checks.sequence("reset", names, '["cases"]')
    return [checks.one_of("component in reset", name, model.components) for name in names]


class Problem:
    """A model and data, for the family's present translation.

    Attributes:
        incidents: Those of all filters so far.
    """

    def __init__(self, family: Family, data: Data, observe: Any, reset: Sequence[str]) -> None:
        self.family, self.data = family, data
        self.density = Density(observe, family.translation, data)
        self.reset = [family.model.components.index(name) for name in reset]
        self.incidents = Incidents()
        self._audits_rng = np.random.default_rng(0)
        for doubt in data.doubts:  # now, as the work that follows may be long
            warning.warn(doubt)

    @property
    def is_random(self) -> bool:
        """Whether two particles with the same parameters can take different paths."""
        process = self.family.translation.process
        has_marks = any(isinstance(one, Effect) and one.marks for one in process.outcomes)
        return bool(process.wiener_processes or process.rates or has_marks)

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
        family, rows = self.family, len(self.data.t)
        steps = (family.request.steps + 5 * family.request.proposals) * len(self.data.series) + rows
        at_a_row = 500_000 if self.density.tracer.calls_of_python else 1000
        return steps * family.translation.operations + rows * at_a_row

    def check_size(self, each: int, at_once: int, fewer: str) -> None:
        """Refuse so many particles for each series, if they would pass the user's limits."""
        try:
            self.family.check_size(each * len(self.data.series), at_once, fewer)
            if self.density.tracer.calls_of_python:
                check_work(self.family.request, self.family.limits, each * len(self.data.t))
        except ValueError as error:
            # The data decide the span, and a filter saves nothing.
            text = str(error).replace("lower t_end or paths", "use fewer paths")
            text = text.replace("shorten save_at, set record_jumps=False,", "use fewer paths,")
            raise ValueError(text.replace(", or lower t_end", "")) from None

    def rows_to_audit(self, weighings: float) -> float:
        """Return how many rows to sample for the audit, of filters that weigh so many particles."""
        return min(max(weighings / _PARTICLES_FOR_AN_AUDIT, _FEWEST_AUDITED), _MOST_AUDITED)

    @contextmanager
    def no_hidden_randomness(self) -> Iterator[None]:
        with audit.no_hidden_randomness(self.family.translation):
            with audit.no_hidden_randomness(self.density):
                yield

    def audit(self, sightings: Sequence[Sighting]) -> None:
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
        found = list(self.data.doubts)
        if (row := self.incidents.blank_row) is not None:
            found.append(f"{self.density.describe(row)} {self.density.advice_on_blanks(row)}")
        return found + self.losses()

    def advice(self, row: int, otherwise: str) -> str:
        """Say what to do about a row that no particle can explain."""
        if row == self.incidents.blank_row:
            return f"It {self.density.advice_on_blanks(row)}"
        return otherwise

    def _describe(self, state: States) -> str:
        translation = self.family.translation
        names = *self.family.model.components, *translation.request.per_path
        symbols = *translation.y, *translation.v, *translation.per_path
        pairs = [f"{name} = {state[x][0]:.6g}" for name, x in zip(names, symbols, strict=True)]
        return ", ".join(pairs[:12])

    def facts(self) -> dict[str, Any]:
        data, components = self.data, self.family.model.components
        own = {"time": data.time, "by": data.by, "reset": [components[k] for k in self.reset]}
        if data.calendar:
            own["origin"] = data.calendar.origin.isoformat()
        return self.family.facts() | own | {"rows": len(data.t), "series": len(data.series)}
