"""A model in which the caller chooses some of the randomness, as a guided filter must.

What the caller chooses enters as extra per-path parameters, the controls. So the engine needs no
change, and a leg can be run again later with the same outcome.

If the model has noise, the controls are drifts of its Wiener processes. Over a leg of length Δ, a
Wiener process is a Brownian bridge plus the line (s / Δ) W(Δ), and the two are independent. Adding
the drift (ξ − W(Δ)) / Δ keeps the bridge, and makes the end ξ. All the other random numbers of a
path stay as they are, so a leg can be tried again with another ξ.

If it has none, the controls stand for the marks of its timers, which must each fire only once.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node
from pdifmp.engine.process import H, Process
from pdifmp.runtime.translation import Translation


class Steering:
    """The programs that a steered leg needs.

    Attributes:
        model: The model with its controls.
        noise: The Wiener processes alone, which tell where they would end without a drift.
        controls: How many there are.
    """

    def __init__(self, translation: Translation) -> None:
        process, request = translation.process, translation.request
        process, controls = (_with_drifts if process.wiener_processes else _with_marks)(process)
        zeros = {f"control {j}": np.zeros(request.paths) for j in range(len(controls))}
        self.model = _changed(
            translation,
            replace(process, per_path=(*process.per_path, *controls)),
            request=replace(request, per_path=request.per_path | zeros),
        )
        self.noise, self.controls = _wiener_processes(translation), len(controls)


def _with_drifts(process: Process) -> tuple[Process, list[Node]]:
    """Return the process with a drift for each Wiener process, and the symbols of those."""
    drifts = [graph.symbol("control", j) for j in range(len(process.dw))]
    shifted = {dw: graph.fma(drift, H, dw) for dw, drift in zip(process.dw, drifts, strict=True)}
    shifted |= {dz: dz + x * (0.5 * H * H) for dz, x in zip(process.dz, drifts, strict=True)}
    return replace(process, step=graph.substitute(process.step, shifted)), drifts


def _with_marks(process: Process) -> tuple[Process, list[Node]]:
    """Return the process with a symbol in place of each mark of each timer, and those symbols."""
    timers, marks = list(process.timers), list[Node]()
    for k, timer in enumerate(timers):
        if effect := timer.effect:
            own = [graph.symbol("control", len(marks) + j) for j in range(effect.marks)]
            given = {graph.symbol("u", j): control for j, control in enumerate(own)}
            effect = effect._replace(state=graph.substitute(effect.state, given), marks=0)
            timers[k] = timer._replace(effect=effect)
            marks += own
    return replace(process, timers=timers), marks


def _wiener_processes(translation: Translation) -> Translation:
    """Return a model whose state is the Wiener processes of this one."""
    dw, v = translation.process.dw, (graph.symbol("v"),)
    w = tuple(graph.symbol("y", j) for j in range(len(dw)))
    step = [start + change for start, change in zip(w, dw, strict=True)]
    sigma = [{j: graph.ONE} for j in range(len(w))]
    no_events: Any = dict.fromkeys(("rates", "effects", "boundaries", "timers"), ())
    process = Process(
        w, v, dw, per_path=(), step=step, sigma=sigma, stands_still=False, **no_events
    )
    return _changed(translation, process)


def _changed(translation: Translation, process: Process, **more: Any) -> Translation:
    """Return a copy of a translation, with another process."""
    changed = copy.copy(translation)
    vars(changed).update(more, process=process, per_path=process.per_path)
    vars(changed).pop("code_digest", None)
    return changed
