"""The likelihood of many draws of the parameters, each with the particles that it needs.

This is the pseudo-marginal idea: an unbiased estimate may stand in for the likelihood.

Every draw gets two independent filters for each series. Their mean is an unbiased estimate of the
likelihood, and their difference measures the noise at that draw. Noise matters in two ways. It
makes importance weights uneven, and where it is large the estimate is nearly always far too low, so
that a whole region would vanish from the posterior without a trace.

So a regression on earlier draws predicts how many particles a new draw needs. A draw's own filters
have no say in that, and the estimate therefore stays unbiased, however poor the prediction is.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pdifmp.common.progress import Forecast
from pdifmp.inference.problem import Problem
from pdifmp.inference.smc.filtering import GUIDED_COST, Filters
from pdifmp.inference.smc.resampling import from_logs
from pdifmp.inference.smc.running import run_all
from pdifmp.parameters.family import new_seed

_FEWEST_GUIDED, _FEWEST_PARTICLES, MOST_PARTICLES = 4, 32, 2**14  # in one filter
_BATCH = 2**15  # particles in one launch
_PILOT_DRAWS, _LIKELIEST_DRAWS = 100, 20
_WORTH_A_GUIDE = 400  # plain particles, which cost as much as the smallest guided filter
_MARGIN = 3  # by which guided steps must win, as few particles leave much overhead in Python
_OVERHEAD = 8  # what a draw costs besides its particles, in particles
# Variances of a draw's log likelihood: to aim at; to count where one filter of the two has lost all
# its particles; and the most to count, so that a few draws far out do not decide.
_GOOD_NOISE, _DEATHS_NOISE, _MOST_NOISE = 0.5, 3.0, 8.0
_MORE_PARTICLES = 1, 6, 36, 216  # factors, in turn, for a draw whose noise is large
# The look for missed modes: its draws, its particles, and those that every filter gets if it must.
_LOOK_DRAWS, _THOROUGH, _PARTICLES_FOR_MODES = 64, 128, 256
_BEARABLE_LOSS = 0.02  # of the likelihood
_LARGE_NOISE = 4.0  # at one draw
_HOPELESS_NOISE = 2.0  # on average, beyond which hardly any draw would count


class Estimates(NamedTuple):
    """What the filters found, with a row for each draw and, where it says so, for each series."""

    points: np.ndarray  # normal scores
    loglik: np.ndarray
    noise: np.ndarray  # for each series, the variance of its log likelihood; inf if a filter died
    particles: np.ndarray  # for each series, in each of its filters
    ended_at: np.ndarray  # a row at which all filters of a series lost their particles, or −1
    strained_at: np.ndarray  # a row that they all reached only by very unlikely noise, or −1

    @staticmethod
    def joined(parts: "list[Estimates]") -> "Estimates":
        return Estimates(*map(np.concatenate, zip(*parts, strict=True)))

    def capped_noise(self, power: float) -> np.ndarray:
        """Return for each series the noise of the log likelihood, times `power`, up to a limit."""
        tempered = np.minimum(power**2 * np.nan_to_num(self.noise), _MOST_NOISE)
        return np.where(np.isfinite(self.noise), tempered, _DEATHS_NOISE)

    @property
    def is_noisy(self) -> np.ndarray:
        """For each draw, whether its filters disagree widely, or have both died."""
        noise = np.where(np.isfinite(self.noise), self.noise, _DEATHS_NOISE).sum(axis=1)
        return (noise > _LARGE_NOISE) | ~np.isfinite(self.loglik)

    @property
    def shortfall(self) -> np.ndarray:
        """For each draw, by how much an estimate as noisy as its own may well be too low."""
        noise = np.where(np.isfinite(self.noise), self.noise, 0).sum(axis=1)
        return np.minimum(noise, 4 * np.sqrt(noise))

    def replaced(self, draws: np.ndarray, other: "Estimates") -> "Estimates":
        """Return a copy in which these draws have the other estimates."""
        copy = Estimates(*(field.copy() for field in self))
        for field, new in zip(copy, other, strict=True):
            field[draws] = new
        return copy


class Estimator:
    """Runs the filters, and learns how many particles they need, unless the user has named that.

    `values` turns points, such as normal scores, into parameters. `aim` is the variance to aim at.

    Attributes:
        typical: The number of particles in a filter, at a typical draw and series.
        most: The greatest number that it may give to one.
        is_guided: Whether the filters take guided steps.
        draws: How many it has scored.
        doubts: Warnings about the number of particles that the user named.
        forecast: Counts its work, as the particles of one series.
    """

    def __init__(
        self,
        problem: Problem,
        values: Callable[[np.ndarray], np.ndarray],
        named: int | None,
        rng: np.random.Generator,
        forecast: Forecast,
        aim: float = _GOOD_NOISE,
    ) -> None:
        self._problem, self._values, self._rng, self.forecast = problem, values, rng, forecast
        self.is_exact = not problem.is_random
        self._filters = 2 if problem.is_random else 1
        self.is_guided, self._is_named = problem.is_always_guided, named is not None
        self._next_pilot = named / 2 if named else _WORTH_A_GUIDE  # plain particles that are needed
        fewest = _FEWEST_GUIDED if problem.exact else _FEWEST_PARTICLES
        self.typical = (named or fewest) if problem.is_random else 1
        self.most = MOST_PARTICLES if problem.is_random and not named else self.typical
        self._least, self._aim = self.typical, aim
        self._by_series = np.ones(len(problem.data.series))  # particles, over the typical
        self._trend: _Trend | None = None
        self.is_hopeless = False  # whether even the most particles leave too much noise
        self.draws = self._next_look = 0
        self._has_looked_untempered = False
        self.doubts: list[str] = []

    def cost(self, draws: float, particles: float | None = None) -> float:
        """Return the work of scoring so many draws, with the typical particles by default."""
        each = (particles or self.typical) * (GUIDED_COST if self.is_guided else 1)
        return draws * (self._filters * each + _OVERHEAD)

    def __call__(
        self,
        points: np.ndarray,
        h: float | None = None,
        factor: float = 1,
        collect: Callable[[np.ndarray, Filters], None] | None = None,
    ) -> Estimates:
        """Estimate the likelihood at these points.

        Args:
            h, factor: A check may ask for a step of its own, or a multiple of the usual particles.
            collect: May give collectors to the filters of some draws, before they run.
        """
        data, family = self._problem.data, self._problem.family
        values, levels = self._values(points), self.levels(points)
        levels = np.minimum(factor * levels, 4 * max(self.most, MOST_PARTICLES))
        particles = np.ceil(levels[:, None] * self._by_series).astype(int)
        tasks = []
        for level in np.unique(levels):
            alike = np.flatnonzero(levels == level)
            launches = min(len(alike), math.ceil(len(alike) * self._filters * level / _BATCH))
            for draws in np.array_split(alike, launches):
                for series, rows in enumerate(data.series):
                    request = self._problem.request_for(values[draws], series, self._filters)
                    request = replace(request, h=h or request.h)
                    size, seed = int(particles[draws[0], series]), new_seed(self._rng)
                    filters = Filters(self._problem, request, size, rows, seed, self.is_guided)
                    tasks.append((draws, series, filters))
                    if collect:
                        collect(draws, filters)

        work = self.cost(len(points), levels.mean()) * (family.request.h / h if h else 1)
        self.draws += len(points)
        run_all(self._problem, [filters for *_, filters in tasks], self.forecast.part(work))

        logliks = np.empty((*particles.shape, self._filters))
        ended_at, strained_at = np.full((2, len(points)), -1)
        for draws, series, filters in tasks:
            logliks[draws, series] = filters.loglik.reshape(len(draws), -1)
            for ours, theirs in ((ended_at, filters.ended_at), (strained_at, filters.strained_at)):
                ours[draws] = np.maximum(ours[draws], theirs.reshape(len(draws), -1).min(axis=1))
        with np.errstate(all="ignore"):
            means = special.logsumexp(logliks, axis=2) - math.log(self._filters)
            noise = np.where(np.isfinite(means), np.ptp(logliks, axis=2) ** 2 / 4, math.inf)
            return Estimates(points, means.sum(axis=1), noise, particles, ended_at, strained_at)

    def refined(self, found: Estimates, log_ratio: np.ndarray, power: float) -> Estimates:
        """Filter the noisiest draws again with ever more particles, as long as they might matter.

        The new estimates are slightly biased. They serve to guide the search and to check a result.

        Args:
            log_ratio: For each draw, the log of the prior over the proposal.
        """
        alive = np.isfinite(found.loglik)
        if self.is_exact or not alive.any():
            return found
        log_weights = log_ratio + power * found.loglik
        usual = np.average(found.loglik[alive], weights=from_logs(log_weights)[alive])
        offsets = (
            log_ratio - special.logsumexp(log_weights) + math.log(len(alive))
        )  # to a mean of 1
        is_near = offsets + power * usual < math.log(10)

        pending = np.arange(len(alive))
        # The particles to spend on each factor. Their share is larger while particles are few.
        spent = found.particles.mean(axis=1).sum()
        affordable = np.clip(_BATCH / 2, spent / 10, spent / 4)
        for factor in _MORE_PARTICLES:
            # The weight that a draw might really have. If its filters died, only its place tells.
            hopes = offsets + power * np.minimum(found.loglik + found.shortfall, usual)
            has_died = ~np.isfinite(found.loglik)
            hopes[has_died & is_near] = math.log(0.1)
            matters = (hopes > math.log(0.05)) & (has_died | (power * found.shortfall > 1))
            pending = pending[(matters & found.is_noisy)[pending]]
            pending = pending[np.argsort(-hopes[pending])]
            costs = factor * self.levels(found.points[pending])
            pending = pending[costs.cumsum() - costs < affordable]
            if not len(pending):
                break
            again = self(found.points[pending], factor=factor)
            if factor == 1:  # two filters often disagree by chance, so they must do so twice
                pending = pending[again.is_noisy]
            else:
                found = found.replaced(pending, again)
        return found

    def learn(self, found: Estimates, log_weights: np.ndarray, power: float) -> None:
        """Choose the particles for later draws, from the noise at those draws that may matter.

        Args:
            log_weights: Of the draws, for the likelihood to this power.
        """
        alive = log_weights[np.isfinite(log_weights)]
        if not len(alive):
            return
        matters = log_weights > np.quantile(alive, 0.8) - 3
        found = self._with_the_better_steps(Estimates(*(x[matters] for x in found)), power)
        if self._problem.random_effects:
            self._look_for_missed_modes(found, power)
        noise, particles = found.capped_noise(power), found.particles
        is_at_most = np.median(particles.mean(axis=1)) >= self.most
        mean_noise = np.minimum(noise.sum(axis=1), _MOST_NOISE).mean()
        self.is_hopeless = bool(is_at_most and mean_noise > _HOPELESS_NOISE)
        if self._least == self.most or not noise.any():
            return

        # Noise falls as 1 / particles. The sum over the series is then least if each has particles
        # in proportion to the root of this product.
        products = noise * particles
        roots = np.sqrt(products.mean(axis=0) + 0.05 * products.mean())
        self._by_series = roots / roots.mean()
        aim = self._aim * (1 if power == 1 else 2)  # tempered draws only show the way
        needs = (products / self._by_series).sum(axis=1) / aim
        self._trend = _Trend(found.points, needs)
        self.typical = math.ceil(np.clip(self._trend.median, self._least, self.most))

    def _with_the_better_steps(self, plain: Estimates, power: float) -> Estimates:
        """Try guided steps whenever plain ones have grown costly, and keep the cheaper.

        Returns estimates by the steps that are used from now on.
        """
        if self.is_guided or not self._problem.may_be_guided:
            return plain
        effort = (plain.capped_noise(power) * plain.particles).sum(axis=1)  # for a noise of 1
        # The likeliest draws show early what the untempered likelihood will need.
        best = np.argsort(plain.loglik)[-_LIKELIEST_DRAWS:]
        coming = np.median((plain.noise * plain.particles).sum(axis=1)[best])
        is_costly = max(effort.mean(), coming / 4) / self._aim > self._next_pilot
        if not is_costly:
            return plain
        pilot = copy.copy(self)
        pilot.is_guided, pilot._trend, pilot._by_series = True, None, np.ones_like(self._by_series)
        if not self._is_named:
            pilot._least, pilot.typical = _FEWEST_GUIDED, 4 * _FEWEST_GUIDED
        guided = pilot(self._rng.permutation(plain.points)[:_PILOT_DRAWS])
        noise = guided.capped_noise(power)
        guided_effort = (noise * guided.particles).sum(axis=1).mean()
        if self._is_named:
            is_better = guided_effort < effort.mean()
        else:  # where the noise is large it is capped, and then tells little
            is_cheaper = _MARGIN * GUIDED_COST * guided_effort < effort.mean()
            is_better = is_cheaper and noise.max(axis=1).mean() < 3
        if is_better:
            vars(self).update(vars(pilot))
            return guided
        self._next_pilot *= 4
        return plain

    def _look_for_missed_modes(self, found: Estimates, power: float) -> None:
        """Give filters several searches for the random effects, if one would miss some modes.

        Two filters that miss the same mode agree, so their noise cannot show it. So a few draws get
        many searches, whenever the draws so far have doubled, and when the power has reached 1.
        """
        is_due = self.draws >= self._next_look or (power == 1 and not self._has_looked_untempered)
        if not is_due or self._least >= _PARTICLES_FOR_MODES:
            return
        self._next_look, self._has_looked_untempered = 2 * self.draws, power == 1
        tasks: list[Filters] = []
        points, factor = self._rng.choice(found.points, _LOOK_DRAWS), _THOROUGH / self.typical
        self(points, factor=max(1, factor), collect=lambda _, filters: tasks.append(filters))
        missed = sum(task.beyond_first_search.sum() for task in tasks) / self._filters / _LOOK_DRAWS
        if power * missed < _BEARABLE_LOSS:
            return
        if self._is_named:
            self.doubts = [
                f"filters of {self.typical:,} particles miss some modes of the random effects, so "
                f"the result may be wrong; raise particles to {_PARTICLES_FOR_MODES}"
            ]
        else:
            self._least = _PARTICLES_FOR_MODES
            self.typical = max(self.typical, self._least)

    def add_particles(self) -> bool:
        """Give every draw four times as many from now on. Returns whether that is possible."""
        if self._least >= self.most:
            return False
        self._least = self.typical = min(4 * self.typical, self.most)
        return True

    def aim_lower(self) -> bool:
        """Halve the noise to aim at. Returns whether that can still help."""
        self._aim /= 2
        return self._least < self.most and self._aim > _GOOD_NOISE / 100

    def levels(self, points: np.ndarray) -> np.ndarray:
        """Return each draw's particles. Few numbers occur, so that launches stay large."""
        needs = self._trend(points) if self._trend else np.full(len(points), self.typical)
        doublings = np.maximum(np.round(np.log2(needs / self.typical)), -1)
        return np.clip(np.ceil(self.typical * 2**doublings), self._least, self.most)


class _Trend:
    """The particles that a draw needs, from a ridge regression of their log on its scores."""

    def __init__(self, points: np.ndarray, needs: np.ndarray) -> None:
        self._centre, self._scale = points.mean(axis=0), points.std(axis=0) + 1e-300
        features = self._features(points)
        features -= features.mean(axis=0)
        logs = np.log(needs + 0.1 * np.median(needs[needs > 0]))
        gram = features.T @ features + (5 + features.shape[1]) * np.eye(features.shape[1])
        self._slopes = np.linalg.solve(gram, features.T @ logs)

        fitted = self._features(points) @ self._slopes
        self._range = fitted.min(), np.quantile(fitted, 0.98)
        self._factor = np.mean(needs / np.exp(fitted))
        self.median = self._factor * math.exp(np.median(fitted))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._factor * np.exp(np.clip(self._features(points) @ self._slopes, *self._range))

    def _features(self, points: np.ndarray) -> np.ndarray:
        standard = np.clip((points - self._centre) / self._scale, -4, 4)
        return np.hstack([standard, standard**2 / 2])
