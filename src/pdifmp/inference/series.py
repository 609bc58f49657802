"""What each series has for itself: some parameters, and perhaps the time and state of its start."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pdifmp.common import grid
from pdifmp.inference.data.tables import Data
from pdifmp.model import Model
from pdifmp.parameters.priors import check_is_a_number


class SeriesSettings:
    """The settings that differ between the series.

    Attributes:
        seen: The column of each component that is seen exactly.
        columns: For each parameter in `per_series`, its column.
        values: Those parameters, in a row for each series.
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        per_series: Any,
        seen: Mapping[int, str],
        varied: Collection[str],
        settings: Mapping[str, Any],
    ) -> None:
        if not isinstance(per_series, Mapping | None):
            raise ValueError(
                'per_series must give parameters their columns, as in {"dose": "Dose"}, '
                f"found {per_series!r}"
            )
        self._model, self.data, self.seen, self._settings = model, data, seen, settings
        self.columns = model.by_parameter(per_series or {}, "parameter in per_series")
        self.values = np.empty((len(data.series), len(self.columns)))
        fixed = model.resolve_params(settings["params"])
        for k, (name, column) in enumerate(self.columns.items()):
            check_is_a_number(model, name)
            if name in varied or fixed[name] != model.params[name]:
                raise ValueError(
                    f"{name} is in per_series, so it cannot also be fitted or be in params"
                )
            self.values[:, k] = data.of_each_series(column)
            model.check_range(name, self.values[:, k])

    def start(self, series: int) -> dict[str, Any]:
        """Return t_start, y0 and v0 for a series, if they differ from the common ones."""
        data, model = self.data, self._model
        if not data.starts_at_first:
            return {}
        first = data.series[series][0]
        cells = {k: data.columns[column][first] for k, column in self.seen.items()}
        known = {k: cell for k, cell in cells.items() if not np.isnan(cell)}
        d, y0 = len(model.state), self._settings["y0"]
        if known.keys() >= set(range(d)):  # then the user need give no y0
            y0 = [0.0] * d
        y0, v0 = model.resolve_start(y0, self._settings["v0"])
        given = *y0, *(v0 if model.discrete else [v0])
        state = [known.get(k, entry) for k, entry in enumerate(given)]
        return {"t_start": float(data.t[first]), "y0": state[:d], "v0": state[d:]}

    def doubts(self, read: Collection[str]) -> list[str]:
        """Return the warnings about these settings, given the columns that `observe` reads."""
        return self._ignored_columns(read) + self._blank_starts() + self._missed_draws()

    def _blank_starts(self) -> list[str]:
        """Return a warning if a first row lacks a component that would start from it."""
        data = self.data
        blanks = [
            (self._model.components[k], rows[0])
            for rows in (data.series if data.starts_at_first else [])
            for k, column in self.seen.items()
            if np.isnan(data.columns[column][rows[0]])
        ]
        if not blanks:
            return []
        name, row = blanks[0]
        return [
            f"{data.describe(row)} is the first of its series and has no value for {name}, which "
            "therefore starts from y0 or v0; drop that row to start from the next"
        ]

    def _missed_draws(self) -> list[str]:
        """Return a warning for each timer with marks whose times all lie before a series starts."""
        data, found = self.data, []
        rows = max(data.series, key=data.start_of)
        for name, timer in self._model.timers.items():
            has_times = timer.has_schedule and not timer.every and np.size(timer.at)
            if timer.marks and has_times and grid.is_past(data.start_of(rows), np.max(timer.at)):
                found.append(
                    f"the timer {name!r} draws nothing for the series of {data.describe(rows[0])}, "
                    f"which starts after the timer's last time, {np.max(timer.at):g}; move the "
                    "timer to t_start, or count the time of each series from its own start"
                )
        return found

    def _ignored_columns(self, read: Collection[str]) -> list[str]:
        """Return a warning for each column that has a parameter's name, and reaches nothing."""
        used = {name.casefold() for name in (*read, *self.columns.values(), *self.columns)}
        params, found = {name.casefold(): name for name in self._model.params}, []
        for column in filter(self.data.is_measurement, self.data.columns):
            # Single letters that differ in case, such as S and s, usually mean different things.
            name = params.get(column.casefold()) if len(column) > 1 else column
            if name in self._model.params and column.casefold() not in used:
                found.append(
                    f"the data's column {column} does not set the parameter {name}, and observe "
                    f"does not read it; pass per_series={{{name!r}: {column!r}}} to give each "
                    "series its own value, or drop the column"
                )
        return found
