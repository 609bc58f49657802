"""Many proposals in a row, with their random numbers drawn ahead and with few branches.

Where jumps are frequent, the general loops spend about half their time on the random numbers of
one proposal after another, and much of the rest on asking what else might happen. A burst first
draws the numbers of each path's next proposals, in loops that keep every SIMD lane busy. It then
takes the paths through those proposals, and selects each lane's outcome instead of branching.
Thinning and Gillespie's method share all of this but their innermost loop.

A proposal's random numbers depend only on the path and the proposal's number, so a burst gives the
very bits that the general loops give. It handles nothing but proposals and steps. A path waits in
front of anything else, such as a save time or a doubtful state, for the general loop to deal with.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from pdifmp.compiler import graph
from pdifmp.compiler.codegen.program import Rows
from pdifmp.compiler.graph import INTEGER, TRUE, Node, greatest, least, to_integer, where
from pdifmp.engine import bridges, events, guards, jumps, recording, streams
from pdifmp.engine.brownian import Brownian
from pdifmp.engine.path import NONE, Path, Point
from pdifmp.engine.streams import DECISION, MARKS, W_AT, WAIT, draw, exponential, uniform

_FEWEST = 8  # proposals that most paths must expect, for a burst to pay
# The most proposals in a burst. Without a grid, a path may die out at any jump and waste the rest.
_MOST_THINNED, _MOST_JUMPS = 128, 32
_HALTED = -1.0  # a time that every path has passed


def suit(path: Path) -> bool:
    """Return whether the model's only events are jumps, made in SIMD lanes by cheap formulas."""
    only_jumps = bool(path.rates) and not (events.may_chain(path) or path.process.controls)
    uses_simd = path.design.lanes > 1 and not path.design.is_network
    return only_jumps and uses_simd and path.process.is_light and not path.process.reads_dz


def may_pay(path: Path, until: Node) -> Node:
    """Return whether any path expects enough proposals by thinning between `begin` and `until`."""
    return path.code.any(path.bound * (until - path.begin.t) >= _FEWEST)


class _Ahead:
    """The random numbers of each path's next proposals, of which entry 0 is the pending one.

    Attributes:
        count: How many proposals the burst may use. One more is drawn, to be pending afterwards.
        used: How many each path has used so far.
        until: For each path, the time before which its burst must end.
        waits: The time from the proposal before, or without a bound the integrated rate.
    """

    def __init__(self, path: Path, count: Node, most: int, until: Node) -> None:
        self._code, self._capacity = path.code, most + 1
        self.count, self.until, self.used = count, until, path.code.variable(0, varying=True)
        (first,) = path.code.let(streams.skip(path.path_key, path.proposal))
        self.keys = self._table(lambda k: draw(first, k))
        self.shares = self._mapped(uniform, self._drawn(self.keys, DECISION))
        self.waits = self._mapped(exponential, self._drawn(self.keys, WAIT))
        if path.thins:
            self.waits = self._mapped(lambda wait: wait / path.bound, self.waits)
        self.marks = [
            self._mapped(uniform, self._drawn(self._drawn(self.keys, MARKS), j))
            for j in range(len(path.marks))
        ]
        self.normals = [self._normals(j) for j in range(len(path.normals))]

    def _table(self, entry: Callable[[Node], Node]) -> Rows:
        """Fill new rows in a loop of their own, as the CPU overlaps the rounds of short loops."""
        for k in self._code.each(self.count + 1):
            rows = self._code.rows(self._capacity, entry(k).dtype)
            self._code.set(rows[k], entry(k))
        return rows

    def _mapped(self, function: Callable[[Node], Node], rows: Rows) -> Rows:
        return self._table(lambda k: function(rows[k]))

    def _drawn(self, keys: Rows, position: int) -> Rows:
        return self._table(lambda k: draw(keys[k], position))

    def _normals(self, j: int) -> Rows:
        """Return what `streams.normal` gives for the j-th Wiener process, drawn stage by stage."""
        keys = self._drawn(self.keys, W_AT)
        squares = self._mapped(streams.squared_radius, self._drawn(keys, 2 * j))
        angles = self._drawn(keys, 2 * j + 1)
        return self._table(lambda k: streams.normal_pair(squares[k], angles[k])[0])


