"""The two calls that the Snakefile makes: one reads the config, and the other makes the plan."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdifmp.experiments import user_code
from pdifmp.experiments.sources import MissingFile
from pdifmp.pipeline import compat, freshness, internals, layout, plan, planning
from pdifmp.pipeline.config import reading
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import PLAN_VARIABLE, Plan
from pdifmp.pipeline.rules import SAFE_PATH, SAFE_PATH_VALUE, RuleQueries, as_rst, is_a_job, one_of

# The first release's rule files call `as_rst` and `one_of` here.
__all__ = ["as_rst", "checked_config_file", "one_of", "planned", "prepare"]

_planned: list[Any] = []  # the workflows that have a plan already


@contextmanager
def _without_traceback() -> Iterator[None]:
    """Exit with just the message if the block finds a fault in the config or its files."""
    try:
        yield
    except (ValueError, OSError) as error:
        sys.exit(f"{error}\nNothing was run. The config is explained in pdifmp's docs/config.md.")


def checked_config_file(workflow: Any, config: dict[str, Any] | None = None) -> Path:
    """Read the config more strictly than Snakemake does, and return a file for `configfile:`."""
    config = compat.config_of(workflow) if config is None else config
    if (study := str(_folder(workflow))) in sys.path:  # so that its files shadow no module
        sys.path.append(sys.path.pop(sys.path.index(study)))
    with _without_traceback():
        if file := _saved_plan(workflow):
            values = Plan.load(file).config
        elif _is_module(workflow):  # Snakemake reads no file for one that is given a `config:`
            values = config or reading.read_file(_folder(workflow) / "config.yaml")
        elif internals.get(workflow, "config_settings"):
            values = _given(workflow).read()
        else:  # so far, Snakemake's `config` holds just the overrides
            values = reading.merged(_given(workflow).read(), config)
        file = plan.save("config", reading.plain(values))
    if not _is_module(workflow):
        config.clear()
        internals.put(workflow, "config_settings.overwrite_config", {})
    return file


def planned(workflow: Any, config: dict[str, Any]) -> RuleQueries:
    """Plan the run, or in a job read the saved plan, and return `JOBS` for the rules."""
    with _without_traceback():
        file = _saved_plan(workflow)
        jobs = Jobs(Plan.load(file) if file else _new_plan(workflow, config))
        jobs.targets  # noqa: B018 (it refuses an unknown name under `only`)
        os.environ[PLAN_VARIABLE] = str(file := file or jobs.plan.save())

    # A user's own rules do not expect a safe path. Slurm's inner Snakemake still needs it.
    if os.environ.get(SAFE_PATH) == SAFE_PATH_VALUE and "--executor" not in sys.argv:
        del os.environ[SAFE_PATH]
    # In a user's own rules, `python` is this one, whether or not its environment was activated.
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    return RuleQueries(workflow, jobs, file)


def prepare(workflow: Any, config: dict[str, Any]) -> tuple[RuleQueries, list[Any]]:
    """Return `JOBS` and the targets, for the Snakefiles of earlier releases."""
    queries = planned(workflow, config)
    if not is_a_job():
        compat.tell_jobs(workflow, queries.plan_file)
    # Only once the rules are read is it known whether they can make a manuscript.
    return queries, [queries.targets] if config.get("manuscript") else queries.targets(None)


def _folder(workflow: Any) -> Path:
    return Path(str(internals.get(workflow, "current_basedir", ".")))


def _is_module(workflow: Any) -> bool:
    return internals.get(workflow, "modifier.base_snakefile") is not None


def _saved_plan(workflow: Any) -> Path | None:
    """Return the plan's file if this is a job, which must not plan again."""
    if not is_a_job():
        return None
    return compat.plan_of_a_job(workflow) or Path(os.environ[PLAN_VARIABLE])


def _new_plan(workflow: Any, config: dict[str, Any]) -> Plan:
    """Check the output folders, and make the plan of this command's config."""
    given, values = _given(workflow), reading.plain(config)
    if given.local and not _is_module(workflow):
        print(f"{given.local.absolute()} is laid over the workflow's config.", file=sys.stderr)
    _check_folders(workflow)
    try:
        made = planning.make_plan(values, given.folders, _options(given))
    except MissingFile as error:  # the user's own rules must still be able to run
        why = (
            f"{error}\nIf a rule of yours makes that file, run that first: snakemake FILE --cores 1"
        )
        print(why, file=sys.stderr)
        made = planning.make_plan(values, given.folders, waits_for=why)
    _notice_matplotlibrc(given.workflow, made)
    files = [*filter(Path.is_file, given.all_files), *_study_files(given.workflow, made)]
    internals.get(workflow, "configfiles", []).extend(files)
    if not _is_module(workflow):  # or each job would read them again, whatever they then hold
        internals.put(workflow, "config_settings.configfiles", [])
        internals.put(workflow, "config_settings.config_args", [])
    return made


