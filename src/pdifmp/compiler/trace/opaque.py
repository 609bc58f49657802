"""Code that cannot be traced, such as a `while` on the state: numba compiles it as it is.

It becomes one node, which is called lane by lane. Its machine code is never kept on disk. Within a
process it is kept by all that the compiled copy can see, which is only what is put in here.
"""

import hashlib
import re
from collections import namedtuple
from collections.abc import Iterator
from functools import cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types

from pdifmp.common.digests import digest
from pdifmp.compiler import graph
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.trace import arrays, standins, tables
from pdifmp.compiler.trace.context import Refused, current, is_library
from pdifmp.compiler.trace.numbers import PLAIN, Number, is_whole, value

_OPTIONS = {"error_model": "numpy", "boundscheck": True}
_NUMBERS = types.CPointer(types.float64)
_compiled: dict[str, "Foreign | str"] = {}  # or why it does not compile


class Uncompilable(Exception):
    """With numba's reason."""


class Foreign:
    """Compiled code that takes numbers and gives numbers. The last says whether it raised."""

    def __init__(self, key: str, entry: Any, example: Any, outputs: int) -> None:
        self.name, self.entry, self.example, self.outputs = (
            f"foreign {key}",
            entry,
            example,
            outputs,
        )

    def __repr__(self) -> str:
        return self.name

    def evaluate(self, needed: Any, args: list[Any], data: np.ndarray) -> np.ndarray:
        needed, *args = np.broadcast_arrays(needed, *args)
        rows = np.zeros((needed.size, max(len(args), self.outputs)))
        rows[:, : len(args)] = np.reshape(args, (len(args), needed.size)).T
        for row in [row for row, wanted in zip(rows, needed.flat, strict=True) if wanted]:
            pointers = [x.ctypes.data_as(self.entry.ctypes.argtypes[0]) for x in (row, data)]
            self.entry.ctypes(pointers[0], 1, pointers[1])
        return rows.T.reshape(-1, *needed.shape)


def call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """The symbolic result of a call that numba compiles."""
    if numba.config.DISABLE_JIT:
        raise Refused("part of it needs numba, which NUMBA_DISABLE_JIT turns off; unset that")
    trace, copier, source = current.get(), _Copier(), _Source()
    if isinstance(function, partial):
        return call(function.func, (*function.args, *args), function.keywords | kwargs)
    if standins.is_users(getattr(method := getattr(function, "__call__", None), "__func__", None)):  # noqa: B004
        function = method
    compiled = copier.copy(function)
    given = [*map(source.of, args), *(f"{key}={source.of(x)}" for key, x in kwargs.items())]
    key = digest(copier.seen, given, source.fields)
    if key not in _compiled:
        try:
            _compiled[key] = _build(key, compiled, ", ".join(given), source)
        except Exception as error:  # numba raises many kinds, with pages of text
            lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
            lines = [line.strip() for line in lines if line and not line.startswith("Failed in")]
            _compiled[key] = " ".join(lines[:1])[:200].rstrip(".") or type(error).__name__
    if isinstance(foreign := _compiled[key], str):
        raise Uncompilable(foreign)

    trace.addresses[foreign.name] = foreign.entry.address
    node = graph.node("call", graph.REAL, (trace.route.reached, *source.inputs), foreign)
    results = [graph.node("result", graph.REAL, (node,), k) for k in range(foreign.outputs)]
    trace.route.failed |= results.pop().ne(0)
    return _filled(foreign.example, iter(results))


