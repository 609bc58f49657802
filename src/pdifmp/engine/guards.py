"""Checks that end a run: on a rate out of range, on a state that is not finite, or on request.

A program that finds a fault only notes its code and returns. runtime/diagnostics/faults.py then
works out the message from the variables that it left.
"""

import enum
import math
from collections.abc import Sequence
from functools import reduce

from pdifmp.compiler import graph
from pdifmp.compiler.graph import (
    INTEGER,
    TRUE,
    Node,
    every,
    greatest,
    is_finite,
    least,
    some,
    where,
)
from pdifmp.compiler.operations import Op
from pdifmp.engine.path import Path

STOP, WORK_DONE, JUMPS_FOUND = range(3)  # the entries of the signals that the caller sees
FAILED, DIVERGED = -2, -3  # the values of `stopped_by` for a path that failed, or that overflowed
_HUGE = 1e30  # from here on, a low power of the state overflows
_MAY_OVERFLOW = {Op.MULTIPLY, Op.FMA, Op.DOT, Op.POWER, Op.EXP, Op.EXPM1, Op.LIBRARY, Op.RESULT}


class Fault(enum.IntEnum):
    """The reasons for which a path can fail."""

    NOT_FINITE = 1
    BAD_RATE = 2
    TOO_MANY_JUMPS = 3
    STUCK_OUTSIDE = 4
    ENDLESS_TIMER = 5


def signal(path: Path, entry: int) -> Node:
    """Return an entry of the array that the program shares with its caller while it runs."""
    return path.code.buffer("signals", INTEGER)[entry]


def stop_if_asked(path: Path) -> None:
    """End the program if the caller has asked for that, as after Ctrl-C."""
    with path.code.when(signal(path, STOP).ne(0), rare=True):
        path.code.leave()


def report_progress(path: Path, paths_done: Node, edge: Node) -> None:
    """Tell the caller how many steps are done, once the present block has reached this edge."""
    under_way = least(path.paths - paths_done, path.code.lanes)
    path.code.set(signal(path, WORK_DONE), paths_done * path.cells + under_way * edge)


def fail_if(path: Path, condition: Node, fault: Node | int) -> None:
    """Note a fault where the condition holds, and stop those paths or else the whole program."""
    with path.code.when(condition, rare=True):
        path.code.set(path.fault, fault)
        if path.design.survives_faults:
            path.code.set([path.alive, path.stopped_at], [False, path.models_time(path.end.t)])
        elif path.design.allows_divergence:
            _stop_at_overflow(path)
        else:
            path.code.leave()


def _stop_at_overflow(path: Path) -> None:
    """Stop the paths whose fault is an overflow at their last state, and leave at any other fault.

    A NaN is an overflow only if the step met infinity on its way, as in ∞ − ∞.
    """
    code, grid, end = path.code, path.grid, path.end
    terms = graph.walk(path.stepped(grid.t, end.t, end.w))
    terms = [*end.y, *end.v, *(x for x in terms if x.varies and x.op in _MAY_OVERFLOW)]
    overflows = some([*(abs(x).eq(math.inf) for x in terms), *(abs(y) > _HUGE for y in grid.y)])
    with code.when(path.fault.ne(int(Fault.NOT_FINITE)) | ~overflows):
        code.leave()
    code.set([path.alive, path.fault, path.stopped_by], [False, 0, DIVERGED])
    code.set([path.stopped_at, *end.y, *end.v], [path.models_time(end.t), *grid.y, *grid.v])


def seem_fine(path: Path, y: Sequence[Node], rates: Sequence[Node]) -> Node:
    """Return whether y is finite and the rates in range. It errs only if a sum of y overflows."""
    return margin(path, y, rates) >= 0


def margin(path: Path, y: Sequence[Node], rates: Sequence[Node]) -> Node:
    """Return how far the rates lie within their range, or NaN if they or y are not finite."""
    lowest = reduce(least, rates or [graph.ZERO])
    if path.thins:
        return graph.fma(graph.total(y), 0.0, least(lowest, path.bound - graph.total(rates)))
    return graph.fma(graph.total([*y, *rates]), 0.0, lowest)  # 0 × ∞ is NaN


def _are_in_range(path: Path, rates: Sequence[Node]) -> Node:
    if not rates:
        return TRUE
    total = graph.total(rates)
    return every(rate >= 0 for rate in rates) & (
        total <= path.bound if path.thins else is_finite(total)
    )


def check_end(path: Path, inside: Node) -> None:
    """Fail unless `end` is finite and, inside the domain, its rates are in range or clipped."""
    code, end, total = path.code, path.end, graph.total(path.rates)
    gaps = path.at([boundary.gap for boundary in path.process.boundaries], end)
    finite = every([*map(is_finite, (*end.y, *end.v)), *(gap.eq(gap) for gap in gaps)])
    finite, inside = code.let(finite, inside)
    with code.when(~(finite & (_are_in_range(path, path.rates) | ~inside)), rare=True):
        finite &= total.eq(total) if path.thins else is_finite(total)
        fault = where(finite, int(Fault.BAD_RATE), int(Fault.NOT_FINITE))
        fail_if(path, ~(finite & path.clips_rate), fault)
        clipped = path.clipped + where(finite, 1, 0)  # a path that diverged comes here too
        code.set([path.clipped, *path.rates], [clipped, *(greatest(x, 0.0) for x in path.rates)])
