from pdifmp.experiments.config import entries
from pdifmp.experiments.config.fields import Positive
from pdifmp.experiments.records import Size
from tests.pipeline.outside.residuals.simulation import Settings


class Entry(entries.Entry):
    data: str
    outcome: str
    h: Positive

    def resolve(self, context):
        context.sources.data(self.data)
        context.sources.function(self.outcome)
        return Settings(**vars(context.base), data=self.data, outcome=self.outcome, h=self.h)

    def size(self, settings, context, operations, rate):
        return Size(work=1e3, held=1e3, operations=operations)
