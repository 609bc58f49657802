"""A user's function as plain Python calls it, which defines what it computes, and its graph."""

import inspect
import math
import traceback
from collections import namedtuple
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain, islice
from operator import attrgetter
from typing import Any

import numpy as np

from pdifmp.common import checks
from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node
from pdifmp.compiler.loops import Loop
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.context import Obstacle, Place, Trace, is_library
from pdifmp.compiler.trace.symbols import arrays, vectors
from pdifmp.compiler.trace.symbols.numbers import FLOAT, NUMPY_FLOAT, Number
from pdifmp.compiler.trace.symbols.vectors import Note, Vector

Inputs = Mapping[Node, Any]  # a number for each symbol


class WrongShape(TypeError):
    """A result of the wrong shape. In a message, the text follows the function's name."""

    is_sure = True  # false if the result held a stand-in, whose original may be a number


class UnknownName(AttributeError):
    """A parameter that the model does not have. The text suggests the nearest name."""


class Argument:
    """An argument that holds some `symbols`, and is `symbolic` while a function is traced."""

    symbols: list[Node]
    symbolic: Any

    def plain(self, inputs: Inputs) -> Any:
        """Return the argument for plain Python, with the symbols' values taken from the inputs."""
        raise NotImplementedError


class Record(Argument):
    """An argument such as `p`, whose entries are numbers or arrays and are read as attributes.

    The entries that are `varying` become input symbols with this `name`, and the others become
    data. Those among the `flags` are given as True or False, or as NaN where they are missing.
    `others` are further attributes, each of which is a function of the record.
    """

    def __init__(
        self,
        name: str,
        what: str,
        values: Mapping[str, Any],
        varying: Iterable[str],
        trace: Trace,
        flags: Collection[str] = (),
        others: Mapping[str, Callable[[Any], Any]] | None = None,
    ) -> None:
        self._class = _record_class(name, what, tuple(values), tuple((others or {}).items()))
        self._values = list(values.values())
        self._varying: dict[int, list[Node]] = {}  # by the entry's position
        self.symbols = []
        varying, entries = set(varying), []
        for k, (key, given) in enumerate(values.items()):
            shape, first = np.shape(given), len(self.symbols)
            if key in varying:
                self._varying[k] = [graph.symbol(name, first + j) for j in range(math.prod(shape))]
                self.symbols += self._varying[k]
                entries.append(_symbolic(self._varying[k], shape))
            else:
                entries.append(_data(trace.store(given), shape))
        self._flags = [k for k, key in enumerate(values) if key in flags]
        for k in self._flags:
            entries[k] = Number(entries[k].node, frozenset({bool, float}))
        self.symbolic, self._fixed = self._class(*entries), self._class(*self._values)

    def plain(self, inputs: Inputs) -> Any:
        if not self._varying:
            return self._fixed
        values = list(self._values)
        for k, symbols in self._varying.items():
            entry = np.reshape([inputs[x] for x in symbols], np.shape(values[k]))
            entry.flags.writeable = False
            values[k] = entry if entry.ndim else float(entry)
        for k in self._flags:
            values[k] = values[k] if math.isnan(values[k]) else bool(values[k])
        return self._class(*values)


def _symbolic(nodes: Sequence[Node], shape: tuple[int, ...]) -> Any:
    if not shape:
        return Number(nodes[0], FLOAT)
    items = np.fromiter((Number(x, NUMPY_FLOAT) for x in nodes), object, len(nodes)).reshape(shape)
    items.flags.writeable = False
    return arrays.Array(items, NUMPY_FLOAT)


@lru_cache(maxsize=8)
def _symbolic_vector(nodes: tuple[Node, ...]) -> tuple[tuple[Number, ...], arrays.Array]:
    """Return a vector as a tuple and as an array. Thousands of rates may share the result."""
    return tuple(Number(x, FLOAT) for x in nodes), _symbolic(nodes, (len(nodes),))


def _data(first: int, shape: tuple[int, ...]) -> Any:
    if not shape:
        return Number(graph.datum(first), FLOAT)
    return arrays.Array.of_data(np.arange(first, first + math.prod(shape)).reshape(shape))


@lru_cache(maxsize=64)
def _record_class(name: str, what: str, keys: tuple[str, ...], others: tuple[Any, ...]) -> Any:
    """Return a named tuple whose errors explain a misspelt name or the use of p["name"]."""
    keys, computed = tuple(map(checks.in_source, keys)), dict(others)

    def missing(record: Any, key: str) -> Any:
        if checks.in_source(key) in keys:
            return getattr(record, checks.in_source(key))
        if key in computed:
            return computed[key](record)
        raise UnknownName(checks.unknown(what, key, [*keys, *computed]))

    def item(record: Any, key: Any) -> Any:
        if isinstance(key, str):
            attribute = key if key in keys else checks.as_attribute(key)
            raise UnknownName(f"write {name}.{attribute}, not {name}[{key!r}]")
        return tuple.__getitem__(record, key)

    members = {"__slots__": (), "__getattr__": missing, "__getitem__": item}
    # A tuple's own methods would hide that such an entry is missing.
    members |= {x: property(partial(missing, key=x)) for x in {"count", "index"} - set(keys)}
    return type(name, (namedtuple(name, keys),), members)


