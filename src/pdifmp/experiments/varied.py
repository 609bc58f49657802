"""Experiments of one job, in which a fit or a sensitivity analysis varies some parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdifmp.common import checks
from pdifmp.experiments.records import Settings
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.arguments import resolve

Laws = dict[str, Any]  # for each parameter [low, high], or {a law of scipy.stats: its arguments}


@dataclass(frozen=True, kw_only=True)
class Varied(Settings):
    """The settings that a fit and a sensitivity analysis share."""

    t_start: float = 0.0
    t_end: float
    h: float | None
    scheme: str
    y0: list[float]
    v0: Any
    params: dict[str, Any]  # those that have no law
    rate_bound: float | None  # None is the model's own, at each value of the parameters
    save_at: list[float] | None = None
    record_jumps: bool = True

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that all the library's fits and sensitivities take."""
        names = "t_start", "h", "v0", "params", "rate_bound", "seed"
        own = {"y0": self.y0 or None, "scheme": self.named(self.scheme)}
        return {name: getattr(self, name) for name in names} | own

    def of_a_run(self) -> dict[str, Any]:
        """Return `arguments`, with those of the calls that hand a run to a user's function."""
        own = {"t_end": self.t_end, "save_at": self.save_at, "record_jumps": self.record_jumps}
        return self.arguments() | own

    def requests_to_trace(self, model: Model) -> Sequence[Request]:
        return [resolve(model, **self.of_a_run())]


def frozen(laws: Laws) -> dict[str, Any]:
    """Return the laws as the library takes them, with frozen distributions of scipy.stats."""
    return {name: _frozen(law) if isinstance(law, Mapping) else law for name, law in laws.items()}


def _frozen(law: Mapping[str, Any]) -> Any:
    from scipy import stats  # which is slow to import, and most configs name no law

    ((name, given),) = law.items()
    families = stats.rv_continuous | stats.rv_discrete
    known = [key for key, value in vars(stats).items() if isinstance(value, families)]
    if name not in known:
        raise ValueError(f"{checks.suggestion(name, known)}scipy.stats has no law {name!r}")
    family = getattr(stats, name)
    try:
        return family(**given) if isinstance(given, Mapping) else family(*np.atleast_1d(given))
    except TypeError:
        placing = "loc, scale" if hasattr(family, "pdf") else "loc"
        takes = f"{family.shapes}, {placing}" if family.shapes else placing
        raise ValueError(f"the law {name} takes {takes}; found {given}") from None
