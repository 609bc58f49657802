"""All that the jobs of a run need to know, as plain data.

A cluster job starts later and elsewhere, when the config may have changed. So the plan is worked
out once and saved, and every job reads it.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pdifmp.common.atomic import atomically
from pdifmp.common.digests import digest
from pdifmp.experiments.panels import Settings
from pdifmp.pipeline import layout
from pdifmp.pipeline.sizing import Size


@dataclass(frozen=True)
class Experiment:
    settings: Settings  # all that its tables depend on
    look: Settings  # what only its figure and the claims depend on
    title: str
    caption: str
    size: Size
    folders: dict[str, str]  # for "model" and "figure", where a user's file was found
    files: dict[str, dict[str, str]]  # for the same, the digest of each file that was read
    rough_meaning: str  # of the model, which a job on another CPU can check


@dataclass(frozen=True)
class Plan:
    seed: int
    only: list[str] | None
    most_jumps: float
    rule: dict[str, float] | None  # of the claims, if they are wanted
    experiments: dict[str, Experiment]
    variants: dict[str, dict[str, Experiment]]  # the glioma experiments again, for each variant
    code: dict[str, str]  # see code.py
    config: dict[str, Any]  # as it was given, for a user's own rules
    options: list[str]  # with which a command means this same run

    def save(self) -> Path:
        """Under a name that holds its digest, so that no later run can change it."""
        text = json.dumps(asdict(self), indent=1, default=str)
        file = layout.PLANS / f"plan-{digest(text)}.json"
        if not file.exists() or file.read_text(encoding="utf-8") != text:
            with atomically(file) as scratch:
                scratch.write_text(text, encoding="utf-8")
        return file

    @classmethod
    def load(cls, file: Path) -> "Plan":
        try:
            values = json.loads(file.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise ValueError(
                f"the plan {file} cannot be read ({error}); start snakemake again"
            ) from None

        def experiments(entries: dict[str, Any]) -> dict[str, Experiment]:
            return {
                name: Experiment(**x | {"size": Size(**x["size"])}) for name, x in entries.items()
            }

        variants = {name: experiments(entries) for name, entries in values["variants"].items()}
        return cls(
            **values | {"experiments": experiments(values["experiments"]), "variants": variants}
        )
