"""A leg of a process that has no events, from one grid point to another.

It gives the bits that loop.py gives. On a short leg it is several times quicker, as it keeps no
extremes and no counts, and looks for nothing on the way.
"""

from dataclasses import replace

from pdifmp.compiler import graph
from pdifmp.compiler.codegen.program import Program
from pdifmp.compiler.graph import INTEGER, Node
from pdifmp.engine import guards
from pdifmp.engine.brownian import Brownian
from pdifmp.engine.path import Design, Path
from pdifmp.engine.process import Process

_VECTORS = 4  # in a block


def suits(process: Process) -> bool:
    return not process.timers and suits_between_timers(process)


def suits_between_timers(process: Process) -> bool:
    """Return whether its only events are those of timers that have a schedule."""
    has_schedules = all(timer.source == "schedule" for timer in process.timers)
    return has_schedules and not (process.rates or process.walls or process.stands_still)


def build(process: Process, design: Design) -> Program:
    """The program writes only y; or for a path that fails, only that it has."""
    # Starting a path's noise is a long chain of instructions, and more paths let those overlap.
    design = design._replace(lanes=_VECTORS * design.vector)
    path = Path(Program(design.lanes), replace(process, timers=()), design)
    code, noise = path.code, Brownian(path, 2 * design.vector)
    for block in code.each((path.paths + (design.lanes - 1)) / design.lanes):
        code.set(path.index, block * design.lanes + code.lane)
        with code.when(path.index < path.paths), code.in_groups(1):
            first = path.index * code.argument("start_stride", INTEGER)
            for k in code.each(len(path.given)):
                code.set(path.given[k], code.buffer("starts")[first + k])
        noise.start()
        _finish(path, _step_to_the_end(path, noise, block * design.lanes))
    return code


def _step_to_the_end(path: Path, noise: Brownian, paths_done: Node) -> Node:
    """Returns whether the state was finite all the way."""
    code, grid = path.code, path.grid
    code.set([*grid.y, *grid.v], list(path.given)[: len(grid.y) + len(grid.v)])
    code.copy(grid.w, noise.at(graph.as_node(0)))
    edge, was_finite = code.variable(0), code.variable(True, varying=True)
    with code.repeat(edge < path.cells):
        guards.stop_if_asked(path)
        guards.report_progress(path, paths_done, edge)
        noise.draw_window()
        with code.in_registers(grid.y, grid.w), code.repeat(edge < noise.last):
            before, after = code.let(path.time_of(edge), path.time_of(edge + 1))
            y = code.let(*path.stepped(before, after, noise.at(edge + 1)))
            code.set(was_finite, was_finite & graph.every(map(graph.is_finite, y)))
            code.set(grid.y, y)
            code.copy(grid.w, noise.at(edge + 1))
            code.set(edge, edge + 1)
    return was_finite


def _finish(path: Path, was_finite: Node) -> None:
    code, y, exists = path.code, path.grid.y, path.index < path.paths
    with code.when(exists & was_finite), code.in_groups(1):
        for k in code.each(len(y)):
            code.set(code.buffer("y")[path.index * len(y) + k], y[k])
    with code.when(exists & ~was_finite, rare=True), code.in_groups(1):
        code.set(code.buffer("stopped_at")[path.index], path.t_end)
        code.set(code.buffer("stopped_by", INTEGER)[path.index], guards.FAILED)