def _build(key: str, function: Any, arguments: str, source: "_Source") -> Foreign:
    names = {"function": function, "carray": numba.carray, "np": np}
    names |= {f"Fields{k}": _record(fields) for k, fields in enumerate(source.fields)}
    exec(f"def result(x, stride, data):\n return function({arguments})", names)
    vector = types.float64[::1]
    result = names["result"] = numba.njit((vector, types.int64, vector), **_OPTIONS)(
        names["result"]
    )
    try:
        example = _of_type(result.nopython_signatures[0].return_type)
    except TypeError:  # only a call tells the length of a list or an array
        values = evaluate(source.inputs, current.get().example, current.get().data)
        example = result(np.array([values[x] for x in source.inputs]), 1, current.get().data)

    lines, places = list[str](), list[str]()
    for place, item in _parts(example, "found"):
        if isinstance(item, PLAIN):
            lines.append(f"x[{len(places)} * stride] = {place}")
            places.append(place)
        else:
            lines.append(f"assert len({place}) == {len(item)}")
    size, flag = max(len(source.inputs), len(places) + 1), f"x[{len(places)} * stride]"
    lines = ["found = result(x, stride, data)", *lines]
    exec(
        f"def fill(x, stride, data):\n {'; '.join(lines)}\n"
        "def entry(rows, stride, numbers):\n"
        f" x = carray(rows, {size - 1} * stride + 1)\n"
        f" try:\n  fill(x, stride, carray(numbers, {source.data_size})); {flag} = 0\n"
        f" except Exception:\n  {flag} = 1",
        names,
    )
    names["fill"] = numba.njit(**_OPTIONS)(names["fill"])
    entry = numba.cfunc(types.void(_NUMBERS, types.int64, _NUMBERS))(names["entry"])
    return Foreign(key, entry, example, len(places) + 1)


@cache
def _record(fields: tuple[str, ...]) -> Any:
    return namedtuple("record", fields)


def _of_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(map(_of_type, kind))
    if not isinstance(kind, types.Float | types.Integer | types.Boolean):
        raise TypeError(kind)
    return 0.0 if isinstance(kind, types.Float) else 0


def _parts(item: Any, place: str) -> Iterator[tuple[str, Any]]:
    yield place, item
    for k in range(0 if isinstance(item, PLAIN) else len(item)):
        yield from _parts(item[k], f"{place}[{k}]")


def _filled(example: Any, results: Iterator[graph.Node]) -> Any:
    if isinstance(example, PLAIN):
        return Number(next(results), is_whole(example))
    items = [_filled(item, results) for item in example]
    if isinstance(example, np.ndarray):
        return arrays.symbolic(items)
    return tuple(items) if isinstance(example, tuple) else items


class _Source:
    """Writes arguments as expressions in x, which holds the inputs `stride` apart, and the data."""

    def __init__(self) -> None:
        self.inputs: list[graph.Node] = []
        self.fields: list[tuple[str, ...]] = []
        self.data_size = 1

    def of(self, thing: Any) -> str:
        start = len(self.inputs)
        if thing is None or type(thing) in (bool, int, str):
            return repr(thing)
        if type(thing) is Number or isinstance(thing, PLAIN):
            self.inputs.append(value(thing))
            return f"{'int' if is_whole(thing) else ''}(x[{start} * stride])"
        if isinstance(thing, tuple | list):
            items = "".join(f"{self.of(item)}, " for item in thing)
            if fields := getattr(thing, "_fields", None):
                self.fields.append(fields)
                return f"Fields{len(self.fields) - 1}({items})"
            return f"({items})" if isinstance(thing, tuple) else f"[{items}]"
        if not isinstance(thing, np.ndarray):
            raise Uncompilable(f"it takes a {thing.__class__.__name__}")
        offsets = tables.offsets_of(thing)
        if offsets is not None and (np.diff(offsets.ravel()) == 1).all():
            self.data_size = max(self.data_size, offsets.max() + 1)
            flat = f"data[{offsets.min()}:{offsets.max() + 1}]"
        else:
            self.inputs += map(value, thing.flat)
            flat = f"x[{start} * stride:{len(self.inputs)} * stride:stride].copy()"
        return f"{flat}.reshape({thing.shape}){'.astype(np.int64)' * (thing.dtype.kind == 'i')}"


def _names(code: CodeType) -> list[str]:
    nested = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return sorted(set(code.co_names).union(*nested))


