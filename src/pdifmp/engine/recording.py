"""Copy what a path has done into the run's results."""

from collections.abc import Sequence

from pdifmp.compiler.codegen.program import Buffer, Rows
from pdifmp.compiler.graph import INTEGER, Node, greatest, least, to_real, where
from pdifmp.engine import guards
from pdifmp.engine.path import Path, Point

FORCED = -1  # in the log, in place of a proposal's number


def extremes(path: Path, y: Sequence[Node]) -> None:
    lows, highs = map(least, y, path.low), map(greatest, y, path.high)
    path.code.set([*path.low, *path.high], [*lows, *highs])


def _write(path: Path, target: Buffer, first: Node, rows: Rows) -> None:
    for k in path.code.each(len(rows)):
        path.code.set(target[first + k], rows[k])


def _one_state(path: Path, point: Point) -> None:
    code = path.code
    (row,) = code.let(path.index * code.argument("saves", INTEGER) + path.save)
    _write(path, code.buffer("y"), row * len(point.y), point.y)
    _write(path, code.buffer("v"), row * len(point.v), point.v)
    # The save times are closed by infinity.
    code.set([path.save, path.save_time], [path.save + 1, code.buffer("save_times")[path.save + 1]])


def state(path: Path, point: Point) -> None:
    """For the next save time."""
    with path.code.in_groups(1):
        _one_state(path, point)


def jump(path: Path) -> None:
    """A row of the log: path, proposal, t, `grid`, `end`, kind, and the jump's number."""
    code, before, after = path.code, path.grid, path.end
    found, room = guards.signal(path, guards.JUMPS_FOUND), code.argument("log_rows", INTEGER)
    with code.when(room > 0), code.in_groups(1):
        with code.when(found < room):  # or else only count, and the caller tries again
            log, size = code.buffer("log"), len(after.y) + len(after.v)
            (first,) = code.let(found * (2 * size + 5))
            proposal = where(path.kind < len(path.rates), path.proposal, FORCED)
            for k, number in (
                (0, path.first_path + path.index),
                (1, proposal),
                (2, path.models_time(after.t)),
            ):
                code.set(log[first + k], to_real(number))
            for k, point in ((3, before), (3 + size, after)):
                _write(path, log, first + k, point.y)
                _write(path, log, first + k + len(point.y), point.v)
            for k, number in enumerate((path.kind, path.jump_count), 3 + 2 * size):
                code.set(log[first + k], to_real(number))
        code.set(found, found + 1)


def finish(path: Path) -> None:
    """The last state stands for all save times that are left."""
    code = path.code
    with code.in_groups(1):
        with code.repeat(path.save_time <= path.span):
            _one_state(path, path.grid)
        _write(path, code.buffer("y_min"), path.index * len(path.low), path.low)
        _write(path, code.buffer("y_max"), path.index * len(path.high), path.high)
        for name in ("jump_count", "clipped", "stopped_at"):
            row = getattr(path, name)
            code.set(code.buffer(name, row.kind)[path.index], row)
