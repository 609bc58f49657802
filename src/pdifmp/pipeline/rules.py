"""`JOBS`, the object from which the rules learn each job's inputs and resources.

Snakemake decides what to run by dates, and pdifmp by digests. The two meet in a stamp, which is an
input of each job that writes a stable name. It is ancient while the result is fresh, and otherwise
newer than the result. A long job needs none, as the names of its files hold its digest.
"""

import atexit
import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from snakemake.io import ancient, local

from pdifmp.experiments.plotting import captions
from pdifmp.pipeline import compat, freshness, internals, layout
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Job

# Keeps a cluster job's Python from taking a user's queue.py, say, for its own.
SAFE_PATH, SAFE_PATH_VALUE = "PYTHONSAFEPATH", "pdifmp"
# With these options, a run need not bring its targets up to date.
_STOP_SHORT = re.compile(r"--(touch|until|omit-from|batch|immediate-submit|is)(=.*)?|-[tUO]")

_NO_LATEXMK = (
    "`manuscript` needs latexmk and pdflatex. Install TeX Live; on Debian or Ubuntu, run\n"
    "    apt-get install latexmk texlive-latex-recommended\nNothing was run."
)

InputFunction = Callable[[Any], Any]


def is_a_job() -> bool:
    """Return whether this Snakemake only runs a job for another, and so must not plan again."""
    return "--target-jobs" in sys.argv


def one_of(names: Iterable[str]) -> str:
    """Return a wildcard constraint that matches just these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


def as_rst(text: str) -> str:
    """Escape text so that reStructuredText finds no markup in it."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


def _nameable(files: Iterable[Path]) -> list[Path]:
    """Leave out files with braces, which Snakemake takes for wildcards. They still rerun a job."""
    return [file for file in files if "{" not in str(file)]


