"""The config entry of `kind: distribution`."""

from collections.abc import Sequence

from pdifmp.common import checks
from pdifmp.experiments.config.entries import Context
from pdifmp.experiments.config.fields import Name
from pdifmp.experiments.config.panel_entries import EnsemblesEntry
from pdifmp.experiments.distribution.simulation import Settings
from pdifmp.request import Request


class Entry(EnsemblesEntry):
    show: Name = None

    def resolve(self, context: Context) -> Settings:
        model = context.model
        known = [*model.components, "stopped_at"]
        show = checks.one_of("component to show", self.show or known[0], known)
        stops = self.allow_divergence or any(
            one.then == "stop" for one in model.boundaries.values()
        )
        if show not in model.components and not stops:
            raise ValueError(
                "show: stopped_at needs a boundary that stops paths, or at_domain: stop"
            )
        return Settings(**self.ensembles(context), show=show)

    def path_numbers(self, settings: object, runs: Sequence[Request]) -> tuple[float, float]:
        return runs[0].saved_numbers / self.paths, 7  # the sample has only one component
