"""Compile a formula alone, without the engine."""

import uuid

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.codegen.program import Program

LANES = 8


def applied(formula, *columns):
    """Return the formula's value for each row. Columns of uint64 go in as integers."""
    return applied_together(lambda *rows: [formula(*rows)], columns)[0]


def applied_together(formulas, columns, data=(0.0,), calls=()):
    """Return a row for each of several formulas, which may read data and call other code."""
    columns = [np.array(column, getattr(column, "dtype", float)) for column in columns]
    code, size = Program(LANES), len(columns[0])
    rows = [code.row(graph.REAL if x.dtype == float else graph.INTEGER) for x in columns]
    values = formulas(*rows)
    index, results = code.row(graph.INTEGER), code.rows(len(values), values[0].dtype)
    for block in code.each(size // LANES + 4):
        code.set(index, block * LANES + code.lane)
        with code.in_groups(1, index < size):
            code.set(rows, [code.buffer(str(k), row.dtype)[index] for k, row in enumerate(rows)])
        code.set(results, values)
        with code.in_groups(1, index < size):
            for k, result in enumerate(results):
                code.set(code.buffer("found", results.dtype)[index + k * size], result)
    found = np.empty((len(values), size), float if results.dtype == graph.REAL else np.uint64)
    program = machine.compiled(uuid.uuid4().hex, lambda: code)
    arguments = {str(k): x for k, x in enumerate(columns)} | {"found": found}
    with np.errstate(all="ignore"):
        program(np.array(data), arguments | {call.name: call.address for call in calls})
    return found
