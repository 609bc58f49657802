"""The transition of a filter, which takes its particles to the next row with as much help as asked.

A blind particle hardly ever meets a precise measurement, or makes a rare jump. So the guide chooses
some of a leg's random inputs, and corrects the particle's weight (see runtime/steering.py):

1. The thresholds that decide the first jumps, wherever jumps are rare (forcing.py).
2. The marks of timers that fire only once, which suit many rows together (random_effects.py).
3. The ends of the Wiener processes and the other marks, as one standard normal z. All else stays as
   it was drawn, so the state at the row is a plain function of z, with the effect of every jump and
   boundary on the way. Newton's method finds the z that suit a noisy row (modes.py) or an exact one
   (roots.py).
"""

from typing import NamedTuple

import numpy as np

from pdifmp.inference.data.kernel import Particles
from pdifmp.inference.problem import Problem
from pdifmp.inference.smc import forcing, modes, roots
from pdifmp.inference.smc.leg import Leg
from pdifmp.runtime.legs import Attempt, Legs

# How many plain particles a steered one counts as in a budget. It is about right where a row has
# many steps. With a single step, the guide's own algebra makes it several times as much.
_STEERED_COST = 8
_SEARCH_COST = 200  # the trials for each random effect of a filter, where there is other noise too


class Help(NamedTuple):
    """How much a guide does, besides forcing rare jumps.

    Attributes:
        steers: Whether it steers each leg towards its row.
        looks_ahead: Whether it searches for the random effects first.
    """

    steers: bool
    looks_ahead: bool

    @staticmethod
    def choices(problem: Problem) -> "list[Help]":
        """Return those that are worth a try, the cheapest first."""
        if problem.random_effects and problem.random_until < np.inf:
            return [Help(False, True)]
        steers = bool(problem.exact) or problem.may_be_guided
        choices = Help(bool(problem.exact), False), Help(steers, False)
        return [*dict.fromkeys([*choices, Help(steers, bool(problem.random_effects))])]

    def cost(self, problem: Problem, particles: float) -> float:
        """Return the work of one filter, in plain particles."""
        if problem.random_until < np.inf:  # then the searches grow with the particles
            return particles * (_STEERED_COST if any(self) else 1)
        trials = _SEARCH_COST * problem.random_effects * self.looks_ahead
        return (particles + trials) * (_STEERED_COST if self.steers else 1)


class Guide:
    """Moves the particles of several filters, which have `each` particles and a row of `params`.

    Attributes:
        effects: The particles' random effects as normal numbers, if they were chosen in advance.
        z: The inputs that it chose on the last leg, if it steered that.
        has_forced: Whether it forced jumps on that leg.
        has_seen_other_ways: Whether some row so far could be reached in several ways.
    """

    def __init__(self, problem: Problem, steers: bool, each: int, rng: np.random.Generator) -> None:
        self._problem, self._steers, self._each, self._rng = problem, steers, each, rng
        self.effects: np.ndarray | None = None
        self.z: np.ndarray | None = None
        self.has_forced, self.has_seen_other_ways = False, problem.has_random_events

    def move(self, legs: Legs, t: float, rows: np.ndarray, params: np.ndarray) -> list[np.ndarray]:
        """Take the particles to these rows, at the time t. Returns logs of factors for weights."""
        problem, factors = self._problem, list[np.ndarray]()

        def density(y: np.ndarray) -> np.ndarray:
            particles = Particles(np.ascontiguousarray(y.T), legs.v, params)
            return np.sum([problem.density(row, particles) for row in rows], axis=0).ravel()

        def steer(attempt: Attempt) -> None:
            if self.effects is not None and legs.may_fire:
                legs.give_timers_marks(self.effects)
            if t > legs.t and problem.family.translation.rates:
                factors.extend(forcing.force(problem, legs, params, self._rng))
            self.has_forced = bool(factors)

            inputs = problem.inputs(legs.may_fire and self.effects is None)
            leg = Leg(legs, attempt, (inputs, len(legs.y)), self._each, self._rng)
            may_steer = self._steers and inputs and t > legs.t
            if may_steer and (targets := problem.targets(rows)):
                self.z, logs = roots.onto(leg, targets)
                factors.append(logs)
            elif may_steer and not (problem.exact or problem.density.is_empty[rows].all()):
                self.z, logs, is_ambiguous = modes.towards(leg, density)
                self.has_seen_other_ways |= is_ambiguous
                factors.append(logs)
            else:
                attempt(np.empty((0, len(legs.y))))

        with np.errstate(all="ignore"):
            legs.advance(t, steer)
        return factors

    def choose(self, paths: np.ndarray) -> None:
        """Go on with the particles of these indices."""
        if self.effects is not None:
            self.effects = self.effects[:, paths]
