"""Weighing and resampling in one compiled pass, for the particles of many filters.

The resampling is systematic (Kitagawa 1996). The weights of a filter's n particles are laid end to
end on [0, n], and shifted by one uniform number. Each particle then has as many offspring as there
are integers in its interval.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pdifmp.common.digests import file_digest, package_files
from pdifmp.compiler import graph
from pdifmp.compiler.codegen import machine
from pdifmp.compiler.codegen.program import Program
from pdifmp.compiler.graph import INTEGER, Node, greatest, least, to_integer, to_real, where
from pdifmp.compiler.operations import Op
from pdifmp.inference.smc.resampling import MARGIN

_LANES = 16  # on every CPU, so that sums round alike
_NEGLIGIBLE = -300.0  # the log of a weight, over the greatest, that no sum can notice
_NO_TABLES = np.empty(0)


class Selection(NamedTuple):
    """The weights of some filters' particles, and the outcome of resampling by them.

    Attributes:
        weights: An array of (filters, particles). The greatest in each filter is 1.
        totals: For each filter, the sum of its weights.
        log_means: For each filter, the log of its mean weight on the original scale.
        ancestors: For each offspring, its parent's index among the particles of all filters.
    """

    weights: np.ndarray
    totals: np.ndarray
    log_means: np.ndarray
    ancestors: np.ndarray


def select(
    log_weights: np.ndarray, greatest_logs: np.ndarray, rng: np.random.Generator
) -> Selection:
    """Resample each row of log weights, given its greatest entry, which must be finite."""
    filters, particles = log_weights.shape
    weights, ancestors = np.empty(log_weights.size + _LANES), np.empty(log_weights.size, np.int64)
    totals = np.empty(filters)
    arguments = {
        "filters": filters,
        "particles": particles,
        "log_weights": log_weights,
        "greatest_logs": greatest_logs,
        "shifts": rng.uniform(MARGIN, 1 - MARGIN, filters),
        "scratch": np.empty(particles + _LANES),
        "weights": weights,
        "totals": totals,
        "ancestors": ancestors,
    }
    _compiled()(_NO_TABLES, arguments)
    log_means = greatest_logs + np.log(totals / particles)
    by_filter = weights[:-_LANES].reshape(filters, particles)
    return Selection(by_filter, totals, log_means, ancestors)


@cache
def _compiled() -> machine.Executable:
    source = file_digest(*package_files("compiler/**/*.py", "inference/smc/selection.py"))
    return machine.compiled(source, _build)


def _build() -> Program:
    """Return the program that weighs and resamples one filter after another."""
    code = Program(_LANES)
    particles = code.argument("particles", INTEGER)
    for one in code.each(code.argument("filters", INTEGER)):
        _weigh(code, one, particles)
        _resample(code, one, particles)
    return code


def _weigh(code: Program, one: Node, particles: Node) -> None:
    """Write the weights of one filter, and their sum."""
    last, scale = code.let((one + 1) * particles - 1, code.buffer("greatest_logs")[one])
    sums = code.variable(0.0, varying=True)
    for block in code.each((particles + (_LANES - 1)) / _LANES):
        (first,) = code.let(one * particles + block * _LANES)
        log = code.buffer("log_weights")[least(first + code.lane, last)]
        # Smaller weights count for nothing, and would send exp down its slow path.
        counts = (first + code.lane <= last) & (log - scale > _NEGLIGIBLE)
        exponential = graph.real(Op.EXP, greatest(log - scale, _NEGLIGIBLE))
        (weight,) = code.let(where(counts, exponential, 0.0))
        code.set(code.buffer("weights").window(first), weight)
        code.set(sums, sums + weight)

    scratch = code.buffer("scratch")
    code.set(scratch.window(0), sums)
    code.set(code.buffer("totals")[one], graph.total(scratch[k] for k in range(_LANES)))


def _resample(code: Program, one: Node, particles: Node) -> None:
    """Write the ancestors of one filter's offspring, with no branch that depends on a weight."""
    # Entry j is the number of particles whose offspring end at j, or 0 if none end just there.
    ended = code.buffer("scratch", INTEGER)
    for block in code.each((particles + (_LANES - 1)) / _LANES):
        code.set(ended.window(block * _LANES), 0)

    first, scale = code.let(one * particles, to_real(particles) / code.buffer("totals")[one])
    end = code.variable(code.buffer("shifts")[one])
    for k in code.each(particles):
        code.set(end, end + scale * code.buffer("weights")[first + k])
        code.set(ended[to_integer(end)], k + 1)

    ancestor = code.variable(0)
    for k in code.each(particles):
        code.set(ancestor, greatest(ancestor, ended[k]))
        code.set(code.buffer("ancestors", INTEGER)[first + k], first + ancestor)
