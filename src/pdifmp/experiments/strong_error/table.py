"""Turn a strong study's sums into each scheme's errors and orders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdifmp.analysis.orders import strong_rows
from pdifmp.experiments.panels import Columns, rows_as_columns
from pdifmp.experiments.strong_error.simulation import Settings


def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    steps, rows = np.array(settings.steps), []
    shape = sample["batch"][-1] + 1, len(steps), -1
    for scheme in settings.schemes:
        sums = {name: x[sample["scheme"] == scheme].reshape(shape) for name, x in sample.items()}
        counts = {name: sums[name][:, :, 0] for name in ("paths", "agreeing_paths")}
        squares = {name: sums[name] for name in ("square_error", "agreeing_square_error")}
        found = strong_rows(steps, counts | squares, settings.decisions, settings.fit_up_to)
        rows += [{"scheme": scheme} | row for row in found]
    return rows_as_columns(rows)
