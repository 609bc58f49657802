"""Run a batch of filters in threads, and then check their compiled code against Python."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pdifmp.common.progress import Report
from pdifmp.inference.problem import Problem
from pdifmp.inference.smc.filtering import AuditSample, Filters
from pdifmp.runtime.diagnostics.audit import no_hidden_randomness
from pdifmp.runtime.threads import run_in_threads

# Plain Python takes about as long over one state as a filter does over 2,000 particles at a row.
_PARTICLES_FOR_AN_AUDIT, _FEWEST_AUDITED, _MOST_AUDITED = 200_000, 12, 2000


def run_all(problem: Problem, tasks: Sequence[Filters], progress: Report | None) -> None:
    """Run filters in other threads, which leaves this one free to hear Ctrl-C. Then audit them."""
    tracers = problem.family.translation.tracer, problem.density.tracer
    in_python = [call for tracer in tracers for call in tracer.calls_of_python]
    threads = 1 if in_python else problem.family.threads
    work = np.array([task.size * len(task.rows) for task in tasks], float)
    audited = np.clip(work.sum() / _PARTICLES_FOR_AN_AUDIT, _FEWEST_AUDITED, _MOST_AUDITED)
    share = audited / sum(len(task.rows) for task in tasks)
    samples = [AuditSample(share, task.seed) for task in tasks]
    each = max(1, threads // len(tasks))

    def report() -> None:
        if progress:
            progress(np.average([task.share_done for task in tasks], weights=work))

    def stop(_: BaseException) -> None:
        for task in tasks:
            task.stop()
        for call in in_python:
            call.cancel()

    jobs = [partial(task.run, each, sample) for task, sample in zip(tasks, samples, strict=True)]
    with no_hidden_randomness(problem.family.translation), no_hidden_randomness(problem.density):
        run_in_threads(jobs, threads, in_python, report, stop)
    problem.audit([one for sample in samples for one in sample.sightings])
    for task in tasks:
        problem.incidents.add(task.incidents)
