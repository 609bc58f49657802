"""A formula, such as the log density of a row, as machine code for many filters at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common.digests import digest, file_digest, package_files
from pdifmp.compiler import graph
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.codegen.program import Program
from pdifmp.compiler.graph import INTEGER, Node, least
from pdifmp.compiler.trace.tracing import Tracer

_SOURCE = file_digest(*package_files("compiler/**/*.py", "inference/data/kernel.py"))
LANES = 16  # particles at a time, which fill two of the widest vectors

Symbols = Sequence[Node]


class Particles(NamedTuple):
    """The states of the particles of several filters, one filter after another."""

    y: np.ndarray
    v: np.ndarray
    params: np.ndarray  # the fitted parameters, in a row for each filter


def compiled(formula: Node, y: Symbols, v: Symbols, shared: Symbols) -> machine.Executable:
    """Return a program that evaluates a formula for each particle.

    It reads `filters` times `particles` rows of `y` and of `v`, and writes as many `results`, which
    need `LANES` spare entries at their end. `shared` has a row for each filter, with the values
    that all of its particles have in common.
    """
    key = digest(graph.digest([formula]), graph.digest([*y, *v, *shared]), _SOURCE)
    return machine.compiled(key, lambda: _build(formula, y, v, shared))


def evaluate(
    program: machine.Executable, tracer: Tracer, common: ArrayLike, particles: Particles
) -> np.ndarray:
    """Run such a program, and return its results in the shape (filters, particles).

    Its shared values are those that are `common` to all filters, and then a filter's parameters.
    """
    y, v, params = particles
    shared = np.hstack([np.tile(common, (len(params), 1)), params])
    results = np.empty(len(y) + LANES)
    arguments = {"filters": len(params), "particles": len(y) // len(params), "y": y, "v": v}
    arguments |= {"shared": shared, "results": results}
    with np.errstate(all="ignore"):
        program(tracer.trace.data, arguments | tracer.addresses)
    return results[: len(y)].reshape(len(params), -1)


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
