"""The two calls that the Snakefile makes: one reads the config, and the other makes the plan."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdifmp.common import checks
from pdifmp.experiments import user_code
from pdifmp.pipeline import layout, plan, planning
from pdifmp.pipeline.config import reading
from pdifmp.pipeline.config.errors import at
from pdifmp.pipeline.internals import Snakemake
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Plan
from pdifmp.pipeline.rules import SAFE_PATH, SAFE_PATH_VALUE, RuleQueries, as_rst, one_of

# The first release's rule files call `as_rst` and `one_of` here.
__all__ = ["as_rst", "checked_config_file", "one_of", "prepare"]

_PLAN_KEY = "pdifmp_plan"  # all that a cluster job is told of the config


@contextmanager
def _without_traceback() -> Iterator[None]:
    """Exit with just the message if the block finds a fault in the config or its files."""
    try:
        yield
    except (ValueError, OSError) as error:
        sys.exit(f"{error}\nNothing was run. The config is explained in pdifmp's docs/config.md.")


def checked_config_file(workflow: Any) -> Path:
    """Read all of the config's files and arguments, and write them as one file for Snakemake."""
    snakemake = Snakemake(workflow)
    if (study := str(snakemake.folder)) in sys.path:  # so that its files shadow no module
        sys.path.append(sys.path.pop(sys.path.index(study)))
    with _without_traceback():
        if file := _saved_plan(snakemake):
            values = Plan.load(file).config
        elif not snakemake.is_module:
            values = _given(snakemake).read()
        else:  # Snakemake reads no file for a module that is given a `config:`
            values = snakemake.get("config") or reading.read_file(snakemake.folder / "config.yaml")
        if not snakemake.is_module:
            snakemake.drop_its_reading_of_the_config()
        return plan.save("config", reading.plain(values))


def prepare(workflow: Any, config: dict[str, Any]) -> tuple[RuleQueries, list[Path]]:
    """Plan the run. Return `JOBS` for the rules, and the files that a plain `snakemake` builds."""
    snakemake = Snakemake(workflow)
    with _without_traceback():
        file = _saved_plan(snakemake)
        jobs = Jobs(Plan.load(file) if file else _new_plan(snakemake, config))
        targets = _targets(jobs)
        if not file:
            file = jobs.plan.save()
            snakemake.tell_jobs(f"{_PLAN_KEY}={file.stem}")

    # A user's own rules do not expect a safe path. Slurm's inner Snakemake still needs it.
    if os.environ.get(SAFE_PATH) == SAFE_PATH_VALUE and "--executor" not in sys.argv:
        del os.environ[SAFE_PATH]
    # In a user's own rules, `python` is this one, whether or not its environment was activated.
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    return RuleQueries(snakemake, jobs, file), targets


def _saved_plan(snakemake: Snakemake) -> Path | None:
    """Return the plan's file if this is a cluster job, which must not plan again."""
    name = snakemake.get("config_settings.config").get(_PLAN_KEY)
    return layout.PLANS / f"{name}.json" if name and not snakemake.is_main_process else None


def _new_plan(snakemake: Snakemake, config: dict[str, Any]) -> Plan:
    """Check the output folders, and make the plan of this command's config."""
    given = _given(snakemake)
    if given.local and not snakemake.is_module:
        print(f"{given.local.absolute()} is laid over the workflow's config.", file=sys.stderr)
    _check_folders(snakemake)
    made = planning.make_plan(reading.plain(config), given.folders, _options(snakemake, given))
    _notice_matplotlibrc(snakemake.folder, made)
    if any(word.startswith("--archive") for word in sys.argv):
        snakemake.add_to_archive([*given.all_files, *_study_files(snakemake.folder, made)])
    return made


def _notice_matplotlibrc(study: Path, made: Plan) -> None:
    """Say that a matplotlibrc is ignored. It is sought without the slow import of matplotlib."""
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
    files = [Path(file) for origin in origins for file in origin.digests]
    files += [named for file in files if file.suffix == ".py" for named in user_code.named_in(file)]
    if made.style:
        files.append(Path(made.style[0]))
    return [*files, *study.glob("workflow/report/*"), *study.glob("envs/*.*")]


def _given(snakemake: Snakemake) -> reading.Given:
    """Collect the config's files and assignments from the command line, a profile or the API."""
    files = list(map(Path, snakemake.get("config_settings.configfiles")))
    assignments = list(snakemake.get("config_settings.config_args") or ())
    # Snakemake keeps only the last --configfile and the last --config of its command line.
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    reading.add_options(parser)
    typed, _ = parser.parse_known_args(sys.argv[1:])
    typed_files = [Path(snakemake.get("rundir"), file) for file in typed.configfile]
    if files and [x.resolve() for x in typed_files[-len(files) :]] == [x.resolve() for x in files]:
        files = typed_files
    if assignments and typed.config[-len(assignments) :] == assignments:
        assignments = typed.config
    elif not snakemake.is_module:  # they come from a profile, or from the Python API
        values = snakemake.get("config_settings.config")
        assignments = [reading.from_python(one, values) for one in assignments]
    replaces = snakemake.get("config_settings.replace_workflow_config")
    return reading.Given(snakemake.folder, files, assignments, replaces)


def _check_folders(snakemake: Snakemake) -> None:
    """Raise unless jobs can write to results/ and figures/ in the working directory."""
    if options := snakemake.options_that_move_files():
        raise ValueError(
            f"pdifmp cannot run with {' or '.join(options)}, as its jobs read and write results/ "
            "and figures/ on a shared disk; take that out of the command or the profile"
        )
    for folder in (layout.RESULTS, layout.FIGURES, layout.CACHE, layout.LOGS, layout.VARIANTS):
        if snakemake.moved(folder / "file") != folder / "file":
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


def _targets(jobs: Jobs) -> list[Path]:
    """Return every job's files, or just the tables and figures that `only` names."""
    if not jobs.plan.only:
        return [file for job in jobs.all.values() for file in job.outputs]
    with at("only"):
        names = [checks.one_of("experiment", x, jobs.names("figure")) for x in jobs.plan.only]
    figures = [jobs.all["figure", name] for name in names]
    return [file for job in figures for file in (*job.inputs, *job.outputs)]


def _options(snakemake: Snakemake, given: reading.Given) -> list[str]:
    """Return the options that a snakemake command needs to repeat this run."""
    options = ["--replace-workflow-config"] if given.replaces else []
    if not (main := Path(snakemake.get("main_snakefile"))).parent.samefile("."):
        options += ["--snakefile", str(main), "--directory", os.getcwd()]
    if given.files:
        options += ["--configfile", *map(str, given.files)]
    if given.assignments:
        options += ["--config", *given.assignments]
    return options
