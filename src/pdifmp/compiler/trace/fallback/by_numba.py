"""Compile with numba what cannot be traced but is plain arithmetic, such as a `while` loop.

The function is copied together with all that it names, and wrapped in generated source that unpacks
its arguments from the engine's rows. It is refused if numba's types would make it compute anything
other than Python does. The machine code is never kept on disk, and a process keeps only the latest
few functions.
"""

import operator
from collections import namedtuple
from collections.abc import Callable, Iterator
from functools import cache, partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from cachetools import LRUCache
from numba import types

from pdifmp.compiler import graph
from pdifmp.compiler.trace.capture import bytecode, reach
from pdifmp.compiler.trace.context import current
from pdifmp.compiler.trace.fallback import calls, counting
from pdifmp.compiler.trace.symbols import numbers, tables
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import PLAIN, value

_OPTIONS = {"error_model": "numpy", "boundscheck": True}
_AS_IN_PYTHON = types.float64, types.int64, types.int32, types.complex128
_POWERS = operator.pow, operator.ipow, operator.lshift, operator.ilshift
_NUMBERS = types.CPointer(types.float64)
_compiled: LRUCache[str, "_Compiled | None"] = LRUCache(32)


class _Compiled(NamedTuple):
    entry: Any  # the C function that becomes `Call.entry`
    example: Any  # an example of its result
    results: int


class _InNumba(calls.Call):
    def __init__(self, compiled: _Compiled, source: Any) -> None:
        super().__init__(compiled.results)
        self._compiled = compiled  # which keeps the machine code alive
        self.entry, self.example, self.source = compiled.entry.ctypes, compiled.example, source


def call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Return a call's symbolic result. Raise `Unsure` if numba would fail or might misread it."""
    if isinstance(function, partial):
        return call(function.func, (*function.args, *args), function.keywords | kwargs)
    if reach.is_users(getattr(function.__call__, "__func__", None)):
        function = function.__call__
    trace, source = current.get(), _Source()
    given = [*map(source.of, args), *(f"{key}={source.of(x)}" for key, x in kwargs.items())]
    whole = reach.Reach((function, given, source.fields))
    if numba.config.DISABLE_JIT or whole.generators or bytecode.doubts_in(whole.functions):
        raise calls.Unsure

    key = whole.digest
    if key not in _compiled:
        try:
            copier = _Copier(_jitted)
            built = _build(copier.copy(function), ", ".join(given), source)
            _compiled[key] = None if any(map(_counts_otherwise, copier.copies)) else built
        except calls.Unsure:
            raise
        except Exception:  # numba raises exceptions of many types
            _compiled[key] = None
    if (compiled := _compiled[key]) is None:
        raise calls.Unsure
    node = trace.calls.setdefault(key, _InNumba(compiled, (function, given)))
    return calls.symbolic_like(node.example, iter(node.on(source.inputs)), numbers.types_of)


def _build(function: Any, arguments: str, source: "_Source") -> _Compiled:
    """Compile a call of the function with these argument expressions into a `Call.entry`."""
    names = {"function": function, "carray": numba.carray, "np": np}
    names |= {f"Fields{k}": _record(fields) for k, fields in enumerate(source.fields)}
    exec(f"def result(x, stride, data):\n return function({arguments})", names)
    vector = types.float64[::1]
    result = numba.njit((vector, types.int64, vector), **_OPTIONS)(names["result"])
    try:
        example = _of_type(result.nopython_signatures[0].return_type)
    except TypeError:  # only a call tells the length of a list or an array
        example = result(calls.example_of(source.inputs), 1, current.get().data)

    lines, results = ["found = result(x, stride, data)"], 0
    for place, item in _parts(example, "found"):
        if isinstance(item, PLAIN):
            lines.append(f"x[{results} * stride] = {place}")
            results += 1
        else:
            lines.append(f"assert len({place}) == {len(item)}")
    size, raised = max(len(source.inputs), results + 1), f"x[{results} * stride]"
    exec(
        f"def fill(x, stride, data):\n {'; '.join(lines)}\n"
        "def entry(rows, stride, numbers):\n"
        f" x = carray(rows, {size - 1} * stride + 1)\n"
        f" try:\n  fill(x, stride, carray(numbers, {source.data_size})); {raised} = 0\n"
        f" except Exception:\n  x[::stride] = np.nan; {raised} = 1",
        names,
    )
    names |= {"result": result, "fill": numba.njit(**_OPTIONS)(names["fill"])}
    entry = numba.cfunc(types.void(_NUMBERS, types.int64, _NUMBERS))(names["entry"])
    return _Compiled(entry, example, results)


