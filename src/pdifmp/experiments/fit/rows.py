"""The one place where the workflow reads the rows of a fit's data file."""

from dataclasses import replace
from pathlib import Path

from pdifmp.experiments.fit.simulation import Settings
from pdifmp.inference.data.tables import Data, Table


def with_span(settings: Settings, file: Path) -> Settings:
    """Return the settings with the number of series and the span of time that the data have."""
    if not settings.observe:
        return replace(settings, series=len(Table(file).frame))
    data = read_rows(settings, file)
    t_start = data.t_start if settings.start_date else settings.t_start
    return replace(settings, series=len(data.series), t_start=t_start, t_end=data.t_end)


def read_rows(settings: Settings, file: Path) -> Data:
    """Read a data file just as `fit` and `smooth` do when they are given these settings."""
    given = settings.for_a_filter()
    return Data(
        file, given["time"], given["by"], given["t_start"], given["decimal"], given["time_unit"]
    )
