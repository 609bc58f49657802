"""What a model computes in an experiment, found by tracing it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pdifmp.common.digests import digest
from pdifmp.compiler.evaluation import evaluate
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.launch import checked_process


class Meaning(NamedTuple):
    exact: str  # the same whatever the comments, the names and the version of Python
    rough: str  # and whatever the CPU, which may change the last digit of a computed constant
    operations: int  # of the dearest step
    rate: float  # at the start, if there is no bound


def of(model: Model, requests: Iterable[Request]) -> Meaning:
    """The requests are those of one panel. New values of the parameters change no graph."""
    by_scheme = {request.scheme: request for request in requests}
    processes = [checked_process(model, by_scheme[scheme]) for scheme in sorted(by_scheme)]
    process, request = processes[0], by_scheme[min(by_scheme)]
    rates: Sequence = [] if request.is_bounded else [rate.outputs[0] for rate in process.rates]
    start = process.inputs(request.starts) | {process.t: request.t_start}
    values = evaluate(rates, start, process.tracer.trace.data)
    rate = sum(float(np.max(values[one])) for one in rates)
    return Meaning(
        digest(*(one.meaning() for one in processes)),
        digest(*(one.meaning(roughly=True) for one in processes)),
        max(one.operations for one in processes),
        rate if 0 < rate < np.inf else 0.0,
    )
