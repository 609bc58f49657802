"""The variables that a path keeps while it is simulated, and the settings of its run.

Times are counted from t_start. Only those that are called the model's include it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pdifmp.compiler import graph
from pdifmp.compiler.codegen.program import Program, Rows
from pdifmp.compiler.graph import INTEGER, TRUTH, Node, greatest, least, symbol, to_real, where
from pdifmp.engine.process import Effect, Process, T
from pdifmp.engine.streams import draw

NONE = -1  # stands for no kind of event, or for no boundary


class Design(NamedTuple):
    """All that decides a run's program, apart from the model.

    Attributes
    ----------
    has_bound
        Whether the rates have a bound, so that jumps are found by thinning.
    has_long_steps
        Whether a step holds several cells, in each of which events must be looked for.
    has_frequent_events
        Whether a step is one cell, and proposals come about as often as steps or more.
    is_network
        Whether a jump updates only the components and rates that it changes.
    survives_faults
        Whether a path that fails only stops, while the others go on.
    allows_divergence
        The same, but only for a path whose state overflows.
    lanes
        The number of paths in a block.
    vector
        The number of lanes that one SIMD instruction takes.
    """

    has_bound: bool
    has_long_steps: bool
    has_frequent_events: bool
    is_network: bool
    survives_faults: bool
    allows_divergence: bool
    lanes: int
    vector: int


class Point(NamedTuple):
    """A time, with the values of W, y and v. `w` may also hold Z, as integrals.py explains."""

    t: Node
    w: Any  # each of these three is `Rows` or a list of formulas
    y: Any
    v: Any


class Leader(NamedTuple):
    """The leader's next jump on this path, and its place in the leader's table of jumps."""

    proposal: Node
    time: Node
    kind: Node
    row: Node
    stop: Node  # the row past this path's last


class Path:
    """The variables of a program for one path, which all parts of the engine read and write."""

    def __init__(self, code: Program, process: Process, design: Design) -> None:
        self.code, self.process, self.design = code, process, design
        self.m = process.wiener_processes
        self._choose_methods()
        self._read_settings()
        self._declare_points()
        self._declare_events()
        self._declare_timers()

        self.index = code.row(INTEGER, "index")  # among the paths of this call
        self.alive, self.fault = code.row(TRUTH), code.row(INTEGER, "fault")
        self.low, self.high = code.rows(len(process.y)), code.rows(len(process.y))
        self.save, self.save_time = code.row(INTEGER), code.row()  # the next one's number and time
        self.jump_count, self.clipped, self.stopped_by = code.rows(3, INTEGER)
        self.stopped_at = code.row()

    def _choose_methods(self) -> None:
        process, design = self.process, self.design
        self.thins = design.has_bound and bool(process.rates)
        self.integrates_rate = not design.has_bound and bool(process.rates)
        # Proposals and timers are known in advance. Other events must be looked for.
        self.examines_every_cell = self.integrates_rate or bool(process.boundaries)
        # If a step holds several cells, that takes a trial step to each of their edges.
        self.tries_within_steps = self.examines_every_cell and design.has_long_steps
        # After a jump a path's step starts at a time of its own. That is cheap to allow in the
        # block's common step, unless the model reads the time.
        self.shares_step_after_jump = (
            self.thins
            and not (self.examines_every_cell or process.timers or process.reads_dz)
            and T not in graph.walk(process.step)
        )

    def _read_settings(self) -> None:
        code, process = self.code, self.process
        self.t_start, self.t_end, self.span = map(code.argument, ("t_start", "t_end", "span"))
        self.noise_step = code.argument("noise_step")
        self.cells = code.argument("cells", INTEGER)  # up to t_end
        self.cells_per_step = code.argument("cells_per_step", INTEGER)
        self.ends_in_a_cell = code.argument("ends_in_a_cell", TRUTH)
        self.paths, self.first_path = (code.argument(x, INTEGER) for x in ("paths", "first_path"))
        self.seed_key = code.argument("seed_key", INTEGER)
        self.follows_leader = code.argument("follows_leader", TRUTH)
        self.clips_rate = code.argument("clip_rate", TRUTH)

        state = len(process.y) + len(process.v)
        # The path's row of `Request.starts`.
        self.given = code.rows(state + 1 + len(process.per_path), name="given")
        self.start = self.given.part(0, state)  # y and then v
        self.bound, *self.per_path = self.given.part(state, 1 + len(process.per_path))

    def _declare_points(self) -> None:
        noises = self.m * (1 + self.process.reads_dz)
        sizes = {"t": 1, "w": noises, "y": len(self.process.y), "v": len(self.process.v)}

        def point(name: str) -> Point:
            t, w, y, v = (self.code.rows(n, name=f"{name}.{x}") for x, n in sizes.items())
            return Point(t[0], w, y, v)

        self.grid = point("grid")  # the last grid point, from which every step starts
        # The two ends of the present stretch.
        self.begin, self.end = point("begin")._replace(v=self.grid.v), point("end")
        self.next_known = point("next_known")  # the first time after `begin` at which W is known
        self.saved = point("saved")._replace(v=self.grid.v)  # a trial step to a save time

    def _declare_events(self) -> None:
        code, process = self.code, self.process
        self._declare_rates()
        self.rate = code.row()  # the sum of the rates at `begin`
        self.hazard_left = code.row()  # the integrated rate that is left until the next jump
        # The next one's number and time.
        self.proposal, self.proposal_time = code.row(INTEGER), code.row()
        self.path_key, self.proposal_key, self.stretch_key = code.rows(3, INTEGER)
        # The normal numbers for W at the end of a stretch, if that lies inside a cell.
        self.normals = code.rows(self.m if process.rates or process.timers else 0)
        self.at_proposal = code.row(TRUTH)  # whether `end` is the time of a proposal
        self.boundary = code.row(INTEGER)  # the boundary that `end` lies on
        self.kind = code.row(INTEGER, "kind")  # the kind of the present event
        marks = [one.marks for one in process.outcomes if isinstance(one, Effect)]
        self.marks = code.rows(max(marks, default=0), name="marks")
        self.forced_count = code.row(INTEGER)
        if process.controls:
            self.jumps_so_far = code.row()  # without those of boundaries and timers
        self.unbounded_count = code.row(INTEGER)  # the events that no bound or schedule limits
        self.leader = Leader(*code.rows(len(Leader._fields)))

    def _declare_rates(self) -> None:
        """Declare the rates at `end`. In a network they are the leaves of a tree (sums.py)."""
        code, count = self.code, len(self.process.rates)
        leaves = 2 ** (count - 1).bit_length() if self.design.is_network else 0
        inner = code.rows(leaves)
        self.rates = code.rows(count, name="rates")
        code.rows(max(0, leaves - count))  # the spare leaves stay 0
        self.sums = Rows(inner.start, 2 * leaves)

    def _declare_timers(self) -> None:
        code, count = self.code, len(self.process.timers)
        self.firings = code.rows(count)
        self.alarms = code.rows(count)  # the model's time at which each fires next
        self.alarm_times = code.rows(count)  # the same from t_start, snapped to a nearby edge
        self.timer_time = code.row()  # the earliest of those
        # Rates and boundaries see a time that is after the last event and before the next timer.
        self.after_event, self.before_timer = code.row(), code.row()
        self.event_time = code.row(name="event_time")  # the model's time of the present event
        self.last_alarm, self.crowded = code.row(), code.row(INTEGER)  # see timers.py

    def time_of(self, edge: Node) -> Node:
        """Return the time of an edge. The last edge is moved to t_end."""
        return where(edge.eq(self.cells), self.span, to_real(edge) * self.noise_step)

    def ends_step(self, edge: Node) -> Node:
        """Return whether an edge is the end of a step, and so a grid point."""
        return (edge / self.cells_per_step * self.cells_per_step).eq(edge) | edge.eq(self.cells)

    @property
    def has_not_diverged(self) -> Node:
        """Whether the present event may still be carried out and logged."""
        return self.alive if self.design.allows_divergence else graph.TRUE

    @property
    def next_known_event(self) -> Node:
        """The time of the next proposal or timer."""
        if self.process.timers:
            return least(self.proposal_time, self.timer_time)
        return self.proposal_time

    def models_time(self, t: Node) -> Node:
        """Return the time that the model's functions see at t, between events."""
        time = self.t_start + t
        if self.process.timers:
            time = greatest(least(time, self.before_timer), self.after_event)
        return least(time, self.t_end)

    @property
    def time_of_event(self) -> Node:
        """The time that the effect of the present event sees."""
        return self.event_time if self.process.timers else self.models_time(self.end.t)

    def key_of(self, stream: int) -> Node:
        """Return the key of one of this path's random streams."""
        if controls := self.process.controls:
            return draw(self.seed_key, stream, graph.to_integer(self.control(controls.number)))
        return draw(self.seed_key, stream, self.first_path + self.index)

    def control(self, name: Node) -> Node:
        """Return this path's value of one of the process's controls."""
        return self.per_path[self.process.per_path.index(name)]

    def at(
        self, formulas: Sequence[Node], point: Point, more: dict[Node, Node] | None = None
    ) -> list[Node]:
        """Evaluate some of the model's formulas at a point, and with `more` symbols given."""
        process = self.process
        symbols = T, *process.y, *process.v, *process.per_path
        values = self.models_time(point.t), *point.y, *point.v, *self.per_path
        given = dict(zip(symbols, values, strict=True))
        given |= {symbol("u", j): mark for j, mark in enumerate(self.marks)}
        return graph.substitute(formulas, given | (more or {}))

    def stepped(self, start: Node, t: Node, w: Sequence[Node]) -> list[Node]:
        """Return y after one step from the last grid point, taken to be at `start`, to t and w."""
        changes = self.code.differences(w, self.grid.w)
        given = self.process.increments(t - start, self.grid.w, changes)
        return self.at(self.process.step, self.grid._replace(t=start), given)

    def trial_step(self, t: Node, w: Sequence[Node]) -> list[Node]:
        """Return y at t, which is the last grid point's own if no time has passed."""
        pairs = zip(self.stepped(self.grid.t, t, w), self.grid.y, strict=True)
        return [where(t > self.grid.t, new, old) for new, old in pairs]
