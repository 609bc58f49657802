"""The settings of a fit. Every job loads these, so the fit itself is in fitting.py."""

from dataclasses import dataclass, replace
from typing import Any

from pdifmp.common.digests import json_digest
from pdifmp.experiments.sources import Sources
from pdifmp.experiments.varied import Laws, Varied


@dataclass(frozen=True, kw_only=True)
class Settings(Varied):
    HAS_SAMPLE = True

    prior: Laws
    draws: int
    series: int
    most_jumps: float | None = None  # None is the library's
    derived: str | None = None
    data: str | None = None
    decimal: str | None = None
    truth: dict[str, float] | None = None  # the values at which series are simulated, without data
    summary: str | None = None
    simulations: int | None = None
    observe: str | dict[str, str] | None = None  # this and the fields below replace `summary`
    time: str = "t"
    by: str | list[str] | None = None
    per_series: dict[str, str] | None = None
    time_unit: str | None = None
    start_date: str | None = None  # the date at which the model's t is 0, or "first"
    reset: list[str] | None = None
    particles: int | None = None

    def for_a_filter(self) -> dict[str, Any]:
        """Return the arguments that `fit` and `smooth` share."""
        names = "time", "by", "per_series", "decimal", "time_unit", "reset", "particles"
        # The config's default start is 0. Left out, it is doubted if the data lie far from it.
        start = {"t_start": self.start_date or self.t_start or None}
        return self.arguments() | {name: getattr(self, name) for name in names} | start

    def observation(self, sources: Sources) -> Any:
        """Return `observe` as the library takes it: the user's function, or the exact columns."""
        return sources.function(self.observe) if isinstance(self.observe, str) else self.observe

    def kept(self, name: str) -> list[str]:
        """Return the file that keeps the posterior, named by all the settings but `derived`."""
        plain = replace(self, derived=None, derived_code="")
        return [f"fit-{json_digest(plain.as_dict())}/{name}.parquet"]
