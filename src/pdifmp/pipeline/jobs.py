"""The jobs of a plan: for each, its files, its needs, and a digest of all that it depends on.

A job writes that digest into its files, which is how a stale file is told from a fresh one.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdifmp.claims import EXPERIMENTS, SWEEPS, is_glioma_sweep
from pdifmp.common.digests import json_digest
from pdifmp.experiments.panels import panels_of
from pdifmp.pipeline import layout, sizing
from pdifmp.pipeline.plan import Experiment, Plan
from pdifmp.report import captions


@dataclass(frozen=True)
class Job:
    step: str
    name: str
    inputs: list[Path]
    outputs: list[Path]
    needs: sizing.Needs
    digest: str = ""  # a shard has it in its folder's name instead


class Jobs:
    """Every job but the shards, by step and name."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.all: dict[tuple[str, str], Job] = {}
        self.captions: dict[str, tuple[str, str]] = {}  # each figure's title and text
        self.panels = {
            layout.panel_name(panel): (panel, experiment)
            for experiment in plan.experiments.values()
            for panel in panels_of(experiment.settings)
        }
        self.claimed = [name for name in EXPERIMENTS if name in plan.experiments]
        self.sweeps = [
            x for x in SWEEPS if x in self.claimed and is_glioma_sweep(plan.experiments[x].settings)
        ]
        for name, experiment in plan.experiments.items():
            self._add_experiment(name, experiment)
        if plan.rule:
            self._add_summary()
            self._add_claims()
        content = [plan.seed, self.captions]
        self._add(
            "report", "report", [layout.REPORT], content, list(self.all.values()), sizing.needs()
        )

    def names(self, step: str) -> list[str]:
        return [name for kind, name in self.all if kind == step]

    def shard(self, panel_name: str, paths: range) -> Job:
        panel, experiment = self.panels[panel_name]
        files, needs = layout.shard(panel, paths).values(), experiment.size.of_shard(len(paths))
        return Job("simulate", f"{panel_name} {paths.start} {paths.stop}", [], list(files), needs)

    def _add(
        self,
        step: str,
        name: str,
        outputs: Iterable[Path],
        content: Any,
        after: Iterable[Job],
        needs: sizing.Needs,
        shards: Iterable[Path] = (),
    ) -> Job:
        """`content` decides the result, with the code and the jobs that it comes `after`."""
        inputs = [*shards, *(file for job in after for file in job.outputs)]
        digest = json_digest([content, self.plan.code[step], [job.digest for job in after]])
        job = self.all[step, name] = Job(step, name, inputs, list(outputs), needs, digest)
        return job

    def _add_experiment(self, name: str, experiment: Experiment) -> None:
        settings, size = experiment.settings, experiment.size
        shards = [one for panel in layout.shards(settings, size.shard_paths) for one in panel]
        files = [file for shard in shards for file in shard.values()]
        read = size.numbers * settings["paths"] * len(settings["panels"])
        held = size.sample_numbers + sizing.drawn_numbers(settings)
        needs = sizing.needs(10 * read, held)._replace(threads=1)
        table = self._add("table", name, layout.tables(name).values(), settings, [], needs, files)
        figures, needs = layout.figures(name).values(), sizing.needs(numbers=held)
        self._add("figure", name, figures, experiment.look, [table], needs)
        title, text = captions.describe(settings, experiment.look)
        self.captions[name] = experiment.title or title, f"{text} {experiment.caption}".strip()

    def _reading(self, names: Iterable[str]) -> tuple[list[Job], sizing.Needs]:
        """The jobs that make these experiments' tables, and what it takes to read them."""
        numbers = sum(self.plan.experiments[name].size.sample_numbers for name in names)
        return [self.all["table", name] for name in names], sizing.needs(numbers=numbers)

    def _add_summary(self) -> None:
        if self.sweeps:
            name, look = layout.SUMMARY, self.plan.experiments[self.sweeps[0]].look
            table = self._add(
                "summary", name, [layout.table(name)], self.sweeps, *self._reading(self.sweeps)
            )
            self._add("figure", name, layout.figures(name).values(), look, [table], sizing.needs())
            self.captions[name] = captions.SUMMARY

    def _add_claims(self) -> None:
        plan, (after, needs) = self.plan, self._reading(self.claimed)
        for name, experiments in plan.variants.items():
            settings = {key: one.settings for key, one in experiments.items()}
            own = sizing.of_variant([(one.settings, one.size) for one in experiments.values()])
            after.append(self._add("variant", name, [layout.variant(name)], settings, [], own))
        groups = {"": {name: plan.experiments[name] for name in self.claimed}} | plan.variants
        content = plan.seed, plan.rule, {name: domains(group) for name, group in groups.items()}
        self._add(
            "claims",
            "claims",
            [layout.CLAIMS, layout.EVIDENCE, layout.FINDINGS],
            content,
            after,
            needs,
        )


def domains(experiments: dict[str, Experiment]) -> dict[str, Any]:
    return {name: experiment.look["domain"] for name, experiment in experiments.items()}
