"""What exists only for the study folders, commands and profiles of earlier releases."""

import os
import re
import sys
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pdifmp.pipeline import freshness, internals, layout
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import PLAN_VARIABLE, Job

# The first release kept an empty file for each job, in this folder of the cache.
STAMPS = "stamps"
STAMP = re.compile(rf"{STAMPS}/[\w-]+\.(table|figure|variant|summary|claims|report)")
# Its rule files serve these kinds of experiment, and do not say so.
FIRST_KINDS = ("sweep", "scheme_comparison", "strong_error", "weak_error")

_PLAN_KEY = "pdifmp_plan"
_RELEASED_NAMES = {"simulate_samples": "simulate_errors"}


def arguments(words: list[str]) -> list[str]:
    """Return a job's arguments in today's form. The first release gave THREADS 'STEP NAME'."""
    if len(words) != 2 or not words[0].isdecimal():
        return words
    return ["--plan", os.environ.get(PLAN_VARIABLE, ""), "--threads", words[0], *words[1].split()]


def config_of(workflow: Any) -> dict[str, Any]:
    """Return Snakemake's `config`, which the released Snakefiles do not pass."""
    return workflow.config


def plan_of_a_job(workflow: Any) -> Path | None:
    """Return the plan's file, as a job under a Snakefile without `envvars:` is told it."""
    name = internals.get(workflow, "config_settings.config", {}).get(_PLAN_KEY)
    return layout.PLANS / f"{name}.json" if name else None


def tell_jobs(workflow: Any, plan_file: Path) -> None:
    """Name the plan in the --config of cluster jobs, for a Snakefile without `envvars:`."""
    storage = workflow.storage_settings
    if storage.default_storage_provider or "INPUT_OUTPUT" not in str(storage.shared_fs_usage):
        sys.exit("The rules in this folder need a shared disk. Run: pdifmp init --upgrade")
    others = workflow.config_settings.config_args or ()
    workflow.config_settings.config_args = [*others, f"{_PLAN_KEY}={plan_file.stem}"]


class ReleasedQueries:
    """The attributes of `JOBS` that only the rules and profiles of earlier releases need.

    Args:
        present: The `RuleQueries` that does the work.
    """

    def __init__(self, present: Any, workflow: Any, jobs: Jobs) -> None:
        self._present, self._workflow, self._jobs = present, workflow, jobs
        self.names, self.all = jobs.names, self

    def rule_name(self, name: str) -> str:
        """Return a renamed rule's released name if this run uses that, and else its present one.

        Snakemake has no aliases, and would ignore a resource that is set for an unknown rule.
        """
        released, main = _RELEASED_NAMES[name], Path(getattr(self._workflow, "main_snakefile", "."))
        files = [main, *main.parent.glob("*.smk"), *main.parent.glob("workflow/**/*.smk")]
        settings = getattr(self._workflow, "resource_settings", None)
        overridden = [getattr(settings, f"overwrite_{x}", ()) for x in ("resources", "threads")]
        options = " ".join(chain(sys.argv[1:], *overridden))
        texts = [file.read_text("utf-8", "replace") for file in files if file.is_file()]
        if not re.search(rf"{released}\b", " ".join([options, *texts])):
            return name
        if re.search(rf"{name}\b", options):
            sys.exit(f"{released} is the earlier name of the rule {name}; use only one of them.")
        return released

    def force_if_stale(self, job: Job) -> None:
        """Force a job whose released rule wraps its inputs, and so its stamp, in `ancient()`."""
        if freshness.is_stale(job, self._jobs):
            self._workflow.dag.forcefiles.update(map(str, job.outputs))

    @property
    def captions(self) -> dict[str, tuple[str, ...]]:
        """The figures' captions, which are empty except in a report, as a change would redraw."""
        reports = not self._workflow.executor_plugin or "--report-after-run" in sys.argv
        stored = self._present.stored_caption
        return {name: stored(name)[:2] if reports else () for name in self.names("figure")}

    def __getitem__(self, key: tuple[str, str]) -> SimpleNamespace:
        inputs = self._present.reads(key[0])({"name": key[1]})  # which include the stamp
        return _with_order(self._present.find(*key)._replace(inputs=inputs))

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
