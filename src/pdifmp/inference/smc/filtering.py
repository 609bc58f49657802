"""Particle filters (Gordon, Salmond and Smith 1993), many side by side.

A particle filter is the basic method of sequential Monte Carlo. At each row of data it does three
things. The transition moves its particles to the row's time, with or without the help of a guide
(guide.py). Each particle is then weighted by the density of the row, and the mean weight is the
row's factor of the likelihood. Resampling at last copies the heavy particles and drops the light
ones (selection.py). The product of the factors is an unbiased estimate of the likelihood.

Once the rest of the path is deterministic, copies of a particle would stay identical, so resampling
would only add noise. The particles then carry their weights from row to row instead. They do so too
over the rows for which their random effects were chosen.

Collectors watch each row before it is resampled. They never change what a filter computes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdifmp.common import grid
from pdifmp.errors import SimulationError
from pdifmp.inference.data.kernel import Particles
from pdifmp.inference.problem import Incidents, Sighting
from pdifmp.inference.smc import forcing, random_effects
from pdifmp.inference.smc.effort import Effort
from pdifmp.inference.smc.guide import Guide
from pdifmp.inference.smc.selection import Selection, select
from pdifmp.parameters.family import Failures, new_seed
from pdifmp.request import Request
from pdifmp.runtime.legs import Legs

_FALSE_ALARMS = 0.005  # how often noise that is as the model says counts as very unlikely
_FARTHEST_EFFECT = 7.6  # standard deviations, as a uniform mark ends at 8.2
_CUT_OFF = 0.1  # a share of the weight out there, which shows that more lies beyond


class Generation(NamedTuple):
    """The particles at one row, as a collector sees them. Filters that have died are left out."""

    row: int
    filters: np.ndarray  # their numbers
    legs: Legs  # the particles, one filter after another
    selection: Selection  # their weights, and an equally weighted sample of them
    loglik: np.ndarray  # of each filter, up to and including this row
    parents: np.ndarray  # those that go on: the selection's ancestors, unless weights are carried
    lost: int  # how many particles have failed or had no density, up to and including this row


Collector = Callable[[Generation], None]


class Filters:
    """Independent filters over one series, one for each path of a request.

    Particles come in pairs, with opposite noise or with and without a jump. So their number is
    rounded up to an even one, and no pair spans two filters.

    Attributes:
        loglik: The estimate of each filter. It is −inf for one that has lost all its particles.
        hardest: For each filter, the row with the least likelihood, such as one where it lost them.
        strained_at: For each filter, a row that it reached only by very unlikely noise, or −1.
        incidents: What went wrong on the way.
        collectors: The functions that are shown each row.
        is_replayable: Whether a collector needs to run a particle's legs again.
        is_for_every_row: Whether a collector needs the filtered law at each row, not just the last.
    """

    def __init__(self, effort: Effort, request: Request, rows: np.ndarray, seed: int) -> None:
        self.problem, self._request, self._help = effort.problem, request, effort.help
        self._particles = effort.particles + effort.particles % 2 * self.problem.is_random
        self.rows, self.seed = rows, seed
        self.size = request.paths * self._particles
        self._times = self.problem.data.t[rows]

        # What the caller may change before the filters run.
        self.collectors: list[Collector] = []
        self.is_replayable = False
        self.is_for_every_row = False

        # What they find.
        self.loglik = np.zeros(request.paths)
        self.hardest, self._least_gains = np.full(request.paths, rows[0]), self.loglik + math.inf
        self.strained_at = np.full(request.paths, -1)
        self.incidents = Incidents()

        # Their state while they run.
        self._alive = np.arange(request.paths)
        self._params = request.starts[:, request.columns.per_path]  # of those that are alive
        self._legs: Legs | None = None  # it holds the memory, so it is dropped at the end
        self._is_stopped = self._is_done = False

    def run(self, threads: int, audit: "AuditSample") -> None:
        """Take the filters through all rows. `audit` collects states on the way."""
        rng, last = np.random.default_rng(self.seed), len(self.rows) - 1
        guide = Guide(self.problem, self._help.steers, self._particles, rng)
        carried, horizon = None, 0
        if self._help.looks_ahead:
            guide.effects, carried, horizon = self._look_ahead(threads, rng)
        legs = self._start(self._particles, threads, rng)

        for k, row in enumerate(self.rows.tolist()):
            logs = self._log_weights(legs, guide, k, self._params)
            if self._is_stopped:
                break
            if carried is not None:
                logs += carried
            self._note_strain(guide, k, logs)
            logs, greatest = self._without_the_dead(legs, guide, row, logs, audit)
            if not len(logs):
                break

            selection = select(logs, greatest, rng)
            self._gain(self._alive, row, selection.log_means)
            parents, carried = selection.ancestors, None
            if k < last and (k + 1 < horizon or legs.t >= self.problem.random_until):
                carried = logs - selection.log_means[:, None]
                # A particle of the weight 0 may have failed, so it goes on as a copy of another.
                parents = np.where(logs.ravel() > -math.inf, np.arange(logs.size), parents)
            elif k < last and guide.has_forced:
                parents, carried = forcing.parents_of_pairs(selection.weights, rng)

            loglik = self.loglik[self._alive]
            seen = Generation(row, self._alive, legs, selection, loglik, parents, self._lost)
            audit(seen)
            for collect in self.collectors:
                collect(seen)
            legs.choose(parents)
            guide.choose(parents)
        self._legs, self._is_done = None, True

    def _start(self, particles: int, threads: int, rng: np.random.Generator) -> Legs:
        """Return so many particles for each filter, at the start of the series."""
        family, request = self.problem.family, replace(self._request, seed=new_seed(rng))
        steering = self.problem.steering if any(self._help) or family.translation.rates else None
        self._legs = Legs(family.translation, request, particles, threads, family.limits, steering)
        self._legs.is_replayable = self.is_replayable
        return self._legs

    def _look_ahead(self, threads: int, rng: np.random.Generator) -> tuple[Any, Any, int]:
        """Return random effects, the logs of their weights, and how many rows they suit."""
        problem, rows = self.problem, len(self.rows)

        def trials(z: np.ndarray, filters: np.ndarray, counted: np.ndarray) -> np.ndarray:
            legs, total = self._start(1, threads, rng), np.zeros(z.shape[1:])
            legs.keep(filters.repeat(z.shape[2]))
            guide = Guide(problem, self._help.steers, z.shape[2], rng)
            guide.effects = z.reshape(len(z), -1)
            for k in range(counted.max()):
                logs = self._log_weights(legs, guide, k, self._params[filters])
                np.add(total, logs, out=total, where=(k < counted)[:, None])
            return total

        shape = problem.random_effects, len(self._alive), self._particles
        with np.errstate(invalid="ignore"):
            if problem.random_until == math.inf:
                rows = random_effects.horizon(trials, *shape[:2], rows, rng)
            effects, logs = random_effects.draw(trials, shape, rows, self.is_for_every_row, rng)
        self.incidents = Incidents()  # as the trials give no particle its weight
        return effects, logs, rows

    def stop(self) -> None:
        """Make `run` return soon. This is called from another thread."""
        self._is_stopped = True
        if legs := self._legs:
            legs.stop()

    @property
    def share_done(self) -> float:
        """The share of the series' time that the particles have covered."""
        legs, t_start = self._legs, self._request.t_start
        span = self.problem.data.t[self.rows[-1]] - t_start
        return (legs.time_under_way - t_start) / span if legs and span > 0 else float(self._is_done)

    @property
    def _lost(self) -> int:
        return self.incidents.failures.count + self.incidents.undefined.count

    def _log_weights(self, legs: Legs, guide: Guide, k: int, params: np.ndarray) -> np.ndarray:
        """Move the particles to the k-th row, and weigh them. Those that fail get the weight 0."""
        factors, row = self._transition(legs, guide, k, params), int(self.rows[k])
        if self._is_stopped:  # then the states are void
            return np.zeros((len(params), len(legs.y) // len(params)))
        density, particles = self.problem.density, Particles(legs.y, legs.v, params)
        logs = density(row, particles)
        if self.incidents.blank_row is None and density.takes_a_blank_for_a_value(row, particles):
            self.incidents.blank_row = row
        logs.ravel()[legs.failed] = -math.inf
        if not logs.max() < math.inf:
            self._discard_undefined(legs, row, logs)
        for factor in factors:
            logs += factor.reshape(logs.shape)
        return logs

    def _transition(self, legs: Legs, guide: Guide, k: int, params: np.ndarray) -> list[np.ndarray]:
        """Move the particles to the k-th row. Returns the logs of the guide's factors."""
        times, guide.z = self._times[k:], None
        t = float(times[0]) if grid.is_past(times[0], legs.t) else legs.t
        if self._is_stopped or (k and t == legs.t):
            return []
        if k:
            legs.reset(self.problem.reset)
        factors = guide.move(legs, t, self.rows[k:][times <= t + grid.ROUNDING * abs(t)], params)

        failures = self.incidents.failures
        failures.tried += len(legs.y)
        if len(failed := legs.failed):
            failures.count += len(failed)
            failures.first = failures.first or legs.failing_request(failed[0])
        return factors

    def _note_strain(self, guide: Guide, k: int, logs: np.ndarray) -> None:
        """Note the filters that explain the k-th row only by inputs which are very unlikely.

        Guided filters agree on such a row. But where the model has other ways to it, by more jumps
        or another root, a way that no particle has taken may be far likelier. A random effect may
        also need to lie farther out than a mark can.
        """

        def note(values: np.ndarray, most: float, row: int) -> None:
            with np.errstate(invalid="ignore"):
                weights = np.exp(logs - logs.max(axis=1, keepdims=True))
            sums = (weights * values.reshape(logs.shape)).sum(axis=1)
            self.strained_at[self._alive[sums > most * weights.sum(axis=1)]] = row

        if guide.z is not None and guide.has_seen_other_ways:
            most = special.chdtri(len(guide.z), _FALSE_ALARMS / len(self.problem.data.t))
            note((guide.z**2).sum(axis=0), most, self.rows[k])
        if guide.effects is not None and k == len(self.rows) - 1:
            note(abs(guide.effects).max(axis=0) > _FARTHEST_EFFECT, _CUT_OFF, self.rows[0])

    def _gain(self, filters: np.ndarray, row: int, gains: np.ndarray) -> None:
        """Add a row's share to the log likelihoods of some filters."""
        self.loglik[filters] += gains
        self.hardest[filters[gains < self._least_gains[filters]]] = row
        self._least_gains[filters] = np.minimum(self._least_gains[filters], gains)

    def _without_the_dead(
        self, legs: Legs, guide: Guide, row: int, logs: np.ndarray, audit: "AuditSample"
    ) -> tuple[np.ndarray, np.ndarray]:
        """End the filters whose weights are all 0. Returns the others' logs, and their greatest."""
        greatest = logs.max(axis=1)
        lives = greatest > -math.inf
        if lives.all():
            return logs, greatest
        if not lives.any():
            audit.take(row, legs)
        self._gain(self._alive[~lives], row, greatest[~lives])
        self._alive, self._params = self._alive[lives], self._params[lives]
        living = np.flatnonzero(lives.repeat(self._particles))
        legs.keep(living)
        guide.choose(living)
        return logs[lives], greatest[lives]

    def _discard_undefined(self, legs: Legs, row: int, logs: np.ndarray) -> None:
        """Give the weight 0 to particles whose density is NaN, or raise if the cause is plain."""
        density, undefined = self.problem.density, np.isnan(logs)
        if len(infinite := np.flatnonzero(logs == math.inf)):
            raise SimulationError(
                f"at {density.describe(row)}, {density.outcome(row, legs.states(infinite[:1]))}, "
                "so there is no likelihood; give the measurement some noise"
            )
        if (lacking := density.lacks(row)) and not (logs > -math.inf).any():
            raise ValueError(
                f"{density.describe(row)} lacks {lacking[0]} but not all that observe reads, "
                f"and observe gives NaN; let it leave out the term if math.isnan(row.{lacking[0]})"
            )
        first = Sighting(row, legs.states(np.flatnonzero(undefined)[:1]))
        self.incidents.undefined.add(Failures(int(undefined.sum()), 0, first))
        logs[undefined] = -math.inf


class AuditSample:
    """A collector of particles at which the compiled code is later compared with plain Python.

    It has a random stream of its own, so the size of the sample changes no result.
    """

    def __init__(self, share_of_rows: float, seed: int) -> None:
        self._share_of_rows, self._rng = share_of_rows, np.random.default_rng([seed, 1])
        self.sightings: list[Sighting] = []

    def __call__(self, seen: Generation) -> None:
        if self._rng.random() < self._share_of_rows:
            self.take(seen.row, seen.legs)
            self.take(seen.row, seen.legs, seen.selection.ancestors)

    def take(self, row: int, legs: Legs, among: np.ndarray | None = None) -> None:
        """Keep the state of one random particle."""
        one = self._rng.choice(len(legs.y) if among is None else among, size=1)
        self.sightings.append(Sighting(row, legs.states(one)))
