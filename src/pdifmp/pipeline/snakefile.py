"""All that the Snakefile asks of Python."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdifmp.common import checks
from pdifmp.pipeline import PLAN_VARIABLE, layout, planning, reading
from pdifmp.pipeline.config import at
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Plan
from pdifmp.pipeline.rules import SAFE_PATH, ForRules, as_rst, one_of

__all__ = ["as_rst", "checked_config_file", "one_of", "prepare"]

_NOTHING = Path(__file__).with_name("nothing.json")
_PLAN_KEY = "pdifmp_plan"  # all that a cluster job is told of the config


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        sys.exit(f"{error}\nNothing was run. The config is explained in pdifmp's docs/config.md.")


def checked_config_file(workflow: Any) -> Path:
    """Read and check all configuration into `config`. Returns a file that adds nothing to it."""
    if (study := str(workflow.basedir)) in sys.path:  # so that its files shadow no module
        sys.path.append(sys.path.pop(sys.path.index(study)))
    with _without_traceback():
        values = (
            Plan.load(file).config if (file := _saved_plan(workflow)) else _given(workflow).read()
        )
    workflow.config.clear()
    workflow.config.update(values)
    workflow.config_settings.overwrite_config = {}
    return _NOTHING


def prepare(workflow: Any, config: dict[str, Any]) -> tuple[ForRules, list[Path]]:
    """The jobs, and the files that a plain `snakemake` builds."""
    with _without_traceback():
        if file := _saved_plan(workflow):
            jobs = Jobs(Plan.load(file))
            targets = _targets(jobs)
        else:
            given = _given(workflow)
            if given.local:
                print(
                    f"{given.local.absolute()} is laid over the workflow's config.", file=sys.stderr
                )
            _check_folders()
            jobs = Jobs(planning.make_plan(config, given.folders, _options(workflow, given)))
            targets, file = _targets(jobs), jobs.plan.save()
            # A job on a cluster reads the Snakefile again. It is told of the plan and nothing else.
            settings = workflow.config_settings
            workflow.configfiles = [
                x for x in workflow.configfiles if x != _NOTHING
            ] + given.all_files
            settings.configfiles, settings.config_args = [], [f"{_PLAN_KEY}={file.stem}"]

    # A user's own rules do not expect it. Under Slurm, a job first hands it to another Snakemake.
    if os.environ.get(SAFE_PATH[0]) == SAFE_PATH[1] and "--executor" not in sys.argv:
        del os.environ[SAFE_PATH[0]]
    os.environ[PLAN_VARIABLE] = str(file)
    # In a user's own rules, `python` is this one, whether or not its environment was activated.
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    return ForRules(workflow, jobs, file), targets


def _saved_plan(workflow: Any) -> Path | None:
    name = workflow.config_settings.config.get(_PLAN_KEY)
    return layout.PLANS / f"{name}.json" if name and not workflow.is_main_process else None


def _given(workflow: Any) -> reading.Given:
    settings, parser = (
        workflow.config_settings,
        argparse.ArgumentParser(add_help=False, allow_abbrev=False),
    )
    files, assignments = list(map(Path, settings.configfiles)), list(settings.config_args or ())
    # Snakemake keeps only the last --configfile and the last --config of its command line.
    reading.add_options(parser)
    typed, _ = parser.parse_known_args(sys.argv[1:])
    typed_files = [Path(workflow.rundir, file) for file in typed.configfile]
    if files and [x.resolve() for x in typed_files[-len(files) :]] == [x.resolve() for x in files]:
        files = typed_files
    if assignments and typed.config[-len(assignments) :] == assignments:
        assignments = typed.config
    return reading.Given(
        Path(workflow.basedir), files, assignments, settings.replace_workflow_config
    )


def _check_folders() -> None:
    for folder in (layout.RESULTS, layout.FIGURES, layout.CACHE, layout.LOGS, layout.VARIANTS):
        if folder.is_symlink() and not folder.exists():
            raise ValueError(
                f"{folder.absolute()} is a link to {folder.readlink()}, which does not exist; "
                "make that folder, or remove the link"
            )
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder.absolute()} must be a folder; move that file away")


def _targets(jobs: Jobs) -> list[Path]:
    wanted = list(jobs.all.values())
    if jobs.plan.only:
        with at("only"):
            names = [checks.one_of("experiment", x, jobs.names("figure")) for x in jobs.plan.only]
        wanted = [x for x in wanted if x.name in names and x.step in ("table", "summary", "figure")]
    return [file for job in wanted for file in job.outputs]


def _options(workflow: Any, given: reading.Given) -> list[str]:
    options = ["--replace-workflow-config"] if given.replaces else []
    if not given.workflow.samefile("."):
        options += ["--snakefile", str(workflow.main_snakefile), "--directory", os.getcwd()]
    if given.files:
        options += ["--configfile", *map(str, given.files)]
    return options + (["--config", *given.assignments] if given.assignments else [])
