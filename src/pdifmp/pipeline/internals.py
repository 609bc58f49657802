"""All that pdifmp takes from inside Snakemake, which makes no promise to keep any of it."""

import sys
from collections.abc import Iterable
from functools import reduce
from importlib.metadata import version
from pathlib import Path
from typing import Any

WORKING = "snakemake>=9.27.2,<9.28"

# Each attribute of `workflow` that is used, and why nothing public serves.
INTERNALS = {
    "config": "the Snakefile's `config`, which is emptied of Snakemake's own reading",
    "current_basedir": "config.yaml lies beside our Snakefile, which may be a module of another",
    "main_snakefile": "a command that repeats this run must name it",
    "rundir": "a --configfile is relative to where the command was typed, not to --directory",
    "config_settings.configfiles": "we read these ourselves. Emptied, so that no job rereads them",
    "config_settings.config_args": "the same for --config. Replaced by the name of the plan",
    "config_settings.config": "what the Python API was given; and in a job, the name of the plan",
    "config_settings.overwrite_config": "emptied, or `configfile:` lays it over our reading",
    "config_settings.replace_workflow_config": "whether config.yaml is left out",
    "modifier.base_snakefile": "whether our Snakefile is a module",
    "modifier.path_modifier.replace_prefix": "whether that module's files are moved",
    "resource_settings.overwrite_resources": "whether a profile uses a rule's released name",
    "resource_settings.overwrite_threads": "the same, in its set-threads",
    "is_main_process": "a job on a cluster reads the Snakefile again, and must not plan again",
    "executor_plugin": "whether jobs will run. --lint and --report must change no file",
    "dryrun": "the same, for --dry-run",
    "touch": "whether results are left stale on purpose, by --touch",
    "dag_settings.until": "the same, by --until",
    "dag_settings.omit_from": "the same, by --omit-from",
    "dag_settings.batch": "the same, by --batch",
    "remote_execution_settings.immediate_submit": "the same, while the jobs still wait",
    "storage_settings.default_storage_provider": "refused: it moves files out of our sight",
    "storage_settings.shared_fs_usage": "refused for the same reason, if it lacks input-output",
    "configfiles": "added to. --archive takes these, and outside git few other files",
    "dag.forcefiles": "added to. It is the one way to rerun a job by its digest, not by dates",
    "remote_execution_settings.precommand": "added to, to set a variable before a job's Python",
}


class Snakemake:
    """A wrapper of the Snakefile's `workflow`, with the few operations that pdifmp needs."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    def get(self, name: str) -> Any:
        """Return an attribute that INTERNALS lists, or exit if this Snakemake lacks it."""
        assert name in INTERNALS
        try:
            return reduce(getattr, name.split("."), self._workflow)
        except AttributeError:
            sys.exit(
                f"pdifmp needs `workflow.{name}`, which Snakemake {version('snakemake')} does not "
                f"have. Upgrade pdifmp, or install a version that works: pip install '{WORKING}'"
            )

    def _set(self, name: str, value: Any) -> None:
        self.get(name)  # to set a name that Snakemake no longer reads would fail in silence
        *owners, attribute = name.split(".")
        setattr(reduce(getattr, owners, self._workflow), attribute, value)

    @property
    def folder(self) -> Path:
        """The folder of our Snakefile."""
        return Path(str(self.get("current_basedir")))

    @property
    def is_module(self) -> bool:
        """Whether another workflow has included our Snakefile as a module."""
        return self.get("modifier.base_snakefile") is not None

    @property
    def is_main_process(self) -> bool:
        """Whether this is the user's own command, and not a job on a cluster."""
        return self.get("is_main_process")

    @property
    def has_executor(self) -> bool:
        """Whether an executor is chosen. None is while the Snakefile is read, or for a report."""
        return self.get("executor_plugin") is not None

    @property
    def will_run_jobs(self) -> bool:
        """Whether this command runs jobs, unlike a dry run, --lint or --report."""
        return self.has_executor and not self.get("dryrun")

    @property
    def stops_short(self) -> bool:
        """Whether the user has asked for a run that need not bring its targets up to date."""
        names = ["touch", "dag_settings.until", "dag_settings.omit_from", "dag_settings.batch"]
        return any(map(self.get, [*names, "remote_execution_settings.immediate_submit"]))

    def options_that_move_files(self) -> list[str]:
        """Return the options under which jobs would not write to the working directory."""
        found = []
        if provider := self.get("storage_settings.default_storage_provider"):
            found.append(f"--default-storage-provider {provider}")
        if "INPUT_OUTPUT" not in [x.name for x in self.get("storage_settings.shared_fs_usage")]:
            found.append("a --shared-fs-usage that lacks input-output")
        return found

    def add_to_archive(self, files: Iterable[Path]) -> None:
        """Have --archive pack these files too."""
        self.get("configfiles").extend(files)

    def moved(self, file: Path) -> Path:
        """Return the path at which a module's `prefix` or `replace_prefix` would put a file."""
        return Path(self.get("modifier.path_modifier.replace_prefix")(str(file)))

    def rules_with_overrides(self) -> list[str]:
        """Return the names of the rules whose resources or threads the user has set."""
        resources = self.get("resource_settings.overwrite_resources")
        return [*resources, *self.get("resource_settings.overwrite_threads")]

    def drop_its_reading_of_the_config(self) -> None:
        """Empty Snakemake's own reading of the config, so that ours takes its place."""
        self.get("config").clear()
        self._set("config_settings.overwrite_config", {})

    def tell_jobs(self, assignment: str) -> None:
        """Give cluster jobs this assignment as their whole config.

        If our Snakefile is a module, its jobs also keep the config of the workflow around it.
        """
        if self.is_module:
            others = [x for x in self.get("config_settings.config_args") or () if x != assignment]
            if any(x.partition("=")[0] == assignment.partition("=")[0] for x in others):
                raise ValueError(
                    "pdifmp can be only one module of a workflow, as two would write the same "
                    "files; put all the experiments in one config"
                )
            self._set("config_settings.config_args", [*others, assignment])
        else:
            self._set("config_settings.configfiles", [])
            self._set("config_settings.config_args", [assignment])

    def force(self, files: Iterable[Path]) -> None:
        """Have Snakemake make these files again, whatever their dates."""
        self.get("dag.forcefiles").update(map(str, files))

    def run_before_each_job(self, command: str) -> None:
        """Add a shell command to those that precede each job on a cluster."""
        name = "remote_execution_settings.precommand"
        self._set(name, " && ".join(filter(None, [self.get(name), command])))
