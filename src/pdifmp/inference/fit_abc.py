"""The posterior by approximate Bayesian computation (Beaumont and others 2009).

Each stage keeps the half of the sample whose simulations lie nearest to the data, and fills it up
by importance sampling. Metropolis moves would leave clumps in the tails, where few are accepted.
The summaries' scales are found anew each time, and the earlier conditions stay (Prangle 2017).
Near the data, their correlations are taken out too.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdifmp.common import checks, text, warning
from pdifmp.common.progress import Report, part, reporting
from pdifmp.errors import SimulationError
from pdifmp.inference import whitening
from pdifmp.inference.data.tables import Table
from pdifmp.inference.results import Posterior
from pdifmp.inference.sampler import FEWEST_DRAWS, Tally, collapse, pilot_size, posterior
from pdifmp.inference.smc.proposals import Mixture, distinct, log_prior
from pdifmp.inference.smc.resampling import effective_size, resampled
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters import outcomes
from pdifmp.parameters.family import SAMPLERS_LIMITS, Failures, Family, new_seed
from pdifmp.parameters.priors import Prior
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model
from pdifmp.runtime.launch import STOPPED_BY_FAULT, Conditions

_BATCH = 2**22  # numbers in the results of one launch
# Effective draws for each simulation: after which the next stage is the last, and past all use.
_LOW_YIELD, _HOPELESS_YIELD = 0.04, 0.003
_YIELD_TO_SHARPEN = 0.01  # above which a blurred posterior gets another stage after all
_MOST_STAGES = 40
_ROUNDING = 1 + 1e-9  # so that equal gaps above and below the data count alike
_CLOSE_TO_WHITEN, _CLOSE_ENOUGH = 0.05, 0.01  # shares that the tolerance adds to a variance
_FAR = 4.0  # spreads between the data and the nearest simulations
_BEARABLE_BLUR = 0.2  # share of a parameter's variance that is due to the tolerance
_USUAL_SWEEPS = 30  # of the whole sample, for the progress bar


def fit_abc(
    model: Model,
    observed: Any,
    summary: Callable[[Run], ArrayLike],
    *,
    prior: Mapping[str, Any],
    t_end: float,
    seed: int,
    h: float | None = None,
    draws: int = 1000,
    simulations: int | None = None,
    save_at: Sequence[float] | np.ndarray | None = None,
    record_jumps: bool = True,
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    scheme: str = "tem",
    rate_bound: float | None = None,
    threads: int | None = None,
    progress: bool | Report = True,
    limits: Limits | None = None,
) -> Posterior:
    """The posterior of some parameters, from summaries of the data alone.

    Args:
        observed: n × k, with a row for each independent series: an array, a DataFrame or a file.
            Its column means are compared with those of n simulated paths.
        summary: From a `Run` to (paths, k). The paths have many values of the parameters, so a
            row must depend on its own path alone.
        prior: For each parameter to fit, `(low, high)` or a frozen law of scipy.stats.
        draws: The size of the sample.
        simulations: About the most to spend, each of n paths. Fewer leave the posterior wider.
            Default: it stops once more would gain little.
        limits: By default, a path fails after 100,000 jumps.

    The other arguments are those of `simulate`.
    """
    check_model(model)
    checks.function("summary", summary)
    laws, draws = Prior(model, prior, params), checks.whole("draws", draws, FEWEST_DRAWS)
    budget = math.inf
    if simulations is not None:
        budget = checks.whole("simulations", simulations, least=5 * draws)
    settings = {"t_start": t_start, "t_end": t_end, "y0": y0, "v0": v0, "params": params}
    settings |= {"h": h, "scheme": scheme, "rate_bound": rate_bound, "seed": seed}
    settings |= {"save_at": save_at, "record_jumps": record_jumps}
    family = Family(model, laws.names, laws.median, settings, threads, limits or SAMPLERS_LIMITS)

    def work() -> Posterior:
        rng = np.random.default_rng(family.request.seed)
        target = _Nearness(family, laws, summary, observed, rng, tally)
        family.check_size(draws * target.series, max(draws, target.series), "draws × series")
        points, scores = _sample(target, draws, len(laws.names), budget, rng)
        notes = target.doubts(points, scores)
        notes += collapse(points, "raise draws, or use fewer summaries")
        facts = {"method": "abc", "series": target.series, "tolerance": target.tolerance}
        return posterior(family, laws, points, family.facts() | facts, notes, tally)

    with reporting(progress, model.name) as report, warning.each_once():
        tally = Tally(report, min(_USUAL_SWEEPS * draws, budget / 2))
        return family.trusted(work)


def _sample(
    target: "_Nearness", draws: int, dimension: int, budget: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points of equal weight, and their scores."""
    points = rng.standard_normal((draws, dimension))
    scores, weights, rate = target.score(points), np.ones(draws), 1.0
    pilot = min(pilot_size(draws, dimension), max(draws, 20 * dimension))
    while True:
        two_more_stages = (pilot + 2 * draws) / max(rate, _HOPELESS_YIELD)
        target.tighten(scores, rate < _LOW_YIELD or target.tally.scored + two_more_stages > budget)
        near = target.is_near(scores)
        points, scores, weights = points[near], scores[near], _summing_to_size(weights[near])

        # Where few come near, only wide proposals keep the weights in the tails small.
        law = Mixture(points[resampled(weights, pilot, rng)], 1 + 2 / dimension, rng)
        wanted = max((draws if target.is_posterior else pilot) - weights.sum(), pilot / 2)
        *new, rate = _draw_near(target, law, wanted, rate, rng)
        pairs = zip((points, scores, weights), new, strict=True)
        points, scores, weights = map(np.concatenate, pairs)
        if not target.is_posterior:
            continue

        # A small pilot can seem close by chance, so the full sample has the last word.
        chosen = resampled(weights, draws, rng)
        is_blurred = target.blurs(points[chosen], scores[chosen]).max() > _BEARABLE_BLUR
        can_go_on = rate > _YIELD_TO_SHARPEN and target.tally.scored + draws / rate <= budget
        if not (is_blurred and can_go_on and target.has_stages_left):
            return points[chosen], scores[chosen]


