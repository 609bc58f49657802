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

# The first release kept an empty file for each job, in this folder of the cache.
STAMPS = "stamps"
STAMP = re.compile(rf"{STAMPS}/[\w-]+\.(table|figure|variant|summary|claims|report)")
# Its rule files serve these kinds of experiment, and do not say so.
FIRST_KINDS = ("sweep", "scheme_comparison", "strong_error", "weak_error")

_PLAN_VARIABLE = "PDIFMP_PLAN"  # the first release's commands do not name the plan
_RELEASED_NAMES = {"simulate_samples": "simulate_errors"}


def arguments(words: list[str]) -> list[str]:
    """Return a job's arguments in today's form. The first release gave THREADS 'STEP NAME'."""
    if len(words) != 2 or not words[0].isdecimal():
        return words
    return ["--plan", os.environ.get(_PLAN_VARIABLE, ""), "--threads", words[0], *words[1].split()]


def rule_name(snakemake: Snakemake, name: str) -> str:
    """Return a renamed rule's released name if this run uses that name, and else its present one.

    Snakemake has no aliases, and would ignore a resource that is set for an unknown rule.
    """
    released, main = _RELEASED_NAMES[name], Path(snakemake.get("main_snakefile"))
    files = [main, *main.parent.glob("*.smk"), *main.parent.glob("workflow/**/*.smk")]
    options = " ".join([*sys.argv[1:], *snakemake.rules_with_overrides()])
    texts = [file.read_text("utf-8", "replace") for file in files if file.is_file()]
    if not re.search(rf"{released}\b", " ".join([options, *texts])):
        return name
    if re.search(rf"{name}\b", options):
        sys.exit(f"{released} is the earlier name of the rule {name}; use only one of them.")
    return released


class FirstReleaseQueries:
    """The attributes of `JOBS` that only the rule files of the first release use.

    Args:
        present: The `RuleQueries` that does the work.
    """

    def __init__(self, present: Any, snakemake: Snakemake, jobs: Jobs, plan_file: Path) -> None:
        self._present, self._snakemake = present, snakemake
        self.names, self.all = jobs.names, self
        os.environ[_PLAN_VARIABLE] = str(plan_file)

    @property
    def captions(self) -> dict[str, tuple[str, ...]]:
        """The figures' captions, which are empty except in a report, as a change would redraw."""
        reports = not self._snakemake.has_executor or "--report-after-run" in sys.argv
        return {x: self._present.stored_caption(x) if reports else () for x in self.names("figure")}

    def __getitem__(self, key: tuple[str, str]) -> SimpleNamespace:
        return _with_order(self._present.find(*key))

    def shard(self, panel: str, paths: range) -> SimpleNamespace:
        return _with_order(self._present.find_shard(panel, paths))

    def older_names(self) -> dict[str, Any]:
        """Return the global names that the first release's common.smk defined."""
        present = self._present

        def job_of(step: str, wildcards: Any) -> SimpleNamespace:
            return _with_order(present.job(step, wildcards))

        return {
            "ENVIRONMENT": "../../envs/pdifmp.yaml",
            "RUN_JOB": "{JOBS.command} --threads {threads} {params.order} 2>&1 | tee {log:q}",
            "job_of": job_of,
            "inputs": present.reads,
            "order": lambda step: lambda wildcards: job_of(step, wildcards).order,
            "threads_for": present.threads,
            "memory": present.mem_mb,
            "minutes": present.runtime,
            "names": present.named,
            "caption": present.caption,
        }


def _with_order(job: Job) -> SimpleNamespace:
    """Return a job with the field `order`, which was the text of its command's arguments."""
    return SimpleNamespace(**job._asdict(), order=f"{job.step} {job.name}")