@contextmanager
def _burst(path: Path, rate: Node, until: Node, most: int) -> Iterator[_Ahead]:
    """Run the block for all lanes, if most paths expect many proposals at `rate` before `until`."""
    code, grid = path.code, path.grid
    limit = code.variable(_HALTED, varying=True)  # lanes that sit out stay halted
    code.set_if(path.alive, limit, least(until, path.save_time))
    (expected,) = code.let(greatest(rate * (limit - grid.t), 0.0))
    pays = 2 * code.count(expected >= _FEWEST) > code.count(TRUE)
    with code.when(pays & ~path.follows_leader & ~path.clips_rate), code.in_all_lanes():
        (count,) = code.let(to_integer(least(-code.smallest(-expected), float(most))))
        ahead = _Ahead(path, count, most, limit)
        changing = [grid.t, path.jump_count], grid.w, grid.y, grid.v, path.low, path.high
        with code.in_registers(*changing):
            yield ahead
        # Leave the next proposal pending, as `jumps.advance` would.
        key = ahead.keys[ahead.used]
        code.set([path.proposal_key, path.stretch_key], [key, key])
        code.set(path.normals, [normals[ahead.used] for normals in ahead.normals])
        code.set(path.proposal, path.proposal + ahead.used)
        code.set([*path.end.y, *path.end.v], [*grid.y, *grid.v])


def without_grid(path: Path) -> None:
    """Make a burst of jumps by Gillespie's method, for paths that stand still in between."""
    code, grid, end = path.code, path.grid, path.end
    is_within_limit = path.unbounded_count + _MOST_JUMPS <= code.argument("most_jumps", INTEGER)
    with _burst(path, path.rate, where(is_within_limit, path.span, _HALTED), _MOST_JUMPS) as ahead:
        # `end` runs on in all lanes, so that no jump waits for the checks of the one before.
        code.set(end.t, grid.t)
        for k in code.each(ahead.count):
            (kind,) = code.let(jumps.chosen_kind(path, path.rates, ahead.shares[k]))
            (t,) = code.let(end.t + ahead.waits[k] / abs(graph.total(path.rates)))
            after = _jumped(path, end._replace(t=t), kind, [marks[k] for marks in ahead.marks])
            code.set([end.t, *end.y, *end.v], [t, *after.y, *after.v])
            events.take_rates(path)

            is_fine = guards.seem_fine(path, [*end.y, *end.v], path.rates)
            code.set_if(~(is_fine & (t < ahead.until)), ahead.until, _HALTED)
            goes = ahead.until.ne(_HALTED)
            _record(path, ahead, where(goes, kind, NONE), grid, after)
            _commit(path, goes, after)
            code.set_if(goes, ahead.used, ahead.used + 1)
        code.set(path.rates, path.at(path.process.rates, grid))
        code.set([path.rate, path.hazard_left], [graph.total(path.rates), ahead.waits[ahead.used]])
        code.set(path.unbounded_count, path.unbounded_count + ahead.used)


