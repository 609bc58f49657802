"""The likelihood of many draws of the parameters, with the particles that they need.

This is the pseudo-marginal idea: an unbiased estimate may stand in for the likelihood.

Every draw gets two independent filters for each series. Their mean is an unbiased estimate of the
likelihood, and their difference measures the noise at that draw. Noise matters in two ways. It
makes importance weights uneven, and where it is large the estimate is nearly always far too low, so
that a whole region would vanish from the posterior without a trace.

So the noise at earlier draws decides how many particles new ones get. A draw's own filters have no
say in that, and the estimate therefore stays unbiased, however poor the choice is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from pdifmp.common.progress import Forecast
from pdifmp.errors import SimulationError
from pdifmp.inference.problem import Problem, commonest_row
from pdifmp.inference.smc.effort import GROWTH, Effort, compared
from pdifmp.inference.smc.filtering import Filters
from pdifmp.inference.smc.guide import Help
from pdifmp.inference.smc.resampling import from_logs
from pdifmp.inference.smc.running import run_all
from pdifmp.parameters.family import new_seed

Values = Callable[[np.ndarray], np.ndarray]
Collect = Callable[[np.ndarray, Filters], None] | None

# Particles in one filter: two pairs; enough for a blind one to show its noise; and the most.
_FEWEST_GUIDED, _FEWEST_PARTICLES, MOST_PARTICLES = 4, 32, 2**14
_BATCH = 2**15  # particles in one launch, which then stay in the cache
_PILOT_DRAWS, _LIKELIEST_DRAWS = 100, 20  # enough for a mean of the noise, and for a median
_WORTH_A_GUIDE = 400  # plain particles, which cost as much as the smallest guided filter
_MARGIN = 3  # by which guided steps must win, as few particles leave much overhead in Python
_OVERHEAD = 8  # what a draw costs besides its particles, in particles
# Variances of a draw's log likelihood: to aim at; to count where one filter of the two has lost all
# its particles; and the most to count, so that a few draws far out do not decide.
_GOOD_NOISE, _DEATHS_NOISE, _MOST_NOISE = 0.5, 3.0, 8.0
_LARGE_NOISE = 4.0  # at one draw, whose estimate may then be far too low
_HOPELESS_NOISE = 2.0  # on average, beyond which hardly any draw would count
_MORE_PARTICLES = 1, 6, 36, 216  # factors, in turn, for a draw whose noise is large
_FAR_TOO_LOW = 4  # standard deviations, by which such an estimate may fall short
_HEAVY, _LIGHT = 0.8, math.log(0.05)  # a quantile of the weights, and a ratio that does not matter


class Estimates(NamedTuple):
    """What the filters found, with a row for each draw."""

    points: np.ndarray  # normal scores
    loglik: np.ndarray
    noise: np.ndarray  # for each series, the variance of its log likelihood; inf if a filter died
    particles: np.ndarray  # in each filter
    hardest: np.ndarray  # the row at which a filter lost most, in the least likely series
    strained_at: np.ndarray  # a row that a series' filters reached only by unlikely noise, or −1

    @staticmethod
    def joined(parts: "list[Estimates]") -> "Estimates":
        return Estimates(*map(np.concatenate, zip(*parts, strict=True)))

    def total_noise(self, power: float = 1.0) -> np.ndarray:
        """Return the variance of the log likelihood times `power`, with a limit for each series."""
        tempered = np.minimum(power**2 * np.nan_to_num(self.noise), _MOST_NOISE)
        return np.where(np.isfinite(self.noise), tempered, _DEATHS_NOISE).sum(axis=1)


class Estimator:
    """Runs the filters, and learns how many particles they need, unless the user has named that.

    `values` turns points, such as normal scores, into parameters.

    Attributes:
        aim: The variance of a draw's log likelihood that it aims at.
        effort: What each filter is given now.
        is_hopeless: Whether even the most particles leave too much noise.
        draws: How many it has scored.
        forecast: Counts its work, as the particles of one series.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        named: int | None,
        rng: Generator,
        forecast: Forecast,
    ) -> None:
        self.problem, self.values, self._rng, self.forecast = problem, values, rng, forecast
        self._named, self.aim, self.is_exact = named, _GOOD_NOISE, not problem.is_random
        self._filters = 1 if self.is_exact else 2
        help, *self._dearer = Help.choices(problem)
        fewest = _FEWEST_GUIDED if problem.exact else _FEWEST_PARTICLES
        self.effort = Effort.first(problem, help, named, fewest, MOST_PARTICLES)
        self._next_pilot = named / 2 if named else _WORTH_A_GUIDE  # particles that are needed
        self.is_hopeless, self.draws = False, 0

    def cost(self, draws: float, particles: float | None = None) -> float:
        """Return the work of scoring so many draws, with the present particles by default."""
        each = self.effort.help.cost(self.problem, particles or self.effort.particles)
        return draws * (self._filters * each + _OVERHEAD)

    def __call__(
        self,
        points: np.ndarray,
        effort: Effort | None = None,
        h: float = 0,
        collect: Collect = None,
    ) -> Estimates:
        """Estimate the likelihood at these points.

        Args:
            effort, h: A check or a pilot may ask for its own.
            collect: May give collectors to the filters of some draws, before they run.
        """
        problem, values, tasks = self.problem, self.values(points), []
        particles = (effort := effort or self.effort).particles
        launches = min(len(points), math.ceil(len(points) * self._filters * particles / _BATCH))
        for draws in np.array_split(np.arange(len(points)), launches):
            for series, rows in enumerate(problem.data.series):
                request = problem.request_for(values[draws], series, self._filters)
                request = replace(request, h=h or request.h)
                tasks.append(Filters(effort, request, rows, new_seed(self._rng)))
                if collect:
                    collect(draws, tasks[-1])

        work = self.cost(len(points), particles) * (problem.family.request.h / h if h else 1)
        self.draws += len(points)
        run_all(problem, tasks, self.forecast.part(work))

        def gathered(name: str) -> np.ndarray:
            """Return an attribute of the filters, in the shape (draws, series, filters)."""
            count, parts = len(problem.data.series), [getattr(one, name) for one in tasks]
            by_series = [np.concatenate(parts[k::count]) for k in range(count)]
            return np.reshape(by_series, (count, len(points), -1)).swapaxes(0, 1)

        means, noise = compared(gathered("loglik"))
        noise /= self._filters  # as their mean is the estimate
        hardest = gathered("hardest")[np.arange(len(points)), means.argmin(axis=1), 0]
        sizes, strains = np.full(len(points), particles), gathered("strained_at").min(axis=2)
        return Estimates(points, means.sum(axis=1), noise, sizes, hardest, strains.max(axis=1))

    def refined(self, found: Estimates, log_ratio: np.ndarray) -> np.ndarray:
        """Filter the noisiest draws again with ever more particles, as long as they might matter.

        Returns all the log likelihoods. The new ones are slightly biased, and serve as a check.

        Args:
            log_ratio: For each draw, the log of the prior over the proposal.
        """
        loglik, alive = found.loglik.copy(), np.isfinite(found.loglik)
        if self.is_exact or not alive.any():
            return loglik
        usual = np.average(loglik[alive], weights=from_logs(log_ratio + loglik)[alive])
        offsets = log_ratio - special.logsumexp(log_ratio + loglik) + math.log(len(loglik))
        points, pending = found.points, np.arange(len(loglik))
        for factor in _MORE_PARTICLES:
            # The weight that a draw might really have. If its filters died, only its place tells.
            noise = np.where(np.isfinite(found.noise), found.noise, 0).sum(axis=1)
            shortfall = np.minimum(noise, _FAR_TOO_LOW * np.sqrt(noise))
            at_best = np.minimum(found.loglik + shortfall, usual)
            has_died = ~np.isfinite(found.loglik) & (offsets[pending] + usual < -_LIGHT)
            hopes = np.where(has_died, _LIGHT, offsets[pending] + at_best)
            matters = (hopes >= _LIGHT) & (has_died | (found.total_noise() > _LARGE_NOISE))
            order = np.argsort(-hopes, kind="stable")
            pending = pending[order[matters[order]]][: math.ceil(len(loglik) / GROWTH / factor)]
            if not len(pending):
                break
            particles = min(factor * self.effort.particles, GROWTH * MOST_PARTICLES)
            found = self(points[pending], replace(self.effort, particles=particles))
            if factor > 1:  # two filters often disagree by chance, so they must do so twice
                loglik[pending] = found.loglik
        return loglik

    def learn(self, found: Estimates, log_weights: np.ndarray, power: float) -> None:
        """Choose the particles for later draws, from the noise at those draws that may matter.

        Args:
            log_weights: Of the draws, for the likelihood to this power.
        """
        alive = log_weights[np.isfinite(log_weights)]
        if not len(alive):
            return
        matters = log_weights > np.quantile(alive, _HEAVY) + _LIGHT
        found = Estimates(*(x[matters] for x in found))
        # The likeliest draws show early what the untempered likelihood will need.
        best = np.argsort(found.loglik)[-_LIKELIEST_DRAWS:]
        coming = np.median((found.noise.sum(axis=1) * found.particles)[best]) / self.aim
        if max(self._needs(found, power), coming / GROWTH) > self._next_pilot:
            found = self._with_the_best_help(found, power)
            self._next_pilot *= GROWTH
        noise = np.minimum(found.total_noise(power), _MOST_NOISE).mean()
        self.is_hopeless = found.particles.min() >= self.effort.most and noise > _HOPELESS_NOISE
        self.effort = self.effort.meeting(self._needs(found, power))

    def add_particles(self) -> bool:
        """Give every filter several times as many from now on. Returns whether that is possible."""
        before, self.effort = self.effort, self.effort.grown()
        return before.can_grow

    def quieten(self, points: np.ndarray) -> bool:
        """Lower the noise at these points, by a guide or by particles. Returns whether it can."""
        before = self.effort
        self._with_the_best_help(self(points[:_PILOT_DRAWS]), 1.0)
        return self.effort != before or self.add_particles()

    def nothing_fits(self, found: Estimates) -> SimulationError:
        """Return the error for a prior under which hardly any draw explains the data."""
        row = commonest_row(found.hardest[~np.isfinite(found.loglik)])
        text = (
            f"no parameters come near the data: of {len(found.points):,} draws with up to "
            f"{found.particles.max():,} particles each, {np.isfinite(found.loglik).sum()} could "
            f"explain every row. Most lost all their particles at {self.where_to_look(row)}"
        )
        return SimulationError(". Also, ".join([text, *self.problem.losses()]))

    def where_to_look(self, row: int) -> str:
        """Describe a hard row, and say what to do about it."""
        more = "" if self.is_exact else f", or raise particles above {self.effort.most:,}"
        return self.problem.with_advice(row, f"Check that row, the prior and observe{more}")

    def _needs(self, found: Estimates, power: float) -> float:
        """Return the particles that would meet the aim, as noise falls like their reciprocal."""
        return (found.total_noise(power) * found.particles).mean() / self.aim

    def _with_the_best_help(self, found: Estimates, power: float) -> Estimates:
        """Try the guides that do more, and keep the one that meets the aim most cheaply.

        Returns estimates by the filters that are used from now on.
        """
        for k, help in enumerate(dearer := self._dearer):
            effort = Effort.first(self.problem, help, self._named, _FEWEST_GUIDED, MOST_PARTICLES)
            effort = effort.meeting(GROWTH * _FEWEST_GUIDED)
            points = self._rng.permutation(found.points)[:_PILOT_DRAWS]
            pilot = self(points, effort)
            # Where the noise is large it is capped, and then tells little.
            is_clear = pilot.total_noise(power).mean() < _DEATHS_NOISE * pilot.noise.shape[1]
            margin = 1 if self._named else _MARGIN if is_clear else math.inf
            price = effort.price(self._needs(pilot, power))
            if margin * price < self.effort.price(self._needs(found, power)):
                found, self.effort, self._dearer = pilot, effort, dearer[k + 1 :]
        return found
