"""All that a function can reach, found without running it: helpers, their code and data.

A digest of all this tells whether a function has changed. The walk also finds the random generators
that the function might use.
"""

import enum
import hashlib
import random
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from pdifmp.common.digests import digest
from pdifmp.compiler.trace.context import is_library

GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic, range, enum.Enum)
_MOST_THINGS = 200_000  # past this, the walk has strayed into the whole program
_SET_UP = ("__init__", "__post_init__", "__new__")  # they ran before, or work on a new object

_HEAP_TYPE = 1 << 9  # CPython's Py_TPFLAGS_HEAPTYPE


def is_users(thing: Any) -> bool:
    """Return whether something is a Python function of the user's, and not of a library."""
    return type(thing) is FunctionType and not is_library(thing.__code__.co_filename)


def is_users_module(module: ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    if file:
        return not is_library(file)
    return getattr(module, "__name__", None) not in sys.builtin_module_names


def is_users_class(kind: type) -> bool:
    made_in_python = bool(kind.__flags__ & _HEAP_TYPE)
    return made_in_python and is_users_module(sys.modules.get(kind.__module__))


def has_attributes(thing: Any) -> bool:
    """Return whether something is an object of the user's that is not a tuple."""
    own = type(thing) is SimpleNamespace or is_users_class(type(thing))
    return own and not isinstance(thing, tuple)


def behind_numba(thing: Any) -> FunctionType | None:
    """Return the Python function that `numba.njit` or `numba.vectorize` was given, if any."""
    if not type(thing).__module__.startswith("numba."):
        return None
    return getattr(thing, "py_func", None) or getattr(thing, "__wrapped__", None)


def declared_signatures(thing: Any) -> list[Any]:
    """Return the signatures to which the user limited a function compiled by numba."""
    if hasattr(thing, "_sig"):  # numba.cfunc
        return [thing._sig]
    if getattr(thing, "_frozen", False) and hasattr(thing, "_dispatcher"):  # numba.vectorize
        return list(thing._dispatcher.overloads)
    return [] if getattr(thing, "_can_compile", True) else thing.nopython_signatures


def declared_locals(thing: Any) -> dict[str, Any]:
    """Return the types that the user gave to the variables of a function compiled by numba."""
    return dict(getattr(getattr(thing, "_dispatcher", thing), "locals", {}))


def converts(thing: Any) -> bool:
    """Return whether a numba function declares a type other than float64, and so converts."""
    declared = [x for one in declared_signatures(thing) for x in (*one.args, one.return_type)]
    return any(str(x) != "float64" for x in (*declared, *declared_locals(thing).values()))


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of all functions that are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def names_in(code: CodeType) -> list[str]:
    """Return the names of the globals and attributes that some code uses."""
    return sorted({name for one in codes_in(code) for name in one.co_names})


class Reach:
    """The walk from one object. Of a module or class, it follows the members that code names."""

    def __init__(self, root: Any) -> None:
        self.functions: list[FunctionType] = []
        self.generators: list[Any] = []  # of random numbers
        self._names: set[str] = set()
        self._namespaces: list[tuple[Any, set[str]]] = []  # each with the names followed so far
        # Each thing is kept alive, so that no other can get its id.
        self._seen: dict[int, tuple[int, Any]] = {}
        self._facts: list[Any] = []

        pending = [root]
        while pending and len(self._seen) < _MOST_THINGS:
            pending += reversed(self._visit(pending.pop()))
            pending = pending or self._newly_named()

    @property
    def digest(self) -> str:
        """A digest of all that was reached, which depends on the version of Python."""
        return digest(self._facts)

    def _visit(self, thing: Any) -> list[Any]:
        """Note a thing, and return its parts."""
        if isinstance(thing, _PLAIN):
            self._facts.append(thing)
            return []
        if id(thing) in self._seen:
            self._facts.append(["again", self._seen[id(thing)][0]])
            return []
        self._seen[id(thing)] = len(self._seen), thing
        parts = self._parts(thing)
        self._facts.append([type(thing).__name__, len(parts)])
        return parts

    def _parts(self, thing: Any) -> list[Any]:
        if isinstance(thing, GENERATORS):
            self.generators.append(thing)
            return []
        if is_users(thing):
            return self._of_function(thing)
        if function := behind_numba(thing):
            return [function, str(declared_signatures(thing)), str(declared_locals(thing))]
        if isinstance(thing, CodeType):
            shape = thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags
            names = thing.co_names, thing.co_varnames, thing.co_freevars
            return [thing.co_code, thing.co_exceptiontable, repr((shape, names)), *thing.co_consts]
        if isinstance(thing, ModuleType) or (isinstance(thing, type) and is_users_class(thing)):
            self._namespaces.append((thing, set()))
            return [thing.__name__, *getattr(thing, "__bases__", ())]
        return _parts_of_data(thing)

    def _of_function(self, function: FunctionType) -> list[Any]:
        self.functions.append(function)
        names = names_in(function.__code__)
        self._names.update(names)
        cells = [content(cell) for cell in function.__closure__ or ()]
        # A name that is no global may be that of a module which the function imports.
        found = [function.__globals__.get(name, _users_module(name)) for name in names]
        own = function.__defaults__, function.__kwdefaults__, vars(function)
        return [function.__code__, *cells, *found, *own]

    def _newly_named(self) -> list[Any]:
        """Return the members of modules and classes that the code seen since last time names."""
        found: list[Any] = []
        for namespace, done in self._namespaces:
            is_own = isinstance(namespace, type) or is_users_module(namespace)
            for name, member in list(vars(namespace).items()):
                is_hook = isinstance(namespace, type) and name[:2] == "__" and is_users(member)
                if name in done or name in _SET_UP or not (name in self._names or is_hook):
                    continue
                done.add(name)
                owner = getattr(member, "__self__", None) or getattr(member, "random_state", None)
                if is_own or isinstance(member, ModuleType):
                    found += name, member
                elif isinstance(owner, GENERATORS):
                    found.append(owner)
        return found


def content(cell: Any) -> Any:
    """Return the content of a closure's cell, or None if it is still empty."""
    try:
        return cell.cell_contents
    except ValueError:  # it is still empty
        return None


def _users_module(name: str) -> ModuleType | None:
    module = sys.modules.get(name)
    return module if module and is_users_module(module) else None


def _parts_of_data(thing: Any) -> list[Any]:
    if isinstance(thing, np.ndarray):
        entries = (
            thing.tolist() if thing.dtype.hasobject else hashlib.sha256(thing.tobytes()).digest()
        )
        return [str(thing.dtype), thing.shape, entries, getattr(thing, "__dict__", None)]
    if type(thing) in (list, tuple):
        return [repr(thing)] if all(type(x) in (int, float) for x in thing) else list(thing)
    if type(thing) is dict:
        return [part for pair in thing.items() for part in pair]
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, MethodType | staticmethod | classmethod):
        return [thing.__func__, getattr(thing, "__self__", None)]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, type | FunctionType) or hasattr(thing, "__wrapped__"):
        names = [getattr(thing, name, None) for name in ("__module__", "__qualname__")]
        return [*names, getattr(thing, "__wrapped__", None)]
    try:  # what pickle would keep
        parts = thing.__reduce_ex__(2)
    except Exception:
        return [type(thing), getattr(thing, "__dict__", None)]
    if isinstance(parts, str):
        return [parts]
    return [type(thing), *parts[:3], *(list(items or ()) for items in parts[3:5])]
