"""When a path jumps, and by which kind: section 3 of the paper, and the same without a bound.

With a bound λ*, proposals are a Poisson process of that rate, and one is accepted if U λ* ≤ λ.
Without, a path is due when its integrated rate reaches an Exp(1) draw. Either way the random
numbers are tied to the path and the proposal's number, so runs at different steps stay coupled.
"""

import itertools
import math

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node, greatest, least, sqrt, to_integer, to_real, where
from pdifmp.engine.path import NONE, Path
from pdifmp.engine.streams import (
    DECISION,
    DETOUR,
    GAP,
    PROPOSALS,
    W_AT,
    draw,
    exponential,
    normal,
    uniform,
)

# Path.led holds the leading run's next jump, that jump's row, and the row past the path's last.
_PROPOSAL, _TIME, _KIND, _ROW, _STOP = range(5)


def start(path: Path) -> None:
    code = path.code
    code.set([path.path_key, path.proposal], [path.key_of(PROPOSALS), -1])
    code.set([path.proposal_time, path.rate], [0.0 if path.thins else math.inf, 0.0])
    with code.when(path.follows), code.in_groups(1):
        ends = code.buffer("led_ends")
        code.set(path.led.part(_ROW, 2), [ends[path.index], ends[path.index + 1]])
        _read_leader(path)
    advance(path)


def advance(path: Path) -> None:
    """On to the next proposal."""
    (key,) = path.code.let(draw(path.path_key, path.proposal + 1))
    changes, gap = (
        {path.proposal: path.proposal + 1, path.proposal_key: key},
        exponential(draw(key, GAP)),
    )
    if path.thins:
        changes[path.proposal_time] = path.proposal_time + gap / path.bound
    elif path.has_clock:
        changes[path.hazard_left] = where(path.follows, math.inf, gap)
        changes[path.proposal_time] = where(path.follows, path.led[_TIME], math.inf)
    path.code.set(changes, changes.values())
    _use(path, key)


def detour(path: Path) -> None:
    """Fresh random numbers for W, after an event that uses up no proposal."""
    _use(path, *path.code.let(draw(path.piece_key, DETOUR)))


def _use(path: Path, key: Node) -> None:
    path.code.set(path.piece_key, key)
    # Drawn long before they are needed, so that the CPU need not wait for them.
    for j in path.code.each(len(path.normals)):
        path.code.set(path.normals[j], normal(draw(key, W_AT), j))


def hazard(start: Node, end: Node, length: Node) -> Node:
    """The integrated rate, by the trapezoid rule."""
    return (start + end) * (length * 0.5)


def clock_time(path: Path, rate: Node) -> Node:
    """When the hazard runs out, if the rate is linear from `seen` to `end`, where it is `rate`."""
    left, length = path.hazard_left, path.end.t - path.seen.t
    root = sqrt(greatest(path.rate * path.rate + 2 * left * (rate - path.rate) / length, 0.0))
    # 0/0 arises if the clock ran out while the rate was 0. The path is then due at `end`.
    return least(path.seen.t + 2 * left / (path.rate + root), path.end.t)


def decide(path: Path) -> None:
    """Set the kind of jump at a proposal, or NONE. One uniform decides both whether and which."""
    code, sums = path.code, list(itertools.accumulate(path.rates))
    scale = greatest(sums[-1], path.bound) if path.thins else sums[-1]  # the first if it is clipped
    level = uniform(draw(path.proposal_key, DECISION)) * scale
    kind = graph.as_node(NONE)
    for k in reversed(range(len(sums))):
        kind = where(level <= sums[k], k, kind)
    code.set(path.kind, where(sums[-1] > 0, kind, NONE))
    with code.when(path.follows):
        agrees = to_real(path.proposal).eq(path.led[_PROPOSAL]) | path.has_clock
        code.set(path.kind, where(agrees, to_integer(path.led[_KIND]), NONE))
        with code.in_groups(1, agrees):
            code.set(path.led[_ROW], path.led[_ROW] + 1)
            _read_leader(path)


def _read_leader(path: Path) -> None:
    code, led = path.code, path.led
    code.set(led.part(0, 2), [-1.0, math.inf])
    with code.when(led[_ROW] < led[_STOP]):
        first = 3 * to_integer(led[_ROW])
        code.set(led.part(0, 3), [code.buffer("led")[first + k] for k in range(3)])
