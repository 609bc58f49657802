"""A model as formulas, which is all that the engine knows of it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, count
from operator import is_not
from typing import Any, Literal, NamedTuple

from pdifmp.compiler import calculus, graph
from pdifmp.compiler.codegen import elementary
from pdifmp.compiler.graph import Node, symbol
from pdifmp.compiler.operations import Op
from pdifmp.engine.schemes import Diffusion

T, H = symbol("t"), symbol("h")
FIRINGS = symbol("firings")  # a timer's place in its schedule
_FEWEST_IN_NETWORK = 32  # kinds of jump; fewer are quicker in SIMD lanes
_MOST_SORTED = 12  # kinds of jump, as the code that sorts them grows like the square
_LONGEST_LIGHT = 300  # instructions
_WIDEST_LIGHT = 3  # components that move, which then stay in registers


class Effect(NamedTuple):
    """The formulas for what an event does, whatever set it off, and the number of its marks."""

    state: Sequence[Node]  # the new y and v
    marks: int


class BoundaryFormulas(NamedTuple):
    """A boundary's gap as a formula, and what happens to a path that meets it."""

    gap: Node  # positive within the domain
    then: Effect | Literal["stop", "reflect"]

    @property
    def reflects(self) -> bool:
        return self.then == "reflect"


class TimerFormulas(NamedTuple):
    """A formula for a timer's next time, where that time comes from, and the timer's effect."""

    source: Literal["schedule", "state", "switch"]
    time: Node
    effect: Effect | None = None


class Controls(NamedTuple):
    """The per-path parameters that stand in for some random numbers, in a filter's guided leg.

    runtime/steering.py explains them. A threshold, a floor or a mark of 0 leaves all to chance.
    """

    floor: Node  # under the uniform numbers that pick the kinds of a path's first jumps
    count_above: Node  # how many jumps lie above that floor
    share: Node  # the uniform number of the next jump, if that lies below the floor
    thresholds: Sequence[Node]  # Exp(1) numbers, which must be small for the first jumps to happen
    times: Sequence[Node]  # under thinning, of the proposals that the thresholds decide
    number: Node  # of the path, which decides all its other random numbers
    marks: Mapping[int, Sequence[Node]]  # for the kinds of jump and of timer


@dataclass(frozen=True, eq=False)
class Process:
    """A model's formulas, in the symbols t, y, v, h, dw, dz and u, and per-path parameters.

    Attributes
    ----------
    y, v, dw, dz, per_path
        The symbols themselves.
    step
        The new y after one step of the scheme.
    sigma
        The diffusion matrix.
    rates, effects
        The rate and the effect of each kind of jump.
    stands_still
        Whether nothing changes between events, not even a rate or a boundary.
    """

    y: tuple[Node, ...]
    v: tuple[Node, ...]
    dw: tuple[Node, ...]
    per_path: tuple[Node, ...]
    step: Sequence[Node]
    sigma: Diffusion
    rates: Sequence[Node]
    effects: Sequence[Effect]
    boundaries: Sequence[BoundaryFormulas]
    timers: Sequence[TimerFormulas]
    stands_still: bool
    dz: tuple[Node, ...] = ()
    controls: Controls | None = None

    @property
    def outcomes(self) -> list[Effect | str | None]:
        """What each kind of event does: an effect, "stop", "reflect", or None for nothing."""
        return [*self.effects, *(x.then for x in self.boundaries), *(x.effect for x in self.timers)]

    @property
    def has_few_kinds(self) -> bool:
        """Whether it has several kinds of jump, and few enough for a guide to choose among them."""
        return 1 < len(self.rates) <= _MOST_SORTED

    @property
    def first_timer(self) -> int:
        """The kind of the first timer."""
        return len(self.rates) + len(self.boundaries)

    @property
    def reflecting_boundaries(self) -> list[BoundaryFormulas]:
        return [boundary for boundary in self.boundaries if boundary.reflects]

    @cached_property
    def changes(self) -> list[list[int]]:
        """For each kind of jump, the components that it may change, counting y and then v."""
        state = *self.y, *self.v
        return [[*compress(count(), map(is_not, one.state, state))] for one in self.effects]

    @cached_property
    def stale_rates(self) -> list[list[int]]:
        """For each kind of jump, the rates that read a component which it may change."""
        readers: dict[Node, list[int]] = defaultdict(list)
        for k, rate in enumerate(self.rates):
            for one in graph.walk([rate]):
                readers[one].append(k)
        state = *self.y, *self.v
        return [sorted({k for j in changed for k in readers[state[j]]}) for changed in self.changes]

    @cached_property
    def is_sparse_network(self) -> bool:
        """Whether the process only jumps, in many kinds that each change little of it."""
        if (
            not self.stands_still
            or self.reflecting_boundaries
            or len(self.rates) < _FEWEST_IN_NETWORK
        ):
            return False
        lengths = [len(graph.walk([rate])) for rate in self.rates]
        updates = sum(map(len, self.changes)) + sum(lengths[k] for x in self.stale_rates for k in x)
        everything = len(self.y) + len(self.v) + len(graph.walk(self.rates)) + len(self.rates)
        return updates / len(self.rates) < everything / 2

    @cached_property
    def is_light(self) -> bool:
        """Whether the formulas are so cheap that lanes may as well evaluate them in vain."""
        effects = [x for effect in self.effects for x in effect.state]
        nodes = graph.walk([*self.step, *self.rates, *effects])
        is_inline = not any(one.op in (Op.CALL, Op.LIBRARY, Op.PICK) for one in nodes)
        is_narrow = max(len(self.y), self.wiener_processes) <= _WIDEST_LIGHT or self.stands_still
        return is_inline and is_narrow and sum(map(elementary.length, nodes)) <= _LONGEST_LIGHT

    @cached_property
    def wiener_processes(self) -> int:
        """The number of Wiener processes to draw, which is 0 if the step reads none."""
        return len(self.dw) if {*self.dw, *self.dz} & set(graph.walk(self.step)) else 0

    @cached_property
    def reads_dz(self) -> bool:
        """Whether the step reads the time integrals of W."""
        return bool(set(self.dz) & set(graph.walk(self.step)))

    def increments(self, h: Any, start: Any, changes: Any) -> dict[Node, Any]:
        """Return a step's h, dw and dz, from a point's `w` at its start and the changes in that."""
        found = {H: h} | dict(zip(self.dw, changes, strict=False))
        if self.reads_dz:
            found |= {dz: changes[len(self.dw) + j] - start[j] * h for j, dz in enumerate(self.dz)}
        return found

    def gradient(self, boundary: BoundaryFormulas) -> list[Node]:
        """Return the gradient in y of a boundary's gap."""
        return calculus.gradient(boundary.gap, self.y)

    def is_flat(self, boundary: BoundaryFormulas) -> bool:
        """Return whether a boundary's gap is linear in y."""
        return not set(self.y) & set(graph.walk(self.gradient(boundary)))

    def noise_across(self, boundary: BoundaryFormulas) -> list[Node]:
        """Return σᵀ∇g, which says how each Wiener process moves a boundary's gap g."""
        if not self.wiener_processes:
            return []
        terms: list[list[Node]] = [[] for _ in range(self.wiener_processes)]
        for slope, row in zip(self.gradient(boundary), self.sigma, strict=True):
            for j, entry in row.items():
                terms[j].append(graph.times(slope, entry))
        return list(map(graph.total, terms))
