"""A model whose Wiener processes can be steered to chosen values at the end of a leg.

Over a leg of length Δ, a Wiener process is a Brownian bridge plus the line (s / Δ) W(Δ), and the
two are independent. Adding the drift (ξ − W(Δ)) / Δ keeps the bridge, and makes the end ξ. All the
other random numbers of a path stay as they are, so a leg can be tried again with another ξ.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.engine.process import H, Process
from pdifmp.runtime.translation import Translation


class Steering:
    """The two programs that a steered leg needs.

    Attributes:
        model: With a drift for each Wiener process.
        noise: The Wiener processes alone, which tell where they would end without that drift.
    """

    def __init__(self, translation: Translation) -> None:
        self.model, self.noise = _with_drifts(translation), _wiener_processes(translation)


def _with_drifts(translation: Translation) -> Translation:
    """Return the model with one more per-path parameter for each Wiener process: its drift."""
    process, request = translation.process, translation.request
    drifts = tuple(graph.symbol("drift of w", j) for j in range(len(process.dw)))
    shifted = {dw: graph.fma(drift, H, dw) for dw, drift in zip(process.dw, drifts, strict=True)}
    step, per_path = graph.substitute(process.step, shifted), (*process.per_path, *drifts)
    more = {f"drift of w{j}": np.zeros(request.paths) for j in range(len(drifts))}
    return _changed(
        translation,
        replace(process, step=step, per_path=per_path),
        request=replace(request, per_path=request.per_path | more),
    )


def _wiener_processes(translation: Translation) -> Translation:
    """Return a model whose state is the Wiener processes of this one."""
    dw, v = translation.process.dw, (graph.symbol("v"),)
    w = tuple(graph.symbol("y", j) for j in range(len(dw)))
    step = [start + change for start, change in zip(w, dw, strict=True)]
    sigma = [{j: graph.ONE} for j in range(len(w))]
    return _changed(translation, Process(w, v, dw, (), step, sigma, (), (), (), (), False))


def _changed(translation: Translation, process: Process, **more: Any) -> Translation:
    changed = copy.copy(translation)
    vars(changed).update(more, process=process, per_path=process.per_path)
    vars(changed).pop("code_digest", None)
    return changed