@dataclass(frozen=True, eq=False)
class Function:
    """One of a model's functions, with how to call it.

    Attributes
    ----------
    name
        Its name in messages.
    code
        The user's callable.
    arguments
        For each argument's name, a symbol, a tuple of symbols or an `Argument`.
    read
        A function that checks the shape of a result, and returns it as nested tuples of numbers.
    shape
        A sample of what `read` returns, if all results have one shape.
    on_arrays
        Whether it is known to need arrays, so that tuples need not be tried.
    """

    name: str
    code: Any
    arguments: Mapping[str, Node | tuple[Node, ...] | Argument]
    read: Callable[[Any], Any]
    shape: Any = None
    on_arrays: bool = False

    def check_signature(self) -> None:
        """Raise ValueError if the code cannot take the arguments."""
        try:
            signature = inspect.signature(self.code)
        except ValueError:  # the callable has no signature to inspect
            return
        try:
            signature.bind(*self.arguments)
        except TypeError:
            wanted = ", ".join(self.arguments)
            raise ValueError(f"{self.name} must take ({wanted}), found {signature}") from None

    @cached_property
    def symbols(self) -> list[Node]:
        """The symbols of all arguments, in order."""
        given = [x.symbols if isinstance(x, Argument) else x for x in self.arguments.values()]
        return [*chain.from_iterable([x] if isinstance(x, Node) else x for x in given)]

    @property
    def v_is_a_number(self) -> bool:
        return isinstance(self.arguments.get("v"), Node)

    def __call__(self, inputs: Inputs) -> Any:
        """Call it in plain Python, on tuples or on arrays as symbols/vectors.py decides."""
        if self.on_arrays:
            return self.with_arrays(inputs)
        notes: set[Note] = set()
        try:
            with_tuples = self.with_tuples(inputs, notes)
        except Exception:
            return self.with_arrays(inputs)
        if vectors.tuples_will_do(notes, self.v_is_a_number):
            return with_tuples
        try:
            return self.with_arrays(inputs)
        except Exception:
            return with_tuples

    def with_arrays(self, inputs: Inputs) -> Any:
        return self.read(self.code(*self.plain_arguments(inputs, np.array)))

    def with_tuples(self, inputs: Inputs, notes: set[Note]) -> Any:
        result = self.code(*self.plain_arguments(inputs, partial(Vector, notes=notes)))
        if notes and not vectors.only_tuples(result):
            notes.add(Note.GAVE_OTHERS)
        return self.read(result)

    def plain_arguments(self, inputs: Inputs, vector: Callable[[list[float]], Any]) -> list[Any]:
        """Return the arguments for plain Python. `vector` makes each vector from a list."""
        found: list[Any] = []
        for given in self.arguments.values():
            if isinstance(given, Node):
                found.append(float(inputs[given]))
            elif isinstance(given, Argument):
                found.append(given.plain(inputs))
            else:
                found.append(vector([*map(float, map(inputs.__getitem__, given))]))
        return found

    def symbolic_arguments(self, notes: set[Note]) -> list[Any]:
        """Return the arguments for tracing. Vectors add to `notes` as they are used."""
        found: list[Any] = []
        for given in self.arguments.values():
            if isinstance(given, Node):
                found.append(Number(given, FLOAT))
            elif isinstance(given, Argument):
                found.append(given.symbolic)
            else:
                as_tuple, as_array = _symbolic_vector(given)
                found.append(
                    arrays.copied(as_array) if self.on_arrays else Vector(as_tuple, notes, as_array)
                )
        return found

    def describe(self, error: BaseException | None = None) -> str:
        """Return its name, with the line at which it raised the error, or else begins."""
        place = (error and place_of(error)) or start_of(self.code)
        return f"{self.name} ({place})" if place else self.name

    __str__ = describe


@dataclass(frozen=True, eq=False)
class Traced:
    """A function with its graph."""

    function: Function
    result: Any  # nested tuples of nodes
    is_python: bool = False  # whether the whole function runs in Python

    @cached_property
    def outputs(self) -> list[Node]:
        """The nodes of the result, as a flat list."""
        return flat(self.result)

    @cached_property
    def nodes(self) -> list[Node]:
        """All nodes of the graph."""
        return graph.walk(self.outputs)

    @cached_property
    def operations(self) -> list[Node]:
        """The nodes that have arguments. Most outputs of a large effect have none."""
        return [one for one in graph.walk(filter(attrgetter("args"), self.outputs)) if one.args]

    @cached_property
    def calls(self) -> list[Any]:
        """The graph's calls of numba's code or of plain Python."""
        calls = dict.fromkeys(one.detail for one in self.operations if one.op == Op.CALL)
        return [call for call in calls if not isinstance(call, Loop)]


def place_of(error: BaseException) -> Place | None:
    """Return the innermost line of the user's code in an error's traceback."""
    if isinstance(error, Obstacle) and error.place:
        return error.place
    frames = traceback.extract_tb(error.__traceback__)
    places = [Place(x.filename, x.lineno or 0) for x in frames if not is_library(x.filename)]
    return places[-1] if places else None


def start_of(function: Any) -> Place | None:
    """Return the line at which a callable's code begins."""
    for inner in ("func", "py_func", "__func__"):
        function = getattr(function, inner, function)
    code = getattr(function, "__code__", getattr(function.__call__, "__code__", None))
    return Place(code.co_filename, code.co_firstlineno) if code else None


def flat(nest: Any) -> list[Any]:
    """Return the items of nested tuples as one list."""
    if type(nest) is not tuple:
        return [nest]
    return [*chain.from_iterable(map(flat, nest))] if tuple in map(type, nest) else list(nest)


def mapped(function: Callable[[Any], Any], nest: Any) -> Any:
    """Apply a function to each item of nested tuples."""
    return filled(nest, map(function, flat(nest)))


def filled(nest: Any, items: Iterable[Any]) -> Any:
    """Return the items as nested tuples, in the shape of `nest`."""
    remaining = iter(items)
    if type(nest) is not tuple:
        return next(remaining)
    if tuple in map(type, nest):
        return tuple(filled(part, remaining) for part in nest)
    return tuple(islice(remaining, len(nest)))
