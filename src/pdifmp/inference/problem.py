"""What `likelihood` and `fit` share: a model, data, and the density that joins them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import checks
from pdifmp.inference.data.observation import Density, lacking
from pdifmp.inference.data.tables import Data
from pdifmp.model import Model
from pdifmp.parameters.family import Failures, Family
from pdifmp.runtime import audit
from pdifmp.runtime.translation import States
from pdifmp.runtime.visited import joined

# Plain Python takes about as long over one state as a filter does over 2,000 particles at a row.
_PARTICLES_FOR_AN_AUDIT, _FEWEST_AUDITED, _MOST_AUDITED = 200_000, 12, 2000


class Sighting(NamedTuple):
    """One particle, at a row."""

    row: int
    state: States


def with_span(settings: Mapping[str, Any], data: Data) -> dict[str, Any]:
    """The arguments of `resolve` for a run from t_start to the last row."""
    return {**settings, "t_end": data.t_end, "record_jumps": False}


def reset_names(model: Model, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    names = checks.sequence("reset", names, '["cases"]')
    return [checks.one_of("component in reset", name, model.components) for name in names]


class Problem:
    """For the family's present translation.

    Attributes:
        failures, undefined: So far, the particles that failed, and those whose density was NaN.
    """

    def __init__(self, family: Family, data: Data, observe: Any, reset: Sequence[str]) -> None:
        self.family, self.data = family, data
        self.density = Density(observe, family.translation, data)
        self.reset = [family.model.components.index(name) for name in reset]
        self.failures, self.undefined = Failures(), Failures()
        self.scored_blank: tuple[int, str] | None = None
        self._audits_rng = np.random.default_rng(0)

    def audited_rows(self, particles: float, rows: int) -> float:
        wanted = particles * rows / _PARTICLES_FOR_AN_AUDIT
        return min(max(wanted, _FEWEST_AUDITED), _MOST_AUDITED)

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
        """In words, the particles that were given the weight 0 for want of a density."""
        found = []
        if self.failures.count:
            found.append(
                f"{self.failures.count:,} particles failed on the way to a row "
                f"({self.failures.share}), and were given the weight 0. "
                f"The first: {self.family.cause(self.failures.first)}"
            )
        if self.undefined.count:
            row, state = self.undefined.first
            found.append(
                f"the density was NaN for {self.undefined.count:,} particles, which were given "
                f"the weight 0. The first: at {self.density.describe(row)}, "
                f"{self.density.outcome(row, state)} for {self._in_words(state)}"
            )
        return found

    def doubts(self) -> list[str]:
        """In words, about a result."""
        if not self.scored_blank:
            return self.losses()
        row, name = self.scored_blank
        return [f"{self.density.describe(row)} {lacking(name)}", *self.losses()]

    def _in_words(self, state: States) -> str:
        translation = self.family.translation
        names = *self.family.model.components, *translation.request.per_path
        symbols = *translation.y, *translation.v, *translation.per_path
        pairs = [f"{name} = {state[x][0]:.6g}" for name, x in zip(names, symbols, strict=True)]
        return ", ".join(pairs[:12])

    def facts(self) -> dict[str, Any]:
        data, components = self.data, self.family.model.components
        own = {"time": data.time, "by": data.by, "reset": [components[k] for k in self.reset]}
        return self.family.facts() | own | {"rows": len(data.t), "series": len(data.series)}
