"""All that a path keeps while it is simulated, and the settings of its run.

Times are counted from t_start, except for those that are called the model's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pdifmp.compiler import graph
from pdifmp.compiler.codegen.program import Program, Rows
from pdifmp.compiler.graph import INTEGER, TRUTH, Node, greatest, least, symbol, to_real, where
from pdifmp.engine.process import Effect, H, Process, T
from pdifmp.engine.streams import draw

NONE = -1  # for a kind of event, or a boundary


class Design(NamedTuple):
    """All that decides a run's program, apart from the model."""

    has_bound: bool  # on the rates
    has_long_steps: bool  # that hold several cells
    has_frequent_events: bool  # that are known in advance, and a step is one cell
    is_network: bool  # so that a jump updates only what it changes
    survives_faults: bool  # a path that fails only stops, and the others go on
    lanes: int  # in a block
    vector: int  # how many lanes one instruction takes


class Point(NamedTuple):
    """A time, with W and the state there."""

    t: Node
    w: Any  # Each of these three is `Rows`, or a list of formulas.
    y: Any
    v: Any


class Leader(NamedTuple):
    """The next jump of the run that decides this one's, and where it is in that run's table."""

    proposal: Node
    time: Node
    kind: Node
    row: Node
    stop: Node  # the row past this path's last


class Path:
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
        self.save, self.save_time = code.row(INTEGER), code.row()  # the next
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
            and not (self.examines_every_cell or process.timers)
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
        self.given = code.rows(state + 1 + len(process.per_path), name="given")  # Request.starts
        self.start = self.given.part(0, state)  # y and then v
        self.bound, *self.per_path = self.given.part(state, 1 + len(process.per_path))

    def _declare_points(self) -> None:
        sizes = {"t": 1, "w": self.m, "y": len(self.process.y), "v": len(self.process.v)}

        def point(name: str) -> Point:
            t, w, y, v = (self.code.rows(n, name=f"{name}.{x}") for x, n in sizes.items())
            return Point(t[0], w, y, v)

        self.grid = point("grid")  # the last grid point, from which every step starts
        self.begin = point("begin")._replace(v=self.grid.v)  # of the present stretch
        self.end = point("end")  # of the present stretch
        self.next_known = point("next_known")  # the first time after `begin` at which W is known
        self.saved = point("saved")._replace(v=self.grid.v)  # a trial step to a save time

    def _declare_events(self) -> None:
        code, process = self.code, self.process
        self._declare_rates()
        self.rate = code.row()  # their sum at `begin`
        self.hazard_left = code.row()  # of the integrated rate, until the next jump
        self.proposal, self.proposal_time = code.row(INTEGER), code.row()  # the next
        self.path_key, self.proposal_key, self.stretch_key = code.rows(3, INTEGER)
        # For W at the end of a stretch, if that lies inside a cell.
        self.normals = code.rows(self.m if process.rates or process.timers else 0)
        self.at_proposal = code.row(TRUTH)  # whether `end` is the time of a proposal
        self.boundary = code.row(INTEGER)  # that `end` lies on
        self.kind = code.row(INTEGER, "kind")  # of the event at hand
        marks = [one.marks for one in process.outcomes if isinstance(one, Effect)]
        self.marks = code.rows(max(marks, default=0), name="marks")
        self.forced_count = code.row(INTEGER)
        self.unbounded_count = code.row(INTEGER)  # of events that no bound or schedule limits
        self.leader = Leader(*code.rows(len(Leader._fields)))

    def _declare_rates(self) -> None:
        """Those at `end`. In a network they are the leaves of a tree of sums: see sums.py."""
        code, count = self.code, len(self.process.rates)
        leaves = 2 ** (count - 1).bit_length() if self.design.is_network else 0
        inner = code.rows(leaves)
        self.rates = code.rows(count, name="rates")
        code.rows(max(0, leaves - count))  # which stay 0
        self.sums = Rows(inner.start, 2 * leaves)

    def _declare_timers(self) -> None:
        code, count = self.code, len(self.process.timers)
        self.firings = code.rows(count)
        self.alarms = code.rows(count)  # the model's time at which each fires next
        self.alarm_times = code.rows(count)  # the same as the engine counts, on an edge if near one
        self.timer_time = code.row()  # the first of those
        # Rates and boundaries see the model's time as after the last event and before the next timer.
        self.after_event, self.before_timer = code.row(), code.row()
        self.event_time = code.row(name="event_time")  # the model's, of the event at hand
        self.last_alarm, self.crowded = code.row(), code.row(INTEGER)  # see timers.py

    def time_of(self, edge: Node) -> Node:
        """The last edge is moved to t_end."""
        return where(edge.eq(self.cells), self.span, to_real(edge) * self.noise_step)

    def ends_step(self, edge: Node) -> Node:
        """Whether an edge is a grid point."""
        return (edge / self.cells_per_step * self.cells_per_step).eq(edge) | edge.eq(self.cells)

    @property
    def next_known_event(self) -> Node:
        """The time of the next proposal or timer."""
        if self.process.timers:
            return least(self.proposal_time, self.timer_time)
        return self.proposal_time

    def models_time(self, t: Node) -> Node:
        """As the model's functions see it between events."""
        time = self.t_start + t
        if self.process.timers:
            time = greatest(least(time, self.before_timer), self.after_event)
        return least(time, self.t_end)

    @property
    def time_of_event(self) -> Node:
        """The model's, as an effect sees it."""
        return self.event_time if self.process.timers else self.models_time(self.end.t)

    def key_of(self, stream: int) -> Node:
        return draw(self.seed_key, stream, self.first_path + self.index)

    def at(
        self, formulas: Sequence[Node], point: Point, more: dict[Node, Node] | None = None
    ) -> list[Node]:
        """Some of the model's formulas at a point. `more` gives other symbols their values."""
        process = self.process
        symbols = T, *process.y, *process.v, *process.per_path
        values = self.models_time(point.t), *point.y, *point.v, *self.per_path
        given = dict(zip(symbols, values, strict=True))
        given |= {symbol("u", j): mark for j, mark in enumerate(self.marks)}
        return graph.substitute(formulas, given | (more or {}))

    def stepped(self, start: Node, t: Node, w: Sequence[Node]) -> list[Node]:
        """y after one step from the last grid point, whose time is `start`, to t and W."""
        increments = dict(zip(self.process.dw, self.code.differences(w, self.grid.w), strict=False))
        return self.at(self.process.step, self.grid._replace(t=start), increments | {H: t - start})

    def trial_step(self, t: Node, w: Sequence[Node]) -> list[Node]:
        """Return y at t, which is the last grid point's own if no time has passed."""
        pairs = zip(self.stepped(self.grid.t, t, w), self.grid.y, strict=True)
        return [where(t > self.grid.t, new, old) for new, old in pairs]
