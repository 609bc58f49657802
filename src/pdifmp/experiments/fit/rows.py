"""The one place where the workflow reads the rows of a fit's data file."""

from pathlib import Path

from pdifmp.experiments.fit.simulation import Settings
from pdifmp.inference.data.tables import Data


def read_rows(settings: Settings, file: Path) -> Data:
    """Read a data file just as `fit` and `smooth` do when they are given these settings."""
    given = settings.for_a_filter()
    return Data(
        file, given["time"], given["by"], given["t_start"], given["decimal"], given["time_unit"]
    )
