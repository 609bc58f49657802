"""Derivatives of graphs, by forward-mode automatic differentiation.

The chain rule is applied node by node, and the result is another graph. A rounding or a comparison
has the derivative 0. A call of code whose derivative is unknown is differentiated by central
differences.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from pdifmp.compiler import graph
from pdifmp.compiler.graph import (
    INTEGER,
    ONE,
    REAL,
    TRUTH,
    ZERO,
    Node,
    library,
    real,
    sqrt,
    times,
    where,
)
from pdifmp.compiler.operations import STEPS, Op


def _bell(x: Node) -> Node:
    return real(Op.EXP, -x * x / 2) / math.sqrt(2 * math.pi)


def _power(f: Node, x: Node, y: Node) -> tuple[Node, Node]:
    return y * real(Op.POWER, x, y - 1), where(x.eq(0), 0.0, f * real(Op.LOG, x))


# The partial derivatives of f(args), given f and the args. A string names a library's function.
_PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    Op.ADD: lambda f, a, b: (ONE, ONE),
    Op.SUBTRACT: lambda f, a, b: (ONE, -ONE),
    Op.MULTIPLY: lambda f, a, b: (b, a),
    Op.DIVIDE: lambda f, a, b: (1 / b, -f / b),
    Op.NEGATIVE: lambda f, x: (-ONE,),
    Op.FMA: lambda f, a, b, c: (b, a, ONE),
    Op.FABS: lambda f, x: (real(Op.COPYSIGN, 1.0, x),),
    Op.COPYSIGN: lambda f, a, b: (real(Op.COPYSIGN, 1.0, a) * real(Op.COPYSIGN, 1.0, b), ZERO),
    Op.REMAINDER: lambda f, a, b: (ONE, -real(Op.FLOOR, a / b)),
    Op.SQRT: lambda f, x: (0.5 / f,),
    Op.POWER: _power,
    Op.EXP: lambda f, x: (f,),
    Op.EXPM1: lambda f, x: (f + 1,),
    Op.LOG: lambda f, x: (1 / x,),
    "log1p": lambda f, x: (1 / (1 + x),),
    "log2": lambda f, x: (1 / (x * math.log(2)),),
    "log10": lambda f, x: (1 / (x * math.log(10)),),
    "cbrt": lambda f, x: (1 / (3 * f * f),),
    Op.SIN: lambda f, x: (real(Op.COS, x),),
    Op.COS: lambda f, x: (-real(Op.SIN, x),),
    Op.TANH: lambda f, x: (1 - f * f,),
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
# These have an infinite slope at 0, where 0 × ∞ must give 0.
_STEEP = (Op.SQRT, Op.POWER, "cbrt", "hypot")
# A central difference is best at about the cube root of the rounding error, times the argument.
_SHIFT, _LEAST_SCALE = 6e-6, 1e-3


def along(roots: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """Return each root's derivative, as the nodes in `direction` change at the given rates."""
    rate = dict(direction)
    for one in graph.walk(roots, stop=direction.__contains__):
        if one not in rate:
            rates = [rate[arg] for arg in one.args]
            if one.dtype in (INTEGER, TRUTH) or one.op in STEPS or all(x is ZERO for x in rates):
                rate[one] = ZERO
            elif one.op == Op.VECTOR:
                rate[one] = graph.vector(rates)
            elif one.op == Op.CALL:
                rate[one] = ONE  # this only marks it as changing; each result gets its own rate
            elif one.op == Op.RESULT:
                rate[one] = _by_differences(one, one.args[0], rate)
            else:
                rate[one] = _chain(one, rate)
    return [rate[root] for root in roots]


def gradient(root: Node, variables: Sequence[Node]) -> list[Node]:
    """Return the partial derivatives of a formula."""
    used = set(graph.walk([root]))
    return [along([root], {x: ONE})[0] if x in used else ZERO for x in variables]


def _chain(one: Node, rate: Mapping[Node, Node]) -> Node:
    """Return a node's rate of change from those of its arguments."""
    args = one.args
    rates = [rate[arg] for arg in args]
    match one.op:
        case Op.WHERE:
            return where(args[0], *rates[1:])
        case Op.LEAST:
            return where(args[0] < args[1], *rates)
        case Op.GREATEST:
            return where(args[0] > args[1], *rates)
        case Op.DOT if _is_sparse(rates[0]):
            return graph.dot_by_terms(one.detail, rates[0].args)
        case Op.DOT:
            return graph.dot(one.detail, rates[0])
        case Op.PICK if _is_sparse(rates[1]):
            moving = [(j, x) for j, x in enumerate(rates[1].args) if x is not ZERO]
            return graph.total(where(args[0].eq(j), x, ZERO) for j, x in moving)
        case Op.PICK:
            return graph.pick(args[0], rates[1])
        case Op.LIBRARY if one.detail not in _PARTIALS:
            return _by_differences(one, one, rate)
        case Op.LIBRARY:
            name, args, rates = one.detail, args[1:], rates[1:]
        case _:
            name = one.op
    terms = []
    for partial, change in zip(_PARTIALS[name](one, *args), rates, strict=True):
        term = times(change, partial)
        terms.append(where(change.eq(0), ZERO, term) if name in _STEEP else term)
    return graph.total(terms)


def _is_sparse(vector: Node) -> bool:
    return 2 * vector.args.count(ZERO) > len(vector.args)


def _by_differences(value: Node, call: Node, rate: Mapping[Node, Node]) -> Node:
    """Return, by central differences, the rate of change of a `value` that comes from a `call`."""

    def with_argument(k: int, argument: Node) -> Node:
        args = (*call.args[:k], argument, *call.args[k + 1 :])
        changed = graph.node(call.op, call.dtype, args, call.detail)
        return changed if value is call else graph.node(Op.RESULT, REAL, (changed,), value.detail)

    terms = []
    for k, x in enumerate(call.args):
        if rate[x] is ZERO:
            continue
        shift = _SHIFT * graph.greatest(abs(x), _LEAST_SCALE)
        above = (with_argument(k, x + shift) - value) / shift
        below = (value - with_argument(k, x - shift)) / shift
        # At the edge of where the code is defined, one side must do.
        central = where(graph.is_finite(below), (above + below) / 2, above)
        terms.append(times(rate[x], where(graph.is_finite(above), central, below)))
    return graph.total(terms)
