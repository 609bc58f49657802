"""A jump in a large reaction network, at a cost that hardly grows with the network.

It does what `events.happen` would, but updates only the components that the jump changes and the
rates that read them, as with Gibson and Bruck's dependency graph. These differ from path to path,
so the lanes take their turns one at a time.
"""

import itertools
from collections.abc import Iterator, Sequence

from pdifmp.compiler.codegen.program import Rows
from pdifmp.compiler.graph import INTEGER, TRUE, Node, every, greatest, is_finite, least
from pdifmp.engine import boundaries, events, guards, recording, sums, timers
from pdifmp.engine.path import NONE, Path, Point
from pdifmp.engine.process import T


def jump(path: Path) -> None:
    """Make a jump of `path.kind`, and then set that to the next event of this instant, or NONE."""
    code = path.code
    timers.begin_instant(path)
    with code.in_groups(1):
        _apply_effect(path)
        timers.after_event(path, TRUE)
        _update_rates(path)
        with code.when(~_seems_fine(path), rare=True):
            events.check(path)
        with code.when(path.has_not_diverged):
            recording.jump(path)
        _commit(path)

    counts = path.jump_count, path.unbounded_count
    code.set([path.grid.t, path.rate], [path.end.t, sums.total(path)])
    code.set_if(path.has_not_diverged, counts, [count + 1 for count in counts])
    too_many = path.unbounded_count > code.argument("most_jumps", INTEGER)
    guards.fail_if(path, too_many, guards.Fault.TOO_MANY_JUMPS)
    code.set(path.kind, events.next_of_instant(path) if events.may_chain(path) else NONE)


def _state(point: Point) -> Rows:
    """Return y followed by v, whose rows are adjacent."""
    return Rows(point.y.start, len(point.y) + len(point.v))


def _listed(path: Path, lists: Sequence[Sequence[int]]) -> Iterator[Node]:
    """Write a loop over the entries of the list that belongs to the present kind."""
    code = path.code
    items = code.constants([*itertools.chain(*lists), 0])
    starts = code.constants([0, *itertools.accumulate(map(len, lists))])
    k = code.variable(starts[path.kind], varying=True)
    with code.repeat(k < starts[path.kind + 1]):
        yield code.let(items[k])[0]
        code.set(k, k + 1)


def _apply_effect(path: Path) -> None:
    code, process, state = path.code, path.process, _state(path.end)
    changed = list(zip(process.effects, process.changes, strict=True))
    formulas = [effect.state[j] for effect, places in changed for j in places]
    new = iter(path.at(formulas, path.end, {T: path.time_of_event}))
    for kind in code.cases(path.kind, len(changed)):
        effect, places = changed[kind]
        events.draw_marks(path, kind, effect, path.proposal_key)
        values = [next(new) + 0.0 if j < len(process.y) else next(new) for j in places]  # no −0
        code.set([state[j] for j in places], values)


def _update_rates(path: Path) -> None:
    """Evaluate the rates that the jump may have changed, and the sums above them."""
    code, rates = path.code, path.at(path.process.rates, path.end)
    for stale in _listed(path, path.process.stale_rates):
        for k in code.cases(stale, len(rates)):
            code.set(path.rates[k], rates[k])
        sums.add_above(path, stale)


def _seems_fine(path: Path) -> Node:
    """Return whether all that the jump changed is finite, and no new rate is negative."""
    code, process = path.code, path.process
    gaps = path.at([boundary.gap for boundary in process.boundaries], path.end)
    is_fine = code.variable(is_finite(sums.total(path)) & every(x.eq(x) for x in gaps), True)
    for j in _listed(path, process.changes):
        code.set(is_fine, is_fine & is_finite(_state(path.end)[j]))
    for k in _listed(path, process.stale_rates):
        code.set(is_fine, is_fine & (path.rates[k] >= 0))
    return is_fine


def _commit(path: Path) -> None:
    """Copy the changed components from `end` to `grid`, and update their extremes."""
    code, after, d = path.code, _state(path.end), len(path.process.y)
    (is_inside,) = code.let(boundaries.is_inside(path, path.end, path.process.boundaries))
    for j in _listed(path, path.process.changes):
        code.set(_state(path.grid)[j], after[j])
        with code.when(is_inside & (j < d)):
            extremes = least(after[j], path.low[j]), greatest(after[j], path.high[j])
            code.set([path.low[j], path.high[j]], extremes)
