"""Tell stale results from fresh ones without their dates, which shared disks and copies falsify.

A result is stale if it lacks its job's digest. It is also stale if one of its inputs was made again
under the same digest, as by --force. A job that does so leaves a flag for each job that reads it.
"""

import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

from pdifmp.pipeline import layout
from pdifmp.pipeline.plan import Job

_END = 2**20  # bytes; a digest lies this near to one end of its file


def is_stale(job: Job) -> bool:
    """Return whether a job must run again although its files may exist."""
    return _stale_flag(job).exists() or bool(with_another_digest(job))


def with_another_digest(job: Job) -> list[Path]:
    """Return those of a job's files that exist, and were made from other settings or code."""
    files = [file for file in job.outputs if file.suffix != ".csv" and file.is_file()]
    return [file for file in files if _lacks(file, job.digest)]


def note_done(job: Job, jobs: Iterable[Job]) -> None:
    """Remove the flag of a job that has run, and flag the jobs that read its files."""
    layout.STALE_FLAGS.mkdir(parents=True, exist_ok=True)
    for other in jobs:
        if job.outputs[0] in other.inputs and other.outputs[0].exists():
            with contextlib.suppress(FileExistsError):  # it may be another user's
                _stale_flag(other).touch(exist_ok=False)
    _stale_flag(job).unlink(missing_ok=True)


def _stale_flag(job: Job) -> Path:
    return layout.STALE_FLAGS / f"{job.name}.{job.step}"


def _lacks(file: Path, digest: str) -> bool:
    """Return whether a file lacks a digest. Only its ends, or its Parquet footer, are read."""
    with file.open("rb") as source:
        ends = source.read(_END)
        source.seek(max(len(ends), file.stat().st_size - _END))
        ends += source.read()
        if file.suffix == ".parquet":
            if not (len(ends) > 8 and ends.endswith(b"PAR1")):
                return False  # it is truncated, and not quietly replaced: whatever reads it says so
            footer = int.from_bytes(ends[-8:-4], "little") + 8  # long, if parameters are arrays
            source.seek(max(0, file.stat().st_size - footer))
            ends = source.read()
    return digest.encode() not in ends


def bring_to_the_present(files: Iterable[Path]) -> None:
    """Move dates in the future back to now, as Snakemake fails a job with such an input."""
    now = time.time()
    for file in files:
        with contextlib.suppress(OSError):
            if file.stat().st_mtime > now:
                os.utime(file, (now, now))


def put_dates_in_order(jobs: Iterable[Job]) -> None:
    """Make each result at least as new as its inputs, or Snakemake would make it again.

    `cp -r` and `git clone` date files in any order. Each job must come after those that it reads.
    """
    for job in jobs:
        if job.step == "compute":  # its inputs are the user's, and the rules ignore their dates
            continue
        dates = {file: file.stat().st_mtime_ns for file in job.inputs if file.exists()}
        for output in job.outputs:
            with contextlib.suppress(OSError, ValueError):
                newer = [file for file, date in dates.items() if date > output.stat().st_mtime_ns]
                for file in newer:
                    _check_whole(file)
                if newer:
                    os.utime(output, ns=(time.time_ns(), max(dates.values())))


def _check_whole(file: Path) -> None:
    """Raise if a table is damaged, so that no date is moved and its reader reports it."""
    from pdifmp.common import storage  # pyarrow is slow to import, and seldom needed here

    if file.suffix == ".parquet":
        with storage.opened(file):
            pass
