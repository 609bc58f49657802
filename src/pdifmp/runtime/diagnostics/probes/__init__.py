"""Cheap looks at whether a run's law is off, as when its step is too coarse. Each can only warn."""

import numpy as np

from pdifmp.common import warning
from pdifmp.runtime.diagnostics.probes import boundaries, flow, rates, stability, timers
from pdifmp.runtime.diagnostics.visited import Visited
from pdifmp.runtime.translation import Translation


def warn_of_wrong_laws(translation: Translation, visited: Visited) -> None:
    with np.errstate(all="ignore"), warning.each_once():
        timers.probe(translation, visited)
        if not translation.process.stands_still:
            rates.probe(translation, visited)
            boundaries.probe(translation, visited)
            flow.probe(translation, visited)
            stability.probe(translation, visited)
