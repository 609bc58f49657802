"""Probes: cheap checks after a run for signs that its law is wrong, as when the step is too coarse.

A probe evaluates the model's formulas at a few of the states that the run visited. It can only
warn, and its silence proves nothing.
"""

import numpy as np

from pdifmp.common import warning
from pdifmp.runtime.diagnostics import preconditions
from pdifmp.runtime.diagnostics.probes import boundaries, flow, rates, stability, timers
from pdifmp.runtime.diagnostics.visited import Visited
from pdifmp.runtime.translation import Translation


def warn_of_wrong_laws(translation: Translation, visited: Visited) -> None:
    """Run every probe that applies to the model."""
    with np.errstate(all="ignore"), warning.each_once():
        timers.probe(translation, visited)
        if not translation.process.stands_still:
            rates.probe(translation, visited)
            boundaries.probe(translation, visited)
            flow.probe(translation, visited)
            stability.probe(translation, visited)
        if preconditions.restricts_noise(translation):  # which may change far from the start
            states = visited.anywhere(preconditions.EXAMPLES)
            if fault := preconditions.noise_fault(translation, states):
                warning.warn(fault)
