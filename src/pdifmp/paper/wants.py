"""What the paper asks of the pipeline: a section of the config, experiments, and summaries."""

from collections.abc import Mapping
from importlib import import_module
from typing import Annotated

from pydantic import Field

from pdifmp.experiments.config.entries import Entry, ModelSettings
from pdifmp.experiments.config.fields import PRESENT, FileName, Positive, Section, Whole
from pdifmp.experiments.config.panel_entries import PanelledEntry
from pdifmp.experiments.records import Experiment
from pdifmp.experiments.sweep.entry import Entry as Sweep
from pdifmp.paper import names

# Tables and figures drawn from several experiments. Each is a folder whose `reads` chooses them,
# with a table.py and a figure.py.
SUMMARIES = {"sweep_summary": "pdifmp.paper.sweep_summary"}

Share = Annotated[Positive, Field(lt=1)]


class Claims(Section):
    """The section `claims` of the config."""

    smallest_effect: Share = 0.1
    smallest_share: Share = 0.05
    variant_h: Positive = 1e-2
    variant_paths: Annotated[Whole, Field(ge=2)] = 256
    variants: Annotated[dict[FileName, ModelSettings], PRESENT] = {}

    def rule(self) -> dict[str, float]:
        """Return the fields of the `Rule` that gives the verdicts."""
        return {"smallest_effect": self.smallest_effect, "smallest_share": self.smallest_share}

    def varied(self, variant: str, entries: Mapping[str, Entry]) -> dict[str, Entry]:
        """Return the entries of the glioma experiments, as one variant repeats them."""
        varied: dict[str, Entry] = {}
        for name in names.GLIOMA_EXPERIMENTS:
            if isinstance(entry := entries.get(name), PanelledEntry):
                values = entry.model_dump() | self.variants[variant].filled_from(entry)
                values |= {"paths": self.variant_paths, "shard_paths": None, "figure": None}
                if isinstance(entry, Sweep):  # the claims need only its extremes
                    values |= {"h": self.variant_h, "points": 1}
                varied[name] = entry.model_validate(values)
        return varied


def claimed(experiments: Mapping[str, Experiment]) -> list[str]:
    """Return the names of those experiments that the claims are measured on."""
    return [name for name in names.EXPERIMENTS if name in experiments]


def summaries(experiments: Mapping[str, Experiment]) -> dict[str, tuple[str, list[str]]]:
    """Return the package of each summary, and the experiments that it reads, if there are any."""
    return {
        name: (folder, reads)
        for name, folder in SUMMARIES.items()
        if (reads := import_module(folder).reads(experiments))
    }
