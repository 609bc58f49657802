"""The step that simulates one shard, which is a range of the paths of one panel."""

import reprlib
import sys

from pdifmp.common import storage
from pdifmp.common.progress import reporting
from pdifmp.experiments import tables
from pdifmp.experiments.panels import RunOptions
from pdifmp.pipeline.plan import Job, Plan
from pdifmp.pipeline.steps import loading


def run(plan: Plan, job: Job, threads: int) -> None:
    name, first, stop = job.name.split()
    experiment, _, panel = plan.panels[name]
    (settings, model), paths = loading.ready(experiment), range(int(first), int(stop))
    storage.do_without_pandas()
    label = f"{settings.kind} of {model.name}, paths {first} to {paths[-1]}"
    with reporting(True, label) as progress:
        options = RunOptions.of_a_job(threads, progress, plan.most_jumps)
        try:
            tables.write_shard(settings, model, panel, paths, options, job.outputs)
        except Exception:
            params = [f"{key} = {reprlib.repr(x)}" for key, x in settings.params_of(panel).items()]
            print(f"{label}, with {', '.join(params)}:", file=sys.stderr)
            raise
