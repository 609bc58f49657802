"""Tell stale results from fresh ones without their dates, which shared disks and copies falsify.

A result is stale if it lacks its job's digest, or if a file that it was made from has changed. It
is also stale if one of its inputs was made again under the same digest, as by --force. A job that
does so leaves a flag for each job that reads it.
"""

import contextlib
import html
import json
import os
import time
import uuid
from collections.abc import Iterable
from pathlib import Path

from pdifmp.common import reads
from pdifmp.pipeline import layout
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.plan import Job

_END = 2**20  # bytes; a digest lies this near to one end of its file
_LAST_BYTES = {".png": b"IEND\xaeB`\x82", ".pdf": b"%%EOF", ".html": b"</html>", ".tex": b"input"}
_TICK = 1e-3  # seconds; a stamp in the future would fail a job, as under --touch


def is_stale(job: Job, jobs: Jobs) -> bool:
    """Return whether a job must run again although its files may exist."""
    return _stale_flag(job).exists() or bool(out_of_date(job, jobs))


def out_of_date(job: Job, jobs: Jobs) -> list[Path]:
    """Return those of a job's files that exist, and come from other settings, code or files."""

    def is_fresh(file: Path) -> bool:
        ends = _ends(file)
        if file.suffix == ".parquet" and not ends:
            return True  # it is truncated, and not quietly replaced: whatever reads it says so
        record = dict.fromkeys(map(str, job.given), "") | _record_in(ends)
        # An input that is not here, but perhaps in storage, is left to Snakemake.
        here = (x for x in record if os.path.exists(x) or Path(x) not in jobs.given)
        return job.digest in ends and all(reads.state_of(x) == record[x] for x in here)

    files = [file for file in job.outputs if file.suffix != ".csv" and file.is_file()]
    return [file for file in files if not is_fresh(file)]


def record_of(file: Path) -> reads.Record:
    """Return the files that a result was made from, each with its digest then."""
    return _record_in(_ends(file))


def _record_in(text: str) -> reads.Record:
    _, key, rest = text.rpartition(f'"{reads.KEY}": ')
    return json.JSONDecoder().raw_decode(rest)[0] if key else {}


def _ends(file: Path) -> str:
    """Return the text in a file's ends or in its Parquet footer, or "" if it is truncated.

    pyarrow and Pillow could read the metadata, but to import them adds 0.07 s to each dry run.
    """
    with file.open("rb") as source:
        ends = source.read(_END)
        source.seek(max(len(ends), file.stat().st_size - _END))
        ends += source.read()
        if not ends.rstrip().endswith(_LAST_BYTES.get(file.suffix, b"PAR1")):
            return ""
        if file.suffix == ".parquet":
            footer = int.from_bytes(ends[-8:-4], "little") + 8  # long, if parameters are arrays
            source.seek(max(0, file.stat().st_size - footer))
            ends = source.read()
    text = ends.decode("latin-1")
    return html.unescape(text.partition("<style")[0]) if file.suffix == ".html" else text


def stamped(job: Job, is_stale: bool) -> Path:
    """Return a job's stamp, which for a stale job is made newer than the result.

    It then gets new content too, or else Snakemake would excuse it by its checksum.
    """
    if is_stale or not _stamp(job).exists():
        layout.STAMPS.mkdir(parents=True, exist_ok=True)
        _stamp(job).unlink(missing_ok=True)  # it may be another user's
        _stamp(job).write_text(uuid.uuid4().hex, encoding="ascii")
        date = max([time.time(), *(x.stat().st_mtime + _TICK for x in job.outputs if x.exists())])
        os.utime(_stamp(job), (date, date))
    return _stamp(job)


def note_done(job: Job, jobs: Iterable[Job]) -> None:
    """Age the stamp and remove the flag of a job that has run, and flag the jobs that read it."""
    layout.STALE_FLAGS.mkdir(parents=True, exist_ok=True)
    for other in jobs:
        if job.outputs[0] in other.inputs and other.outputs[0].exists():
            with contextlib.suppress(FileExistsError):  # it may be another user's
                _stale_flag(other).touch(exist_ok=False)
    _stale_flag(job).unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Snakemake fails a job whose input is dated in the future
        os.utime(_stamp(job), (0, 0))


def _stamp(job: Job) -> Path:
    return layout.STAMPS / f"{job.name}.{job.step}"


def _stale_flag(job: Job) -> Path:
    return layout.STALE_FLAGS / f"{job.name}.{job.step}"


def put_in_order(jobs: Jobs) -> None:
    """Delete the shards whose files have changed, and let no date make Snakemake do needless work.

    `cp -r` and `git clone` date files in any order, and a wrong clock dates them in the future.
    """
    for job in jobs.all.values():  # Snakemake lists their folder only once
        stamped(job, is_stale=False)
    shards = jobs.shards_that_read_files()
    for shard in [shard for shard in shards if out_of_date(shard, jobs)]:
        for file in shard.outputs:
            file.unlink(missing_ok=True)
    everything, now = [*shards, *jobs.all.values()], time.time()
    for file in {x for job in everything for x in (*job.inputs, *job.given, *job.outputs)}:
        with contextlib.suppress(OSError):
            if file.stat().st_mtime > now:
                os.utime(file, (now, now))
    while sum(map(_follow_inputs, everything)):  # a job may read one that is listed after it
        pass


def _follow_inputs(job: Job) -> int:
    """Make a job's results as new as its inputs, and return how many were older."""
    dates = {file: file.stat().st_mtime_ns for file in (*job.inputs, *job.given) if file.exists()}
    moved = 0
    for output in (*job.outputs, layout.benchmark(job.digest, job.outputs[0])):  # Snakemake's too
        with contextlib.suppress(OSError, ValueError):
            newer = [file for file, date in dates.items() if date > output.stat().st_mtime_ns]
            # A damaged table keeps its later date, so that the job that reads it runs and says so.
            if newer and all(_ends(x) for x in newer if x in job.inputs and x.suffix == ".parquet"):
                os.utime(output, ns=(time.time_ns(), max(dates.values())))
                moved += 1
    return moved
