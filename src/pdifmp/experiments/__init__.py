"""Experiments turn settings into tables. Each kind is a module with the functions of `Kind`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from pdifmp.experiments import distribution, scheme_comparison, strong_error, sweep, weak_error
from pdifmp.experiments.panels import Columns, Settings, Shard
from pdifmp.model import Model
from pdifmp.request import Request


class Kind(Protocol):
    PARTS: tuple[str, ...]  # the tables of a shard: "sample", and perhaps "states"

    def resolve(self, entry: Any, model: Model) -> Settings:
        """The settings that are the kind's own, with every default filled in."""

    def requests(self, model: Model, panel: Settings, **paths: Any) -> Sequence[Request]:
        """The runs that make a panel."""

    def simulate(self, shard: Shard) -> dict[str, Columns]:
        """A table for each of PARTS."""

    def summarise(self, settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
        """What is drawn of a panel, from its whole sample and its shards' states."""


KINDS: dict[str, Kind] = {
    "sweep": sweep,
    "distribution": distribution,
    "strong_error": strong_error,
    "weak_error": weak_error,
    "scheme_comparison": scheme_comparison,
}
