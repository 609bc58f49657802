"""The command `pdifmp`, which writes, upgrades and prunes a study folder."""

import argparse
import os
import shlex
from pathlib import Path

from pdifmp.pipeline import planning, project, pruning
from pdifmp.pipeline.config import reading
from pdifmp.pipeline.jobs import Jobs
from pdifmp.version import __version__


def main() -> None:
    """Run the subcommand that the command line names."""
    parser = argparse.ArgumentParser(prog="pdifmp", description="Set up and tend a study folder.")
    parser.add_argument("--version", action="version", version=f"pdifmp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    init = commands.add_parser("init", help="write the workflow into a folder; never overwrites")
    init.add_argument("folder", type=Path, metavar="DIR", nargs="?")
    ways = init.add_mutually_exclusive_group()
    ways.add_argument("--blank", action="store_true", help="a small study without the paper")
    ways.add_argument(
        "--upgrade", action="store_true", help="replace the workflow files that you have not edited"
    )

    prune = commands.add_parser(
        "prune",
        help="list the results that the config no longer uses",
        description="Give the options that you give snakemake: what they do not use is listed.",
    )
    prune.add_argument(
        "folder", type=Path, metavar="DIR", nargs="?", help="the Snakefile's; default: this one"
    )
    prune.add_argument("--delete", action="store_true", help="and delete them")
    prune.add_argument("--directory", "-d", type=Path, help="the working directory; default: DIR")
    prune.add_argument("--replace-workflow-config", action="store_true")
    reading.add_options(prune)

    given = parser.parse_args()
    if given.command == "init" and not (given.folder or given.upgrade):
        init.error("name the folder, DIR")
    given.folder = given.folder or Path()
    try:
        if given.command == "prune":
            _prune(given)
        elif given.upgrade:
            _upgrade(given)
        else:
            _init(given)
    except (ValueError, OSError) as error:
        parser.exit(1, f"pdifmp {given.command}: {error}\n")


def _init(given: argparse.Namespace) -> None:
    written, folder = project.init(given.folder, given.blank), shlex.quote(str(given.folder))
    print(f"Wrote {len(written)} files. Next: cd {folder} && snakemake --cores 8")


def _upgrade(given: argparse.Namespace) -> None:
    written, edited = project.upgrade(given.folder)
    print(f"Wrote {len(written)} files. config.yaml was not touched.")
    for file in edited:
        ours = project.ROOT / file.relative_to(given.folder)
        print(f"Kept {file}, which you have edited. Ours is {ours}")


def _prune(given: argparse.Namespace) -> None:
    """List, and on request delete, the results that the given config does not use."""
    files = [file.absolute() for file in given.configfile]
    config = reading.Given(
        given.folder.absolute(), files, given.config, given.replace_workflow_config
    )
    os.chdir(given.directory or given.folder)
    unused = pruning.unused(Jobs(planning.make_plan(config.read(), config.folders)))
    size = f"{len(unused):,} files, {sum(file.stat().st_size for file in unused) / 1e6:,.1f} MB"
    if given.delete:
        pruning.delete(unused)
    print(*unused, sep="\n", end="\n" if unused else "")
    if given.delete or not unused:
        print(f"Deleted {size}." if unused else "Nothing to prune.")
    else:
        print(f"This config does not use these {size}. Add --delete to delete them.")
