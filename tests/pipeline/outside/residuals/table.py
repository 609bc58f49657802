import pandas as pd

from pdifmp.common import storage
from pdifmp.runtime.simulation import execute


def write(settings, model, sources, options, file, digest):
    data = pd.read_csv(sources.data(settings.data))
    run = execute(model, settings.request(model, data.t.tolist()), *options)
    predicted = sources.function(settings.outcome)(run)[0]
    table = {"t": run.t, "residual": data.x.to_numpy() - predicted}
    storage.write(file, table, settings.kind, settings.as_dict(), digest=digest)
