"""The log density of a row as machine code, for the particles of many filters."""

from collections.abc import Sequence

from pdifmp.common.digests import digest, file_digest, package_files
from pdifmp.compiler import graph
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.codegen.program import Program
from pdifmp.compiler.graph import INTEGER, Node, least

_SOURCE = file_digest(*package_files("compiler/**/*.py", "inference/data/kernel.py"))
LANES = 16

Symbols = Sequence[Node]


def compiled(formula: Node, y: Symbols, v: Symbols, shared: Symbols) -> machine.Executable:
    """Return a program that evaluates a formula for each particle.

    It reads `filters` times `particles` rows of `y` and of `v`, and writes as many `results`, which
    need `LANES` spare entries at their end. `shared` has a row for each filter, with the values
    that all of its particles have in common.
    """
    key = digest(graph.digest([formula]), graph.digest([*y, *v, *shared]), _SOURCE)
    return machine.compiled(key, lambda: _build(formula, y, v, shared))


def _build(formula: Node, y: Symbols, v: Symbols, shared: Symbols) -> Program:
    """Return the program, which takes a block of one filter's particles at a time."""
    code, read = Program(LANES), set(graph.walk([formula]))
    particles, index, result = code.argument("particles", INTEGER), code.row(INTEGER), code.row()
    sources = {
        symbol: code.buffer(name)[index * len(symbols) + k]
        for name, symbols in (("y", y), ("v", v))
        for k, symbol in enumerate(symbols)
        if symbol in read
    }
    rows = dict(zip(sources, code.rows(len(sources)), strict=True))

    for one in code.each(code.argument("filters", INTEGER)):
        constants = {
            symbol: code.let(code.buffer("shared")[one * len(shared) + k])[0]
            for k, symbol in enumerate(shared)
            if symbol in read
        }
        for block in code.each((particles + (LANES - 1)) / LANES):
            first, last = code.let(one * particles + block * LANES, (one + 1) * particles - 1)
            code.set(index, least(first + code.lane, last))
            for symbol, row in rows.items():
                code.set(row, sources[symbol])
            with code.when(first + code.lane <= last):
                code.set([result], graph.substitute([formula], rows | constants))
            # Spare lanes spill into the next filter's results, which are written later.
            code.set(code.buffer("results").window(first), result)
    return code
