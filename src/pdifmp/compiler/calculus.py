"""Derivatives of graphs."""

import math
from collections.abc import Callable, Mapping, Sequence

from pdifmp.compiler import graph
from pdifmp.compiler.graph import ONE, REAL, ZERO, Node, library, real, sqrt, times, where


class NoDerivative(ValueError):
    """Names the operation that has none."""


def _bell(x: Node) -> Node:
    return real("exp", -x * x / 2) / math.sqrt(2 * math.pi)


def _power(f: Node, x: Node, y: Node) -> tuple[Node, Node]:
    return y * real("power", x, y - 1), where(x.eq(0), 0.0, f * real("log", x))


# The partial derivatives of f(args), from f and the args.
_PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "add": lambda f, a, b: (ONE, ONE),
    "subtract": lambda f, a, b: (ONE, -ONE),
    "multiply": lambda f, a, b: (b, a),
    "divide": lambda f, a, b: (1 / b, -f / b),
    "negative": lambda f, x: (-ONE,),
    "fma": lambda f, a, b, c: (b, a, ONE),
    "fabs": lambda f, x: (real("copysign", 1.0, x),),
    "copysign": lambda f, a, b: (real("copysign", 1.0, a) * real("copysign", 1.0, b), ZERO),
    "remainder": lambda f, a, b: (ONE, -real("floor", a / b)),
    "sqrt": lambda f, x: (0.5 / f,),
    "power": _power,
    "exp": lambda f, x: (f,),
    "expm1": lambda f, x: (f + 1,),
    "log": lambda f, x: (1 / x,),
    "log1p": lambda f, x: (1 / (1 + x),),
    "log2": lambda f, x: (1 / (x * math.log(2)),),
    "log10": lambda f, x: (1 / (x * math.log(10)),),
    "cbrt": lambda f, x: (1 / (3 * f * f),),
    "sin": lambda f, x: (real("cos", x),),
    "cos": lambda f, x: (-real("sin", x),),
    "tanh": lambda f, x: (1 - f * f,),
    "sinh": lambda f, x: (library("cosh", x),),
    "cosh": lambda f, x: (library("sinh", x),),
    "asin": lambda f, x: (1 / sqrt(1 - x * x),),
    "acos": lambda f, x: (-1 / sqrt(1 - x * x),),
    "atan": lambda f, x: (1 / (1 + x * x),),
    "asinh": lambda f, x: (1 / sqrt(x * x + 1),),
    "acosh": lambda f, x: (1 / sqrt(x * x - 1),),
    "atanh": lambda f, x: (1 / (1 - x * x),),
    "atan2": lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "hypot": lambda f, a, b: (a / f, b / f),
    "erf": lambda f, x: (math.sqrt(8) * _bell(math.sqrt(2) * x),),
    "erfc": lambda f, x: (-math.sqrt(8) * _bell(math.sqrt(2) * x),),
    "scipy.ndtr": lambda f, x: (_bell(x),),
    "scipy.ndtri": lambda f, x: (1 / _bell(f),),
}
_STEPS = ("floor", "ceil", "trunc", "rint")
_STEEP = ("sqrt", "power", "cbrt", "hypot")  # at 0, where 0 × ∞ must give 0


def along(roots: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """The derivative of each root when the nodes in `direction` change at those rates."""
    rate = dict(direction)
    for one in graph.walk(roots, stop=direction.__contains__):
        if one not in rate:
            rates = [rate[arg] for arg in one.args]
            still = one.op in _STEPS or all(x is ZERO for x in rates)
            rate[one] = ZERO if still or one.kind != REAL else _chain(one, rates)
    return [rate[root] for root in roots]


def gradient(root: Node, variables: Sequence[Node]) -> list[Node]:
    used = set(graph.walk([root]))
    return [along([root], {x: ONE})[0] if x in used else ZERO for x in variables]


def _chain(one: Node, rates: list[Node]) -> Node:
    op, args = one.op, one.args
    if op == "where":
        return where(args[0], *rates[1:])
    if op in ("least", "greatest"):
        return where(args[0] < args[1] if op == "least" else args[0] > args[1], *rates)
    if op == "dot":
        moving = [(k, x) for k, x in zip(one.detail, rates, strict=True) if x is not ZERO]
        return graph.dot(*zip(*moving, strict=True))
    if op == "library":
        op, args, rates = one.detail, args[1:], rates[1:]
    if op not in _PARTIALS:
        raise NoDerivative("code that could not be traced" if op == "call" else op)
    terms = []
    for partial, rate in zip(_PARTIALS[op](one, *args), rates, strict=True):
        term = times(rate, partial)
        terms.append(where(rate.eq(0), ZERO, term) if op in _STEEP else term)
    return graph.total(terms)
