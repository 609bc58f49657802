"""A user's scheme, `step(sde, t, y, h, dw)`, as one more function to trace.

Its first argument stands for the model. In plain Python, `sde.drift` calls the model's own
function. While the scheme is traced, it puts the given t and y into that function's graph instead.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.graph import ZERO, Node
from pdifmp.compiler.trace.context import Trace
from pdifmp.compiler.trace.functions import Argument, Function, Inputs, Traced
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import NUMPY_FLOAT, Number, value
from pdifmp.engine.newton import ImplicitStep
from pdifmp.engine.process import H, T
from pdifmp.engine.schemes import Equation
from pdifmp.runtime import shapes


def takes_dz(step: Callable[..., Any]) -> bool:
    """Return whether a scheme has a sixth argument that is called dz, or that must be given."""
    return any(
        x.name == "dz" or (x.default is x.empty and x.kind < x.VAR_POSITIONAL)
        for x in list(inspect.signature(step).parameters.values())[5:6]
    )


@dataclass
class Sde(Argument):
    """A scheme's argument `sde`. `v_and_p` is a function that takes just those two arguments."""

    equation: Equation
    drift: Traced | None
    diffusion: Traced | None
    v_and_p: Function
    trace: Trace

    def __post_init__(self) -> None:
        self.symbols = self.v_and_p.symbols

    @property
    def symbolic(self) -> Any:
        def at(t: Any, y: Any, formulas: Sequence[Node]) -> list[Node]:
            return graph.substitute(formulas, {k: value(x) for k, x in self._place(t, y).items()})

        def diffusion(t: Any, y: Any) -> Array:
            rows, m = self.equation.sigma, len(self.equation.dw)
            entries = {k * m + j: x for k, row in enumerate(rows) for j, x in row.items()}
            matrix = np.full(len(rows) * m, Number(ZERO, NUMPY_FLOAT), object)
            matrix[[*entries]] = _array(at(t, y, [*entries.values()])).items
            return Array(matrix.reshape(len(rows), m), NUMPY_FLOAT)

        def implicit(t: Any, y: Any, h: Any) -> Array:
            t, *y = map(value, self._place(t, y).values())
            return _array(self._implicit(t, y, value(h)))

        def drift(t: Any, y: Any) -> Array:
            return _array(at(t, y, self.equation.drift))

        v, p = self.v_and_p.symbolic_arguments(set())
        return SimpleNamespace(drift=drift, diffusion=diffusion, implicit=implicit, v=v, p=p)

    def plain(self, inputs: Inputs) -> Any:
        def call(part: Traced | None, t: Any, y: Any, zero: Any) -> np.ndarray:
            given = {**inputs, **self._place(t, y)}
            return np.array(part.function(given) if part else [zero] * len(self.equation.y), float)

        def diffusion(t: Any, y: Any) -> np.ndarray:
            found = call(self.diffusion, t, y, zero=())
            return np.diag(found) if found.ndim == 1 else found

        def implicit(t: Any, y: Any, h: Any) -> np.ndarray:
            given = {**inputs, **self._place(t, y), H: h}
            found = evaluate(z := self._implicit(T, self.equation.y, H), given, self.trace.data)
            return np.array([found[x] for x in z], float)

        def drift(t: Any, y: Any) -> np.ndarray:
            return call(self.drift, t, y, zero=0)

        v, p = self.v_and_p.plain_arguments(inputs, np.array)
        return SimpleNamespace(drift=drift, diffusion=diffusion, implicit=implicit, v=v, p=p)

    @cached_property
    def _implicit(self) -> ImplicitStep:
        return ImplicitStep(self.equation.drift, T, self.equation.y)

    def _place(self, t: Any, y: Any) -> dict[Node, Any]:
        """Return what stands for the symbols t and y, in a call of one of the functions above."""
        numbers = shapes.place(len(self.equation.y), t, y)
        return dict(zip((T, *self.equation.y), numbers, strict=True))


def _array(formulas: Sequence[Node]) -> Array:
    return Array(np.array([Number(x, NUMPY_FLOAT) for x in formulas], object), NUMPY_FLOAT)
