"""A formula as machine code, for the particles of many filters."""

from collections.abc import Sequence

from pdifmp.common.digests import digest, file_digest, package_files
from pdifmp.compiler import graph
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.codegen.program import Program
from pdifmp.compiler.graph import INTEGER, Node

_SOURCE = file_digest(*package_files("compiler/**/*.py", "inference/data/kernel.py"))
_LANES = 16

Symbols = Sequence[Node]


def compiled(formula: Node, y: Symbols, v: Symbols, shared: Symbols) -> machine.Executable:
    """It takes `filters` times `particles` rows of `y` and of `v`, and writes as many `results`.

    `shared` has a row for each filter, with what is the same for all of its particles.
    """
    key = digest(graph.digest([formula]), graph.digest([*y, *v, *shared]), _SOURCE)
    return machine.compiled(key, lambda: _build(formula, y, v, shared))


def _build(formula: Node, y: Symbols, v: Symbols, shared: Symbols) -> Program:
    code, read = Program(_LANES), set(graph.walk([formula]))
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
        for block in code.each((particles + (_LANES - 1)) / _LANES):
            code.set(index, one * particles + block * _LANES + code.lane)
            exists = index < (one + 1) * particles
            with code.in_groups(1, exists):
                for symbol, row in rows.items():
                    code.set(row, sources[symbol])
            with code.when(exists):
                code.set([result], graph.substitute([formula], rows | constants))
            with code.in_groups(1, exists):
                code.set(code.buffer("results")[index], result)
    return code
