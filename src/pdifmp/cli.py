"""The command `pdifmp`."""

import argparse
import shlex
from pathlib import Path

from pdifmp.pipeline import project
from pdifmp.version import __version__


def main() -> None:
    parser = argparse.ArgumentParser(prog="pdifmp", description="Set up the pdifmp workflow.")
    parser.add_argument("--version", action="version", version=f"pdifmp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write the workflow into a folder; never overwrites")
    init.add_argument("folder", type=Path, metavar="DIR")
    folder = parser.parse_args().folder
    try:
        written = project.init(folder)
    except (ValueError, OSError) as error:
        parser.exit(1, f"pdifmp init: {error}\n")
    print(f"Wrote {len(written)} files. Next: cd {shlex.quote(str(folder))} && snakemake --cores 8")
