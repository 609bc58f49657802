"""The arguments that the calls for fitting and for sensitivities all have in common."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import warning
from pdifmp.common.progress import Report, reporting
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import Family


class SharedArguments(NamedTuple):
    """What a public call hands on to the runs that it makes."""

    seed: int
    h: float | None
    y0: Any
    v0: Any
    params: Any
    scheme: Any
    rate_bound: float | None
    threads: int | None
    progress: bool | Report
    limits: Limits | None

    @property
    def of_a_run(self) -> dict[str, Any]:
        """Those that are arguments of `resolve`, which come before `threads`."""
        return dict(zip(self._fields[: self._fields.index("threads")], self, strict=False))

    def family(self, model: Model, names: Sequence[str], typical: np.ndarray, **own: Any) -> Family:
        """Return the model's family over the named parameters. `own` are further arguments."""
        return Family(model, names, typical, {**self.of_a_run, **own}, self.threads, self.limits)

    @contextmanager
    def reporting(self, model: Model) -> Iterator[Report | None]:
        """Show the progress of the work within, and give each of its warnings only once."""
        with reporting(self.progress, model.name) as report, warning.each_once():
            yield report
