"""Machine code kept between processes, keyed by its content.

numba's own cache misses edits to helpers and closures, and its index can be corrupted by
concurrent jobs. Here an entry is one file, written atomically and read only if its checksum holds.
"""

import contextlib
import fcntl
import hashlib
import os
import pickle
import sys
import time
import uuid
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from pdifmp.atomic import atomically
from pdifmp.fingerprint import digest, file_digest, package_files

Entry = tuple[list[CompileResult], Any]  # compiled functions, and facts about them

_SOURCE = file_digest(*package_files("engine/*.py", "fingerprint.py"))
_PATIENCE = 60  # seconds to wait for another process that is compiling the same code
_loaded: dict[str, Entry] = {}
_identities: weakref.WeakKeyDictionary[object, str] = weakref.WeakKeyDictionary()


def folder() -> Path:
    if chosen := os.environ.get("PDIFMP_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "pdifmp"


def file_for(key: str) -> Path:
    machine = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.version_info[:2], numba.__version__, np.__version__
    return folder() / f"{digest(key, _SOURCE, machine, versions)}.bin"


def identity(owner: object) -> str:
    """A key that no other object will ever have."""
    return _identities.setdefault(owner, uuid.uuid4().hex)


def address(function: CompileResult) -> int:
    return function.library.get_pointer_to_function(function.fndesc.llvm_cfunc_wrapper_name)


def compiled(key: str, build: Callable[[], Entry], on_disk: bool = True) -> Entry:
    """The result of `build`, from this process or an earlier one if possible."""
    with global_compiler_lock:
        if key not in _loaded:
            file = file_for(key)
            _loaded[key] = (_load(file) or _build_once(file, build)) if on_disk else build()
        return _loaded[key]


def _build_once(file: Path, build: Callable[[], Entry]) -> Entry:
    """Jobs that start together wait for the first. The lock only saves time, so it may fail."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context(file.with_suffix(".lock").open("w"))
            _wait_for(lock)
        if not (entry := _load(file)):
            _store(file, entry := build())
        return entry


def _wait_for(lock: IO[str]) -> None:
    for _ in range(10 * _PATIENCE):
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.1)


def _load(file: Path) -> Entry | None:
    try:
        content = file.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:32], content[32:]
    if hashlib.sha256(payload).digest() != checksum:
        return None
    context = cpu_target.target_context
    rtsys.initialize(context)
    functions, facts = pickle.loads(payload)
    return [CompileResult._rebuild(context, *parts) for parts in functions], facts


def _store(file: Path, entry: Entry) -> None:
    functions, facts = entry
    if any(function.library.has_dynamic_globals for function in functions):
        return  # the code holds addresses in this process
    payload = serialize.dumps(([function._reduce() for function in functions], facts))
    # A folder that cannot be written costs only compile time.
    with contextlib.suppress(OSError), atomically(file) as scratch:
        scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
