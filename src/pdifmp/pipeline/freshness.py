"""Tell stale results from fresh ones by the digest in them. Dates lie on shared disks."""

import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

from pdifmp.pipeline.plan import Job

_END = 2**20  # bytes; a digest lies this near to one end of its file


def is_stale(job: Job) -> bool:
    return any(
        _lacks(file, job.digest) for file in job.outputs if file.suffix != ".csv" and file.is_file()
    )


def _lacks(file: Path, digest: str) -> bool:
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
    """Snakemake fails a job whose input is dated after its output."""
    now = time.time()
    for file in files:
        with contextlib.suppress(OSError):
            if file.stat().st_mtime > now:
                os.utime(file, (now, now))