def _counts_otherwise(jitted: Any) -> bool:
    """Return whether numba typed an operation that it does not compute as Python does.

    Its 2 ** -1 is 0, its whole powers wrap round, and its float32 + 1.0 is a float64.
    """
    if reach.declared_signatures(jitted) or reach.declared_locals(jitted):
        return False  # the user has chosen the types
    for version in getattr(jitted, "overloads", {}).values():
        typed = version.type_annotation
        for kind in typed.typemap.values():
            kind = getattr(kind, "dtype", kind)
            if isinstance(kind, types.Number) and types.unliteral(kind) not in _AS_IN_PYTHON:
                return True
        for step, signature in typed.calltypes.items():
            if getattr(step, "op", None) not in ("binop", "inplace_binop"):
                continue
            is_whole_power = step.fn in _POWERS and isinstance(signature.return_type, types.Integer)
            if is_whole_power and not isinstance(typed.typemap[step.rhs.name], types.Literal):
                return True
    return False


@cache
def _record(fields: tuple[str, ...]) -> Any:
    return namedtuple("record", fields)


def _of_type(found: Any) -> Any:
    """Return an example of one of numba's types, or raise TypeError if its length is unknown."""
    if isinstance(found, types.BaseTuple):
        return tuple(map(_of_type, found))
    for wanted, example in ((types.Float, 0.0), (types.Integer, 0), (types.Boolean, False)):
        if isinstance(found, wanted):
            return example
    raise TypeError(found)


def _parts(item: Any, place: str) -> Iterator[tuple[str, Any]]:
    """Yield a result and everything nested in it, each with the expression that reaches it."""
    yield place, item
    for k in range(0 if isinstance(item, PLAIN) else len(item)):
        yield from _parts(item[k], f"{place}[{k}]")


class _Source:
    """A writer of arguments as expressions in the data and in x, which holds the inputs."""

    def __init__(self) -> None:
        self.inputs: list[graph.Node] = []
        self.fields: list[tuple[str, ...]] = []
        self.data_size = 1

    def of(self, thing: Any) -> str:
        start = len(self.inputs)
        if thing is None or type(thing) in (bool, int, str):
            return repr(thing)
        if numbers.is_number(thing):
            self.inputs.append(value(thing))
            conversion = "int" if numbers.are_whole(numbers.types_of(thing)) else ""
            return f"{'bool' if numbers.is_truth(thing) else conversion}(x[{start} * stride])"
        if isinstance(thing, tuple | list):
            items = "".join(f"{self.of(item)}, " for item in thing)
            if hasattr(type(thing), "_fields"):
                self.fields.append(thing._fields)  # type: ignore[union-attr]
                return f"Fields{len(self.fields) - 1}({items})"
            return f"({items})" if isinstance(thing, tuple) else f"[{items}]"
        if not isinstance(thing, Array) or len(thing.types) > 1:
            raise calls.Unsure
        offsets = tables.offsets_of(thing.items)
        if offsets is not None and offsets.size and (np.diff(offsets.ravel()) == 1).all():
            self.data_size = max(self.data_size, offsets.max() + 1)
            flat = f"data[{offsets.min()}:{offsets.max() + 1}]"
        else:
            self.inputs += map(value, thing.items.flat)
            flat = f"x[{start} * stride:{len(self.inputs)} * stride:stride].copy()"
        conversion = "" if thing.dtype == float else f".astype(np.{thing.dtype})"
        return f"{flat}.reshape({thing.shape}){conversion}"