class _Copier:
    """Copies a function for numba, with all that it names. `seen` describes the copy in full."""

    def __init__(self) -> None:
        self.seen: list[object] = []
        self._functions: dict[int, Any] = {}

    def copy(self, thing: Any, names: tuple[str, ...] = ()) -> Any:
        if standins.is_random(thing):
            raise Refused(standins.RANDOM)
        if isinstance(thing, np.ndarray):
            self.seen += thing.dtype.str, thing.shape, hashlib.sha256(thing.tobytes()).digest()
            return thing.copy()
        if isinstance(thing, MethodType) and standins.is_users(thing.__func__):
            method = self.copy(thing.__func__)
            owner = self.copy(thing.__self__, tuple(_names(thing.__func__.__code__)))
            return numba.njit(**_OPTIONS)(lambda *args: method(owner, *args))
        if standins.has_attributes(thing):  # as a record of those that are named
            members = {x: getattr(thing, x) for x in names if hasattr(thing, x) and x[0] != "_"}
            members = {name: member for name, member in members.items() if not callable(member)}
            thing = _record(tuple(members))(*members.values())
        if isinstance(thing, tuple | list):
            self.seen.append(getattr(thing, "_fields", len(thing)))
            return getattr(thing, "_make", tuple)([self.copy(item, names) for item in thing])
        if isinstance(thing, ModuleType):
            return self._module(thing, names)
        if isinstance(thing, CodeType):
            self.seen += thing.co_code, thing.co_exceptiontable, thing.co_names, thing.co_varnames
            self.seen += thing.co_argcount, thing.co_kwonlyargcount, thing.co_freevars
            return self.copy(thing.co_consts)
        function = standins.behind_numba(thing) or thing
        if standins.is_users(function):
            return self._function(thing, function)
        if hasattr(thing, "__name__") and not type(thing).__module__.startswith("numba."):
            self.seen += [getattr(thing, x, None) for x in ("__module__", "__name__", "_fields")]
        else:
            self.seen.append(sorted(map(repr, thing)) if type(thing) is frozenset else repr(thing))
        return thing

    def _members(self, namespace: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        self.seen.append(used := [name for name in names if name in namespace])
        return {name: self.copy(namespace[name], names) for name in used}

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> ModuleType:
        file = getattr(module, "__file__", None)
        own = file is not None and not is_library(file)
        self.seen.append(module.__name__)
        # Modules may import each other, so each level leaves out the name that led to it.
        namespace = {name: getattr(module, name) for name in names if name in dir(module)}
        for name, member in list(namespace.items()):
            if isinstance(member, ModuleType):
                namespace[name] = self._module(member, tuple(x for x in names if x != name))
            elif own or standins.is_random(member):
                self.seen.append(name)
                namespace[name] = self.copy(member)
        if not own:
            return module
        vars(copy := ModuleType(module.__name__)).update(namespace)
        return copy

    def _function(self, thing: Any, function: FunctionType) -> Any:
        if id(thing) in self._functions:
            self.seen.append(list(self._functions).index(id(thing)))
            return self._functions[id(thing)]
        self._functions[id(thing)] = None  # a recursive call fails to compile, and says so
        names = tuple(_names(function.__code__))
        self.copy(function.__code__)
        cells = [self.copy(cell.cell_contents, names) for cell in function.__closure__ or ()]
        copy = FunctionType(
            function.__code__,
            self._members(function.__globals__, names) | {"__name__": __name__},
            argdefs=self.copy(function.__defaults__),
            closure=tuple(map(CellType, cells)),
        )
        copy.__kwdefaults__ = {k: self.copy(x) for k, x in (function.__kwdefaults__ or {}).items()}
        signatures = standins.declared_signatures(thing)
        self.seen.append(list(map(str, signatures)))
        if thing is not function and not hasattr(thing, "py_func"):
            self._functions[id(thing)] = numba.vectorize(copy)
        else:
            self._functions[id(thing)] = numba.njit(signatures or None, **_OPTIONS)(copy)
        return self._functions[id(thing)]
