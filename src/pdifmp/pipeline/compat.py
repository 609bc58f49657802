"""What exists only for the study folders, commands and profiles of earlier releases."""

import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pdifmp.pipeline.internals import Snakemake
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Job
from pdifmp.pipeline.rules import ForRules, stored_caption

# The first release kept an empty file for each job, in this folder of the cache.
STAMPS = "stamps"
STAMP = re.compile(rf"{STAMPS}/[\w-]+\.(table|figure|variant|summary|claims|report)")

_PLAN_VARIABLE = "PDIFMP_PLAN"  # the first release's commands do not name the plan
_FIRST_KINDS = ("sweep", "scheme_comparison", "strong_error", "weak_error")
_RELEASED_NAMES = {"simulate_samples": "simulate_errors"}


def arguments(words: list[str]) -> list[str]:
    """A job's, which the first release's rules give as THREADS 'STEP NAME'."""
    if len(words) != 2 or not words[0].isdecimal():
        return words
    return ["--plan", os.environ.get(_PLAN_VARIABLE, ""), "--threads", words[0], *words[1].split()]


class ForAllRules(ForRules):
    """`JOBS`, with all that a released rule file may ask of it."""

    def __init__(self, snakemake: Snakemake, jobs: Jobs, plan_file: Path) -> None:
        super().__init__(snakemake, jobs, plan_file)
        os.environ[_PLAN_VARIABLE] = str(plan_file)
        self.names, self.all = jobs.names, self
        self._kinds_with_rules = set(_FIRST_KINDS)

    def rule_name(self, name: str) -> str:
        """A renamed rule has its released name in any run that calls it by that name.

        Snakemake has no aliases, and would ignore a resource that is set for an unknown rule.
        """
        snakemake, released = self._snakemake, _RELEASED_NAMES[name]
        main = Path(snakemake.get("main_snakefile"))
        files = [main, *main.parent.glob("*.smk"), *main.parent.glob("workflow/**/*.smk")]
        options = " ".join([*sys.argv[1:], *snakemake.rules_with_overrides()])
        texts = [file.read_text("utf-8", "replace") for file in files if file.is_file()]
        if not re.search(rf"{released}\b", " ".join([options, *texts])):
            return name
        if re.search(rf"{name}\b", options):
            sys.exit(f"{released} is the earlier name of the rule {name}; use only one of them.")
        return released

    def panels(self, *parts: str) -> str:
        self._kinds_with_rules.update(self._kinds(parts))
        return super().panels(*parts)

    def named(self, step: str, outputs: int | None = None) -> str:
        if step == "compute":
            experiments = self._jobs.plan.experiments
            self._kinds_with_rules.update(experiments[x].settings.kind for x in self.names(step))
        return super().named(step, outputs)

    def _find(self, step: str, name: str) -> Job:
        experiment = self._jobs.plan.experiments.get(name) if step in ("table", "figure") else None
        if experiment and (kind := experiment.settings.kind) not in self._kinds_with_rules:
            sys.exit(f"The rules in this folder predate `kind: {kind}`. Run: pdifmp init --upgrade")
        return super()._find(step, name)

    # The rest serves the rule files of the first release.

    @property
    def captions(self) -> dict[str, tuple[str, ...]]:
        """Their rule would draw again whenever its caption changed, so only a report gets them."""
        reports = not self._snakemake.has_executor or "--report-after-run" in sys.argv
        return {name: stored_caption(name) if reports else () for name in self.names("figure")}

    def __getitem__(self, key: tuple[str, str]) -> SimpleNamespace:
        return _with_order(self._find(*key))

    def shard(self, panel: str, paths: range) -> SimpleNamespace:
        return _with_order(self._shard(panel, paths))

    def older_names(self) -> dict[str, Any]:
        """Those that its common.smk defined."""

        def job_of(step: str, wildcards: Any) -> SimpleNamespace:
            return _with_order(self._job(step, wildcards))

        return {
            "ENVIRONMENT": "../../envs/pdifmp.yaml",
            "RUN_JOB": "{JOBS.command} --threads {threads} {params.order} 2>&1 | tee {log:q}",
            "job_of": job_of,
            "inputs": self.reads,
            "order": lambda step: lambda wildcards: job_of(step, wildcards).order,
            "threads_for": self.threads,
            "memory": self.mem_mb,
            "minutes": self.runtime,
            "names": self.named,
            "caption": self.caption,
        }


def _with_order(job: Job) -> SimpleNamespace:
    return SimpleNamespace(**job._asdict(), order=f"{job.step} {job.name}")