def _draw_near(
    target: "_Nearness", law: Mixture, wanted: float, rate: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Points, scores and weights for so many effective draws, and the yield. `rate` guesses it."""
    batches, tried, found = [], 0, 0.0
    while found < wanted and tried < wanted / _HOPELESS_YIELD:
        size = math.ceil(max((wanted - found) / 2 / max(rate, _LOW_YIELD / 4), wanted / 2))
        points = law.draw(size, rng)
        scores = target.score(points)
        near = target.is_near(scores)
        batches.append((points[near], scores[near]))
        points, scores = map(np.concatenate, zip(*batches, strict=True))
        weights = np.exp(log_prior(points) - law.log_density(points))
        # No stray point may outweigh the rest. The cap rises with their number (Ionides 2008).
        cap = weights.sum() / math.sqrt(len(weights) or 1)
        weights = _summing_to_size(np.minimum(weights, cap))
        # An earlier stage only shows the way, so uneven weights need not hold it up.
        found = weights.sum() if target.is_posterior else max(weights.sum(), len(weights) / 2)
        tried += size
        rate = found / tried
    return points, scores, weights, rate


def _summing_to_size(weights: np.ndarray) -> np.ndarray:
    """To their effective size, so that samples can be joined by what each is worth."""
    return weights * effective_size(weights) / weights.sum() if len(weights) else weights


def _checked(observed: Any, is_one_row: Callable[[int], bool]) -> tuple[np.ndarray, list[str]]:
    """As (n, k), with its columns' names. `is_one_row` decides for so many numbers in a list."""
    if isinstance(observed, pd.Series | list | tuple | np.ndarray | float | int | np.number):
        values = np.atleast_1d(observed)
        if values.ndim > 2:
            raise ValueError(f"observed must be n × k, found the shape {values.shape}")
        is_flat = values.ndim == 1 and is_one_row(len(values))
        observed = pd.DataFrame(values[None] if is_flat else values)
    elif not isinstance(observed, pd.DataFrame | Mapping | str | os.PathLike):
        raise ValueError(f"observed must be n × k numbers, found a {type(observed).__name__}")
    table = Table(observed)
    values = np.column_stack([table.numbers(column) for _, column in table.frame.items()])
    for row, k in np.argwhere(~np.isfinite(values))[:1]:
        raise ValueError(
            f"{table.place(row)} has {values[row, k]} for the summary {table.frame.columns[k]}; "
            "every series needs every summary, so take out that row or that column"
        )
    return values, list(table.frame.columns)


class _Nearness:
    """Whether a simulation comes near the data. Its score is the gap in each summary."""

    def __init__(
        self,
        family: Family,
        prior: Prior,
        summary: Callable[[Run], ArrayLike],
        observed: Any,
        rng: np.random.Generator,
        tally: Tally,
    ) -> None:
        self._family, self._prior, self._summary = family, prior, summary
        self._rng, self.tally = rng, tally
        values, self._names = _checked(observed, self._has_summaries)
        self.series, self._wanted = len(values), values.mean(axis=0)
        self._conditions: list[tuple[np.ndarray, float]] = []  # axes, and a tolerance
        self._scales = np.ones(len(self._names))  # of each summary on its own
        self._latest = np.empty((0, len(self._names)))  # scores, whether accepted or not
        self._failures, self._undefined = Failures(), Failures()
        self._mixes_paths: bool | None = None  # until the first run
        self._constant: list[str] = []
        self._is_whitened = len(self._names) == 1
        self.is_posterior = False

    @property
    def tolerance(self) -> float:
        return self._conditions[-1][1]

    @property
    def has_stages_left(self) -> bool:
        return len(self._conditions) < _MOST_STAGES

    def blurs(self, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The share of each parameter's variance that is due to the tolerance, at the least."""
        return _explained(points, scores / self._scales)

    def is_near(self, scores: np.ndarray) -> np.ndarray:
        met = [_distances(scores, axes) <= most for axes, most in self._conditions]
        return np.all(met, axis=0)

    def tighten(self, scores: np.ndarray, is_costly: bool) -> None:
        """Until half of these are near."""
        if not self._conditions:
            self._check_first(scores)
        axes, has_settled = self._new_axes()
        distances = _distances(scores, axes)
        ordered = np.sort(distances[np.isfinite(distances)])
        tolerance = ordered[len(ordered) // 2]
        nearer = ordered[ordered * _ROUNDING < tolerance]
        if tolerance * _ROUNDING >= ordered[-1] and len(nearer):  # counts tie, and it must gain
            tolerance = nearer[-1]
        tolerance *= _ROUNDING
        self._conditions.append((axes, float(tolerance)))

        is_close = self._adds_less_than(_CLOSE_ENOUGH)
        is_costly = is_costly or not self.has_stages_left
        self.is_posterior = bool(is_costly or (is_close and has_settled))

    def _new_axes(self) -> tuple[np.ndarray, bool]:
        """And whether they have settled. By those of a wide prior, a first stage seems close."""
        gaps = self._latest[np.isfinite(self._latest).all(axis=1)]
        if len(gaps) < 2:  # never in the first stage, which is checked
            return self._conditions[-1][0], True
        self._scales = whitening.spreads(gaps, self._scales)
        if not self._conditions:
            return np.diag(1 / self._scales), False
        shrinking = whitening.spreads(whitening.along(gaps, self._conditions[-1][0]), 1.0)
        has_settled = self._is_whitened and bool((shrinking > 0.85).all())
        # Far from the data the correlations are others, and would lead the sample astray.
        self._is_whitened |= self._adds_less_than(_CLOSE_TO_WHITEN)
        if self._is_whitened:
            return whitening.axes(gaps, self._scales), has_settled
        return np.diag(1 / self._scales), False

    def _adds_less_than(self, share: float) -> bool:
        """Whether the tolerance does, to a summary's variance."""
        return self.tolerance**2 / (len(self._names) + 2) < share

    def score(self, points: np.ndarray) -> np.ndarray:
        request, values = self._family.request, self._prior.values(points)
        numbers = len(values) * self.series * (request.saved_numbers + request.jump_numbers)
        batches = np.array_split(values, min(len(values), math.ceil(numbers / _BATCH)))
        report, share = self.tally.part(len(points)), 1 / len(batches)
        means = [
            self._means(batch, part(report, k * share, share)) for k, batch in enumerate(batches)
        ]
        self._latest = np.concatenate(means) - self._wanted
        return self._latest.copy()

    def _means(self, values: np.ndarray, report: Report | None) -> np.ndarray:
        """Of the summaries. They are NaN where a path failed."""
        run = self._run(values, self.series, report)
        with np.errstate(all="ignore"):
            found = self._summaries(run)
            if self._mixes_paths is None:
                self._mixes_paths = self._differs_on_a_part(run, found)
        failed = run.stopped_by == STOPPED_BY_FAULT
        undefined = ~np.isfinite(found) & ~failed[:, None]
        self._failures.add(Failures(int(failed.sum()), len(failed)))
        self._undefined.add(Failures(int(undefined.any(axis=1).sum()), len(failed)))
        for path in np.flatnonzero(failed)[:1]:
            self._failures.first = self._failures.first or run.request.part(int(path), 1)
        for path, k in np.argwhere(undefined)[:1]:
            at = self._family.describe(values[path // self.series])
            first = f"at {at}, the summary {self._names[k]} is {found[path, k]}"
            self._undefined.first = self._undefined.first or first
        found = np.where(failed[:, None] | undefined, math.nan, found)
        return found.reshape(len(values), self.series, -1).mean(axis=1)

    def _summaries(self, run: Run) -> np.ndarray:
        """In the order of the data's columns: by name if both have the same names."""
        found = self._summary(run)
        if isinstance(found, pd.DataFrame) and set(found.columns) == set(self._names):
            found = found[self._names]
        return outcomes.per_path("summary", lambda _: found, run, len(self._names))

    def _differs_on_a_part(self, run: Run, found: np.ndarray) -> bool:
        """A summary that adds noise of its own differs on the same run too, and cannot be told."""

        def is_same(other: Run) -> bool:
            again = self._summaries(other)
            return np.allclose(again, found[: len(again)], rtol=1e-6, atol=1e-12, equal_nan=True)

        family, half = self._family, run.request.part(0, math.ceil(len(found) / 2))
        conditions = Conditions(family.threads, None, family.limits)
        return not is_same(family.simulate(half, conditions)[0]) and is_same(run)

    def _run(self, values: np.ndarray, each: int, report: Report | None) -> Run:
        family = self._family
        request = family.request_for(values, each, new_seed(self._rng))
        return family.simulate(request, Conditions(family.threads, report, family.limits))[0]

    def _has_summaries(self, count: int) -> bool:
        """Whether `summary` gives so many for a path."""
        run = self._run(self._prior.median[None], 2, None)
        with np.errstate(all="ignore"):
            return np.shape(self._summary(run))[1:] == (count,)

    def _check_first(self, scores: np.ndarray) -> None:
        gaps = scores[np.isfinite(scores).all(axis=1)]
        if len(gaps) < FEWEST_DRAWS / 2:
            cause = f"only {len(gaps)} of {len(scores):,} draws from the prior could be simulated"
            raise SimulationError("; ".join([cause, "narrow it, or raise draws", *self._losses()]))
        for k in np.flatnonzero(np.ptp(gaps, axis=0) == 0):
            if abs(gaps[0, k]) > 1e-12 * abs(self._wanted[k]):
                raise ValueError(
                    f"the summary {self._names[k]} is constant, {gaps[0, k] + self._wanted[k]:g} "
                    f"in all {len(gaps):,} simulations, and {self._wanted[k]:g} in the data, so no "
                    "parameters come near; check summary, save_at and the prior"
                )
            self._constant.append(self._names[k])
        if len(self._constant) == len(self._names):
            raise ValueError("every summary is constant, so they say nothing of the parameters")

    def _losses(self) -> list[str]:
        failures, undefined, found = self._failures, self._undefined, []
        if failures.count:
            found.append(
                f"{failures.count:,} paths failed ({failures.share}), and their draws were "
                f"refused. The first: {self._family.cause(failures.first)}"
            )
        if undefined.count:
            found.append(
                f"{undefined.count:,} paths had a summary that is not finite ({undefined.share}), "
                f"and their draws were refused. The first: {undefined.first}"
            )
        return found

    def doubts(self, points: np.ndarray, scores: np.ndarray) -> list[str]:
        """In words, about the last sample."""
        found = self._losses()
        if self._mixes_paths:
            found.append(
                "the summary of a path changes with the other paths in the run, which have other "
                "parameters, so the posterior cannot be trusted; let each row depend on its own "
                "path alone, with no mean or scale over paths"
            )
        found += [f"the summary {name} is constant, and so says nothing" for name in self._constant]
        gaps = np.median(scores, axis=0)
        for k in np.flatnonzero(abs(gaps) > _FAR * self._scales):
            found.append(
                f"no parameters come near the data: the summary {self._names[k]} is "
                f"{self._wanted[k]:.4g}, and {self._wanted[k] + gaps[k]:.4g} in the nearest "
                "simulations; widen the prior, or check the model and the data's units"
            )
        blurs = self.blurs(points, scores)
        for k in np.flatnonzero(blurs > _BEARABLE_BLUR):
            found.append(
                f"a closer resemblance would cost too many simulations, so the posterior of "
                f"{self._prior.names[k]} is too wide: the tolerance causes at least "
                f"{text.percent(blurs[k])} of its variance; use fewer summaries, narrow the prior, "
                "or raise simulations if you gave it"
            )
        return found


def _explained(points: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The share of each column's variance that follows the gaps, less what chance could give."""
    centred, gaps = points - points.mean(axis=0), gaps - gaps.mean(axis=0)
    fitted = whitening.along(gaps, np.linalg.lstsq(gaps, centred, rcond=1e-9)[0])
    shares = (fitted**2).sum(axis=0) / np.maximum((centred**2).sum(axis=0), 1e-300)
    return shares - (gaps.shape[1] + 4) / distinct(points)


def _distances(gaps: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """NaN for a simulation that failed, which is near nothing."""
    with np.errstate(over="ignore"):
        return np.sqrt((whitening.along(gaps, axes) ** 2).sum(axis=1))