class RuleQueries:
    """`JOBS` in the Snakefile. Its methods take a step, the name of a module in steps/."""

    def __init__(self, workflow: Any, jobs: Jobs, plan_file: Path) -> None:
        self._workflow, self._jobs, self.plan_file = workflow, jobs, plan_file
        self._stamps: dict[tuple[str, str], Any] = {}  # of the jobs that Snakemake has asked about
        self._kinds_with_rules = set(compat.FIRST_KINDS)
        self._has_latex_rules = False  # which the folders of earlier releases lack
        self._released = compat.ReleasedQueries(self, workflow, jobs)
        self._storage = ""  # the folder in which a storage provider puts its copies of files
        # -P keeps the study's own files from standing in for Python's modules.
        self.command = shlex.join(
            [sys.executable, "-P", "-m", "pdifmp.pipeline", "--plan", str(plan_file)]
        )

    def restore(self, config: dict[str, Any]) -> None:
        """Take the plan out of Snakemake's `config` again, where `configfile:` has put it."""
        config.clear()
        config.update(self._jobs.plan.config)

    def __getattr__(self, name: str) -> Any:
        """Pass on what only the rule files of earlier releases ask for."""
        return getattr(self._released, name)

    def program(self, wildcards: Any, output: Any) -> str:
        """Return the command that runs a job of the plan, without the job's own arguments.

        Snakemake does not track a parameter that takes `output`, so a new plan reruns nothing.
        """
        return self.command + (f" --storage {shlex.quote(self._storage)}" * bool(self._storage))

    def uses_storage(self, staged: str) -> bool:
        """Return whether files go to a storage provider, by where the output `staged` lies."""
        self._storage = str(staged).rpartition(str(layout.STAGED))[0]
        return bool(self._storage)

    def caption(self, wildcards: Any, output: Any = None) -> str:
        """Return a figure's caption for `snakemake --report`. See `program` about `output`."""
        return as_rst(". ".join(self.stored_caption(wildcards.name)[:2]))

    def stored_caption(self, name: str) -> captions.Caption:
        """Return the caption of the figure on the disk, which may be older than the config."""
        _, png = layout.figures(name)
        try:
            return captions.of(png)
        except OSError:  # it is yet to be drawn
            return captions.Caption(name, "")

    # Wildcard constraints

    def named(self, step: str, outputs: int | None = None) -> str:
        """Return a constraint that matches a step's jobs, or those with so many `outputs`."""
        jobs = [self._jobs.all[step, name] for name in self._jobs.names(step)]
        self._has_latex_rules |= step == "latex"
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

    def published(self) -> str:
        """Return a constraint that matches every stable name."""
        return one_of(str(file) for job in self._jobs.all.values() for file in job.outputs)

    # Input functions

    def reads(self, step: str) -> InputFunction:
        """Return the input function of a short job: results, the user's files, and its stamp."""

        def files(wildcards: Any) -> list[Any]:
            job = self.job(step, wildcards)
            if step == "table":  # shards lie wherever Snakemake keeps files
                return [*map(str, job.inputs), self._stamp(job)]
            if step == "compute":
                self._released.force_if_stale(job)
            if step == "manuscript" and not shutil.which("latexmk"):
                sys.exit(_NO_LATEXMK)
            return [*map(self._here, _nameable([*job.inputs, *job.given])), self._stamp(job)]

        return files

    def given(self, step: str) -> InputFunction:
        """Return the input function of a long job: the user's files, or their copies in storage."""
        place: Any = layout.staged if self._storage else str
        return lambda wildcards: [str(place(x)) for x in _nameable(self.job(step, wildcards).given)]

    def original(self, wildcards: Any) -> Any:
        """Return the user's file of which the rule `stage` makes a copy."""
        files = {layout.staged(file).name: file for file in self._jobs.given}
        return self._here(files[wildcards.key])

    def made(self, step: str) -> InputFunction:
        """Return the input function of the job that publishes a long job's files."""

        def files(wildcards: Any) -> list[Any]:
            job = self.job(step, wildcards)
            return [*(str(layout.made(job.digest, x)) for x in job.outputs), self._stamp(job)]

        return files

    def targets(self, wildcards: Any) -> list[Any]:
        """Return the files that a plain `snakemake` builds."""
        if self._jobs.plan.waits_for:
            sys.exit("Nothing was run.")
        targets = self._jobs.targets
        if not self._has_latex_rules:
            if self._jobs.plan.manuscript:
                sys.exit(
                    "The rules in this folder predate `manuscript`. Run: pdifmp init --upgrade"
                )
            targets = [x for x in targets if x.suffix != ".tex" or x not in self._jobs.outputs]
        return [local(str(x)) if x in self._jobs.outputs else str(x) for x in targets]

    def _here(self, file: Path) -> Any:
        """Return a file as an input. One that is not ours or here yet may come from storage."""
        return local(str(file)) if file in self._jobs.outputs or file.exists() else str(file)

    # Resources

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
        if panel not in self._jobs.plan.panels:
            sys.exit(
                f"The present config has no panel {panel}. Ask for a table or a figure instead."
            )
        return self._jobs.shard(panel, paths)

    def find(self, step: str, name: str) -> Job:
        """Return a job by its step and name, or exit if the plan or the rules lack it."""
        experiment = self._jobs.plan.experiments.get(name) if step in ("table", "figure") else None
        if experiment and (kind := experiment.settings.kind) not in self._kinds_with_rules:
            sys.exit(f"The rules in this folder predate `kind: {kind}`. Run: pdifmp init --upgrade")
        if not (job := self._jobs.all.get((step, name))):
            sys.exit(
                "The claims were asked for, but the config has `claims: null`, or has neither the "
                "paper's experiments nor a file of claims. Nothing was run."
            )
        return job

    # Freshness

    def _stamp(self, job: Job) -> Any:
        """Return a job's stamp. It is always listed, as a changed set of inputs reruns a job."""
        key = job.step, job.name
        if key not in self._stamps:
            if not (self._stamps or is_a_job()):
                self._start()
            is_stale = not is_a_job() and freshness.is_stale(job, self._jobs)
            stamp = local(str(freshness.stamped(job, is_stale)))
            self._stamps[key] = stamp if is_stale else ancient(stamp)
        return self._stamps[key]

    def _start(self) -> None:
        """Put the files in order before Snakemake reads their dates, and arrange the last check."""
        freshness.put_in_order(self._jobs)
        executor = internals.get(self._workflow, "executor_plugin.common_settings")
        if not executor or executor.dryrun_exec:
            return
        # Snakemake calls no handler when it finds nothing to do, so the check waits for its exit.
        # A script that uses Snakemake's API is not ours to end.
        if Path(sys.argv[0].removesuffix("__main__.py")).name == "snakemake":
            atexit.register(self._check_at_the_end, os.getcwd())
        name = "remote_execution_settings.precommand"
        commands = internals.get(self._workflow, name), f"export {SAFE_PATH}={SAFE_PATH_VALUE}"
        internals.put(self._workflow, name, " && ".join(filter(None, commands)))
        for folder in (layout.RESULTS, layout.FIGURES):
            if folder.exists() and not os.access(folder, os.W_OK):
                sys.exit(f"{folder.absolute()} cannot be written by this user. Nothing was run.")

    def _check_at_the_end(self, folder: str) -> None:
        """Fail a run that leaves a stale target, in case Snakemake has ignored a stamp."""
        os.chdir(folder)
        jobs = [job for key, job in self._jobs.all.items() if key in self._stamps]
        if not (stale := [str(x) for job in jobs for x in freshness.out_of_date(job, self._jobs)]):
            return
        print(
            f"These files are out of date: {', '.join(stale)}. They come from other settings, code "
            "or files than this run has now, and no job has replaced them.",
            file=sys.stderr,
        )
        if not any(map(_STOP_SHORT.fullmatch, sys.argv)):
            print("If no error above explains that, run again, or delete them.", file=sys.stderr)
            sys.stdout.flush()
            os._exit(1)  # at this point, Python ignores sys.exit
