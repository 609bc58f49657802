"""The arguments that the calls for fitting and for sensitivities all have in common."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import warning
from pdifmp.common.progress import Report, reporting
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import Family

_OF_EVERY_RUN = "seed", "h", "y0", "v0", "params", "scheme", "rate_bound"
# The calls that read rows of data take these from the data instead.
SPAN_AND_OUTPUT = "t_start", "t_end", "save_at", "record_jumps"


class SharedArguments(NamedTuple):
    """What a public call hands on to the runs that it makes.

    Attributes:
        of_a_run: The arguments for `resolve`.
    """

    of_a_run: Mapping[str, Any]
    threads: int | None
    limits: Limits
    progress: bool | Report

    @classmethod
    def among(
        cls, arguments: Mapping[str, Any], default_limits: Limits, more: Sequence[str] = ()
    ) -> "SharedArguments":
        """Pick them out of a public call's `locals()`, with `more` arguments for `resolve`."""
        of_a_run = {name: arguments[name] for name in (*_OF_EVERY_RUN, *more)}
        limits = arguments["limits"] or default_limits
        return cls(of_a_run, arguments["threads"], limits, arguments["progress"])

    def family(self, model: Model, names: Sequence[str], typical: np.ndarray, **own: Any) -> Family:
        """Return the model's family over the named parameters. `own` replaces some arguments."""
        return Family(model, names, typical, {**self.of_a_run, **own}, self.threads, self.limits)

    @contextmanager
    def reporting(self, model: Model) -> Iterator[Report | None]:
        """Show the progress of the work within, and give each of its warnings only once."""
        with reporting(self.progress, model.name) as report, warning.each_once():
            yield report
