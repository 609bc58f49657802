"""Leave one call to Python itself, so that the rest of its caller stays compiled."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from pdifmp.compiler.graph import Node
from pdifmp.compiler.trace.capture import bytecode
from pdifmp.compiler.trace.capture.reach import Reach
from pdifmp.compiler.trace.context import Obstacle, current
from pdifmp.compiler.trace.fallback import calls
from pdifmp.compiler.trace.fallback.calls import Unsure
from pdifmp.compiler.trace.symbols import arrays, numbers
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import Number, Types
from pdifmp.compiler.trace.symbols.vectors import Vector

Builder = Callable[[list[float]], Any]  # an argument, from the numbers that the loop passes
_ANY_REAL = frozenset({int, float, np.float64})
_MOST_NUMBERS = 2000  # to pass for each call; with more, the caller runs in Python as a whole


def call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any], obstacle: Obstacle) -> Any:
    """Return the symbolic result of a call, in the form that it has at the trace's examples."""
    trace, inputs, forms = current.get(), list[Node](), list[Any]()
    build_args, build_values = (_builder(x, inputs, forms) for x in (args, (*kwargs.values(),)))
    if len(inputs) > _MOST_NUMBERS:
        raise Unsure

    def run(given: list[float]) -> Any:
        return function(*build_args(given), **dict(zip(kwargs, build_values(given), strict=True)))

    source = function, forms, tuple(kwargs)
    reach = Reach(source)
    if any(doubt.has_effects for doubt in bytecode.doubts_in(reach.functions)):
        raise Unsure
    if (key := reach.digest) not in trace.calls:
        example = _example(run, inputs)
        form, size = _form(example), len(_numbers_in(example))

        def checked(given: list[float]) -> list[float]:
            if _form(result := run(given)) != form:
                raise Unsure  # the run stops, and the audit then hands the caller to Python
            return _numbers_in(result)

        node = calls.InPython(checked, len(inputs), size, source, obstacle.place, str(obstacle))
        trace.calls[key], node.example = node, example
    node = trace.calls[key]
    return calls.symbolic_like(node.example, iter(node.on(inputs)), _types)


def _example(run: Builder, inputs: list[Node]) -> Any:
    given = calls.example_of(inputs).tolist()
    try:
        return run(given)
    except Exception:
        raise Unsure from None


def _builder(thing: Any, inputs: list[Node], forms: list[Any]) -> Builder:
    """Return a function that rebuilds an argument from the numbers that the compiled loop passes.

    The argument's symbols are added to `inputs`, and all else that distinguishes it to `forms`.
    """
    first = len(inputs)
    if type(thing) is Number:
        if len({numbers.are_whole(frozenset({one})) for one in thing.types}) > 1:
            raise Unsure
        forms.append(convert := max(thing.types, key=str))
        inputs.append(numbers.value(thing))
        number = itemgetter(first)
        return lambda given: convert(number(given))
    if isinstance(thing, Array) and thing.is_symbolic:
        forms.append((thing.shape, dtype := thing.dtype))
        inputs += map(numbers.value, thing.items.flat)
        place, shape = slice(first, len(inputs)), thing.shape
        return lambda given: _read_only(np.array(given[place], dtype).reshape(shape))
    if isinstance(thing, Vector):  # the trace is tried again with arrays
        raise Unsure
    if isinstance(thing, list | tuple) and arrays.is_symbolic(thing):
        # A list becomes a tuple, so that code which would change it fails rather than misleads.
        make = getattr(thing, "_make", tuple)
        forms.append((getattr(thing, "_fields", None), len(thing)))
        parts = [_builder(item, inputs, forms) for item in thing]
        return lambda given: make([part(given) for part in parts])
    forms.append(fixed := arrays.plain(thing))
    return lambda given: fixed


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _types(number: Any) -> Types:
    """Return the types to assume for a result. What gives a float may give the int 0 elsewhere."""
    types = numbers.types_of(number)
    return _ANY_REAL if types <= _ANY_REAL - {int} else types


def _form(result: Any) -> Any:
    """Return a result's shape and types, which must be the same at every call."""
    if numbers.is_number(result):
        return _types(result)
    if type(result) is np.ndarray and result.dtype.kind in "fib":
        return result.shape, result.dtype
    if isinstance(result, list | tuple):
        return type(result), [_form(item) for item in result]
    raise Unsure


def _numbers_in(result: Any) -> list[float]:
    if isinstance(result, list | tuple):
        return [x for item in result for x in _numbers_in(item)]
    return result.ravel().tolist() if isinstance(result, np.ndarray) else [result]
