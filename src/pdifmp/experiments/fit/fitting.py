"""Run an experiment's fit, by particle filters or by ABC, and keep its posterior in the cache."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdifmp.common import reads, storage, warning
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.panels import RunOptions
from pdifmp.experiments.sources import Sources
from pdifmp.experiments.varied import frozen
from pdifmp.inference.fit import fit
from pdifmp.inference.fit_abc import fit_abc
from pdifmp.inference.results import Posterior
from pdifmp.model import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS
from pdifmp.runtime.simulation import simulate


def posterior(
    settings: Settings, model: Model, sources: Sources, options: RunOptions, kept: Path, digest: str
) -> tuple[Posterior, list[str]]:
    """Return the posterior and the warnings that its fit gave.

    The draws are `kept` in a file, so that a change to `derived` alone does not repeat the fit.
    """
    if found := _of_an_earlier_job(kept, digest):
        post, warnings = found
        print(
            f"{kept.stem}: the draws for these settings are in {kept}, so the fit is not repeated"
        )
    else:
        with warning.kept() as warnings:
            post = _fit(settings, model, sources, options)
    post.to_parquet(kept, digest=digest, all_warnings=warnings)
    return post, warnings


def _of_an_earlier_job(kept: Path, digest: str) -> tuple[Posterior, list[str]] | None:
    """Return the kept posterior and its warnings, unless this very job was the last to use them.

    A job runs twice in a row only if it is forced or its result is deleted, to have a new fit.
    """
    with contextlib.suppress(OSError, ValueError):
        _, facts = storage.read(kept)
        read = facts.get(reads.KEY, {})
        if facts["digest"] != digest and all(reads.state_of(x) == read[x] for x in read):
            reads.note(read)
            return Posterior.from_parquet(kept), facts["all_warnings"]
    return None


def _fit(settings: Settings, model: Model, sources: Sources, options: RunOptions) -> Posterior:
    """Fit the model to the user's data, or to series that are simulated at the true values."""
    limits = replace(options.limits, jumps=settings.most_jumps or SAMPLERS_LIMITS.jumps)
    own: dict[str, Any] = {"prior": frozen(settings.prior), "draws": settings.draws}
    own |= {"decimal": settings.decimal}
    own |= options._replace(limits=limits)._asdict()
    data: Any = settings.data and sources.data(settings.data)
    if settings.observe:
        return fit(model, data, settings.observation(sources), **own | settings.for_a_filter())

    summary, arguments = sources.function(settings.summary or ""), settings.of_a_run()
    if settings.truth:
        at_truth: Any = arguments | {"params": settings.params | settings.truth}
        run = simulate(model, paths=settings.series, threads=options.threads, **at_truth)
        data = np.asarray(summary(run))
    return fit_abc(model, data, summary, simulations=settings.simulations, **arguments, **own)
