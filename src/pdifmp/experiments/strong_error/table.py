"""Turn a strong study's sums into each scheme's errors and orders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdifmp.analysis.orders import strong_rows
from pdifmp.experiments.panels import Columns, rows_as_columns
from pdifmp.experiments.strong_error.simulation import Settings


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    steps, rows = np.array(settings.steps), []
    for scheme in settings.schemes:
        sums = settings.sums_of(scheme, sample)
        sums |= {name: x[:, :, 0] for name, x in sums.items() if "square" not in name}
        found = strong_rows(steps, sums, settings.decisions, settings.fit_up_to)
        rows += [{"scheme": scheme} | row for row in found]
    return rows_as_columns(rows)
