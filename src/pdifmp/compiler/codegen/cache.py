"""Machine code kept between processes.

An entry is one file, written atomically and read only if its checksum holds. So jobs may share
the folder, and a folder that cannot be written costs only compile time.
"""

import contextlib
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path

from pdifmp.common.atomic import atomically

MOST_BYTES = 100e6  # beyond this, the entries that have gone unused longest are deleted
_OURS = re.compile(r"[0-9a-f]{20}\.(code|bin|lock)")  # the last two are those of pdifmp 0.1


def folder() -> Path:
    """Return the cache's folder, which PDIFMP_CACHE_DIR may name."""
    if chosen := os.environ.get("PDIFMP_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "pdifmp"


def fetch(name: str, build: Callable[[], bytes]) -> bytes:
    """Return the entry of this name, which is built and stored if it is missing or damaged."""
    file = folder() / f"{name}.code"
    with contextlib.suppress(OSError):
        content = file.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            with contextlib.suppress(OSError):
                os.utime(file)
            return content[32:]
    entry = build()
    with contextlib.suppress(OSError):
        with atomically(file) as scratch:
            scratch.write_bytes(hashlib.sha256(entry).digest() + entry)
        _trim()
    return entry


def _trim() -> None:
    """Delete the least recently used entries, until the rest fit the size limit."""
    entries = [(file.stat(), file) for file in folder().iterdir() if _OURS.fullmatch(file.name)]
    size = 0
    for facts, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        size += facts.st_size
        if size > MOST_BYTES:
            os.unlink(file)
