"""The jobs of a plan: for each, its files, its needs, and a digest of all that it depends on.

A job writes that digest into its files, which is how a stale file is told from a fresh one.
"""

import graphlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pdifmp.common import checks
from pdifmp.common.digests import json_digest
from pdifmp.experiments import sizes
from pdifmp.experiments.kinds import PRINTED
from pdifmp.experiments.panels import Panelled
from pdifmp.experiments.records import Experiment, Needs
from pdifmp.paper import wants
from pdifmp.pipeline import code, layout
from pdifmp.pipeline.config.errors import at
from pdifmp.pipeline.plan import Job, Plan, PlannedClaims

_ONLY = "table", "compute", "summary", "figure", "latex"  # the steps of a single experiment


class Jobs:
    """All the jobs of a plan, but for the shards, which `shard` describes on request.

    `all` holds them by step and name, each after those that it reads. `tables` holds, for each
    experiment, the job that writes its tables.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.all: dict[tuple[str, str], Job] = {}
        self.tables: dict[str, Job] = {}
        for name, experiment in plan.experiments.items():
            self._add_experiment(name, experiment)
        for name, reads in plan.summaries.items():
            self._add_summary(name, reads)
        if plan.claims:
            self._add_claims(plan.claims)
        words = [(one.look.title, one.look.caption) for one in plan.experiments.values()]
        everything, content = list(self.all.values()), (plan.seed, plan.front, words)
        self._add("report", "report", [layout.REPORT], content, sizes.needs(), everything)
        self._add_latex()
        self.outputs = {file: job for job in self.all.values() for file in job.outputs}
        self.given = {file for job in self.all.values() for file in job.given}
        self._check_order()

    @property
    def targets(self) -> list[Path]:
        """Every job's files and the user's own targets, or just what `only` names."""
        if not self.plan.only:
            return [*self.outputs, *map(Path, self.plan.targets)]
        with at("only"):
            known = [*self.plan.experiments, *self.plan.summaries]
            names = [checks.one_of("experiment", name, known) for name in self.plan.only]
        return [
            file for file, job in self.outputs.items() if job.name in names and job.step in _ONLY
        ]

    def shards_that_read_files(self) -> list[Job]:
        """Return the shards of the panels whose simulations may read files as they run."""
        return [
            self.shard(name, paths)
            for name, (experiment, settings, _) in self.plan.panels.items()
            if experiment.needed is not None
            for paths in settings.split(experiment.size.shard_paths)
        ]

    def names(self, step: str) -> list[str]:
        """Return the names of a step's jobs."""
        return [job.name for job in self.all.values() if job.step == step]

    def shard(self, panel_name: str, paths: range) -> Job:
        """Return the job that simulates these paths of a panel."""
        experiment, settings, panel = self.plan.panels[panel_name]
        return Job(
            step="simulate",
            name=f"{panel_name} {paths.start} {paths.stop}",
            inputs=[],
            outputs=list(layout.shard(settings, panel, paths).values()),
            needs=sizes.of_shard(settings, experiment.size, len(paths)),
            modules=code.modules("simulate", experiment.folder),
            given=[*map(Path, experiment.needed or ())],
        )

    def _add(
        self,
        step: str,
        name: str,
        outputs: list[Path],
        content: Any,
        needs: Needs,
        after: Sequence[Job] = (),
        files: Iterable[Path] = (),
        folder: str | None = None,
        given: Iterable[str] = (),
    ) -> Job:
        """Add a job, whose digest covers its `content`, its code, and the jobs it comes `after`."""
        inputs = [*files, *(file for job in after for file in job.outputs)]
        modules = code.modules(step, folder)
        if step == "figure" and self.plan.style:
            content = content, self.plan.style[1:]
        digests = [self.plan.code[module] for module in modules] + [job.digest for job in after]
        digest = json_digest([content, digests])
        own = [file for file in map(Path, given) if file not in inputs]
        self.all[step, name] = Job(step, name, inputs, outputs, needs, modules, digest, own)
        return self.all[step, name]

    def _add_experiment(self, name: str, experiment: Experiment) -> None:
        """Add the job that writes an experiment's tables, and the one that draws its figure."""
        settings, size, folder = experiment.settings, experiment.size, experiment.folder
        if isinstance(settings, Panelled):
            step, needs = "table", sizes.of_joining(settings, size)
            shards = [one for panel in layout.shards(settings, size.shard_paths) for one in panel]
            files = [file for shard in shards for file in shard.values()]
        else:
            step, needs, files = "compute", sizes.of_one_job([size]), []
        outputs, used = layout.tables(name, settings), settings.as_dict()
        table = self._add(
            step, name, outputs, used, needs, (), files, folder, experiment.needed or ()
        )
        self.tables[name] = table
        look, needs = vars(experiment.look), sizes.needs(numbers=size.held)
        if settings.kind != "custom" or experiment.look.figure:
            outputs = layout.figures(name)
            self._add("figure", name, outputs, look, needs, [table], (), folder, experiment.inputs)

    def _reading(self, names: Sequence[str]) -> tuple[Needs, list[Job]]:
        """Return the resources for reading these experiments, and the jobs that write them."""
        numbers = sum(self.plan.experiments[name].size.held for name in names)
        return sizes.needs(numbers=numbers), [self.tables[name] for name in names]

    def _add_summary(self, name: str, reads: list[str]) -> None:
        folder = f"{wants.FOLDER}.{name}"
        needs, after = self._reading(reads)
        table = self._add("summary", name, [layout.table(name)], reads, needs, after, folder=folder)
        units, figures = self.plan.experiments[reads[0]].look.units, layout.figures(name)
        self._add("figure", name, figures, units, sizes.needs(), [table], folder=folder)

    def _add_claims(self, claims: PlannedClaims) -> None:
        """Add a job for each variant, and the job that judges the claims."""
        plan = self.plan
        needs, after = self._reading(claims.reads)
        for name, experiments in plan.variants.items():
            used = {key: one.settings.as_dict() for key, one in experiments.items()}
            own = sizes.of_one_job([one.size for one in experiments.values()])
            given = sorted({file for one in experiments.values() for file in one.needed or ()})
            after.append(self._add("variant", name, [layout.variant(name)], used, own, given=given))
        groups = [{name: plan.experiments[name] for name in claims.reads}, *plan.variants.values()]
        domains = [{name: one.look.domain for name, one in group.items()} for group in groups]
        content = plan.seed, claims.rule, claims.code, list(plan.variants), domains
        outputs = [layout.CLAIMS, layout.EVIDENCE, layout.FINDINGS]
        folder = None if claims.file else wants.FOLDER
        self._add("claims", "claims", outputs, content, needs, after, folder=folder)

    def _add_latex(self) -> None:
        """Add a job for each file that a manuscript may take in, and then the manuscript's own."""
        printed = {
            name: (self.tables[name], one.look.schemes)
            for name, one in self.plan.experiments.items()
            if one.settings.kind in PRINTED
        }
        if self.plan.claims:
            printed[layout.NUMBERS] = self.all["claims", "claims"], {}
        for name, (source, labels) in printed.items():
            self._add("latex", name, [layout.latex(name)], labels, sizes.needs(), [source])
        if main := self.plan.manuscript:
            after = [job for job in self.all.values() if job.step != "report"]
            outputs, given = [layout.MANUSCRIPT], [main, *self.plan.targets]
            self._add("manuscript", "manuscript", outputs, main, sizes.needs(), after, given=given)

    def _check_order(self) -> None:
        """Raise if some results are each other's inputs."""
        needed = {file: [*job.inputs, *job.given] for file, job in self.outputs.items()}
        try:
            graphlib.TopologicalSorter(needed).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise ValueError(
                f"config.experiments.{self.outputs[circle[0]].name}: the inputs form a circle, in "
                f"which {' needs '.join(map(str, circle))}; take one of them out of `inputs`"
            ) from None
