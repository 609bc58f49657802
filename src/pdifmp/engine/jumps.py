"""When a path jumps, and by which kind.

With a bound λ* on the total rate λ, jumps are found by thinning, as in section 3 of the paper.
Proposals form a Poisson process of the rate λ*, and one is accepted if U λ* ≤ λ for a uniform U.
Without a bound, a path jumps when its integrated rate reaches an Exp(1) draw. In both cases U also
picks the kind, with probabilities in proportion to the rates.

The random numbers are tied to the path and the proposal's number. Runs with different steps or
parameters therefore have common random numbers.
"""

import itertools
import math
from collections.abc import Sequence

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node, greatest, least, sqrt, to_integer, to_real, where
from pdifmp.engine import sums
from pdifmp.engine.path import NONE, Path
from pdifmp.engine.process import Controls
from pdifmp.engine.streams import (
    DECISION,
    NEXT_STRETCH,
    PROPOSALS,
    W_AT,
    WAIT,
    draw,
    exponential,
    normal,
    uniform,
)


def start(path: Path) -> None:
    """Draw a path's first proposal."""
    code = path.code
    code.set([path.path_key, path.proposal], [path.key_of(PROPOSALS), -1])
    code.set([path.proposal_time, path.rate], [0.0 if path.thins else math.inf, 0.0])
    with code.when(path.follows_leader), code.in_groups(1):
        rows = code.buffer("leaders_rows")
        code.set([path.leader.row, path.leader.stop], [rows[path.index], rows[path.index + 1]])
        _read_leader(path)
    advance(path)
    if path.process.controls:
        code.set(path.jumps_so_far, 0.0)


def advance(path: Path) -> None:
    """Draw the next proposal: its time under thinning, or else the hazard that leads up to it."""
    (key,) = path.code.let(draw(path.path_key, path.proposal + 1))
    changes = {path.proposal: path.proposal + 1, path.proposal_key: key}
    wait, controls = exponential(draw(key, WAIT)), path.process.controls
    if path.thins:
        time = path.proposal_time + wait / path.bound
        for given in map(path.control, controls.times if controls else ()):
            # A wait has no memory, so it may be cut short.
            time = where(path.proposal_time < given, least(time, given), time)
        changes[path.proposal_time] = time
    elif path.integrates_rate:
        for k, given in enumerate(map(path.control, controls.thresholds if controls else ())):
            wait = where((path.proposal + 1).eq(k) & (given > 0), given, wait)
        changes[path.hazard_left] = where(path.follows_leader, math.inf, wait)
        changes[path.proposal_time] = where(path.follows_leader, path.leader.time, math.inf)
    path.code.set(changes, changes.values())
    _use(path, key)


def renew_stretch_key(path: Path) -> None:
    """Get fresh random numbers for W, after a stretch that did not end at a proposal."""
    _use(path, *path.code.let(draw(path.stretch_key, NEXT_STRETCH)))


def _use(path: Path, key: Node) -> None:
    """Make `key` the stretch's key, and draw the normal numbers for W at its end."""
    path.code.set(path.stretch_key, key)
    # Drawn long before they are needed, so that the CPU need not wait for them.
    for j in path.code.each(len(path.normals)):
        path.code.set(path.normals[j], normal(draw(key, W_AT), j))


def hazard(start: Node, end: Node, length: Node) -> Node:
    """Return the integral of a rate over a stretch, by the trapezoid rule."""
    return (start + end) * (length * 0.5)


def time_of_jump(path: Path, rate: Node) -> Node:
    """Return when the hazard runs out, if the rate goes linearly to `rate` at `end`."""
    left, length = path.hazard_left, path.end.t - path.begin.t
    root = sqrt(greatest(path.rate * path.rate + 2 * left * (rate - path.rate) / length, 0.0))
    # 0/0 arises if the hazard ran out while the rate was 0. The path is then due at `end`.
    return least(path.begin.t + 2 * left / (path.rate + root), path.end.t)


def decide(path: Path) -> None:
    """Set `path.kind` to the kind of jump at the present proposal, or to NONE if it is rejected."""
    code, share = path.code, uniform(draw(path.proposal_key, DECISION))
    if (controls := path.process.controls) and path.thins:
        gaps = [path.control(one) / (path.span * path.bound) for one in controls.thresholds]
        lowest = list(itertools.accumulate(gaps))
        share = where(share < lowest[-1], math.inf, share)
        for level, time in zip(lowest, controls.times, strict=True):
            share = where(path.proposal_time.eq(path.control(time)), level, share)
    if path.design.is_network:
        total = sums.total(path)
        code.set(path.kind, where(total > 0, sums.kind_at(path, share * total), NONE))
    else:
        code.set(path.kind, chosen_kind(path, path.rates, share))
    if controls and path.process.has_few_kinds:
        with code.when((path.kind >= 0) & (path.control(controls.floor) > 0)):
            code.set(path.kind, _controlled_kind(path, controls, share))
    with code.when(path.follows_leader):
        agrees = to_real(path.proposal).eq(path.leader.proposal) | path.integrates_rate
        code.set(path.kind, where(agrees, to_integer(path.leader.kind), NONE))
        with code.in_groups(1, agrees):
            code.set(path.leader.row, path.leader.row + 1)
            _read_leader(path)


def takes_given_marks(path: Path, controls: Controls) -> Node:
    """Count the present jump, and return whether it is the one whose marks the controls give."""
    number = where(path.control(controls.share) > 0, path.control(controls.count_above), 0.0)
    (is_due,) = path.code.let(path.jumps_so_far.eq(number))
    path.code.set(path.jumps_so_far, path.jumps_so_far + 1)
    return is_due


def _controlled_kind(path: Path, controls: Controls, share: Node) -> Node:
    """Return the kind of an accepted proposal, if the rarest kinds take the lowest shares."""
    floor, count, given = map(path.control, (controls.floor, controls.count_above, controls.share))
    rates, jumps = list(path.rates), path.jumps_so_far
    (total,) = path.code.let(graph.total(rates))
    if path.thins:  # the share of an accepted proposal is uniform up to total / bound
        share = share * greatest(total, path.bound) / total
    share = where(jumps < count, floor + (1 - floor) * share, share)
    share = where(jumps.eq(count) & (given > 0), given, share)

    kind = path.kind
    for k, rate in enumerate(rates):
        rarer = [where(x <= rate if j <= k else x < rate, x, 0.0) for j, x in enumerate(rates)]
        top = graph.total(rarer)
        kind = where((top - rate < share * total) & (share * total <= top), k, kind)
    return kind


def chosen_kind(path: Path, rates: Sequence[Node], share: Node) -> Node:
    """Return the kind of jump that the uniform number `share` picks at these rates, or NONE."""
    *_, total = partial_sums = list(itertools.accumulate(rates))
    # The sum passes the bound only under clip_rate, and every proposal is then accepted.
    level = share * (greatest(total, path.bound) if path.thins else total)
    kind = graph.as_node(NONE)
    for k in reversed(range(len(partial_sums))):
        kind = where(level <= partial_sums[k], k, kind)
    return where(total > 0, kind, NONE)


def _read_leader(path: Path) -> None:
    """Read the leader's next jump on this path, if there is one."""
    code, leader = path.code, path.leader
    code.set([leader.proposal, leader.time], [-1.0, math.inf])
    with code.when(leader.row < leader.stop):
        row = to_integer(leader.row)
        for name in ("proposal", "time", "kind"):
            code.set(getattr(leader, name), code.buffer(f"leaders_{name}")[row])
