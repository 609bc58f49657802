"""Record the files that a user's code reads, as a compiler's dependency files do.

Python reports each file that it opens to an audit hook. A job stores the digests of those files
with its result, and the next plan compares them with the files as they then are.
"""

import json
import os
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from pdifmp.common.digests import PACKAGE, digest, file_digest

KEY = "files read"  # in a result's metadata
Record = dict[str, str]  # a digest for each path, which is relative to the working directory

_EVENTS = {"open", "os.listdir", "os.scandir", "sqlite3.connect"}
_NOT_USERS = PACKAGE.resolve(), Path(sysconfig.get_path("stdlib")).resolve()
_CALLERS = tuple(f"{PACKAGE / room}{os.sep}" for room in ("experiments", "pipeline"))
_OF_THE_MACHINE = "/dev", "/etc", "/proc", "/sys", "/usr", "~/.cache", "~/.config", sys.prefix
_CODE = ".py", ".pyc", ".code"  # which count by their meaning instead
_WRITTEN = "written"  # in place of a digest, for a file of the code's own making

_watches: list[tuple[Record, Collection[str]]] = []


def is_installed(path: Path) -> bool:
    """Return whether a file or a folder belongs to Python, to pdifmp or to an installed package."""
    is_ours = any(map(path.resolve().is_relative_to, _NOT_USERS))
    return is_ours or "site-packages" in path.parts or "dist-packages" in path.parts


def state_of(path: str | Path) -> str:
    """Return a digest of a file or of the names of a folder's files, or "" if there is neither."""
    with suppress(OSError):
        if os.path.isdir(path):
            return digest(sorted(x.name for x in Path(path).glob("[!.]*") if x.is_file()))
        return file_digest(Path(path)) if os.path.isfile(path) else ""
    return ""


@contextmanager
def watched(refused: Iterable[Path] = ()) -> Iterator[Record]:
    """Yield the record of what a user's code reads within. To read a `refused` file is an error."""
    _listen()
    _watches.append(({}, {*map(os.path.relpath, refused)}))
    try:
        yield _watches[-1][0]
    finally:
        _watches.pop()


def note(record: Mapping[str, str]) -> None:
    """Add to the present record, for a result that is made from another one."""
    for own, _ in _watches[-1:]:
        own.update(record)


def so_far() -> dict[str, Record]:
    """Return the metadata that a result of the present job stores, if any."""
    found = sorted(item for own, _ in _watches[-1:] for item in own.items() if item[1] != _WRITTEN)
    return {KEY: dict(found)} if found else {}


def as_text(own_digest: str) -> str:
    """Return a job's digest followed by that metadata, for a file that can hold only text."""
    return f"{own_digest} {json.dumps(so_far())}".removesuffix(" {}")


@contextmanager
def parquet_in_sight() -> Iterator[None]:
    """Have pyarrow, and so `pandas.read_parquet`, report its files as Python's own `open` does."""
    from pyarrow import parquet  # which is slow to import, and a dry run does without it

    def reporting(source: Any, *args: Any, **kwargs: Any) -> Any:
        sys.audit("open", source, "r", os.O_RDONLY)
        return read_table(source, *args, **kwargs)

    read_table, parquet.read_table = parquet.read_table, reporting
    try:
        yield
    finally:
        parquet.read_table = read_table


@cache
def _listen() -> None:
    sys.addaudithook(_hook)  # which cannot be taken away again


def _hook(event: str, args: tuple[Any, ...]) -> None:
    if not (_watches and event in _EVENTS and isinstance(args[0], str | bytes | os.PathLike)):
        return
    (record, refused), name = _watches[-1], os.path.relpath(os.fsdecode(args[0]) or ".")
    writes = event == "open" and args[2] & (os.O_WRONLY | os.O_CREAT)
    is_known = name.endswith(_CODE) or (name in record and not writes)
    if is_known or not (_is_users(name) and _is_called_by_user()):
        return
    if name in refused and not writes:
        raise ValueError(
            f"your code reads {name}, which the workflow makes; list it under the experiment's "
            f"`inputs`, as in inputs: [{name}], so that it is made first"
        )
    record[name] = _WRITTEN  # at least for now, as taking its digest opens it again
    record[name] = _WRITTEN if writes else state_of(name)


def _is_users(name: str) -> bool:
    """Return whether a file is the study's, and no font, setting or library of the machine."""
    path, folders = Path(os.path.abspath(name)), map(os.path.expanduser, _OF_THE_MACHINE)
    is_outside = name.startswith("..") and any(map(path.is_relative_to, folders))
    return not (is_outside or is_installed(path))


def _is_called_by_user() -> bool:
    """Return whether a user's code is at work, other than by importing a library."""
    frame: Any = sys._getframe()
    while frame and not frame.f_code.co_filename.startswith(("<frozen importlib", *_CALLERS)):
        file = frame.f_code.co_filename
        if not (file.startswith("<") or is_installed(Path(file))):
            return True
        frame = frame.f_back
    return frame is None  # a thread's stack ends without showing who gave it the work