def _notice_matplotlibrc(study: Path, made: Plan) -> None:
    """Say that a matplotlibrc is ignored. To ask matplotlib would add 0.15 s to each dry run."""
    home = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"), "matplotlib")
    named = os.environ.get("MATPLOTLIBRC", "")
    folders = Path(), study, named, os.environ.get("MPLCONFIGDIR") or home
    files = [Path(named), *(Path(folder, "matplotlibrc") for folder in folders)]
    found = next(filter(os.path.isfile, files), None)
    if found and not (made.style and found.samefile(made.style[0])):
        print(
            f"{found.absolute()} is ignored, so that the figures are the same on every machine. "
            "To change their look, name a file under `style` in the config.",
            file=sys.stderr,
        )


def _study_files(study: Path, made: Plan) -> list[Path]:
    """Return the files that a copy of the study needs, besides its rules and its config."""
    origins = [origin for one in made.experiments.values() for origin in one.origins.values()]
    origins += made.claims.origins.values() if made.claims else ()
    names = {file for origin in origins for file in (*origin.digests, *origin.read)}
    names |= {file for one in made.experiments.values() for file in one.inputs}
    files = [*filter(Path.is_file, map(Path, sorted(names)))]
    files += [named for file in files if file.suffix == ".py" for named in user_code.named_in(file)]
    if made.manuscript and layout.MANUSCRIPT.is_file():
        read = map(Path, freshness.record_of(layout.MANUSCRIPT))
        files += [
            x for x in read if x.is_file() and x.parent not in (layout.RESULTS, layout.FIGURES)
        ]
    if made.style:
        files.append(Path(made.style[0]))
    return [*files, *study.glob("workflow/report/*"), *study.glob("envs/*.*")]


def _given(workflow: Any) -> reading.Given:
    """Collect the config's files and assignments from the command line, a profile or the API."""
    files = list(map(Path, internals.get(workflow, "config_settings.configfiles", ())))
    assignments = list(internals.get(workflow, "config_settings.config_args") or ())
    # Snakemake keeps only the last --configfile and the last --config of its command line.
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    reading.add_options(parser)
    typed, _ = parser.parse_known_args(sys.argv[1:])
    if files and typed.configfile:  # they are relative to where the command was typed
        start = str(files[-1]).removesuffix(os.path.normpath(typed.configfile[-1]))
        found = [Path(start if os.path.isdir(start) else ".", file) for file in typed.configfile]
        if [x.resolve() for x in found[-len(files) :]] == [x.resolve() for x in files]:
            files = found
    if assignments and typed.config[-len(assignments) :] == assignments:
        assignments = typed.config
    elif not _is_module(workflow):  # they come from a profile, or from the Python API
        values = internals.get(workflow, "config_settings.config")
        assignments = [reading.from_python(one, values) for one in assignments]
    replaces = internals.get(workflow, "config_settings.replace_workflow_config", False)
    return reading.Given(_folder(workflow), files, assignments, replaces)


def _check_folders(workflow: Any) -> None:
    """Raise unless this is the one pdifmp that writes to results/ and figures/, and it can."""
    if workflow in _planned:
        raise ValueError(
            "pdifmp can be only one module of a workflow, as two would write the same files; "
            "put all the experiments in one config"
        )
    _planned.append(workflow)
    moved = internals.get(workflow, "modifier.path_modifier.replace_prefix", str)
    for folder in (layout.RESULTS, layout.FIGURES, layout.CACHE, layout.LOGS, layout.VARIANTS):
        if Path(moved(str(folder / "file"))) != folder / "file":
            raise ValueError(
                "pdifmp writes to results/ and figures/, so as a module it cannot take `prefix:` "
                "or `replace_prefix:`; leave that out, and choose the place with --directory"
            )
        if folder.is_symlink() and not folder.exists():
            raise ValueError(
                f"{folder.absolute()} is a link to {folder.readlink()}, which does not exist; "
                "make that folder, or remove the link"
            )
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder.absolute()} must be a folder; move that file away")


def _options(given: reading.Given) -> list[str]:
    """Return the options that a snakemake command needs to repeat this run."""
    options = ["--replace-workflow-config"] if given.replaces else []
    if not given.workflow.samefile("."):
        options += ["--snakefile", str(given.workflow / "Snakefile"), "--directory", os.getcwd()]
    if given.files:
        options += ["--configfile", *map(str, given.files)]
    if given.assignments:
        options += ["--config", *given.assignments]
    return options
