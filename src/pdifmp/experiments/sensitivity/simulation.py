"""The settings of a sensitivity analysis, which table.py hands to the library."""

from dataclasses import dataclass

from pdifmp.experiments.varied import Laws, Varied


@dataclass(frozen=True, kw_only=True)
class Settings(Varied):
    outcome: str
    paths: int
    over: Laws | None = None  # for Sobol's indices
    wrt: list[str] | None = None  # for derivatives
