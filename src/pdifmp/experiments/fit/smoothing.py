"""What a fit's figure shows of the data: the first series, over the band of its smoothed paths."""

from typing import Any

import numpy as np

from pdifmp.common import warning
from pdifmp.errors import SimulationError
from pdifmp.experiments.fit.rows import read_rows
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.panels import RunOptions
from pdifmp.experiments.sources import Sources
from pdifmp.inference.results import Posterior
from pdifmp.inference.smooth import smooth
from pdifmp.model import Model

_PATHS, _TIMES, _BINS, _MOST_ROWS, _MOST_COMPONENTS = 200, 200, 40, 2000, 3


def for_the_figure(
    settings: Settings, model: Model, sources: Sources, options: RunOptions, post: Posterior
) -> dict[str, Any]:
    """Return what the figure shows of the data. A failure only warns, so the fit is not lost."""
    try:
        return _of_first_series(settings, model, sources, options, post)
    except (SimulationError, ValueError) as error:
        warning.warn(f"the figure lacks the data, as no paths could be drawn: {error}")
        return {}


def _of_first_series(
    settings: Settings, model: Model, sources: Sources, options: RunOptions, post: Posterior
) -> dict[str, Any]:
    """Return the bands, the measurements and the density of jump times, in the types of JSON."""
    file = sources.data(settings.data or "")
    data = read_rows(settings, file)
    rows = data.series[0]
    label = [str(labels.iloc[rows[0]]) for labels in data.labels.values()]
    start, end = data.start_of(rows), data.t[rows[-1]]
    if not end > start:
        return {}
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    times = np.union1d(np.linspace(start, end, _TIMES), data.t[rows])
    arguments: dict[str, Any] = settings.for_a_filter() | options._asdict()
    arguments |= {"paths": _PATHS, "posterior": post, "series": label or None, "save_at": times}
    run = smooth(model, file, settings.observation(sources), **arguments)

    columns = post.settings["measurements"]
    data.answer_to(columns)
    measured = {name: data.columns[name][rows] for name in columns if name in data.columns}
    names = (post.settings["observed"] or list(run.components))[:_MOST_COMPONENTS]
    levels = [0.025, 0.5, 0.975]
    jumps = run.jumps.t[~run.jumps.kind.isin(model.timers)] if run.request.kinds else run.jumps.t
    counts, edges = np.histogram(jumps, _BINS, (start, end))
    return {
        "series": ", ".join(label),
        "t": times.tolist(),
        "bands": {name: np.quantile(run.components[name], levels, 0).tolist() for name in names},
        "rows": data.t[rows].tolist(),
        "measured": {name: _with_blanks(values) for name, values in measured.items()},
        "jump_density": (counts / _PATHS / np.diff(edges)).tolist() if counts.any() else None,
    }


def _with_blanks(values: np.ndarray) -> list[float | None]:
    """Return values as a list for JSON, with None for a blank cell."""
    return [value if np.isfinite(value) else None for value in values.tolist()]
