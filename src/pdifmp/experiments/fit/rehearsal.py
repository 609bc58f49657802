"""Try a fit's `observe` or `summary` on its data, so that a dry run refuses what a fit would."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdifmp.experiments.fit.rows import read_rows, with_span
from pdifmp.experiments.fit.simulation import Settings
from pdifmp.experiments.varied import frozen
from pdifmp.inference.abc.observed import Observed
from pdifmp.inference.problem import solved
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters import outcomes
from pdifmp.parameters.family import SAMPLERS_LIMITS, Family
from pdifmp.parameters.priors import Prior
from pdifmp.parameters.shared import SharedArguments
from pdifmp.runtime.conditions import Conditions


def rehearse(
    settings: Settings, model: Model, file: Path, function: Any, limits: Limits
) -> Settings:
    """Read the data and try the user's function on them, and raise what the fit would raise.

    Returns:
        The settings, with the number of series and the span of time that the data have.
    """
    settings = with_span(settings, file)
    prior = Prior(model, frozen(settings.prior), None)
    limits = replace(limits, jumps=SAMPLERS_LIMITS.jumps)
    with warnings.catch_warnings(action="ignore"):  # the job gives them
        if settings.observe:
            varied = dict(zip(prior.names, prior.median, strict=True))
            given = {k: x for k, x in settings.arguments().items() if k != "t_start"}
            shared = SharedArguments(**given, threads=1, progress=False, limits=limits)
            own = shared, settings.reset, settings.per_series
            solved(lambda *_: None, model, read_rows(settings, file), function, varied, *own)
        else:
            _try_summary(settings, model, file, function, prior, limits)
    return settings


def _try_summary(
    settings: Settings, model: Model, file: Path, summary: Any, prior: Prior, limits: Limits
) -> None:
    """Summarise two paths at the prior's median, and match the result with the file's columns."""
    family = Family(model, prior.names, prior.median, settings.of_a_run(), 1, limits)
    median, conditions = prior.median[None], Conditions(1, None, limits)
    run, _ = family.trusted(lambda: family.simulate(family.request_for(median, 2), conditions))
    try:
        found = summary(run)
    except Exception:  # it may need more paths, and the job will report any other fault
        return
    observed = Observed(file, lambda **_: found, settings.decimal)
    outcomes.per_path("summary", lambda _: observed.in_order(found), run, len(observed.names))