def along_grid(path: Path, noise: Brownian, cell: Node) -> None:
    """Take a burst of steps and proposals by thinning, and move the variable `cell` along."""
    code, begin, rates = path.code, path.begin, path.process.rates
    (last,) = code.let(least(noise.last, path.cells - 1))  # the run's last cell may be cut short
    until = where(cell >= 0, path.time_of(last) + path.noise_step / 2, _HALTED)
    with _burst(path, path.bound, until, _MOST_THINNED) as ahead:
        edge = code.variable(graph.to_real(cell + 1), varying=True)  # AVX2 is slow to convert it
        goes_on, k = code.variable(True), ahead.used
        with code.in_registers([path.proposal_time]), code.repeat(goes_on):
            t_edge = edge * path.noise_step
            trial = _trial(path, ahead, t_edge, noise.at(least(cell + 1, noise.last)))
            trial_rates = code.let(*path.at(rates, trial))
            at_proposal = path.proposal_time <= t_edge
            kind = where(at_proposal, jumps.chosen_kind(path, trial_rates, ahead.shares[k]), NONE)
            (kind,) = code.let(kind)
            after = _jumped(path, trial, kind, [marks[k] for marks in ahead.marks])

            is_fine = guards.seem_fine(path, trial.y, trial_rates)
            is_fine &= guards.seem_fine(path, [*after.y, *after.v], path.at(rates, after))
            (goes,) = code.let((trial.t < ahead.until) & (cell < last) & (k < ahead.count))
            code.set(goes_on, code.any(goes) & ~code.any(goes & ~is_fine))
            with code.when(goes_on):
                proposes, ends_cell = code.let(goes & at_proposal, goes & ~at_proposal)
                (kind,) = code.let(where(goes, kind, NONE))
                _record(path, ahead, kind, trial, after)
                (commits,) = code.let((kind >= 0) | ends_cell)
                code.set_if(commits, [*path.low, *path.high], recording.widened(path, trial.y))
                _commit(path, commits, after)
                code.set_if(goes, [begin.t, *begin.w], [trial.t, *trial.w])
                code.set_if(ends_cell, [cell, edge], [cell + 1, edge + 1])
                code.set_if(proposes, k, k + 1)
                code.set_if(proposes, path.proposal_time, path.proposal_time + ahead.waits[k])


def _trial(path: Path, ahead: _Ahead, t_edge: Node, w_edge: Rows) -> Point:
    """Return the trial step to the pending proposal, or to the end of the cell if that is first."""
    code, w = path.code, []
    (t,) = code.let(least(path.proposal_time, t_edge))
    for j, right in enumerate(w_edge):
        inside = bridges.bridged(path, j, t, t_edge, right, ahead.normals[j][ahead.used])
        w += code.let(where(t < t_edge, inside, right))
    return Point(t, w, code.let(*path.trial_step(t, w)), path.grid.v)


def _jumped(path: Path, before: Point, kind: Node, marks: Sequence[Node]) -> Point:
    """Return the point after a jump of this kind, which for NONE is the point as it was."""
    state = [*before.y, *before.v]
    given = {graph.symbol("u", j): mark for j, mark in enumerate(marks)}
    for k, effect in enumerate(path.process.effects):
        new = events.state_after(path, effect, before, given)
        for j in path.process.changes[k]:
            state[j] = where(kind.eq(k), new[j], state[j])
    state = path.code.let(*state)
    return before._replace(y=state[: len(before.y)], v=state[len(before.y) :])


def _record(path: Path, ahead: _Ahead, kind: Node, before: Point, after: Point) -> None:
    """Count the jumps of the lanes whose kind is not NONE, and log them if the run wants that."""
    code, grid, end = path.code, path.grid, path.end
    with code.when(recording.wants_jumps(path), rare=True), code.when(kind >= 0):
        code.set([path.kind, end.t, *end.y, *end.v], [kind, after.t, *after.y, *after.v])
        code.set([*grid.y, path.proposal], [*before.y, path.proposal + ahead.used])
        recording.jump(path)
        code.set(path.proposal, path.proposal - ahead.used)
    code.set_if(kind >= 0, path.jump_count, path.jump_count + 1)


def _commit(path: Path, condition: Node, point: Point) -> None:
    """Make the point a grid point, in the lanes where the condition holds."""
    grid = path.grid
    targets = [grid.t, *grid.w, *grid.y, *grid.v, *path.low, *path.high]
    values = [point.t, *point.w, *point.y, *point.v, *recording.widened(path, point.y)]
    path.code.set_if(condition, targets, values)
