import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.common import checks, storage, warning
from pdifmp.errors import SimulationError
from pdifmp.experiments.fit import smoothing
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.panels import RunOptions
from pdifmp.experiments.sources import Sources
from pdifmp.experiments.varied import frozen
from pdifmp.inference.fit import fit
from pdifmp.inference.fit_abc import fit_abc
from pdifmp.inference.results import DIAGNOSTICS, PRIOR_LEVELS, Posterior
from pdifmp.model import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS
from pdifmp.parameters.priors import Prior
from pdifmp.runtime.simulation import simulate

_PRIOR_DRAWS = 100_000  # for the prior of what is derived


def write(
    settings: Settings,
    model: Model,
    sources: Sources,
    options: RunOptions,
    file: Path,
    sample_file: Path,
    digest: str,
) -> None:
    truth, derive = dict(settings.truth or {}), None
    if settings.derived:  # first, so that a slip in it does not cost the whole fit
        derive = sources.function(settings.derived)
        prior = _derived_prior(settings, model, derive)
    kept = file.parent / "cache" / settings.kept(file.stem)[0]
    if found := _of_an_earlier_job(kept, digest):
        post, warnings = found
        print(
            f"{file.stem}: the draws for these settings are in {kept}, so the fit is not repeated"
        )
    else:
        with warning.kept() as warnings:
            post = _posterior(settings, model, sources, options)
    post.to_parquet(kept, digest=digest, all_warnings=warnings)
    shown: dict[str, Any] = {}
    if settings.observe:
        with warning.kept() as more:
            shown["smoothed"] = _smoothed(settings, model, sources, options, post)
        warnings = list(dict.fromkeys(warnings + more))
    if derive:
        samples = post.samples.join(_derived(derive, post.samples))
        post = replace(post, samples=samples, prior=post.prior | prior)
        truth |= _derived(derive, pd.DataFrame([truth])).iloc[0].to_dict() if truth else {}

    table, used = post.table, settings.as_dict()
    if truth:
        table["truth"] = table.parameter.map(truth)
    for name in DIAGNOSTICS:
        table[name] = getattr(post, name)
    facts: dict[str, Any] = {
        "prior": checks.listed(post.prior),
        "found": post.settings,
        "warnings": warnings,
    }
    storage.write(file, table.to_dict("list"), settings.kind, used, digest=digest, **facts | shown)
    replace(post, settings=post.settings | used).to_parquet(sample_file, digest=digest)


def _observe(settings: Settings, sources: Sources) -> Any:
    observe = settings.observe
    return sources.function(observe) if isinstance(observe, str) else observe


def _smoothed(
    settings: Settings, model: Model, sources: Sources, options: RunOptions, post: Posterior
) -> dict[str, Any]:
    """Return what the figure shows of the data. A failure here must not cost the fit."""
    arguments, data = settings.for_a_filter() | options._asdict(), sources.data(settings.data or "")
    try:
        return smoothing.of_first_series(model, data, _observe(settings, sources), post, arguments)
    except (SimulationError, ValueError) as error:
        warning.warn(f"the figure lacks the data, as no paths could be drawn: {error}")
        return {}


def _of_an_earlier_job(kept: Path, digest: str) -> tuple[Posterior, list[str]] | None:
    """Return the kept posterior and its warnings, unless this very job was the last to use them.

    A job runs twice in a row only if it is forced or its result is deleted, to have a new fit.
    """
    with contextlib.suppress(OSError, ValueError):
        _, facts = storage.read(kept)
        if facts["digest"] != digest:
            return Posterior.from_parquet(kept), facts["all_warnings"]
    return None


def _posterior(
    settings: Settings, model: Model, sources: Sources, options: RunOptions
) -> Posterior:
    limits = replace(options.limits, jumps=settings.most_jumps or SAMPLERS_LIMITS.jumps)
    own: dict[str, Any] = {"prior": frozen(settings.prior), "draws": settings.draws}
    own |= {"decimal": settings.decimal}
    own |= options._replace(limits=limits)._asdict()
    data: Any = settings.data and sources.data(settings.data)
    if settings.observe:
        return fit(model, data, _observe(settings, sources), **own | settings.for_a_filter())

    summary, arguments = sources.function(settings.summary or ""), settings.of_a_run()
    if settings.truth:
        at_truth: Any = arguments | {"params": settings.params | settings.truth}
        run = simulate(model, paths=settings.series, threads=options.threads, **at_truth)
        data = np.asarray(summary(run))
    return fit_abc(model, data, summary, simulations=settings.simulations, **arguments, **own)


def _derived_prior(settings: Settings, model: Model, derive: Callable[..., Any]) -> dict[str, Any]:
    prior, rng = Prior(model, frozen(settings.prior), None), np.random.default_rng(settings.seed)
    values = prior.values(rng.standard_normal((_PRIOR_DRAWS, len(prior.names))))
    found = _derived(derive, pd.DataFrame(values, columns=prior.names))
    return {name: np.quantile(column, PRIOR_LEVELS) for name, column in found.items()}


def _derived(derive: Callable[..., Any], draws: pd.DataFrame) -> pd.DataFrame:
    found = derive(draws.copy())
    if not isinstance(found, Mapping) or any(np.shape(x) != (len(draws),) for x in found.values()):
        raise ValueError(
            'derived(draws) must return columns by name, as in {"gap": draws.a - draws.b}, '
            f"found {found!r:.80}"
        )
    for name, column in found.items():
        if name in draws:
            raise ValueError(f"derived gives {name!r}, which is a parameter; choose another name")
        if not np.isfinite(column).all():
            raise ValueError(f"derived gives {name!r} a value that is not finite")
    return pd.DataFrame(found, dtype=float).rename(columns=str)
