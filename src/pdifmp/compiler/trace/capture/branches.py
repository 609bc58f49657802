"""Trace through `if` statements whose conditions depend on the state.

The function is run once for each route through its branches, with the conditions answered from a
script. The results are merged into one graph, in which `where` nodes choose between them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pdifmp.compiler import graph
from pdifmp.compiler.graph import FALSE, TRUE, Node, where
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.context import MOST_BRANCHES, NeedsPython, Route, Untraceable, current
from pdifmp.compiler.trace.symbols import arrays
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import (
    Number,
    is_number,
    is_truth,
    truth,
    types_of,
    value,
)

# These mean that the code is wrong whatever the state. Any other may be meant for some states.
_MISTAKES = (TypeError, AttributeError, NameError, ImportError)
_DEEPEST_MERGE = 60


class Unmergeable(TypeError):
    """Two branches that return results of different shapes or types."""


class Explored(NamedTuple):
    """A function's merged result, with the conditions under which it fails or raises."""

    result: Any
    failed: Node  # where the result stands in for an exception, as if an index is out of range
    raised: Node  # where there is no result but an exception
    errors: tuple[Exception, ...] = ()


def explore(run: Callable[[], Any]) -> Explored:
    """Run a function along every route through its branches, and merge the results."""
    trace = current.get()
    caller, spent, runs = trace.route, trace.operations, 0

    def follow(script: list[bool]) -> Explored:
        nonlocal runs
        if (runs := runs + 1) > MOST_BRANCHES:
            raise Untraceable(
                f"it has over {MOST_BRANCHES} ways through its branches; write them with "
                "np.where, min or max, or move each into a helper function of numbers"
            )
        route = trace.route = Route(script, dict(caller.known), caller.reached)
        trace.operations = spent
        try:
            outcome = Explored(run(), route.failed, FALSE)
        except Exception as error:
            if isinstance(error, _MISTAKES) and not trace.obstacle:
                raise
            outcome = Explored(None, FALSE, TRUE, (error,))
        if trace.obstacle:
            raise trace.obstacle
        if route.made_text and not outcome.errors:
            raise NeedsPython("it makes text of the state or a parameter", route.made_text)
        last = len(route.decisions)
        if route.guessed_index and any(isinstance(error, IndexError) for error in outcome.errors):
            last -= 1  # every index beyond it is out of range too
        for k in reversed(range(len(script), last)):
            other = follow([*(taken for _, taken in route.decisions[:k]), False])
            outcome = _Merger(route.decisions[k][0]).outcomes(outcome, other)
        return outcome

    try:
        return follow([])
    finally:
        trace.route = caller


class _Merger:
    """A merger of two results, which chooses deep inside them so that the rest is shared."""

    def __init__(self, condition: Node) -> None:
        self._condition = condition
        # These are computed whichever branch is taken.
        self._computed = set(graph.walk([condition]))
        self._merged: dict[tuple[Node, Node], Node] = {}

    def outcomes(self, a: Explored, b: Explored) -> Explored:
        if a.raised is TRUE or b.raised is TRUE:
            result = b.result if a.raised is TRUE else a.result
        else:
            result = self._results(a.result, b.result)
        failed, raised = self._nodes(a.failed, b.failed), self._nodes(a.raised, b.raised)
        return Explored(result, failed, raised, a.errors + b.errors)

    def _results(self, a: Any, b: Any) -> Any:
        if a is b:
            return a
        if is_number(a) and is_number(b):
            if type(a) is type(b) is not Number and repr(a) == repr(b):
                return a
            read = truth if is_truth(a) and is_truth(b) else value
            return Number(self._nodes(read(a), read(b)), types_of(a) | types_of(b))
        if type(a) is type(b) is Array and a.shape == b.shape:
            merged = arrays.elementwise(self._results, a.types | b.types, a, b)
            merged = arrays.as_array(merged)
            merged.items.flags.writeable = a.items.flags.writeable and b.items.flags.writeable
            return merged
        if type(a) is type(b) and type(a) in (tuple, list) and len(a) == len(b):
            return type(a)(map(self._results, a, b))
        raise Unmergeable("its branches must return the same shape")

    def _nodes(self, a: Node, b: Node, depth: int = 0) -> Node:
        if a is b:
            return a
        if (a, b) not in self._merged:
            may_go_deeper = depth < _DEEPEST_MERGE or a.op == Op.CALL
            if a.op == Op.VECTOR or (may_go_deeper and self._alike(a, b)):
                args = [self._nodes(x, y, depth + 1) for x, y in zip(a.args, b.args, strict=True)]
                merged = graph.node(a.op, a.dtype, tuple(args), a.detail)
                if (origins := current.get().origins) and a in origins:
                    origins.setdefault(merged, origins[a])
            else:
                merged = where(self._condition, a, b)
            self._merged[a, b] = merged
        return self._merged[a, b]

    def _alike(self, a: Node, b: Node) -> bool:
        """Return whether two nodes are one operation, so that only their arguments need merging."""
        if not a.args or a in self._computed or b in self._computed:
            return False
        first, second = ((x.op, x.detail, [arg.dtype for arg in x.args]) for x in (a, b))
        # A call gives several results at once, and no choice can hold those.
        return first == second and (a.op != Op.RESULT or self._alike(a.args[0], b.args[0]))