def _jitted(original: Any, function: FunctionType) -> Any:
    if not reach.behind_numba(original):
        return numba.njit(pipeline_class=counting.Pipeline, **_OPTIONS)(function)
    signatures, variables = reach.declared_signatures(original), reach.declared_locals(original)
    if hasattr(original, "py_func"):
        return numba.njit(signatures or None, locals=variables, **_OPTIONS)(function)
    return numba.vectorize(signatures, locals=variables)(function)


class _Copier:
    """A copier of a function with all that it names, since numba freezes globals."""

    def __init__(self, wrap: Callable[[Any, FunctionType], Any]) -> None:
        self._wrap = wrap
        self._functions: dict[int, Any] = {}

    @property
    def copies(self) -> list[Any]:
        return list(self._functions.values())

    def copy(self, thing: Any, names: tuple[str, ...] = ()) -> Any:
        if isinstance(thing, ModuleType) and reach.is_users_module(thing):
            return self._module(thing, names)
        if reach.is_users(function := reach.behind_numba(thing) or thing):
            return self._function(thing, function)
        return self._data(thing, names)

    def _data(self, thing: Any, names: tuple[str, ...]) -> Any:
        if isinstance(thing, np.ndarray):
            return thing.copy()
        if isinstance(thing, MethodType) and reach.is_users(thing.__func__):
            method = self.copy(thing.__func__)
            owner = self.copy(thing.__self__, tuple(reach.names_in(thing.__func__.__code__)))
            return numba.njit(**_OPTIONS)(lambda *args: method(owner, *args))
        if reach.has_attributes(thing):  # the attributes that the code names become a named tuple
            members = {x: getattr(thing, x) for x in names if hasattr(thing, x) and x[0] != "_"}
            members = {name: member for name, member in members.items() if not callable(member)}
            thing = _record(tuple(members))(*members.values())
        if isinstance(thing, tuple | list):
            return getattr(thing, "_make", tuple)([self.copy(item, names) for item in thing])
        return thing

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> ModuleType:
        copy = ModuleType(module.__name__)
        vars(copy).update(vars(module))
        for name in set(names) & set(vars(module)):
            # Modules may import each other, so each level leaves out the name that led to it.
            others = tuple(x for x in names if x != name)
            setattr(copy, name, self.copy(getattr(module, name), others))
        return copy

    def _function(self, thing: Any, function: FunctionType) -> Any:
        if id(thing) in self._functions:
            return self._functions[id(thing)]
        self._functions[id(thing)] = thing  # for a recursive call
        names, own = tuple(reach.names_in(function.__code__)), function.__globals__
        cells = [self.copy(cell.cell_contents, names) for cell in function.__closure__ or ()]
        copy = FunctionType(
            function.__code__,
            {name: self.copy(own[name], names) for name in names if name in own}
            | {"__name__": __name__},
            argdefs=self.copy(function.__defaults__),
            closure=tuple(map(CellType, cells)),
        )
        copy.__kwdefaults__ = {k: self.copy(x) for k, x in (function.__kwdefaults__ or {}).items()}
        self._functions[id(thing)] = self._wrap(thing, copy)
        return self._functions[id(thing)]


class _Unjitter(_Copier):
    def _data(self, thing: Any, names: tuple[str, ...]) -> Any:
        if isinstance(thing, MethodType):
            return MethodType(self.copy(thing.__func__), thing.__self__)
        if type(thing) is partial:
            return partial(self.copy(thing.func), *thing.args, **thing.keywords)
        return thing


def without_numba(function: Any) -> Any:
    """Return a copy that calls the Python behind each helper that the user gave to numba."""

    def plainly(original: Any, copy: FunctionType) -> Any:
        if reach.converts(original):
            return original
        is_vectorised = reach.behind_numba(original) and not hasattr(original, "py_func")
        return np.vectorize(copy, [float]) if is_vectorised else copy

    return _Unjitter(plainly).copy(function)
