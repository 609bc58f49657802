"""Find out whether `observe` takes a blank cell for a value.

A blank cell is NaN. Arithmetic passes NaN on, so the mistake shows in the result. A comparison does
not: `row.x > row.limit` is simply false, and the row is scored as if it lay below the limit. So we
follow the formula in three-valued logic. A comparison with NaN is unknown, and so is all that
depends on it. A test for NaN, such as `math.isnan` or the one inside `np.nansum`, is known.
"""

import math
from collections.abc import Sequence

from pdifmp.compiler import graph
from pdifmp.compiler.graph import FALSE, REAL, TRUTH, Node, some, where
from pdifmp.compiler.operations import Op

_COMPARISONS = {Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.NOT_EQUAL, Op.LEAST, Op.GREATEST}


def strictly(formula: Node, cells: Sequence[Node], calls_know: bool) -> Node:
    """Return the formula, changed to give NaN wherever a comparison with a blank decides it.

    Args:
        cells: The symbols of the columns.
        calls_know: Whether code outside the graph, which cannot be followed, tests for NaN.
    """
    unknown = dict.fromkeys(cells, FALSE)  # for each node that depends on a cell
    for node in graph.walk([formula]):
        if any(arg in unknown for arg in node.args):
            inherited = [unknown.get(arg, FALSE) for arg in node.args]
            is_blank = some(x.ne(x) for x in node.args if x in unknown and x.dtype == REAL)
            unknown[node] = _is_unknown(node, inherited, is_blank, calls_know)
    return where(unknown.get(formula, FALSE), math.nan, formula)


def _is_unknown(node: Node, inherited: list[Node], is_blank: Node, calls_know: bool) -> Node:
    """Return the condition under which a node is unknown, from those of its arguments."""
    if _is_test_for_nan(node):
        return some(inherited) & ~is_blank
    if node.op in _COMPARISONS or (node.op == Op.CALL and not calls_know):
        return some(inherited) | is_blank
    if node.op == Op.WHERE:
        return inherited[0] | where(node.args[0], inherited[1], inherited[2])
    if node.dtype == TRUTH and node.op in (Op.BITWISE_AND, Op.BITWISE_OR):
        # One side that is known to be false settles an `and`, and one that is true an `or`.
        settling = node.args if node.op == Op.BITWISE_OR else [~side for side in node.args]
        is_settled = some(side & ~doubt for side, doubt in zip(settling, inherited, strict=True))
        return some(inherited) & ~is_settled
    return some(inherited)


def _is_test_for_nan(node: Node) -> bool:
    """Return whether a node is x == x, x != x or isfinite(x)."""
    if node.op in (Op.EQUAL, Op.NOT_EQUAL):
        return node.args[0] is node.args[1]
    is_of_a_size = node.op == Op.LESS and node.args[0].op == Op.FABS
    return is_of_a_size and node is graph.is_finite(node.args[0].args[0])
