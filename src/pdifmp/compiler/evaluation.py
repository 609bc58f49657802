"""Evaluate a graph with NumPy, for checks and for messages. A run never goes this way."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import filterfalse
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import REAL, TRUTH, Node
from pdifmp.compiler.operations import Op

Values = dict[Node, Any]

_IN_NUMPY: dict[Op, Callable[..., Any]] = {op: vars(np)[op] for op in Op if op in vars(np)} | {
    Op.LEAST: lambda a, b: np.where(a < b, a, b),
    Op.GREATEST: lambda a, b: np.where(a > b, a, b),
    Op.FMA: lambda a, b, c: a * b + c,
    Op.TO_REAL: lambda x: np.asarray(x, float),
    Op.TO_INTEGER: lambda x: np.asarray(x).astype(np.int64),
}
del _IN_NUMPY[Op.DOT]  # unlike np.dot, it finds one of its factors in the data
_IN_SCIPY = {"tgamma": "gamma", "lgamma": "gammaln"}
_SIGNS = {Op.ADD: "+", Op.SUBTRACT: "-", Op.MULTIPLY: "*", Op.DIVIDE: "/", Op.POWER: "**"}


def evaluate(
    roots: Sequence[Node],
    inputs: Mapping[Node, Any],
    data: np.ndarray,
    disturb: Callable[[Node, Any], Any] | None = None,
) -> Values:
    """Return the value of every node below the roots.

    The inputs are numbers, or arrays of one length. `disturb` may replace each value as it is
    found.
    """
    values = dict(inputs)
    with np.errstate(all="ignore"):
        for one in graph.walk(filterfalse(inputs.__contains__, roots)):
            if one not in values:
                args = [values[arg] for arg in one.args]
                function = _IN_NUMPY.get(one.op)
                value = function(*args) if function else _value(one, args, data)
                values[one] = disturb(one, value) if disturb else value
    return values


def _value(one: Node, args: list[Any], data: np.ndarray) -> Any:
    match one.op:
        case Op.CONSTANT if one.dtype == REAL:
            return np.float64(one.value)
        case Op.CONSTANT if one.dtype == TRUTH:
            return np.bool_(one.detail)
        case Op.CONSTANT:
            return np.uint64(one.detail).astype(np.int64)
        case Op.DATUM:
            return data[one.detail]
        case Op.LOOKUP:
            return data[args[0]]
        case Op.VECTOR:
            return stacked(args)
        case Op.DOT:
            return data[one.detail.start : one.detail.stop : one.detail.step] @ args[0]
        case Op.PICK if args[1].ndim > 1:
            return args[1][args[0], np.arange(args[1].shape[1])]
        case Op.PICK:
            return args[1][args[0]]
        case Op.LIBRARY:
            return _library(one.detail)(*args[1:])
        case Op.CALL:
            return one.detail.evaluate(args[0], args[1:], data)
        case Op.RESULT:
            return args[0][one.detail]
    raise KeyError(f"no value is given for the {one.op} {one.detail}")


def stacked(values: Sequence[Any]) -> np.ndarray:
    """Return numbers and arrays of one length as the rows of one array."""
    try:
        return np.array(values, float)
    except ValueError:  # numbers and arrays are mixed
        return np.array(np.broadcast_arrays(*values), float)


def _library(name: str) -> Callable[..., Any]:
    if name in vars(np):
        return getattr(np, name)
    from scipy import special

    return getattr(special, _IN_SCIPY.get(name, name.removeprefix("scipy.")))


def first_invalid(root: Node, values: Values) -> tuple[Node, str] | None:
    """Return the operation at which the root ceased to be finite, and its text; None if it is."""
    if math.isfinite(values[root]):
        return None
    while root.op not in (Op.RESULT, Op.INPUT):
        args = [arg for arg in root.args if arg.dtype == REAL]
        if root.op == Op.DOT:
            args = list(root.args[0].args)
        if root.op == Op.PICK:
            args = [root.args[1].args[values[root.args[0]]]]
        if root.op == Op.WHERE:
            args = [root.args[1 if values[root.args[0]] else 2]]
        invalid = [arg for arg in args if not math.isfinite(values[arg])]
        if not invalid:
            return root, f"{_as_text(root, [values[arg] for arg in args])} is {values[root]}"
        root = invalid[0]
    return root, f"it gives {values[root]}"


def _as_text(operation: Node, args: list[float]) -> str:
    shown = [f"{arg:.6g}" for arg in args[:4]]
    if operation.op in _SIGNS:
        return f" {_SIGNS[operation.op]} ".join(shown)
    name = operation.detail.removeprefix("scipy.") if operation.op == Op.LIBRARY else operation.op
    return f"{name}({', '.join(shown)})" if args else "a constant"
