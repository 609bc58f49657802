from pdifmp.experiments.panel_entries import EnsemblesEntry

from tests.pipeline.outside.jump_counts.simulation import Settings


class Entry(EnsemblesEntry):
    def resolve(self, context):
        return Settings(**self.ensembles(context))
