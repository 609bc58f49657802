from dataclasses import dataclass

from pdifmp.experiments import records
from pdifmp.runtime.arguments import resolve


@dataclass(frozen=True, kw_only=True)
class Settings(records.Settings):
    data: str
    outcome: str
    h: float

    def request(self, model, times):
        return resolve(model, t_end=times[-1], h=self.h, seed=self.seed, save_at=times)

    def requests_to_trace(self, model):
        return [self.request(model, [self.h])]
