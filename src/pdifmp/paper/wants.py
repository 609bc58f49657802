"""The section `claims` of the config, and what the paper's claims ask of the pipeline."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from pdifmp import models
from pdifmp.experiments.config.entries import ModelSettings, Presented
from pdifmp.experiments.config.fields import PRESENT, FileName, Name, Positive, Section, Whole
from pdifmp.experiments.config.panel_entries import PanelledEntry
from pdifmp.experiments.records import Experiment
from pdifmp.experiments.sweep.entry import Entry as Sweep
from pdifmp.paper import names

FOLDER = "pdifmp.paper"  # whose catalogue.py is the default file of claims
SUMMARY = "sweep_summary"  # a table and a figure from several sweeps, and their folder in that one

Share = Annotated[Positive, Field(lt=1)]


class Claims(Section):
    """The section `claims` of the config."""

    file: Name = None
    smallest_effect: Share = 0.1
    smallest_share: Share = 0.05
    variant_h: Positive = 1e-2
    variant_paths: Annotated[Whole, Field(ge=2)] = 256
    variants: Annotated[dict[FileName, ModelSettings], PRESENT] = {}

    def rule(self) -> dict[str, float]:
        """Return the fields of the `Rule` that gives the verdicts."""
        return {"smallest_effect": self.smallest_effect, "smallest_share": self.smallest_share}

    def varied(self, variant: str, entries: Mapping[str, Presented]) -> dict[str, Presented]:
        """Return the entries of the glioma experiments, as one variant repeats them."""
        varied: dict[str, Presented] = {}
        for name in names.GLIOMA_EXPERIMENTS:
            if isinstance(entry := entries.get(name), PanelledEntry):
                values = entry.model_dump() | self.variants[variant].filled_from(entry)
                values |= {"paths": self.variant_paths, "shard_paths": None, "figure": None}
                if isinstance(entry, Sweep):  # the claims need only its extremes
                    values |= {"h": self.variant_h, "points": 1}
                varied[name] = entry.model_validate(values)
        return varied


def claimed(experiments: Mapping[str, Experiment]) -> list[str]:
    """Return the experiments that the paper's claims are measured on, if this is its study.

    Another author may well call an experiment weak_order too, but then has a model of their own.
    """
    present = [name for name in names.EXPERIMENTS if name in experiments]
    is_papers = any(
        "glioma" in x or experiments[x].settings.model in models.__all__ for x in present
    )
    return present if is_papers else []


def summaries(experiments: Mapping[str, Experiment]) -> dict[str, list[str]]:
    """Return the summary's name with the glioma sweeps that it reads, if there are any."""
    present = [name for name in names.SWEEPS if name in experiments]
    sweeps = [name for name in present if names.is_glioma_sweep(experiments[name].settings)]
    return {SUMMARY: sweeps} if sweeps else {}
