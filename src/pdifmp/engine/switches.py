"""The times at which a formula is discontinuous in t, as `t < 1`, `int(t)` and `t % 24` are.

The engine integrates a rate, and bridges a boundary's gap, as if it were continuous within a cell.
So each such switch becomes a timer without an effect, which ends the stretch there. A switch can be
foreseen if what is compared or rounded is piecewise linear in t. This module classifies each node
of a formula by how it depends on t, and solves for the next switch.
"""

import enum
import math
from collections.abc import Callable, Collection, Sequence
from functools import reduce

from pdifmp.compiler import calculus, graph
from pdifmp.compiler.graph import ONE, SMOOTH, Node, least, real, where
from pdifmp.compiler.operations import STEPS, Op
from pdifmp.engine.process import T

_COMPARISONS = {Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.NOT_EQUAL}
_KINKS = {Op.LEAST, Op.GREATEST, Op.FABS}
_SUMS = {Op.ADD, Op.SUBTRACT, Op.NEGATIVE, Op.VECTOR, Op.DOT, Op.PICK, Op.WHERE}


class Course(enum.IntEnum):
    """The way in which a node changes with time between events, from least to most."""

    FIXED = 0
    STEPWISE = 1  # constant between switches
    LINEAR = 2  # between switches and kinks
    OTHER = 3


class Switches:
    """The switches of some formulas, in which the symbols that are `moving` may change in any way.

    `is_too_frequent` receives the slope of a quantity that is rounded, and says whether to ignore
    the switches of that rounding. `course` is the highest `Course` among the formulas.
    """

    def __init__(
        self,
        formulas: Sequence[Node],
        moving: Collection[Node],
        is_too_frequent: Callable[[Node], bool],
    ) -> None:
        self._is_too_frequent = is_too_frequent
        self._courses = dict.fromkeys(moving, Course.OTHER) | {T: Course.LINEAR}
        self._switches: list[Node] = []
        for one in graph.walk(formulas):
            if one not in self._courses:
                self._courses[one] = self._course_of(one)
        self.course = max((self._courses[x] for x in formulas), default=Course.FIXED)

    @property
    def next_time(self) -> Node | None:
        """A formula for the first switch after t, or None if there are no switches."""
        below = graph.walk(self._switches)
        kinks = [x for x in below if x.op in _KINKS and self._courses[x] == Course.LINEAR]
        times = [where(time > T, time, math.inf) for time in map(_time_of, self._switches + kinks)]
        return reduce(least, times) if times else None

    def _course_of(self, one: Node) -> Course:
        """Return a node's course from those of its arguments, and note it if it is a switch."""
        courses = [self._courses[arg] for arg in one.args]
        if (fastest := max(courses, default=Course.FIXED)) != Course.LINEAR:
            return fastest
        if one.detail == SMOOTH:
            return Course.OTHER
        if one.op in _COMPARISONS:
            # Comparing x with itself only asks whether it is NaN.
            if one.args[0] is not one.args[1]:
                self._switches.append(one)
            return Course.STEPWISE
        divides_by_t = courses[-1] == Course.LINEAR
        if one.op in STEPS or (one.op == Op.REMAINDER and not divides_by_t):
            if self._is_too_frequent(_slope(_rounded_by(one))):
                return Course.OTHER
            self._switches.append(one)
            return Course.STEPWISE if one.op in STEPS else Course.LINEAR
        is_scaled = (one.op == Op.MULTIPLY and min(courses) < Course.LINEAR) or (
            one.op == Op.DIVIDE and not divides_by_t
        )
        return Course.LINEAR if is_scaled or one.op in _SUMS | _KINKS else Course.OTHER


def _slope(x: Node) -> Node:
    return calculus.along([x], {T: ONE})[0]


def _rounded_by(one: Node) -> Node:
    """Return the quantity that is a whole number whenever a rounding or a remainder switches."""
    x = one.args[0]
    if one.op == Op.REMAINDER:
        return x / one.args[1]
    return x + 0.5 if one.op == Op.RINT else x


def _time_of(one: Node) -> Node:
    """Return the time at which a switch or a kink is reached, following the present slope."""
    if one.op in _COMPARISONS | _KINKS:
        a, b = (*one.args, graph.ZERO)[:2]
        other = b if a is T else a
        if T in (a, b) and T not in graph.walk([other]):
            return other  # to the last digit, which `t == 2` needs
        return T - (a - b) / _slope(a - b)
    x = _rounded_by(one)
    whole = where(_slope(x) > 0, real(Op.FLOOR, x) + 1, real(Op.CEIL, x) - 1)
    return T + (whole - x) / _slope(x)
