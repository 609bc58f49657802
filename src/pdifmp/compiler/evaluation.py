"""A graph's values by NumPy, for checks and for messages. Runs never go this way."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import REAL, TRUTH, Node

Values = dict[Node, Any]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "least": lambda a, b: np.where(a < b, a, b),
    "greatest": lambda a, b: np.where(a > b, a, b),
    "fma": lambda a, b, c: a * b + c,
    "to_real": lambda x: np.asarray(x, float),
    "to_integer": lambda x: np.asarray(x).astype(np.int64),
}
_IN_SCIPY = {"erf": "erf", "erfc": "erfc", "tgamma": "gamma", "lgamma": "gammaln"}
_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**"}


def _library(name: str) -> Callable[..., Any]:
    if hasattr(np, name):
        return getattr(np, name)
    from scipy import special

    return getattr(special, _IN_SCIPY.get(name, name.removeprefix("scipy.")))


def evaluate(roots: Sequence[Node], inputs: Mapping[Node, Any], data: np.ndarray) -> Values:
    """The value of every node below the roots. Inputs are numbers, or arrays of one length."""
    values = dict(inputs)
    with np.errstate(all="ignore"):
        for one in graph.walk(roots):
            if one not in values:
                values[one] = _value(one, [values[arg] for arg in one.args], data)
    return values


def _value(one: Node, args: list[Any], data: np.ndarray) -> Any:
    match one.op:
        case "constant" if one.kind == REAL:
            return np.float64(one.value)
        case "constant":
            return bool(one.detail) if one.kind == TRUTH else np.uint64(one.detail).astype(np.int64)
        case "datum":
            return data[one.detail]
        case "lookup":
            return data[args[0]]
        case "dot":
            return data[list(one.detail)] @ np.stack(np.broadcast_arrays(*args))
        case "library":
            return _library(one.detail)(*args[1:])
        case "call":
            return one.detail.evaluate(args[0], args[1:], data)
        case "result":
            return args[0][one.detail]
    return (_OPERATIONS.get(one.op) or getattr(np, one.op))(*args)


def first_invalid(root: Node, values: Values) -> tuple[Node, str] | None:
    """Where a root that is not finite left the finite numbers, and that operation as text."""
    if math.isfinite(values[root]):
        return None
    while root.op not in ("result", "input"):
        args = [arg for arg in root.args if arg.kind == REAL]
        if root.op == "where":
            args = [root.args[1 if values[root.args[0]] else 2]]
        invalid = [arg for arg in args if not math.isfinite(values[arg])]
        if not invalid:
            shown = [f"{values[arg]:.6g}" for arg in args[:4]]
            name = root.detail.removeprefix("scipy.") if root.op == "library" else root.op
            text = f" {_SIGNS[name]} ".join(shown) if name in _SIGNS else None
            text = text or (f"{name}({', '.join(shown)})" if args else "a constant")
            return root, f"{text} is {values[root]}"
        root = invalid[0]
    return root, f"it gives {values[root]}"
