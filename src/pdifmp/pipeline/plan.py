"""All that the jobs of a run need to know, as plain data.

A cluster job starts later and elsewhere, when the config may have changed. So the plan is worked
out once and saved, and every job reads it.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pdifmp.common.atomic import atomically
from pdifmp.common.digests import digest
from pdifmp.experiments.panels import Panel, Panelled
from pdifmp.experiments.records import Experiment, Needs
from pdifmp.pipeline import layout

PLAN_VARIABLE = "PDIFMP_PLAN"  # in the environment, where it names the file of the plan


class Job(NamedTuple):
    """One run of a step, with its files, its resources and the digest of its result."""

    step: str
    name: str
    inputs: list[Path]
    outputs: list[Path]
    needs: Needs
    modules: list[str]  # those that do its work: its step's, and perhaps one of its kind's
    digest: str = ""  # a shard has it in its folder's name instead
    given: Sequence[Path] = ()  # the user's files that it depends on, whoever makes them


class PlannedClaims(NamedTuple):
    """A file of claims, with all that their verdicts depend on."""

    rule: dict[str, float]  # the smallest effects that count
    reads: list[str]  # the experiments that they may be measured on
    file: str | None = None  # the user's, or None for the paper's
    origins: dict[str, Any] = {}  # noqa: RUF012 (a tuple never changes it)
    code: str = ""  # a digest of the user's code


@dataclass(frozen=True)
class Plan:
    """A checked config, with every experiment resolved and the digests of all code."""

    seed: int
    front: dict[str, Any]  # the report's title, authors and abstract
    style: tuple[str, str, list[str]] | None  # the user's style file, its digest and its fonts
    only: list[str] | None
    most_jumps: float
    experiments: dict[str, Experiment]
    claims: PlannedClaims | None
    variants: dict[str, dict[str, Experiment]]  # some experiments again, for each variant
    summaries: dict[str, list[str]]  # the experiments that each is drawn from
    manuscript: str | None
    targets: list[str]  # the files of the user's own rules that a plain `snakemake` builds
    code: dict[str, str]  # for each module of a job, a digest of it and of all that it imports
    package: str  # a digest of every byte of pdifmp
    config: dict[str, Any]  # as it was given, for a user's own rules
    options: list[str]  # the options that a snakemake command needs to repeat this run
    waits_for: str = ""  # why it has no experiments, if they need a file that is not made yet

    @cached_property
    def panels(self) -> dict[str, tuple[Experiment, Panelled, Panel]]:
        """Each panel with its experiment and settings, by the name of its folder in the cache."""
        return {
            layout.panel_name(settings, panel): (experiment, settings, panel)
            for experiment in self.experiments.values()
            if isinstance(settings := experiment.settings, Panelled)
            for panel in settings.panels
        }

    def save(self) -> Path:
        """Write the plan, and return its file."""
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return save("plan", values)

    @classmethod
    def load(cls, file: Path) -> "Plan":
        """Read a plan that `save` wrote. Raise if it is damaged or from another version."""
        try:
            values = json.loads(file.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise ValueError(
                f"the plan {file} cannot be read ({error}); start snakemake again"
            ) from None
        if values.keys() != cls.__dataclass_fields__.keys():
            raise ValueError(f"the plan {file} is another pdifmp's; start snakemake again")

        def experiments(entries: dict[str, Any]) -> dict[str, Experiment]:
            return {name: Experiment.from_dict(entry) for name, entry in entries.items()}

        records = {
            "experiments": experiments(values["experiments"]),
            "variants": {name: experiments(one) for name, one in values["variants"].items()},
            "claims": values["claims"] and PlannedClaims(*values["claims"]),
        }
        return cls(**values | records)


def save(stem: str, values: dict[str, Any]) -> Path:
    """Write values as JSON, under a name that holds their digest so that they never change."""
    text = json.dumps(values, indent=1, default=_as_json)
    file = layout.PLANS / f"{stem}-{digest(text)}.json"
    if not file.exists() or file.read_text(encoding="utf-8") != text:
        with atomically(file) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return file


def _as_json(value: Any) -> Any:
    return value.as_dict() if isinstance(value, Experiment) else str(value)
