"""Run one job of a saved plan. The rules call this, and `snakemake -np` prints their commands."""

import argparse
import atexit
import gc
import os
import shlex
import sys
from pathlib import Path
from subprocess import PIPE, Popen

from pdifmp.common import checks
from pdifmp.errors import DamagedFileError, SimulationError
from pdifmp.pipeline import code, compat, freshness, running
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Job, Plan


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m pdifmp.pipeline", description=__doc__)
    parser.add_argument("--plan", type=Path, required=True)
    parser.add_argument("step", choices=code.STEPS)
    parser.add_argument("name", nargs="*", help="an experiment or variant; or PANEL FIRST STOP")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--output", type=Path, nargs="+", help="default: where the rules put them")
    parser.add_argument("--publish", action="store_true", help="only copy what the job has made")
    parser.add_argument("--storage", type=Path, default=Path(), help="has a provider's copies")
    parser.add_argument("--log", type=Path, help="gets a copy of the messages")
    return parser.parse_args(words)


def _log_to(file: Path) -> None:
    """Send all further messages to a log file as well."""
    file.parent.mkdir(parents=True, exist_ok=True)
    file.unlink(missing_ok=True)  # it may be another user's
    tee = Popen(["tee", "-i", file], bufsize=1, stdin=PIPE, stdout=sys.stderr, encoding="utf-8")
    sys.stdout = sys.stderr = tee.stdin
    atexit.register(tee.communicate)


def _job(jobs: Jobs, given: argparse.Namespace) -> Job:
    """Return the job that the command line names, with the output files that it asks for."""
    if given.step == "simulate" and len(given.name) == 3:
        panel = checks.one_of("panel", given.name[0], jobs.plan.panels)
        job = jobs.shard(panel, range(*map(int, given.name[1:])))
    else:
        name = " ".join(given.name) or given.step
        job = jobs.all[given.step, checks.one_of(given.step, name, jobs.names(given.step))]
    if given.output and len(given.output) != len(job.outputs):
        raise ValueError(f"--output takes {len(job.outputs)} files, like {job.outputs[0]}")
    return job._replace(outputs=given.output or job.outputs)


def _check_code(plan: Plan, job: Job) -> None:
    """Raise if the job's code has changed since the plan was made."""
    untouched = code.of_package() == plan.package
    for module in job.modules:
        if untouched and module.startswith("pdifmp."):
            continue
        if code.Code().of(module) != plan.code[module]:
            raise ValueError("this job's code has changed since snakemake started; start it again")


def main(given: argparse.Namespace) -> str | None:
    """Run the job. Return the message of an expected failure, or None on success."""
    try:
        if given.log:
            _log_to(given.log)
        plan = Plan.load(given.plan)
        jobs = Jobs(plan)
        job = _job(jobs, given)
        if given.publish:
            running.publish(job, given.storage)
        else:
            _check_code(plan, job)
            running.run(jobs, job, given.threads, given.storage)
        if job.outputs[0] in jobs.outputs:
            freshness.note_done(job, jobs.all.values())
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
sys.exit(main(_parse(compat.arguments(sys.argv[1:]))))
