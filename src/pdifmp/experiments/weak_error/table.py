"""Turn a weak study's sums into each scheme's biases and orders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdifmp.analysis.estimates import jackknife, totals
from pdifmp.analysis.orders import weak_rows
from pdifmp.experiments.panels import Columns, rows_as_columns
from pdifmp.experiments.weak_error.simulation import Settings


@np.errstate(invalid="ignore")  # the reference's mean is not finite if it diverged
def summarise(settings: Settings, sample: Columns, states: Sequence[Path]) -> Columns:
    steps, rows = np.array(settings.steps), []
    for scheme in settings.schemes:
        sums = {name: x[:, :, 0] for name, x in settings.sums_of(scheme, sample).items()}
        mean = jackknife(totals(sums["reference"][:, 0]) / totals(sums["paths"][:, 0]))
        check = dict(zip(("reference", "reference_low", "reference_high"), mean, strict=True))
        found = weak_rows(steps, sums, settings.fit_up_to)
        rows += [{"scheme": scheme} | row | check for row in found]
    return rows_as_columns(rows)
