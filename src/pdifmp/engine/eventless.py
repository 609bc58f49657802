"""The quick program for a filter's leg on which no event can take place.

The general program (loop.py) seeds a random stream for each path, so that any path can be run again
by itself. On a leg of a few steps, that seeding is most of the work. Here each SIMD lane has one
stream for a whole chunk of paths instead. The paths have the same law, but other random numbers.

Each lane takes two neighbouring paths, whose noise has opposite signs. Such antithetic pairs halve
the work of drawing it, and leave a filter's estimate unbiased. In a guided filter they also cancel
most of the noise that the Brownian bridges add to the weights.
"""

from pdifmp.compiler import graph
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.codegen.program import Program, Rows
from pdifmp.compiler.graph import INTEGER, Node, from_bits, least, sqrt, to_real
from pdifmp.engine.brownian import make_normal
from pdifmp.engine.guards import FAILED, STOP, WORK_DONE
from pdifmp.engine.process import H, Process, T
from pdifmp.engine.streams import draw, sfc64

# Both are the same on every CPU and for any number of threads, and so the results are too.
LANES, CHUNK = 16, 1024
_PAIRS = 16  # of normal numbers, that each lane draws at a time
_STEPS_BETWEEN_SIGNALS = 1024


def suits(process: Process) -> bool:
    """Return whether the only events are those of timers with a schedule, and no dz is read."""
    has_schedules = all(timer.source == "schedule" for timer in process.timers)
    has_others = process.rates or process.boundaries
    return has_schedules and not (has_others or process.stands_still or process.reads_dz)


def build(process: Process) -> Program:
    """Return a program that takes `cells` steps from `y_before`, and writes the end to `y`.

    `first_path` must be a multiple of `CHUNK`. A path whose state is not always finite keeps its
    old state, and is marked as failed.
    """
    code = Program(LANES)
    paths, first_path = code.argument("paths", INTEGER), code.argument("first_path", INTEGER)
    normals = _Normals(code, process.wiener_processes)
    for block in code.each((paths + (2 * LANES - 1)) / (2 * LANES)):
        (first,) = code.let(block * (2 * LANES))
        with code.when((first & (CHUNK - 1)).eq(0)):
            seed, leg = code.argument("seed", INTEGER), code.argument("leg", INTEGER)
            normals.start(draw(seed, leg, first_path + first + code.lane))
        pair = [_Particle(code, process, first + 2 * code.lane + k, paths) for k in range(2)]
        _step(code, process, pair, normals, first)
        for one in pair:
            one.finish()
    return code


class _Particle:
    """One path in each lane, read from the caller's arrays.

    Attributes:
        y: Its state.
        symbols: What stands for its y, its v and its parameters in the model's formulas.
        was_finite: Whether its state has been finite so far.
    """

    def __init__(self, code: Program, process: Process, index: Node, paths: Node) -> None:
        self._code, self._index, self._exists = code, index, index < paths
        (row,) = code.let(least(index, paths - 1))  # spare lanes repeat the last path
        self._before = _read(code, "y_before", row * len(process.y), len(process.y))
        v = _read(code, "v", row * len(process.v), len(process.v))
        first = row * code.argument("start_stride", INTEGER) + len(process.y) + len(process.v) + 1
        per_path = _read(code, "starts", first, len(process.per_path))  # they follow the bound

        self.y = code.rows(len(process.y))
        code.copy(self.y, self._before)
        names = *process.y, *process.v, *process.per_path
        self.symbols = dict(zip(names, (*self.y, *v, *per_path), strict=True))
        self.was_finite = code.variable(True, varying=True)

    def finish(self) -> None:
        """Write the state to the caller's array, or else that the path has failed."""
        code, index = self._code, self._index
        with code.when(~self.was_finite & self._exists, rare=True):
            code.copy(self.y, self._before)
            with code.in_groups(1):
                code.set(code.buffer("stopped_at")[index], code.argument("t_end"))
                code.set(code.buffer("stopped_by", INTEGER)[index], FAILED)
        with code.in_groups(1, self._exists):
            for k in code.each(len(self.y)):
                code.set(code.buffer("y")[index * len(self.y) + k], self.y[k])


class _Normals:
    """A stock of standard normal numbers for each lane, from SFC64 and Box and Muller's method."""

    def __init__(self, code: Program, processes: int) -> None:
        self._code, self._processes, self._pairs = code, processes, max(_PAIRS, processes)
        self._generator, self._stock = code.rows(3, INTEGER), code.rows(2 * self._pairs)
        self._count, self._used = code.variable(0), code.variable(0)

    def start(self, key: Node) -> None:
        """Seed the streams anew."""
        self._code.set(self._generator, [draw(key, k) for k in range(3)])
        self._code.set([self._count, self._used], [1, len(self._stock)])

    def take(self, increments: Rows, scale: Node) -> None:
        """Set the increments of the Wiener processes to the next numbers, times the scale."""
        code = self._code
        with code.when(self._used > len(self._stock) - self._processes, rare=True):
            self._refill()
        for j in code.each(self._processes):
            code.set(increments[j], scale * self._stock[self._used + j])
        code.set(self._used, self._used + self._processes)

    def _refill(self) -> None:
        """Replace the whole stock by new numbers."""
        code, first, second = self._code, self._stock[0], self._stock[self._pairs]
        width = 2 * machine.vector_width()  # more lanes at a time would not fit the registers
        with code.in_groups(width):
            state = [code.variable(row, varying=True) for row in self._generator]
            for k in code.each(len(self._stock)):
                bits, next_state = sfc64(state, self._count + k)
                code.set([self._stock[k], *state], [from_bits(bits), *next_state])
            code.set(self._generator, state)
        make_normal(code, first, second, graph.as_node(self._pairs), width)
        code.set([self._count, self._used], [self._count + len(self._stock), 0])


def _read(code: Program, name: str, first: Node, size: int) -> Rows:
    """Return adjacent entries of one of the caller's arrays, from a place for each lane."""
    rows = code.rows(size)
    for k in code.each(size):
        code.set(rows[k], code.buffer(name)[first + k])
    return rows


def _step(
    code: Program, process: Process, pair: list[_Particle], normals: _Normals, paths_done: Node
) -> None:
    """Take a block's pairs of paths through the leg."""
    cells, h = code.argument("cells", INTEGER), code.argument("h")
    signals = code.buffer("signals", INTEGER)
    increments, (scale,) = code.rows(process.wiener_processes), code.let(sqrt(h))
    with code.in_registers(pair[0].y, pair[1].y, increments):
        for cell in code.each(cells):
            with code.when((cell & (_STEPS_BETWEEN_SIGNALS - 1)).eq(0), rare=True):
                code.set(signals[WORK_DONE], paths_done * cells + 2 * LANES * cell)
                with code.when(signals[STOP].ne(0), rare=True):
                    code.leave()
            if process.wiener_processes:
                normals.take(increments, scale)
            times = {T: code.argument("t_start") + to_real(cell) * h, H: h}
            for one, dw in zip(pair, (increments, [-x for x in increments]), strict=True):
                given = one.symbols | times | dict(zip(process.dw, dw, strict=False))
                code.set(one.y, graph.substitute(process.step, given))
                code.set(one.was_finite, one.was_finite & graph.every(map(graph.is_finite, one.y)))
