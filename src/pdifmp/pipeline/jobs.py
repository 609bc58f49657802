"""The workflow's jobs: for each, its files, its needs, and the order that it is given.

An order is JSON. It holds a digest of all that the job's result depends on, and the job writes
that digest into its files. stamps.py uses it to tell a stale file from a fresh one.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pdifmp.pipeline import project
from pdifmp.claims import EXPERIMENTS, SWEEPS, is_glioma_sweep
from pdifmp.experiments.panels import panels_of
from pdifmp.common.digests import file_digest, json_digest
from pdifmp.pipeline import code, layout, sizing
from pdifmp.pipeline.config import Claims
from pdifmp.pipeline.experiment import Experiment
from pdifmp.pipeline.plan import Plan
from pdifmp.report import captions


@dataclass
class Job:
    step: str
    name: str
    outputs: Iterable[Path]
    content: dict[str, Any]  # decides the result
    means: dict[str, Any] = field(default_factory=dict)  # does not
    after: Iterable["Job"] = ()
    shards: Iterable[Path] = ()
    needs: sizing.Needs = field(default_factory=sizing.needs)

    def __post_init__(self) -> None:
        self.outputs, self.after = list(self.outputs), list(self.after)
        earlier = [job.digest for job in self.after]
        self.digest: str = json_digest([self.content, code.of_step(self.step), earlier])

    @property
    def inputs(self) -> list[Path]:
        """Not for a shard, whose name holds its digest, so that it needs no stamp."""
        earlier = [file for job in self.after for file in job.outputs]
        return [*self.shards, *earlier, layout.stamp(self.step, self.name)]

    @property
    def order(self) -> str:
        order = {"step": self.step, "name": self.name, "digest": self.digest}
        order |= self.content | self.means
        # Snakemake's own report copies this text into a script element.
        return json.dumps(order, separators=(",", ":")).replace("<", "\\u003c")


class Jobs:
    """Every job of a plan, by step and name."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.all: dict[tuple[str, str], Job] = {}
        self.captions: dict[str, tuple[str, str]] = {}  # each figure's title and text
        self._panels = {
            layout.panel_name(panel): (panel, experiment)
            for experiment in plan.experiments.values()
            for panel in panels_of(experiment.settings)
        }
        for name, experiment in plan.experiments.items():
            self._add_figure(self._add_table(name, experiment), experiment)
        if plan.config.claims:
            self._add_summary()
            self._add_claims(plan.config.claims)
        self._add_report()

    def names(self, step: str) -> list[str]:
        return [name for kind, name in self.all if kind == step]

    def shard(self, panel_name: str, paths: range) -> Job:
        panel, experiment = self._panels[panel_name]
        content = {"panel": panel, "first_path": paths.start, "paths": len(paths)}
        files, needs = layout.shard(panel, paths).values(), experiment.size.of_shard(len(paths))
        means = {"model_folder": experiment.model_folder}
        return Job("simulate", panel_name, files, content, means, needs=needs)

    def _add(self, step: str, name: str, *arguments: Any, **more: Any) -> Job:
        job = self.all[step, name] = Job(step, name, *arguments, **more)
        return job

    def _add_table(self, name: str, experiment: Experiment) -> Job:
        settings, size = experiment.settings, experiment.size
        shards = [one for panel in layout.shards(settings, size.shard_paths) for one in panel]
        read = size.numbers * settings["paths"] * len(settings["panels"])
        return self._add(
            "table",
            name,
            layout.tables(name).values(),
            {"settings": settings},
            {"shard_paths": size.shard_paths},
            shards=[file for shard in shards for file in shard.values()],
            needs=sizing.needs(10 * read, size.sample_numbers)._replace(threads=1),
        )

    def _add_figure(self, table: Job, experiment: Experiment) -> None:
        title, text = captions.describe(experiment.settings, experiment.look)
        self.captions[table.name] = (
            experiment.title or title,
            f"{text} {experiment.caption}".strip(),
        )
        files, content = layout.figures(table.name).values(), {"look": experiment.look}
        needs = sizing.needs(numbers=experiment.size.sample_numbers)
        self._add("figure", table.name, files, content, after=[table], needs=needs)

    def _reading(self, names: Iterable[str]) -> dict[str, Any]:
        """The `after` and `needs` of a job that reads these experiments' tables."""
        numbers = sum(self.plan.experiments[name].size.sample_numbers for name in names)
        tables = [self.all["table", name] for name in names]
        return {"after": tables, "needs": sizing.needs(numbers=numbers)}

    def _add_summary(self) -> None:
        experiments, name = self.plan.experiments, layout.SUMMARY
        sweeps = [key for key in SWEEPS if key in experiments]
        sweeps = [key for key in sweeps if is_glioma_sweep(experiments[key].settings)]
        if sweeps:
            table = self._add(
                "summary", name, [layout.table(name)], {"sweeps": sweeps}, **self._reading(sweeps)
            )
            look = {"look": experiments[sweeps[0]].look}
            self._add("figure", name, layout.figures(name).values(), look, after=[table])
            self.captions[name] = captions.SUMMARY

    def _add_variant(self, name: str, experiments: dict[str, Experiment]) -> Job:
        content = {"settings": {key: one.settings for key, one in experiments.items()}}
        means = {
            "model_folders": {key: one.model_folder for key, one in experiments.items()},
            "shard_paths": {key: one.size.shard_paths for key, one in experiments.items()},
        }
        needs = sizing.of_variant([(one.settings, one.size) for one in experiments.values()])
        return self._add("variant", name, [layout.variant(name)], content, means, needs=needs)

    def _add_claims(self, claims: Claims) -> None:
        plan = self.plan
        names = [name for name in EXPERIMENTS if name in plan.experiments]
        content = {
            "seed": plan.config.seed,
            "rule": claims.model_dump(include={"smallest_effect", "smallest_share"}),
            "domains": {name: plan.experiments[name].look["domain"] for name in names},
            "variants": {
                name: {key: one.look["domain"] for key, one in experiments.items()}
                for name, experiments in plan.variants.items()
            },
        }
        reading = self._reading(names)
        reading["after"] += [self._add_variant(*variant) for variant in plan.variants.items()]
        files = layout.CLAIMS, layout.EVIDENCE, layout.FINDINGS
        self._add("claims", "claims", files, content, **reading)

    def _add_report(self) -> None:
        content = {
            "seed": self.plan.config.seed,
            "figures": self.captions,
            "claims": bool(self.plan.config.claims),
            "readings": file_digest(project.READINGS),
        }
        self._add("report", "report", [layout.REPORT], content, after=self.all.values())
