"""What the rules ask about their jobs."""

import os
import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pdifmp.experiments import KINDS
from pdifmp.pipeline import freshness, layout
from pdifmp.pipeline.jobs import Job, Jobs

# Keeps a cluster job's Python from taking a user's queue.py, say, for its own.
SAFE_PATH = "PYTHONSAFEPATH", "pdifmp"


def one_of(names: list[str]) -> str:
    """A wildcard constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


def as_rst(text: str) -> str:
    """Text in which reStructuredText finds no markup."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


class ForRules:
    """`JOBS` in the Snakefile. A step is one of the functions in steps.py."""

    def __init__(self, workflow: Any, jobs: Jobs, plan_file: Path) -> None:
        self._workflow, self._jobs, self._started = workflow, jobs, False
        self._checked: set[tuple[str, str]] = set()
        self._kinds_with_rules = {"sweep", "scheme_comparison", "strong_error", "weak_error"}
        # -P keeps the study's own files from standing in for Python's modules.
        self.command = shlex.join(
            [sys.executable, "-P", "-m", "pdifmp.pipeline", "--plan", str(plan_file)]
        )
        self.names, self.captions = jobs.names, jobs.captions

    def program(self, wildcards: Any, output: Any) -> str:
        """Snakemake tracks no parameter that takes `output`, so a new plan reruns nothing."""
        return self.command

    def named(self, step: str) -> str:
        """The names that this step has jobs for, as a wildcard constraint."""
        return one_of(self.names(step))

    def panels(self, *parts: str) -> str:
        """The panels whose shards are these tables, as a wildcard constraint."""
        kinds = [name for name, kind in KINDS.items() if parts == kind.PARTS]
        self._kinds_with_rules.update(kinds)
        return rf"({one_of(kinds)})-\w+"

    def reads(self, step: str) -> Callable[[Any], list[Path]]:
        return lambda wildcards: self._job(step, wildcards).inputs

    def threads(self, step: str) -> Callable[[Any], int]:
        return lambda wildcards: self._job(step, wildcards).needs.threads

    def mem_mb(self, step: str) -> Callable[[Any, int], int]:
        """Like the runtime, it grows with each attempt under --retries."""
        return lambda wildcards, attempt: attempt * self._job(step, wildcards).needs.mem_mb

    def runtime(self, step: str) -> Callable[[Any, int], int]:
        return lambda wildcards, attempt: attempt * self._job(step, wildcards).needs.runtime

    def caption(self, wildcards: Any) -> str:
        return as_rst(". ".join(self.captions[wildcards.name]))

    def _job(self, step: str, wildcards: Any) -> Job:
        if step == "simulate":
            return self._shard(wildcards.panel, range(int(wildcards.first), int(wildcards.stop)))
        return self._find(step, wildcards.get("name", step))

    def _shard(self, panel: str, paths: range) -> Job:
        self._start()
        if panel not in self._jobs.panels:
            sys.exit(
                f"The present config has no panel {panel}. Ask for a table or a figure instead."
            )
        return self._jobs.shard(panel, paths)

    def _find(self, step: str, name: str) -> Job:
        """Snakemake asks about a job as it adds it, which is the moment to mark it as stale."""
        self._start()
        if not (job := self._jobs.all.get((step, name))):
            sys.exit(
                "The claims were asked for, but the config has `claims: null`. Nothing was run."
            )
        kind = self._jobs.plan.experiments[name].settings["kind"] if step == "table" else None
        if kind and kind not in self._kinds_with_rules:
            sys.exit(f"The rules in this folder predate `kind: {kind}`. Run: pdifmp init --upgrade")
        if self._workflow.is_main_process and (step, name) not in self._checked:
            self._checked.add((step, name))
            if freshness.is_stale(job):
                self._workflow.dag.forcefiles.update(map(str, job.outputs))
        return job

    def _start(self) -> None:
        """Once Snakemake knows how it will run jobs, and only if it will."""
        workflow = self._workflow
        if self._started or workflow.executor_plugin is None or workflow.dryrun:
            return
        self._started = True
        if not workflow.is_main_process:  # what it passes to srun cannot hold a shell's `export`
            return
        remote = workflow.remote_execution_settings
        remote.precommand = " && ".join(
            filter(None, [remote.precommand, "export {}={}".format(*SAFE_PATH)])
        )
        for folder in (layout.RESULTS, layout.FIGURES):
            if folder.exists() and not os.access(folder, os.W_OK):
                sys.exit(f"{folder.absolute()} cannot be written by this user. Nothing was run.")
        jobs = self._jobs.all.values()
        freshness.bring_to_the_present({x for job in jobs for x in (*job.inputs, *job.outputs)})

    # What follows serves the rule files that pdifmp 0.1 wrote into study folders.

    @property
    def all(self) -> "ForRules":
        return self

    def __getitem__(self, key: tuple[str, str]) -> SimpleNamespace:
        return self._older(self._find(*key))

    def shard(self, panel: str, paths: range) -> SimpleNamespace:
        return self._older(self._shard(panel, paths))

    def _older(self, job: Job) -> SimpleNamespace:
        order = f"{job.step} {job.name}"
        return SimpleNamespace(inputs=job.inputs, outputs=job.outputs, needs=job.needs, order=order)

    def older_names(self) -> dict[str, Any]:
        """Those that its common.smk defined."""

        def job_of(step: str, wildcards: Any) -> SimpleNamespace:
            return self._older(self._job(step, wildcards))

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
