"""Particle filters (Gordon, Salmond and Smith 1993), many side by side.

A particle filter is the basic method of sequential Monte Carlo. At each row of data it does three
things. The transition moves its particles to the row's time, by the model's own law or with a guide
(guiding.py). Each particle is then weighted by the density of the row, and the mean weight is the
row's factor of the likelihood. Resampling at last copies the heavy particles and drops the light
ones (selection.py). The product of the factors is an unbiased estimate of the likelihood.

Once the rest of the path is deterministic, copies of a particle would stay identical, so resampling
would only add noise. The particles then carry their weights from row to row instead.

Collectors watch each row before it is resampled. They never change what a filter computes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pdifmp.common import grid
from pdifmp.errors import SimulationError
from pdifmp.inference.data.observation import Particles
from pdifmp.inference.problem import Incidents, Problem, Sighting
from pdifmp.inference.smc import guiding, random_effects
from pdifmp.inference.smc.selection import Selection, select
from pdifmp.parameters.family import Failures, new_seed
from pdifmp.request import Request
from pdifmp.runtime.legs import Attempt, Legs

# How many plain particles a guided one counts as in a budget. It is about right where a row has
# many steps. With a single step, the guide's own algebra makes it several times as much.
GUIDED_COST = 8
_ROW_COUNTS = 24  # random effects are searched for on at most this many prefixes of a series
_FARTHEST_EFFECT = 7.6  # standard deviations. A uniform mark ends at 8.2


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

    Attributes:
        loglik: The estimate of each filter. It is −inf for one that has lost all its particles.
        ended_at: For each filter, the row at which it lost them, or else −1.
        strained_at: For each filter, a row that it reached only by very unlikely noise, or −1.
        beyond_first_search: For each filter, the share of its likelihood that it would have missed
            with only one search for the random effects.
        incidents: What went wrong on the way.
        collectors: The functions that are shown each row.
        is_replayable: Whether a collector needs to run a particle's legs again.
        is_for_every_row: Whether a collector needs the filtered law at each row, not just the last.
    """

    def __init__(
        self,
        problem: Problem,
        request: Request,
        particles: int,
        rows: np.ndarray,
        seed: int,
        is_guided: bool = False,
    ) -> None:
        self._problem, self._request, self._particles = problem, request, particles
        self.rows, self.seed = rows, seed
        self.size = request.paths * particles
        self._times = problem.data.t[rows]
        self._guides_effects = bool(problem.random_effects)
        self._guides_noise = (is_guided or bool(problem.exact)) and not self._guides_effects

        # What the caller may change before the filters run.
        self.collectors: list[Collector] = []
        self.is_replayable = False
        self.is_for_every_row = False

        # What they find.
        self.loglik = np.zeros(request.paths)
        self.ended_at = np.full(request.paths, -1)
        self.strained_at = np.full(request.paths, -1)
        self.beyond_first_search = np.zeros(request.paths)
        self.incidents = Incidents()

        # Their state while they run.
        self._alive = np.arange(request.paths)
        self._params = request.starts[:, request.columns.per_path]  # of those that are alive
        self._legs: Legs | None = None  # it holds the memory, so it is dropped at the end
        self._has_other_ways = problem.has_random_events
        self._is_stopped = self._is_done = False

    def run(self, threads: int, audit: "AuditSample") -> None:
        """Take the filters through all rows. `audit` collects states on the way."""
        rng, carried = np.random.default_rng(self.seed), None
        if self._guides_effects:
            legs, effects = self._start_with_guided_effects(threads, rng)
            carried = effects.log_weights
        else:
            legs = self._start(self._particles, threads, rng)

        for k, row in enumerate(self.rows.tolist()):
            move = self._transition(legs, k, rng)
            if self._is_stopped:
                break
            logs = self._log_weights(legs, row)
            if move:
                logs += move.corrections.reshape(logs.shape)
                self._note_strain(row, move, logs)
            if carried is not None:
                logs += carried
            logs, greatest = self._without_the_dead(legs, row, logs, audit)
            if not len(logs):
                break

            selection = select(logs, greatest, rng)
            self.loglik[self._alive] += selection.log_means
            if self._guides_effects and k == len(self.rows) - 1:
                self._note_far_effects(effects, selection)
            parents, carried = selection.ancestors, None
            is_random = legs.t < self._problem.random_until and not self._guides_effects
            if not is_random and k < len(self.rows) - 1:
                carried = logs - selection.log_means[:, None]
                # A particle of the weight 0 may have failed, so it goes on as a copy of another.
                parents = np.where(logs.ravel() > -math.inf, np.arange(logs.size), parents)

            loglik = self.loglik[self._alive]
            seen = Generation(row, self._alive, legs, selection, loglik, parents, self._lost)
            audit(seen)
            for collect in self.collectors:
                collect(seen)
            legs.choose(parents)
        self._legs, self._is_done = None, True

    def _start(self, particles: int, threads: int, rng: np.random.Generator) -> Legs:
        """Return so many particles for each filter, at the start of the series."""
        family, request = self._problem.family, replace(self._request, seed=new_seed(rng))
        steering = self._problem.steering if self._guides_noise or self._guides_effects else None
        self._legs = Legs(family.translation, request, particles, threads, family.limits, steering)
        self._legs.is_replayable = self.is_replayable
        return self._legs

    def _start_with_guided_effects(
        self, threads: int, rng: np.random.Generator
    ) -> tuple[Legs, random_effects.Effects]:
        """Return particles whose random effects suit the data, and those effects."""

        def start(z: np.ndarray, filters: np.ndarray) -> Legs:
            legs = self._start(1, threads, rng)
            legs.keep(filters.repeat(z.shape[2]))
            uniforms = np.clip(special.ndtr(z), 2.0**-53, 1 - 2.0**-53)  # as the engine's are
            legs.controls[:] = uniforms.reshape(len(z), -1).T
            return legs

        def loglik(z: np.ndarray, filters: np.ndarray, counted: np.ndarray) -> np.ndarray:
            legs, params, total = start(z, filters), self._params[filters], np.zeros(z.shape[1:])
            for k, row in enumerate(self.rows[: counted.max()].tolist()):
                self._transition(legs, k, rng)
                logs = self._problem.density(row, Particles(legs.y, legs.v, params))
                logs.ravel()[legs.failed] = -math.inf
                np.add(total, logs, out=total, where=(k < counted)[:, None])
            return np.where(total < math.inf, total, -math.inf)

        row_counts = [len(self.rows)]
        if self.is_for_every_row:
            row_counts = sorted({round(x) for x in np.geomspace(1, len(self.rows), _ROW_COUNTS)})
        shape = self._problem.random_effects, len(self._alive), self._particles
        with np.errstate(invalid="ignore"):
            effects = random_effects.draw(loglik, shape, row_counts, rng)
        self.incidents = Incidents()  # as the trials give no particle its weight
        return start(effects.z, self._alive), effects

    def stop(self) -> None:
        """Make `run` return soon. This is called from another thread."""
        self._is_stopped = True
        if legs := self._legs:
            legs.stop()

    @property
    def share_done(self) -> float:
        """The share of the series' time that the particles have covered."""
        legs, t_start = self._legs, self._request.t_start
        span = self._problem.data.t[self.rows[-1]] - t_start
        return (legs.time_under_way - t_start) / span if legs and span > 0 else float(self._is_done)

    @property
    def _lost(self) -> int:
        return self.incidents.failures.count + self.incidents.undefined.count

    def _transition(self, legs: Legs, k: int, rng: np.random.Generator) -> guiding.Move | None:
        """Move the particles to the k-th row. Returns what a guide did, if there was one."""
        if self._is_stopped:
            return None
        times = self._times[k:]
        t = max(float(times[0]), legs.t)
        is_later = grid.is_past(t, legs.t)
        if k:
            if not is_later:
                return None
            legs.reset(self._problem.reset)
        move = None
        if self._guides_noise and is_later:
            rows = self.rows[k:][times <= t + grid.ROUNDING * abs(t)]
            move = self._guided(legs, t, rows, rng)
        else:
            legs.advance(t if is_later else legs.t)

        failures = self.incidents.failures
        failures.tried += len(legs.y)
        if len(failed := legs.failed):
            failures.count += len(failed)
            failures.first = failures.first or legs.failing_request(failed[0])
        return move

    def _guided(
        self, legs: Legs, t: float, rows: np.ndarray, rng: np.random.Generator
    ) -> guiding.Move | None:
        """Move the particles with a guide towards these rows, which all have the time t."""
        problem, params, found = self._problem, self._params, []
        targets = problem.targets(rows)

        def density(y: np.ndarray) -> np.ndarray:
            particles = Particles(np.ascontiguousarray(y.T), legs.v, params)
            return np.sum([problem.density(row, particles) for row in rows], axis=0).ravel()

        def steer(attempt: Attempt) -> None:
            with np.errstate(all="ignore"):
                if targets:
                    found.append(guiding.onto(legs, attempt, targets, rng))
                else:
                    found.append(guiding.towards(legs, attempt, density, self._particles, rng))

        is_blind = not targets if problem.exact else problem.density.is_empty[rows].all()
        legs.advance(t, None if is_blind else steer)
        return found[0] if found else None

    def _note_strain(self, row: int, move: guiding.Move, logs: np.ndarray) -> None:
        """Note the filters that explain a row only by noise which is very unlikely.

        Guided filters agree on such a row. But where the model has other ways to it, by a rare jump
        or another root, a way that no particle has taken may be far likelier.
        """
        self._has_other_ways |= move.is_ambiguous
        if not self._has_other_ways:
            return
        with np.errstate(invalid="ignore"):
            weights = np.exp(logs - logs.max(axis=1, keepdims=True))
            squares = (weights * (move.z**2).sum(axis=0).reshape(logs.shape)).sum(axis=1)
        # Noise that is as the model says passes this in about one data set of 200.
        most = special.chdtri(len(move.z), 0.005 / len(self._problem.data.t))
        self.strained_at[self._alive[squares > most * weights.sum(axis=1)]] = row

    def _note_far_effects(self, effects: random_effects.Effects, selection: Selection) -> None:
        """Note how much weight lies where marks run out of digits, or beyond the first search."""

        def share(is_far: np.ndarray) -> np.ndarray:
            return (selection.weights * is_far[self._alive]).sum(axis=1) / selection.totals

        is_extreme = share(abs(effects.z).max(axis=0) > _FARTHEST_EFFECT) > 0.1
        self.strained_at[self._alive[is_extreme]] = self.rows[0]
        self.beyond_first_search[self._alive] = share(effects.is_beyond_first_search)

    def _log_weights(self, legs: Legs, row: int) -> np.ndarray:
        """Return the log density of a row, with −inf for a particle that failed or has none."""
        density, particles = self._problem.density, Particles(legs.y, legs.v, self._params)
        logs = density(row, particles)
        if self.incidents.blank_row is None and density.takes_a_blank_for_a_value(row, particles):
            self.incidents.blank_row = row
        logs.ravel()[legs.failed] = -math.inf
        if not logs.max() < math.inf:
            self._discard_undefined(legs, row, logs)
        return logs

    def _without_the_dead(
        self, legs: Legs, row: int, logs: np.ndarray, audit: "AuditSample"
    ) -> tuple[np.ndarray, np.ndarray]:
        """End the filters whose weights are all 0. Returns the others' logs, and their greatest."""
        greatest = logs.max(axis=1)
        lives = greatest > -math.inf
        if lives.all():
            return logs, greatest
        if not lives.any():
            audit.take(row, legs)
        ended = self._alive[~lives]
        self.loglik[ended], self.ended_at[ended] = -math.inf, row
        self._alive, self._params = self._alive[lives], self._params[lives]
        legs.keep(np.flatnonzero(lives.repeat(self._particles)))
        return logs[lives], greatest[lives]

    def _discard_undefined(self, legs: Legs, row: int, logs: np.ndarray) -> None:
        """Give the weight 0 to particles whose density is NaN, or raise if the cause is plain."""
        density, undefined = self._problem.density, np.isnan(logs)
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
