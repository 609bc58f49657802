"""`JOBS`, the object from which the rules learn each job's inputs and resources.

Snakemake decides what to run by dates, and pdifmp by digests. The two meet in `RuleQueries.find`:
Snakemake asks about a job as it adds it to its graph, and a stale job is then forced to run.
"""

import atexit
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pdifmp.experiments.plotting import captions
from pdifmp.pipeline import compat, freshness, layout
from pdifmp.pipeline.internals import Snakemake
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Job

# Keeps a cluster job's Python from taking a user's queue.py, say, for its own.
SAFE_PATH, SAFE_PATH_VALUE = "PYTHONSAFEPATH", "pdifmp"


def one_of(names: Iterable[str]) -> str:
    """Return a wildcard constraint that matches just these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


def as_rst(text: str) -> str:
    """Escape text so that reStructuredText finds no markup in it."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


class RuleQueries:
    """`JOBS` in the Snakefile. Its methods take a step, the name of a module in steps/."""

    def __init__(self, snakemake: Snakemake, jobs: Jobs, plan_file: Path) -> None:
        self._snakemake, self._jobs, self._started = snakemake, jobs, False
        self._checked: set[tuple[str, str]] = set()
        self._kinds_with_rules = set(compat.FIRST_KINDS)
        self._first_release = compat.FirstReleaseQueries(self, snakemake, jobs, plan_file)
        # -P keeps the study's own files from standing in for Python's modules.
        self.command = shlex.join(
            [sys.executable, "-P", "-m", "pdifmp.pipeline", "--plan", str(plan_file)]
        )

    def __getattr__(self, name: str) -> Any:
        """Pass on what only the rule files of the first release ask for."""
        return getattr(self._first_release, name)

    def rule_name(self, name: str) -> str:
        """Return the name under which a renamed rule runs; see `compat.rule_name`."""
        return compat.rule_name(self._snakemake, name)

    def program(self, wildcards: Any, output: Any) -> str:
        """Return the command that runs a job of the plan, without the job's own arguments.

        Snakemake does not track a parameter that takes `output`, so a new plan reruns nothing.
        """
        return self.command

    def caption(self, wildcards: Any, output: Any = None) -> str:
        """Return a figure's caption for `snakemake --report`. See `program` about `output`."""
        return as_rst(". ".join(self.stored_caption(wildcards.name)))

    def stored_caption(self, name: str) -> captions.Caption:
        """Return the caption of the figure on the disk, which may be older than the config."""
        _, png = layout.figures(name)
        try:
            return captions.of(png)
        except OSError:  # it is yet to be drawn
            return captions.Caption(name, "")

    def named(self, step: str, outputs: int | None = None) -> str:
        """Return a constraint that matches a step's jobs, or those with so many `outputs`."""
        jobs = [self._jobs.all[step, name] for name in self._jobs.names(step)]
        if step == "compute":
            experiments = self._jobs.plan.experiments
            self._kinds_with_rules.update(experiments[job.name].settings.kind for job in jobs)
        return one_of(job.name for job in jobs if outputs in (None, len(job.outputs)))

    def panels(self, *parts: str) -> str:
        """Return a constraint that matches the panels whose shards consist of these `parts`."""
        panels = self._jobs.plan.panels.values()
        kinds = {settings.kind for _, settings, _ in panels if parts == settings.PARTS}
        self._kinds_with_rules |= kinds
        return rf"({one_of(sorted(kinds))})-\w+"

    def reads(self, step: str) -> Callable[[Any], list[Path]]:
        """Return the input function of a step.

        It leaves out a data file with braces in its name, which Snakemake would take for a
        wildcard. The file's digest still reruns the job.
        """
        return lambda wildcards: [x for x in self.job(step, wildcards).inputs if "{" not in str(x)]

    def threads(self, step: str) -> Callable[[Any], int]:
        """Return the function that gives the threads of a step's job."""
        return lambda wildcards: self.job(step, wildcards).needs.threads

    def mem_mb(self, step: str) -> Callable[[Any, int], int]:
        """Return the function that gives a job's memory, which grows with each retry."""
        return lambda wildcards, attempt: attempt * self.job(step, wildcards).needs.mem_mb

    def runtime(self, step: str) -> Callable[[Any, int], int]:
        """Return the function that gives a job's minutes, which grow with each retry."""
        return lambda wildcards, attempt: attempt * self.job(step, wildcards).needs.runtime

    def job(self, step: str, wildcards: Any) -> Job:
        """Return the job of a step that a rule's wildcards name."""
        if step == "simulate":
            return self.find_shard(
                wildcards.panel, range(int(wildcards.first), int(wildcards.stop))
            )
        return self.find(step, wildcards.get("name", step))

    def find_shard(self, panel: str, paths: range) -> Job:
        """Return the job that simulates these paths of a panel, or exit if the plan lacks it."""
        self._start()
        if panel not in self._jobs.plan.panels:
            sys.exit(
                f"The present config has no panel {panel}. Ask for a table or a figure instead."
            )
        return self._jobs.shard(panel, paths)

    def find(self, step: str, name: str) -> Job:
        """Return a job by its step and name, and force it to run if its result is stale."""
        experiment = self._jobs.plan.experiments.get(name) if step in ("table", "figure") else None
        if experiment and (kind := experiment.settings.kind) not in self._kinds_with_rules:
            sys.exit(f"The rules in this folder predate `kind: {kind}`. Run: pdifmp init --upgrade")
        self._start()
        if not (job := self._jobs.all.get((step, name))):
            sys.exit(
                "The claims were asked for, but the config has `claims: null`. Nothing was run."
            )
        if self._snakemake.is_main_process and (step, name) not in self._checked:
            self._checked.add((step, name))
            if freshness.is_stale(job):
                self._snakemake.force(job.outputs)
        return job

    def _start(self) -> None:
        """Put the results' dates in order, once there is an executor and before they are read."""
        if self._started or not self._snakemake.has_executor:
            return
        self._started = True
        if not self._snakemake.is_main_process:  # a job's command for srun cannot hold an `export`
            return
        if self._snakemake.will_run_jobs:
            self._prepare_to_run()
        freshness.put_dates_in_order(self._jobs.all.values())

    def _prepare_to_run(self) -> None:
        """Check the output folders, and arrange for the digests to be checked at the end."""
        # Snakemake calls no handler when it finds nothing to do, so the check waits for its exit.
        # A script that uses Snakemake's API is not ours to end.
        if Path(sys.argv[0].removesuffix("__main__.py")).name == "snakemake":
            atexit.register(self._check_at_the_end, os.getcwd(), not self._snakemake.stops_short)
        self._snakemake.run_before_each_job(f"export {SAFE_PATH}={SAFE_PATH_VALUE}")
        for folder in (layout.RESULTS, layout.FIGURES):
            if folder.exists() and not os.access(folder, os.W_OK):
                sys.exit(f"{folder.absolute()} cannot be written by this user. Nothing was run.")
        jobs = self._jobs.all.values()
        freshness.bring_to_the_present({x for job in jobs for x in (*job.inputs, *job.outputs)})

    def _check_at_the_end(self, folder: str, must_be_fresh: bool) -> None:
        """Fail a run that leaves a stale target, in case Snakemake has ignored our forcing it."""
        os.chdir(folder)
        jobs = [job for key, job in self._jobs.all.items() if key in self._checked]
        if not (stale := [str(x) for job in jobs for x in freshness.with_another_digest(job)]):
            return
        print(
            f"These files are out of date: {', '.join(stale)}. They hold the digest of other "
            "settings or code than this run's, and no job has replaced them.",
            file=sys.stderr,
        )
        if must_be_fresh:
            print("If no error above explains that, delete them and run again.", file=sys.stderr)
            sys.stdout.flush()
            os._exit(1)  # at this point, Python ignores sys.exit
