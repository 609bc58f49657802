"""A model as formulas, for the settings of one run."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common.digests import digest
from pdifmp.compiler import calculus, graph
from pdifmp.compiler.codegen import elementary
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.graph import ZERO, Node, symbol
from pdifmp.compiler.trace.tracing import Traced, Tracer
from pdifmp.engine import schemes
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime import shapes

_EXAMPLES = 3  # states at which each graph is compared with its function
_COMMUTING_EXAMPLES = 200
_CALL_LENGTHS = {"library": 500, "call": 10_000}  # what a call for each lane is worth
_SHAKES = np.random.default_rng(0).uniform(0, 1, (1009, _EXAMPLES))


class Effect(NamedTuple):
    """Of a jump or a forced jump."""

    traced: Traced
    marks: int


class Wall(NamedTuple):
    inside: Traced
    then: str | Effect  # "stop", "reflect", or a forced jump

    @property
    def gap(self) -> Node:
        return self.inside.outputs[0]

    @property
    def reflects(self) -> bool:
        return self.then == "reflect"


class Process:
    """The formulas are in the symbols t, y, v, h, dw and u, and in those of per-path parameters."""

    def __init__(self, model: Model, request: Request, locate: bool = False) -> None:
        self.scheme, self.discrete = request.scheme, bool(model.discrete)
        self._examples: dict[Node, np.ndarray] = {}
        start, span = request.starts[0], request.span
        d, k = len(model.state), len(model.discrete) or 1
        # Near the start, but not at it: many models start just where two formulas meet.
        (self.t,) = self._symbols("t", 1, lambda _, x: request.t_start + span * x)
        self.y = self._symbols("y", d, lambda j, x: start[j] * (0.5 + x) or x)
        self.v = self._symbols("v", k, lambda j, x: start[d + j] + 0 * x)
        (self.h,) = self._symbols("h", 1, lambda _, x: min(request.h, span) * x)
        params = request.params | {name: x[0] for name, x in request.per_path.items()}
        self.tracer = Tracer(params, list(request.per_path), self._examples, locate)
        self.per_path = tuple(symbol("p", j) for j in range(len(start) - d - k - 1))
        self._point: dict[str, Any] = {
            "t": self.t,
            "y": self.y,
            "v": self.v if self.discrete else self.v[0],
            "p": None,
        }

        state = partial(shapes.state, d)
        self.drift = model.drift and self._trace("drift", model.drift, state)
        rows = partial(shapes.diffusion, d)
        self.diffusion = model.diffusion and self._trace("diffusion", model.diffusion, rows)
        first = self.diffusion.result[0] if self.diffusion else ()
        m = len(first) if type(first) is tuple else d
        self.dw = self._symbols("dw", m, lambda _, x: (x - 0.5) * min(request.h, span) ** 0.5)
        self.flows = [
            self._trace(name, flow, state, h=self.h, dw=self.dw)
            for name, flow in _flows(model, schemes.named(self.scheme).needs).items()
        ]

        self.rates, self.effects = list[Traced](), list[Effect]()
        for name, jump in model.kinds.items():
            of = "" if model.rate and name == "jump" else f" of {name!r}"
            self.rates.append(
                self._trace(f"the rate{of}" if of else "rate", jump.rate, shapes.number)
            )
            self.effects.append(
                self._effect(f"the effect{of}" if of else "jump", jump.effect, jump.marks)
            )
        self.walls = [
            Wall(
                self._trace(f"inside of {name!r}", wall.inside, shapes.distance),
                wall.then
                if isinstance(wall.then, str)
                else self._effect(f"then of {name!r}", wall.then, wall.marks),
            )
            for name, wall in model.boundaries.items()
        ]
        self.mirrors = [wall for wall in self.walls if wall.reflects]
        if schemes.named(self.scheme).needs_commuting_noise and m > 1 and self.diffusion:
            self._check_commuting(self.diffusion, request)

    @cached_property
    def code_digest(self) -> str:
        """Of all that decides the machine code."""
        thens = [getattr(wall.then, "marks", wall.then) for wall in self.walls]
        sizes = len(self.y), len(self.v), len(self.per_path), [one.marks for one in self.effects]
        return digest(self.tracer.digest, self.scheme, sizes, thens)

    def meaning(self, roughly: bool = False) -> str:
        """A digest of what the model computes. `roughly` ignores its constants' last digits."""
        tables = [np.frombuffer(table) for table in self.tracer.trace.tables()]
        if not roughly:
            return digest(self.code_digest, [hashlib.sha256(x.data).digest() for x in tables])
        nodes = graph.walk(x for one in self.tracer.functions for x in one.outputs)
        constants = {x: x.value for x in nodes if x.op == "constant" and x.kind == graph.REAL}
        with np.errstate(over="ignore"):
            numbers = np.concatenate([[*constants.values()], *tables]).astype(np.float32)
        shape = [(x.op, x not in constants and x.detail) for x in nodes]
        return digest(shape, hashlib.sha256(numbers.data).digest())

    @cached_property
    def operations(self) -> int:
        """Roughly the instructions of a step, with its noise."""
        watched = [
            x for one in (*self.rates, *(wall.inside for wall in self.walls)) for x in one.outputs
        ]
        nodes = graph.walk([*self.step, *watched])
        calls = sum(_CALL_LENGTHS.get(x.op, 0) for x in nodes)
        return (
            sum(map(elementary.length, nodes))
            + calls
            + 50 * self.wiener_processes
            + 10 * len(self.y)
        )

    @cached_property
    def sigma(self) -> schemes.Diffusion:
        rows: Any = self.diffusion.result if self.diffusion else [()] * len(self.y)
        entries = [enumerate(x) if type(x) is tuple else [(j, x)] for j, x in enumerate(rows)]
        return [{j: entry for j, entry in row if entry is not ZERO} for row in entries]

    @cached_property
    def step(self) -> list[Node]:
        """The new y."""
        drift = self.drift.outputs if self.drift else [ZERO] * len(self.y)
        flows = [flow.outputs for flow in self.flows]
        equation = schemes.Equation(self.y, drift, self.sigma, flows, self.h, self.dw)
        with _differentiating(self.diffusion, "scheme 'milstein'"):
            return schemes.named(self.scheme).step(equation)

    @cached_property
    def wiener_processes(self) -> int:
        """How many need drawing."""
        return len(self.dw) if set(self.dw) & set(graph.walk(self.step)) else 0

    @cached_property
    def stands_still(self) -> bool:
        """Whether nothing changes between jumps, not even a rate or a boundary."""
        watched = [*(rate.outputs[0] for rate in self.rates), *(wall.gap for wall in self.walls)]
        return tuple(self.step) == self.y and self.t not in graph.walk(watched)

    def gradient(self, wall: Wall) -> list[Node]:
        with _differentiating(wall.inside, "a boundary"):
            return calculus.gradient(wall.gap, self.y)

    def noise_across(self, wall: Wall) -> list[Node]:
        """σᵀ∇g: how each Wiener process moves the wall's `inside`."""
        terms: list[list[Node]] = [[] for _ in range(self.wiener_processes)]
        for slope, row in zip(self.gradient(wall), self.sigma, strict=True):
            for j, entry in row.items() if terms else ():
                terms[j].append(graph.times(slope, entry))
        return list(map(graph.total, terms))

    def inputs(self, starts: np.ndarray) -> dict[Node, Any]:
        """The symbols' values, from rows of `Request.starts`."""
        columns = np.delete(starts, len(self.y) + len(self.v), axis=1).T  # without the bound
        return dict(zip((*self.y, *self.v, *self.per_path), columns, strict=True))

    def check_again(self, y: np.ndarray, v: np.ndarray) -> None:
        """Hold what numba compiled to Python once more, at states that paths have reached."""
        if self.tracer.trace.addresses:
            chosen = np.linspace(0, len(y) - 1, _EXAMPLES).astype(int)
            states = np.column_stack([y[chosen], v[chosen]]).T
            self._examples |= dict(zip((*self.y, *self.v), states, strict=True))
            self.tracer.compare_all()

    def _symbols(self, name: str, size: int, example: Callable[..., Any]) -> tuple[Node, ...]:
        symbols = tuple(symbol(name, j) for j in range(size))
        for j, one in enumerate(symbols):
            if one not in self._examples:
                shakes = _SHAKES[len(self._examples) % len(_SHAKES)]
                self._examples[one] = np.array([example(j, x) for x in shakes.tolist()])
        return symbols

    def _trace(self, name: str, function: Any, read: Any, **more: Any) -> Traced:
        return self.tracer(name, function, self._point | more, read)

    def _effect(self, name: str, function: Any, marks: int) -> Effect:
        read = partial(shapes.effect, len(self.y), len(self.v))
        u = self._symbols("u", marks, lambda _, x: x)
        return Effect(self._trace(name, function, read, u=u), marks)

    def _check_commuting(self, diffusion: Traced, request: Request) -> None:
        a, b = (tuple(symbol(name, j) for j in range(len(self.dw))) for name in "ab")
        with _differentiating(diffusion, "scheme 'milstein'"):
            one, other = schemes.commutator(self.y, self.sigma, a, b)
        # Far and wide, as a branch or a value of v may hide the terms that do not commute.
        rng, n = np.random.default_rng(0), _COMMUTING_EXAMPLES
        inputs = self.inputs(request.starts[rng.integers(len(request.starts), size=n)])
        for x in self.y:
            inputs[x] = inputs[x] + rng.normal(size=n) * (1 + abs(inputs[x])) * rng.uniform(0, 3, n)
        inputs |= {x: inputs[x] + rng.integers(-2, 3, n) * (np.arange(n) % 2) for x in self.v}
        inputs |= {x: rng.normal(size=n) for x in (*a, *b)}
        inputs[self.t] = rng.uniform(request.t_start, request.t_end, n)
        values = evaluate(one + other, inputs, self.tracer.trace.data)
        first, second = (np.array([values[x] + np.zeros(n) for x in xs]) for xs in (one, other))
        if (abs(first - second) > 1e-9 * (abs(first) + abs(second)).max(axis=0)).any():
            raise ValueError(
                f"scheme 'milstein' needs one Wiener process or commuting noise, and the columns "
                f"of {diffusion} do not commute: its order 1 would need Lévy areas. Use 'tem'"
            )


def _flows(model: Model, field: str | None) -> dict[str, Any]:
    flows = getattr(model, field) if field else ()
    if isinstance(flows, tuple):
        return {f"{field}[{k}]": flow for k, flow in enumerate(flows)}
    return {str(field): flows}


@contextmanager
def _differentiating(function: Traced | None, user: str) -> Iterator[None]:
    try:
        yield
    except calculus.NoDerivative as part:
        raise ValueError(
            f"{user} needs the derivative of {function}, and there is none for {part}"
        ) from None
