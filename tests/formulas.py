"""Compile a formula alone, without the engine."""

import uuid

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.codegen.program import Program

LANES = 8


def applied(formula, *columns):
    """The formula for each row. Columns of uint64 go in as integers."""
    columns = [np.array(column, getattr(column, "dtype", float)) for column in columns]
    code, size = Program(LANES), len(columns[0])
    rows = [code.row(graph.REAL if x.dtype == float else graph.INTEGER) for x in columns]
    value = formula(*rows)
    index, result = code.row(graph.INTEGER), code.row(value.dtype)
    for block in code.each(size // LANES + 4):
        code.set(index, block * LANES + code.lane)
        with code.in_groups(1, index < size):
            code.set(rows, [code.buffer(str(k), row.dtype)[index] for k, row in enumerate(rows)])
        code.set(result, value)
        with code.in_groups(1, index < size):
            code.set(code.buffer("found", value.dtype)[index], result)
    found = np.empty(size, float if value.dtype == graph.REAL else np.uint64)
    program = machine.compiled(uuid.uuid4().hex, lambda: code)
    program(np.zeros(1), {str(k): x for k, x in enumerate(columns)} | {"found": found})
    return found
