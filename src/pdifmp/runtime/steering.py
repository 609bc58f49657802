"""A model in which the caller chooses some of the randomness, as a guided filter must.

What the caller chooses enters as extra per-path parameters, the controls. All the other random
numbers of a path stay as they are, so a leg can be tried again with other controls, and can be run
again later with the same outcome. They are of these sorts:

- A drift for each Wiener process. Over a leg of length Δ, a Wiener process is a Brownian bridge
  plus the line (s / Δ) W(Δ), and the two are independent. Adding the drift (ξ − W(Δ)) / Δ keeps the
  bridge, and makes the end ξ.
- The threshold E of a jump, whose own law is Exp(1). Without a bound, it is the hazard that leads
  up to the first jump. Under thinning, think of the proposals as a Poisson process in the plane of
  time and level, of which the points below the rate are jumps. The lowest point of a leg has the
  level E / Δ and a uniform time, and all others lie above it. Either way a path at the rate λ jumps
  if E < λ Δ, however loose the bound is. A second threshold is the hazard from the first jump to
  the next, or the gap between the two lowest points.
- The kinds of the first jumps. A jump's kind is picked by a uniform number, its share, and the
  rarest kinds are given the lowest shares. The controls keep the shares of the first few jumps
  above a floor, and may give the next jump a share below it.
- The marks of that next jump if it has such a share, or else of the first jump.
- The marks of each timer's first firing on the leg.
- The path's number, so that some of the paths can be tried without the others.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.engine.process import Controls, H, Process
from pdifmp.runtime.translation import Translation

# Places among the controls, after the drifts and the marks. They are in the order of `Controls`.
KINDS, THRESHOLDS, TIMES, NUMBER = -8, -5, -3, -1


class Steering:
    """The programs that a steered leg needs.

    Attributes:
        model: The model with its controls.
        noise: The Wiener processes alone, which tell where they would end without a drift.
        drifts, jump_marks, timer_marks: How many controls there are of each, in their order.
    """

    def __init__(self, translation: Translation) -> None:
        process, request = translation.process, translation.request
        of_timers = [timer.effect.marks if timer.effect else 0 for timer in process.timers]
        self.drifts, self.timer_marks = process.wiener_processes, sum(of_timers)
        self.jump_marks = max((effect.marks for effect in process.effects), default=0)
        count = self.drifts + self.jump_marks + self.timer_marks - KINDS
        names = [graph.symbol("control", j) for j in range(count)]

        drifts, rest = names[: self.drifts], names[self.drifts :]
        marks = {kind: rest[: effect.marks] for kind, effect in enumerate(process.effects)}
        ends = self.jump_marks + np.cumsum(of_timers, dtype=int)
        for k, (size, end) in enumerate(zip(of_timers, ends, strict=True)):
            marks[process.first_timer + k] = rest[end - size : end]
        shifted = {dw: graph.fma(x, H, dw) for dw, x in zip(process.dw, drifts, strict=False)}
        shifted |= {dz: dz + x * (0.5 * H * H) for dz, x in zip(process.dz, drifts, strict=False)}
        kinds, of_jumps = names[KINDS:THRESHOLDS], (names[THRESHOLDS:TIMES], names[TIMES:NUMBER])
        steered = replace(
            process,
            step=graph.substitute(process.step, shifted),
            per_path=(*process.per_path, *names),
            controls=Controls._make([*kinds, *of_jumps, names[NUMBER], marks]),
        )
        zeros = {f"control {j}": np.zeros(request.paths) for j in range(count)}
        self.model = _changed(translation, steered)
        self.model.request = replace(request, per_path=request.per_path | zeros)
        self.noise = _changed(translation, _wiener_processes(process))


def _wiener_processes(process: Process) -> Process:
    """Return a process whose state is the Wiener processes of this one."""
    dw, v = process.dw, (graph.symbol("v"),)
    w = tuple(graph.symbol("y", j) for j in range(len(dw)))
    step = [start + change for start, change in zip(w, dw, strict=True)]
    sigma = [{j: graph.ONE} for j in range(len(w))]
    no_events: Any = dict.fromkeys(("rates", "effects", "boundaries", "timers"), ())
    return Process(w, v, dw, per_path=(), step=step, sigma=sigma, stands_still=False, **no_events)


def _changed(translation: Translation, process: Process) -> Translation:
    """Return a copy of a translation, with another process."""
    changed = copy.copy(translation)
    changed.process, changed.per_path = process, process.per_path
    vars(changed).pop("code_digest", None)  # which was cached for the old process
    return changed
