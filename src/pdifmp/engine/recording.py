"""Copy what a path has done into the run's results."""

from collections.abc import Sequence

from pdifmp.common import jump_log
from pdifmp.compiler.codegen.program import Buffer, Rows
from pdifmp.compiler.graph import INTEGER, TRUTH, Node, greatest, least, where
from pdifmp.engine import guards
from pdifmp.engine.path import Path, Point


def extremes(path: Path, y: Sequence[Node]) -> None:
    """Update the path's minima and maxima with the state y."""
    path.code.set([*path.low, *path.high], widened(path, y))


def widened(path: Path, y: Sequence[Node]) -> list[Node]:
    """Return the path's minima and then its maxima, with the state y taken into account."""
    return [*map(least, y, path.low), *map(greatest, y, path.high)]


def _write(path: Path, target: Buffer, first: Node, rows: Rows) -> None:
    for k in path.code.each(len(rows)):
        path.code.set(target[first + k], rows[k])


def _one_state(path: Path, point: Point) -> None:
    code = path.code
    (row,) = code.let(path.index * code.argument("saves", INTEGER) + path.save)
    _write(path, code.buffer("y"), row * len(point.y), point.y)
    _write(path, code.buffer("v"), row * len(point.v), point.v)
    # Infinity follows the last save time.
    code.set([path.save, path.save_time], [path.save + 1, code.buffer("save_times")[path.save + 1]])


def state(path: Path, point: Point) -> None:
    """Save the point's state for the next save time."""
    with path.code.in_groups(1):
        _one_state(path, point)


def wants_jumps(path: Path) -> Node:
    """Return whether the log has space for another jump, or the caller wants them counted."""
    has_space = guards.signal(path, guards.JUMPS_FOUND) < path.code.argument("log_rows", INTEGER)
    return has_space | path.code.argument("counts_jumps", TRUTH)


def jump(path: Path) -> None:
    """Log the jump from the state `grid` to the state `end`."""
    code, before, after = path.code, path.grid, path.end
    layout = jump_log.row_type(len(after.y) + len(after.v))
    found, capacity = guards.signal(path, guards.JUMPS_FOUND), code.argument("log_rows", INTEGER)
    numbers = {
        "path": path.first_path + path.index,
        "number": path.jump_count,
        "proposal": where(path.kind < len(path.rates), path.proposal, jump_log.NO_PROPOSAL),
        "kind": path.kind,
        "t": path.time_of_event,
    }
    with code.when(wants_jumps(path)), code.in_groups(1):
        with code.when(found < capacity):  # or else only count, and the caller tries again
            (row,) = code.let(found * (layout.itemsize // 8))
            place = {name: row + field[1] // 8 for name, field in (layout.fields or {}).items()}
            for name, number in numbers.items():
                code.set(code.buffer("log", number.dtype)[place[name]], number)
            for name, point in (("before", before), ("after", after)):
                _write(path, code.buffer("log"), place[name], point.y)
                _write(path, code.buffer("log"), place[name] + len(point.y), point.v)
        code.set(found, found + 1)


def finish(path: Path) -> None:
    """Write a path's final results. Its last state stands for all save times that are left."""
    code = path.code
    if path.design.survives_faults:
        code.set(path.stopped_by, where(path.fault > 0, guards.FAILED, path.stopped_by))
    with code.in_groups(1):
        with code.repeat(path.save_time <= path.span):
            _one_state(path, path.grid)
        _write(path, code.buffer("y_min"), path.index * len(path.low), path.low)
        _write(path, code.buffer("y_max"), path.index * len(path.high), path.high)
        for name in ("jump_count", "clipped", "stopped_at", "stopped_by"):
            row = getattr(path, name)
            code.set(code.buffer(name, row.dtype)[path.index], row)
