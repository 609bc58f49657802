"""Run one job of a saved plan. The rules call this, and `snakemake -np` prints their commands."""

import argparse
import atexit
import gc
import os
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

from pdifmp.common import checks
from pdifmp.errors import DamagedFileError, SimulationError
from pdifmp.pipeline import PLAN_VARIABLE, code, steps
from pdifmp.pipeline.jobs import Job, Jobs
from pdifmp.pipeline.plan import Plan


def _parse(words: list[str]) -> argparse.Namespace:
    if len(words) == 2 and words[0].isdecimal():  # THREADS JOB, as the rules of pdifmp 0.1 say it
        words = [
            "--plan",
            os.environ.get(PLAN_VARIABLE, ""),
            "--threads",
            words[0],
            *words[1].split(),
        ]
    parser = argparse.ArgumentParser(prog="python -m pdifmp.pipeline", description=__doc__)
    parser.add_argument("--plan", type=Path, required=True)
    parser.add_argument("step", choices=code.SOURCES)
    parser.add_argument("name", nargs="*", help="an experiment or variant; or PANEL FIRST STOP")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--output", type=Path, nargs="+", help="default: where the rules put them")
    parser.add_argument("--log", type=Path, help="gets a copy of the messages")
    return parser.parse_args(words)


class _Logged:
    """A stream that also writes to a file."""

    def __init__(self, stream: TextIO, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.unlink(missing_ok=True)  # it may be another user's
        self._stream, self._copy = stream, file.open("w", buffering=1, encoding="utf-8")

    def write(self, text: str) -> int:
        self._copy.write(text)
        return self._stream.write(text)

    def isatty(self) -> bool:
        return False  # several jobs share the terminal

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _job(jobs: Jobs, given: argparse.Namespace) -> Job:
    if given.step == "simulate" and len(given.name) == 3:
        panel = checks.one_of("panel", given.name[0], jobs.panels)
        job = jobs.shard(panel, range(*map(int, given.name[1:])))
    else:
        name = " ".join(given.name) or given.step
        job = jobs.all[given.step, checks.one_of(given.step, name, jobs.names(given.step))]
    if given.output and len(given.output) != len(job.outputs):
        raise ValueError(f"--output takes {len(job.outputs)} files, like {job.outputs[0]}")
    return replace(job, outputs=given.output or job.outputs)


def main(given: argparse.Namespace) -> str | None:
    try:
        if given.log:
            sys.stdout = sys.stderr = _Logged(sys.stderr, given.log)
        plan = Plan.load(given.plan)
        if (
            code.of_package() != plan.code["package"]
            and code.of_step(given.step) != plan.code[given.step]
        ):
            raise ValueError(
                "pdifmp's own code has changed since snakemake started; start it again"
            )
        jobs = Jobs(plan)
        getattr(steps, given.step)(jobs, _job(jobs, given), given.threads)
    except DamagedFileError as error:
        command = ["snakemake", os.fspath(error.file), "--cores", "1", "--force", *plan.options]
        return f"error: {error}. Rebuild it with:\n    {shlex.join(command)}"
    except (ValueError, OSError, SimulationError) as error:
        return f"error: {error}"
    return None


# Searching the imported libraries for cycles, while they load and again at exit, is a fifth of a
# short job's time.
gc.set_threshold(50_000)
atexit.register(gc.freeze)
sys.exit(main(_parse(sys.argv[1:])))
