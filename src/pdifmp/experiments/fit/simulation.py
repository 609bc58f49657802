from dataclasses import dataclass, replace

from pdifmp.common.digests import json_digest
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
    truth: dict[str, float] | None = None  # at which the series are simulated, in place of data
    summary: str | None = None
    simulations: int | None = None
    observe: str | None = None  # with those below, in place of a summary
    time: str = "t"
    by: str | list[str] | None = None
    time_unit: str | None = None
    start_date: str | None = None  # at which the model's t is 0, if the config names one
    reset: list[str] | None = None
    particles: int | None = None

    def kept(self, name: str) -> list[str]:
        """The posterior is kept under a digest of all settings but `derived`."""
        plain = replace(self, derived=None, derived_code="")
        return [f"fit-{json_digest(plain.as_dict())}/{name}.parquet"]
