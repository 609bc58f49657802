"""The posterior, by tempering a filter's likelihood (Duan and Fulop 2015).

The sampler is exact for any number of particles, but mixes well only if the filters' log
likelihoods vary by about 1. Small pilot runs find that number. They are too small to keep every
mode, so the sample itself starts from the prior again.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdifmp.common import checks, warning
from pdifmp.common.progress import Report, reporting
from pdifmp.errors import SimulationError
from pdifmp.inference import coarseness
from pdifmp.inference.data.tables import Data
from pdifmp.inference.problem import Problem, reset_names, with_span
from pdifmp.inference.results import Posterior
from pdifmp.inference.sampler import FEWEST_DRAWS, Tally, collapse, pilot_size, posterior
from pdifmp.inference.smc.filtering import Filters, run_all
from pdifmp.inference.smc.proposals import Mixture
from pdifmp.inference.smc.tempering import INFLATION, Sampler
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import SAMPLERS_LIMITS, Family, new_seed
from pdifmp.parameters.priors import Prior
from pdifmp.runtime.arguments import check_model

_FEWEST_PARTICLES, _FIRST_PARTICLES, _MOST_PARTICLES = 16, 64, 2**14
_PARTICLES_IN_VAIN = 1024  # when no number within reach would do
_BATCH = 2**15  # particles in one launch
# Variances of a filter's log likelihood: to aim at, to go on with, and past all use.
_GOOD_NOISE, _BEARABLE_NOISE, _BAD_NOISE = 1.0, 2.5, 6.0
_SLOW_MOVES = 0.2  # share accepted, below which the noise is looked at
_ENOUGH_ALIVE = 0.1  # share of the filters. With less, refilling the sample takes many sweeps
_USUAL_SWEEPS = 12  # of the whole sample, for the progress bar


def fit(
    model: Model,
    data: Any,
    observe: Callable[..., Any],
    *,
    prior: Mapping[str, Any],
    seed: int,
    h: float | None = None,
    time: str = "t",
    by: str | None = None,
    reset: Sequence[str] = (),
    draws: int = 1000,
    particles: int | None = None,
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
    """The posterior of some parameters, by an SMC sampler with a particle filter for each draw.

    Args:
        prior: For each parameter to fit, `(low, high)` or a frozen law of scipy.stats.
        draws: The size of the sample.
        particles: In each filter. Default: as many as the data prove to need, up to 16,384.
        limits: By default, a particle fails after 100,000 jumps between two rows.

    The other arguments are those of `likelihood`.
    """
    check_model(model)
    laws, reset = Prior(model, prior, params), reset_names(model, reset)
    draws = checks.whole("draws", draws, FEWEST_DRAWS)
    particles = None if particles is None else checks.whole("particles", particles, 1)
    rows = Data(data, time, by, checks.finite("t_start", t_start))
    settings = {"t_start": t_start, "h": h, "seed": seed, "y0": y0, "v0": v0, "params": params}
    settings = with_span(settings | {"scheme": scheme, "rate_bound": rate_bound}, rows)
    family = Family(model, laws.names, laws.median, settings, threads, limits or SAMPLERS_LIMITS)
    with reporting(progress, model.name) as report, warning.each_once():
        tally = Tally(report, _USUAL_SWEEPS * draws)
        return family.trusted(
            lambda: _Fit(Problem(family, rows, observe, reset), laws, draws, particles, tally).run()
        )


class _Fit:
    def __init__(
        self, problem: Problem, prior: Prior, draws: int, particles: int | None, tally: Tally
    ) -> None:
        self._problem, self._prior, self._draws, self._tally = problem, prior, draws, tally
        self._particles = particles or _FIRST_PARTICLES
        self._may_tune = particles is None
        self._fewest_alive = 3 * (len(prior.names) + 2)  # draws, for a sampler to start from
        self._alive_at_prior = 1.0  # share of the first pilot's filters
        self._rng = np.random.default_rng(problem.family.request.seed)
        self._ended_at = np.empty(0, int)  # of the last filters

    def run(self) -> Posterior:
        self._check_size()
        pilots_law, noise = self._pilots()
        self._check_size()
        sampler = self._main_sampler(pilots_law, noise)
        sampler.run()

        notes = self._problem.doubts()
        if noise > _BAD_NOISE:
            notes.append(self._too_noisy(sampler, noise))
        elif self._problem.family.has_step_bias:
            notes += self._too_coarse(sampler.points)
        notes += collapse(sampler.points, f"raise particles above {self._particles:,}, or draws")
        facts = self._problem.facts() | {"method": "filter", "particles": self._particles}
        family = self._problem.family
        return posterior(family, self._prior, sampler.points, facts, notes, self._tally)

    def _main_sampler(self, pilots_law: Mixture, noise: float) -> Sampler:
        """From the prior, unless the filters are too noisy, or too few of them live there."""
        if noise <= _BAD_NOISE and self._alive_at_prior >= _ENOUGH_ALIVE:
            sampler = self._sampler(None, self._draws, most_moves=15)
            if np.isfinite(sampler.scores).sum() >= self._fewest_alive:
                return sampler
        sampler = self._sampler(pilots_law, self._draws, most_moves=3 if noise > _BAD_NOISE else 15)
        if not np.isfinite(sampler.scores).any():
            raise self._nothing_fits(len(sampler.scores), 0)
        return sampler

    def _pilots(self) -> tuple[Mixture, float]:
        """Settle the particles. Returns a law near the posterior, and the filters' noise there."""
        start = None
        while True:
            sampler = self._living_pilot(start)
            noise = self._until_too_noisy(sampler)
            start = Mixture(sampler.points, INFLATION, self._rng)
            if noise <= _BEARABLE_NOISE or not self._add_particles():
                break

        if self._may_tune:
            wanted = math.ceil(self._particles * noise / _GOOD_NOISE)
            least = max(_FEWEST_PARTICLES, self._particles // 4)
            particles = min(max(wanted, least), _MOST_PARTICLES)
            particles = _PARTICLES_IN_VAIN if noise > _BAD_NOISE else particles
            noise, self._particles = noise * self._particles / particles, particles
        return start, noise

    def _living_pilot(self, start: Mixture | None) -> Sampler:
        """Where a row must be met exactly, most filters die: try more of them, and larger ones."""
        draws = tried = pilot_size(self._draws, len(self._prior.names))
        while True:
            sampler = self._sampler(start, tried, most_moves=3)
            alive = np.flatnonzero(np.isfinite(sampler.scores))
            if len(alive) >= self._fewest_alive:
                if start is None:
                    self._alive_at_prior = len(alive) / tried
                sampler.keep(np.resize(alive, draws))
                return sampler
            if not self._add_particles() and tried > 1000:
                raise self._nothing_fits(tried, len(alive))
            tried *= 2

    def _until_too_noisy(self, sampler: Sampler) -> float:
        """Run a pilot to the posterior, or until the filters hold it up. Returns their noise."""
        while True:
            sampler.next_stage()
            if sampler.heat == 1 or sampler.acceptance < _SLOW_MOVES:
                noise = self._noise(sampler.points)
                most = _BEARABLE_NOISE if self._can_add_particles else _BAD_NOISE
                if sampler.heat == 1 or sampler.heat**2 * noise > most:
                    return noise

    @property
    def _can_add_particles(self) -> bool:
        return self._may_tune and self._particles < _MOST_PARTICLES

    def _add_particles(self) -> bool:
        if can := self._can_add_particles:
            self._particles *= 4
            self._check_size()
        return can

    def _noise(self, points: np.ndarray) -> float:
        """The variance of a filter's log likelihood, with an allowance for those that die."""
        some = self._rng.choice(points, 12)
        logliks = self._loglik(some.repeat(6, axis=0)).reshape(len(some), -1)
        survivors = [row[np.isfinite(row)] for row in logliks]
        variances = [row.var(ddof=1) for row in survivors if len(row) > 1]
        # A few points far out must not decide.
        usual = np.minimum(variances, 5 * np.median(variances)).mean() if variances else 0.0
        return float(usual - 2 * math.log(max(np.isfinite(logliks).mean(), 0.01)))

    def _sampler(self, start: Mixture | None, draws: int, most_moves: int) -> Sampler:
        shape = draws, len(self._prior.names)
        return Sampler(self._loglik, start, shape, most_moves, self._rng)

    def _loglik(self, points: np.ndarray, h: float | None = None) -> np.ndarray:
        problem, values = self._problem, self._prior.values(points)
        batches = min(len(values), math.ceil(len(values) * self._particles / _BATCH))
        tasks = [self._filters(batch, h) for batch in np.array_split(values, batches)]
        run_all(problem, tasks, self._tally.part(len(points)))
        self._ended_at = np.concatenate([task.ended_at for task in tasks])
        return np.concatenate([task.loglik for task in tasks])

    def _filters(self, values: np.ndarray, h: float | None = None) -> Filters:
        problem, seed = self._problem, new_seed(self._rng)
        request = problem.family.request_for(values)
        request = replace(request, h=h or request.h)
        return Filters(problem, request, self._particles, problem.data.series, seed)

    def _check_size(self) -> None:
        in_all = self._draws * self._particles * len(self._problem.data.series)
        at_once = max(self._particles, self._draws)
        self._problem.family.check_size(in_all, at_once, "draws × particles × series")

    def _nothing_fits(self, tried: int, alive: int) -> SimulationError:
        row = int(np.bincount(self._ended_at[self._ended_at >= 0]).argmax())
        text = (
            f"no parameters come near the data: of {tried:,} draws with {self._particles:,} "
            f"particles each, {alive} could explain every row. Most lost all their particles at "
            f"{self._where_to_look(row)}"
        )
        return SimulationError(". Also, ".join([text, *self._problem.losses()]))

    def _too_coarse(self, points: np.ndarray) -> list[str]:
        """In words, if a finer step would give another posterior."""
        request, data = self._problem.family.request, self._problem.data
        gaps = [np.diff(data.t[rows], prepend=request.t_start).max() for rows in data.series]
        finer = min(request.h, max(gaps) or request.h) / coarseness.REFINEMENT
        some = self._rng.permutation(points)[: coarseness.DRAWS]
        logliks = self._loglik(some), self._loglik(some, finer)
        effect = coarseness.on_likelihood(self._prior.names, some, *logliks)
        return coarseness.in_words(request.h, finer, effect)

    def _too_noisy(self, sampler: Sampler, noise: float) -> str:
        best = self._prior.values(sampler.points[[sampler.scores.argmax()]])
        filters, gains = self._filters(best), dict[int, float]()
        filters.watch = lambda row, gain, *_: gains.update({row: gain})
        run_all(self._problem, [filters], None)
        row = filters.ended_at[0] if filters.ended_at[0] >= 0 else min(gains, key=gains.__getitem__)
        more = f"no number of particles up to {_MOST_PARTICLES:,} is enough" * self._may_tune
        return (
            f"the filters live on a few particles, so the posterior cannot be trusted: their log "
            f"likelihoods vary by {math.sqrt(noise):.3g}, where 1 is good{', and ' * bool(more)}"
            f"{more}. Perhaps no parameters come near the data, least of all at "
            f"{self._where_to_look(row)}"
        )

    def _where_to_look(self, row: int) -> str:
        density, usual = self._problem.density, "Check that row, the prior and observe"
        return f"{density.describe(row)}. {density.advice(row, f'{usual}, or raise particles')}"
