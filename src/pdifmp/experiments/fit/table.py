"""Write a fit's tables: a summary of each parameter, and the posterior's draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.common import checks, storage, warning
from pdifmp.experiments.fit import fitting, smoothing
from pdifmp.experiments.fit.rows import with_span
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.panels import RunOptions
from pdifmp.experiments.records import CACHE
from pdifmp.experiments.sources import Sources
from pdifmp.experiments.varied import frozen
from pdifmp.inference.results import DIAGNOSTICS, PRIOR_LEVELS
from pdifmp.model import Model
from pdifmp.parameters.priors import Prior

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
    """Get the posterior, add the derived quantities and the smoothed paths, and store them."""
    truth, derive, kept = dict(settings.truth or {}), None, CACHE / settings.kept(file.stem)[0]
    if settings.data:
        settings = with_span(settings, sources.data(settings.data))
    if settings.derived:  # first, so that a slip in it does not cost the whole fit
        derive = sources.function(settings.derived)
        prior = _derived_prior(settings, model, derive)
    post, warnings = fitting.posterior(settings, model, sources, options, kept, digest)
    shown: dict[str, Any] = {}
    if settings.observe:
        with warning.kept() as more:
            shown["smoothed"] = smoothing.for_the_figure(settings, model, sources, options, post)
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


def _derived_prior(settings: Settings, model: Model, derive: Callable[..., Any]) -> dict[str, Any]:
    """Return the quantiles that the prior gives each derived quantity."""
    prior, rng = Prior(model, frozen(settings.prior), None), np.random.default_rng(settings.seed)
    values = prior.values(rng.standard_normal((_PRIOR_DRAWS, len(prior.names))))
    found = _derived(derive, pd.DataFrame(values, columns=prior.names))
    return {name: np.quantile(column, PRIOR_LEVELS) for name, column in found.items()}


def _derived(derive: Callable[..., Any], draws: pd.DataFrame) -> pd.DataFrame:
    """Call the user's `derived` on some draws. Raise unless it gives new, finite columns."""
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
