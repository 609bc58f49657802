"""All that the Snakefile asks of Python."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdifmp.pipeline import OPTIONS_VARIABLE, plan, spelling, stamps
from pdifmp.pipeline.config import ConfigError
from pdifmp.pipeline.jobs import Jobs


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        sys.exit(f"{error}\nNothing was run. The config is explained in pdifmp's docs/config.md.")


def checked_config_file(workflow: Any) -> Path:
    """config.yaml beside the Snakefile, once the text of all configuration has been checked."""
    default, given = Path(workflow.basedir, "config.yaml"), workflow.config_settings
    with _without_traceback():
        for file in (default, *given.configfiles):
            spelling.check_file(Path(file))
        for argument in given.config_args or () if workflow.is_main_process else ():
            value = argument.partition("=")[2]
            if value.startswith(("{", "[")):
                spelling.check_text(value, f"--config {argument}")
    return default


def prepare(workflow: Any, config: dict[str, Any]) -> tuple[Jobs, list[Path]]:
    """The jobs, and the files that a plain `snakemake` builds."""
    given = workflow.config_settings
    folders = [Path(), *(Path(file).parent for file in given.configfiles), Path(workflow.basedir)]
    with _without_traceback():
        jobs = Jobs(plan.make_plan(config, folders))
        names = plan.chosen(jobs.plan, jobs.names("figure"))
    wanted = [job for job in jobs.all.values() if job.name in names or not jobs.plan.config.only]

    if workflow.is_main_process:  # and not a job on a cluster, which reads the Snakefile again
        for job in jobs.all.values():
            stamps.refresh(job)
    # Jobs use this Python, whether or not its environment was activated.
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    os.environ.setdefault(OPTIONS_VARIABLE, shlex.join(_options(workflow)))
    return jobs, [file for job in wanted for file in job.outputs]


def _options(workflow: Any) -> list[str]:
    """The options that a command needs to mean this same run."""
    given, options = workflow.config_settings, []
    if not Path(workflow.basedir).samefile("."):
        options += ["--snakefile", str(workflow.main_snakefile), "--directory", os.getcwd()]
    if given.configfiles:
        options += ["--configfile", *map(str, given.configfiles)]
    if given.config_args:
        options += ["--config", *given.config_args]
    return options


def one_of(names: list[str]) -> str:
    """A wildcard constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


def as_rst(text: str) -> str:
    """Text in which reStructuredText finds no markup."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))
