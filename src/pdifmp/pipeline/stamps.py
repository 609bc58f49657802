"""Tell Snakemake which results are stale, even when its own records are lost.

Each job has a stamp among its inputs. The stamp is made new if the job's files do not hold the
digest that the job has now, and old if they do.
"""

import os
import uuid
from pathlib import Path

from pdifmp.pipeline import layout
from pdifmp.pipeline.jobs import Job

_LONG_AGO = 1e9  # seconds since 1970
_END = 2**20  # bytes; a digest lies this near to one end of its file


def refresh(job: Job) -> None:
    stamp = layout.stamp(job.step, job.name)
    stamp.parent.mkdir(parents=True, exist_ok=True)
    if any(_is_stale(file, job.digest) for file in job.outputs):
        stamp.write_text(uuid.uuid4().hex)  # Snakemake ignores a new date on the same text
    elif not stamp.exists() or stamp.stat().st_mtime != _LONG_AGO:
        stamp.write_text("")
        os.utime(stamp, (_LONG_AGO, _LONG_AGO))


def _is_stale(file: Path, digest: str) -> bool:
    if file.suffix == ".csv" or not file.exists():
        return False
    with file.open("rb") as source:
        ends = source.read(_END)
        source.seek(max(len(ends), file.stat().st_size - _END))
        ends += source.read()
    # A truncated table is not quietly replaced. Whatever reads it says so.
    truncated = file.suffix == ".parquet" and not (len(ends) > 4 and ends.endswith(b"PAR1"))
    return not truncated and digest.encode() not in ends
