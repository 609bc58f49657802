"""Run one job of a plan in this process, and record the files that its result is made from."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

from pdifmp.common import reads
from pdifmp.common.atomic import atomically
from pdifmp.common.storage import read
from pdifmp.pipeline import freshness, layout
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Job


def run(jobs: Jobs, job: Job, threads: int, storage: Path = Path()) -> None:
    """Do a job's work. `storage` is where a storage provider puts its copies of files."""
    if job.step == "table":
        job = job._replace(inputs=[storage / file for file in job.inputs])
    step = import_module(job.modules[0])
    with _users_files(job, storage), reads.watched(jobs.outputs.keys() - {*job.inputs, *job.given}):
        for file in job.inputs:
            reads.note(freshness.record_of(file))
        for file in jobs.outputs.keys() & job.given:
            if file.suffix == ".parquet":
                # Our reader says how to rebuild a damaged file, which the user's code would not.
                read(file)
        reads.note({os.path.relpath(file): reads.state_of(file) for file in job.given})
        with reads.parquet_in_sight():
            step.run(jobs.plan, job, threads)


def publish(job: Job, storage: Path) -> None:
    """Copy the files of a long job to their stable names."""
    for file in job.outputs:
        with atomically(file) as scratch:
            shutil.copyfile(storage / layout.made(job.digest, file), scratch)


@contextmanager
def _users_files(job: Job, storage: Path) -> Iterator[None]:
    """Link the user's files that have come through storage, to where the code looks for them."""
    with ExitStack() as links:
        for file in job.given:
            copies = [x for x in (storage / layout.staged(file), storage / file) if x.exists()]
            if copies and not os.path.lexists(file):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.symlink_to(copies[0].absolute())
                links.callback(file.unlink)
        yield
