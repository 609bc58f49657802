"""Digests of code by its content, for cache keys."""

import hashlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

PACKAGE = Path(__file__).parent
_LIBRARIES = {"numpy", "numba", "scipy", *sys.stdlib_module_names}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def json_digest(value: object) -> str:
    return digest(json.dumps(value))


def file_digest(*files: Path) -> str:
    """A digest of the files' text, whatever their folder and line ends."""
    return digest(*(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def package_files(*patterns: str) -> list[Path]:
    return [file for pattern in patterns for file in sorted(PACKAGE.glob(pattern))]


def library_of(value: object) -> str | None:
    """The name of the well-known library that a module or function belongs to, if any."""
    if isinstance(value, np.ufunc):
        return "numpy"
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    top = str(name).partition(".")[0]
    return top if top in _LIBRARIES else None


def python_function(value: object) -> FunctionType | None:
    """The user's plain function behind `value`, which may be wrapped by numba.njit."""
    function = getattr(value, "py_func", value)
    return function if isinstance(function, FunctionType) and not library_of(function) else None


def names_used(code: CodeType) -> list[str]:
    """The global and attribute names in a function and in those nested in it."""
    nested = (names_used(const) for const in code.co_consts if isinstance(const, CodeType))
    return sorted(set(code.co_names).union(*nested))


class Fingerprint:
    """A digest of functions and of all they read: globals, closures, defaults and helpers.

    `complete` is False if they read an object whose content cannot be told.
    """

    def __init__(self, *values: object) -> None:
        self.complete = True
        self._seen: dict[object, int] = {}
        self.digest = digest(*self._describe(values, []))

    def _describe(self, value: Any, names: list[str]) -> Iterator[object]:
        if isinstance(value, bool | int | float | complex | str | bytes | np.generic | None):
            yield value
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        elif isinstance(value, tuple):
            yield getattr(value, "_fields", len(value))
            for item in value:
                yield from self._describe(item, names)
        elif isinstance(value, frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_exceptiontable, value.co_argcount, value.co_kwonlyargcount
            yield value.co_names, value.co_varnames, value.co_freevars
            yield from self._describe(value.co_consts, names)
        elif function := python_function(value):
            yield [str(signature) for signature in declared_signatures(value)]
            yield from self._function(function)
        elif library_of(value) and isinstance(getattr(value, "__name__", None), str):
            yield library_of(value), value.__name__
        elif isinstance(value, ModuleType):
            yield from self._members(vars(value), names)
        else:
            self.complete = False
            yield type(value).__name__

    def _function(self, function: FunctionType) -> Iterator[object]:
        names = names_used(function.__code__)
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        if function in self._seen:
            yield "seen", self._seen[function]
            return
        self._seen[function] = len(self._seen)
        keyword_defaults = tuple((function.__kwdefaults__ or {}).items())
        parts = function.__code__, function.__defaults__, keyword_defaults, cells
        yield from self._describe(parts, names)
        yield from self._members(function.__globals__, names)

    def _members(self, namespace: dict[str, Any], names: list[str]) -> Iterator[object]:
        visit = id(namespace), *names
        if visit in self._seen:  # modules may import each other
            yield "seen", self._seen[visit]
            return
        self._seen[visit] = len(self._seen)
        for name in names:
            if name in namespace:
                yield name
                yield from self._describe(namespace[name], names)


def declared_signatures(value: Any) -> list[Any]:
    """The signatures that a numba.njit function was limited to, which convert its arguments."""
    return [] if getattr(value, "_can_compile", True) else value.nopython_signatures
