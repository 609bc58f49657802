"""All that a path keeps while it is simulated, and the settings of its run.

Times are counted from t_start. docs/method.md explains the terms.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pdifmp.compiler import graph
from pdifmp.compiler.codegen.program import Program, Rows
from pdifmp.compiler.graph import INTEGER, TRUTH, Node, least, symbol, to_real, where
from pdifmp.engine.process import Effect, Process
from pdifmp.engine.streams import draw

NONE = -1  # for a kind of jump, or a wall


class Point(NamedTuple):
    """A time, with W and the state there."""

    t: Node
    w: Rows
    y: Rows
    v: Rows


class Path:
    def __init__(self, code: Program, process: Process, bounded: bool, coarse: bool) -> None:
        self.code, self.process = code, process
        self.thins = bounded and bool(process.rates)
        self.has_clock = not bounded and bool(process.rates)  # it integrates its rate instead
        self.is_watched = self.has_clock or bool(process.walls)  # an event may lie in any cell
        self.peeks = self.is_watched and coarse  # so it takes a trial step to each edge in a step
        # After its jumps, such a path takes the rest of the step together with the others.
        self.rejoins = (
            self.thins and not self.is_watched and process.t not in graph.walk(process.step)
        )
        self.m = m = process.wiener_processes
        d, k = len(process.y), len(process.v)

        self.t_start, self.t_end, self.span = map(code.argument, ("t_start", "t_end", "span"))
        self.noise_step = code.argument("noise_step")
        self.cells = code.argument("cells", INTEGER)  # of the noise grid, up to t_end
        self.cells_per_step = code.argument("cells_per_step", INTEGER)
        self.ends_in_a_cell = code.argument("ends_in_a_cell", TRUTH)
        self.paths, self.first_path = (code.argument(x, INTEGER) for x in ("paths", "first_path"))
        self.seed_key = code.argument("seed_key", INTEGER)
        self.follows = code.argument("follows", TRUTH)  # another run decides its jumps

        self.index = code.row(INTEGER, "index")  # among the paths of this call
        self.alive, self.fault = code.row(TRUTH), code.row(INTEGER, "fault")
        self.given = code.rows(d + k + 1 + len(process.per_path), name="given")  # as Request.starts
        self.bound = self.given[d + k]

        def point(name: str) -> Point:
            t, w, y = (code.rows(n, name=f"{name}.{x}") for x, n in (("t", 1), ("w", m), ("y", d)))
            return Point(t[0], w, y, code.rows(k, name=f"{name}.v"))

        self.grid = point("grid")  # the last grid point, from which every step starts
        self.seen = point("seen")._replace(
            v=self.grid.v
        )  # how far it is known that nothing happens
        self.end = point("end")  # a trial step, to the end of the piece that is being examined
        self.ahead = point("ahead")  # the next time after `seen` at which W is known
        self.view = point("view")._replace(v=self.grid.v)  # a trial step to a save time
        self.low, self.high = code.rows(d), code.rows(d)

        self.rates = code.rows(len(process.rates), name="rates")  # at `end`
        self.rate = code.row()  # their sum at `seen`
        self.hazard_left = code.row()  # of the integrated rate, until the next jump
        self.proposal, self.proposal_time = code.row(INTEGER), code.row()
        self.path_key, self.proposal_key, self.piece_key = code.rows(3, INTEGER)
        self.normals = code.rows(m if process.rates else 0)  # for W at the next jump
        self.is_due = code.row(TRUTH)  # `end` is at a proposal
        self.wall = code.row(INTEGER)  # that `end` lies on
        self.kind = code.row(INTEGER, "kind")  # of the event at hand; the walls follow the jumps
        effects = [*process.effects, *(x.then for x in process.walls if isinstance(x.then, Effect))]
        self.marks = code.rows(max([one.marks for one in effects], default=0), name="marks")
        self.led = code.rows(5)  # see jumps.py

        self.save, self.save_time = code.row(INTEGER), code.row()  # the next
        self.jump_count, self.forced_count, self.clipped = code.rows(3, INTEGER)
        self.stopped_at = code.row()

    def time_of(self, edge: Node) -> Node:
        """Of an edge of the noise grid, but for the last, which is moved to t_end."""
        return where(edge.eq(self.cells), self.span, to_real(edge) * self.noise_step)

    def ends_step(self, edge: Node) -> Node:
        """Whether an edge is a grid point."""
        return (edge / self.cells_per_step * self.cells_per_step).eq(edge) | edge.eq(self.cells)

    def models_time(self, t: Node) -> Node:
        return least(self.t_start + t, self.t_end)

    def key_of(self, stream: int) -> Node:
        return draw(self.seed_key, stream, self.first_path + self.index)

    def at(
        self,
        formulas: Sequence[Node],
        t: Node,
        y: Sequence[Node],
        v: Sequence[Node],
        more: dict[Node, Node] | None = None,
    ) -> list[Node]:
        """Some of the model's formulas, at a state."""
        process, own = self.process, len(self.given) - len(self.process.per_path)
        symbols = process.t, *process.y, *process.v, *process.per_path
        values = self.models_time(t), *y, *v, *list(self.given)[own:]
        marks = {symbol("u", j): mark for j, mark in enumerate(self.marks)}
        return graph.substitute(
            formulas, dict(zip(symbols, values, strict=True)) | marks | (more or {})
        )

    def at_point(self, formulas: Sequence[Node], point: Point) -> list[Node]:
        return self.at(formulas, point.t, point.y, point.v)

    def stepped(self, start: Node, t: Node, w: Rows) -> list[Node]:
        """y after one step from the last grid point, whose time is `start`, to t and W."""
        increments = dict(zip(self.process.dw, self.code.differences(w, self.grid.w), strict=False))
        more = increments | {self.process.h: t - start}
        return self.at(self.process.step, start, self.grid.y, self.grid.v, more)

    def rates_at(self, t: Node, y: Sequence[Node], v: Sequence[Node]) -> list[Node]:
        return self.at([rate.outputs[0] for rate in self.process.rates], t, y, v)
