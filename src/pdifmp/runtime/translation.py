"""From a model's Python functions to the formulas that the engine takes.

Each function is traced: it is called on symbols, which record its operations as a graph. The scheme
then builds one step from the graphs of the drift and the diffusion. Parameters stay data, so new
values give the same formulas and need no new machine code.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from pdifmp.common.digests import digest
from pdifmp.compiler import graph
from pdifmp.compiler.codegen import elementary
from pdifmp.compiler.evaluation import evaluate
from pdifmp.compiler.graph import ZERO, Node, symbol
from pdifmp.compiler.loops import Loop
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.functions import Function, Record, Traced
from pdifmp.compiler.trace.tracing import Tracer
from pdifmp.engine import schemes
from pdifmp.engine.process import FIRINGS, BoundaryFormulas, Effect, H, Process, T, TimerFormulas
from pdifmp.engine.switches import Course, Switches
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime import own_schemes, shapes

States = dict[Node, np.ndarray]  # for each symbol, its value at each state

_EXAMPLES = 4  # states at which tracing may call a function; the last is the start itself
_SHAKES = np.random.default_rng(0).uniform(0, 1, (1009, _EXAMPLES))
# The cost of a call for each lane, in instructions.
_CALL_LENGTHS = {Op.LIBRARY: 500, Op.CALL: 10_000}
_PYTHON_LENGTH = 500_000
_TYPICAL_ROUNDS = 3  # of Newton's method
_MOST_SWITCHES = 64  # in a cell; what switches more often is treated as if it were smooth


class Translation:
    """A model's traced functions and its `process`, for one scheme and one set of parameters.

    `distrusted` maps the names of the functions that must run in Python to the reason. With
    `locate`, each node remembers the line of the user's code that made it.
    """

    def __init__(
        self,
        model: Model,
        request: Request,
        distrusted: Mapping[str, str] = MappingProxyType({}),
        locate: bool = False,
    ) -> None:
        self.model, self.request, self.distrusted = model, request, distrusted
        self.tracer = Tracer({}, distrusted, locate)
        self.own_step: Traced | None = None  # a user's scheme
        own = schemes.Scheme(request.scheme, math.nan, self._trace_scheme)
        self.scheme = own if request.own_scheme else schemes.named(request.scheme)
        self._declare_arguments()
        self._trace_flow()
        self._trace_events()
        self.process = self._assembled()

    def at_start(self, request: Request, most: int | None = None) -> States:
        """Return the starting states: one for each path up to `most`, or one if all are alike."""
        starts = np.delete(request.starts[:most], request.columns.rate_bound, axis=1)
        states = dict(zip((*self.y, *self.v, *self.per_path), starts.T, strict=True))
        return states | {T: np.full(len(starts), request.t_start)}

    def python_calls(self, request: Request) -> float:
        """Estimate how often a run calls plain Python, leaving out jumps without a bound."""
        if not self.tracer.calls_of_python:
            return 0.0
        steps = request.paths * request.span / request.h
        events = request.proposals + request.paths * request.firings
        at_events = [*self.effects.values(), *self.times.values()]
        if request.is_bounded:
            at_events += self.rates
        count = 0.0
        for traced in self.tracer.functions:
            calls = [one for one in traced.operations if one.op == Op.CALL and one.detail.is_python]
            # A call in a branch counts for the share of the trace's examples that take the branch.
            is_made = self.values([one.args[0] for one in calls], self.tracer.trace.examples)
            count += is_made.mean(axis=1).sum() * (events if traced in at_events else steps)
        return count

    def values(self, formulas: Sequence[Node], states: Mapping[Node, Any]) -> np.ndarray:
        """Evaluate formulas at some states, and return an array of shape (formulas, states)."""
        found = evaluate(formulas, states, self.tracer.trace.data)
        table = np.empty((len(formulas), len(states[T])))
        for row, formula in zip(table, formulas, strict=True):
            row[:] = found[formula]
        return table

    @cached_property
    def code_digest(self) -> str:
        """A digest of everything in the model that decides the machine code."""
        process = self.process
        effects = [x for x in process.outcomes if isinstance(x, Effect)]
        formulas = [*process.step, *process.rates, *(x for one in effects for x in one.state)]
        formulas += [
            *(boundary.gap for boundary in process.boundaries),
            *(one.time for one in process.timers),
        ]
        formulas += [x for boundary in process.boundaries for x in process.noise_across(boundary)]
        sizes = map(
            len, (self.y, self.v, self.dw, self.per_path, process.rates, process.boundaries)
        )
        outcomes = [getattr(one, "marks", one) for one in process.outcomes]
        sources = [timer.source for timer in process.timers]
        return digest(graph.digest(formulas), [*sizes], outcomes, sources, process.stands_still)

    @cached_property
    def operations(self) -> int:
        """A rough count of the instructions in one step, including its noise."""
        process = self.process
        formulas = [*process.step, *process.rates, *(x.gap for x in process.boundaries)]
        noise = 50 * process.wiener_processes * (1 + process.reads_dz)
        return sum(map(_length, graph.walk(formulas))) + noise + 10 * len(self.y)

    # Tracing

    def _declare_arguments(self) -> None:
        request, trace = self.request, self.tracer.trace
        start, columns = request.starts[0].tolist(), request.columns
        y0, v0, own = start[columns.y], start[columns.v], start[columns.per_path]
        params = request.params | {name: x[0] for name, x in request.per_path.items()}
        p = Record("p", "parameter", params, request.per_path, trace)

        # Most examples are only near the start: many models start just where two formulas meet.
        self._symbols("t", 1, lambda _, x: request.t_start + request.span * x, [request.t_start])
        self.y = self._symbols("y", len(y0), lambda j, x: y0[j] * (0.5 + x) or x, y0)
        self.v = self._symbols("v", len(request.v_names), lambda j, _: v0[j])
        self.per_path = self._symbols("p", len(own), lambda j, _: own[j])
        self._symbols("h", 1, lambda _, x: min(request.h, request.span) * x)
        self.arguments: dict[str, Any] = {
            "t": T,
            "y": self.y,
            "v": self.v if request.discrete else self.v[0],
            "p": p,
        }

    def _symbols(
        self, name: str, size: int, example: Callable[[int, float], float], last: Any = None
    ) -> tuple[Node, ...]:
        """Declare symbols with examples, which `example(j, x)` makes from an x in (0, 1)."""
        symbols, examples = tuple(symbol(name, j) for j in range(size)), self.tracer.trace.examples
        for j, one in enumerate(symbols):
            if one not in examples:
                shakes = _SHAKES[len(examples) % len(_SHAKES)].tolist()
                examples[one] = np.array([example(j, x) for x in shakes])
                examples[one][-1] = last[j] if last else examples[one][-1]
        return symbols

    def trace(self, name: str, code: Any, read: Any, shape: Any = (0,), **more: Any) -> Traced:
        """Trace a function of (t, y, v, p) and of the further arguments `more`."""
        return self.tracer(Function(name, code, self.arguments | more, read, shape))

    def _trace_flow(self) -> None:
        model, d = self.model, len(self.y)
        state = partial(shapes.state, d), (0,) * d
        self.drift = self.trace("drift", model.drift, *state) if model.drift else None
        self.diffusion = None
        if model.diffusion:
            rows = partial(shapes.diffusion, d)
            self.diffusion = self.trace("diffusion", model.diffusion, rows, None)

        first_row = self.diffusion.result[0] if self.diffusion else ()
        m = len(first_row) if type(first_row) is tuple else d
        size = math.sqrt(min(self.request.h, self.request.span))
        self.dw = self._symbols("dw", m, lambda _, x: (x - 0.5) * size)
        self.dz = self._symbols("dz", m, lambda _, x: (x - 0.5) * size**3)
        flows = _flows(model, self.scheme.needs)
        self.flows = [self.trace(name, x, *state, h=H, dw=self.dw) for name, x in flows.items()]

    def _trace_scheme(self, equation: schemes.Equation) -> list[Node]:
        """Return the step of a user's scheme."""
        code, d = self.request.own_scheme, len(self.y)
        v_and_p = Function("", code, {x: self.arguments[x] for x in "vp"}, tuple, on_arrays=True)
        sde = own_schemes.Sde(equation, self.drift, self.diffusion, v_and_p, self.tracer.trace)
        given: dict[str, Any] = {"sde": sde, "t": T, "y": self.y, "h": H, "dw": self.dw}
        given |= {"dz": self.dz} if code and own_schemes.takes_dz(code) else {}
        name, read = f"the scheme {self.request.scheme}", partial(shapes.state, d)
        self.own_step = self.tracer(Function(name, code, given, read, (0,) * d, on_arrays=True))
        return graph.without_zeros(self.own_step.outputs)

    def _trace_events(self) -> None:
        model = self.model
        self.rates: list[Traced] = []
        self.insides: list[Traced] = []
        self.times: dict[str, Traced] = {}  # the functions of the timers that read the state
        self.effects: dict[str, Traced] = {}  # by the name of the event

        for name, jump in model.all_jumps.items():
            is_short = model.rate and name == "jump"
            rate = "rate" if is_short else f"the rate of {name!r}"
            self.rates.append(self.trace(rate, jump.rate, shapes.number))
            effect = "jump" if is_short else f"the effect of {name!r}"
            self._trace_effect(name, effect, jump.effect, jump.marks)
        for name, boundary in model.boundaries.items():
            self.insides.append(self.trace(f"inside of {name!r}", boundary.inside, shapes.distance))
            if callable(boundary.then):
                self._trace_effect(name, f"then of {name!r}", boundary.then, boundary.marks)
        for name, timer in model.timers.items():
            if callable(timer.at):
                self.times[name] = self.trace(f"at of {name!r}", timer.at, shapes.time)
            if timer.effect:
                self._trace_effect(name, f"the effect of {name!r}", timer.effect, timer.marks)

    def _trace_effect(self, event: str, name: str, code: Any, marks: int) -> None:
        d, k = len(self.y), len(self.v)
        u = self._symbols("u", marks, lambda _, x: x)
        read, shape = partial(shapes.effect, d, k), ((0,) * d, (0,) * k)
        self.effects[event] = self.trace(name, code, read, shape, u=u)

    # From the traced functions to the process

    def _assembled(self) -> Process:
        model, sigma = self.model, self._sigma()
        drift = self.drift.outputs if self.drift else [ZERO] * len(self.y)
        flows = [flow.outputs for flow in self.flows]
        self.equation = schemes.Equation(T, self.y, drift, sigma, flows, H, self.dw, self.dz)
        step = self.scheme.step(self.equation) if model.flow_parts else [*self.y]
        if not (flows or self.own_step):  # what nothing drives must be seen to rest
            parts = zip(self.y, step, drift, sigma, strict=True)
            step = [y if slope is ZERO and not noise else new for y, new, slope, noise in parts]

        effects = {
            name: Effect(traced.outputs, len(traced.function.arguments["u"]))  # type: ignore[arg-type]
            for name, traced in self.effects.items()
        }
        rates = [rate.outputs[0] for rate in self.rates]
        boundaries = [
            BoundaryFormulas(inside.outputs[0], effects.get(name, boundary.then))  # type: ignore[arg-type]
            for (name, boundary), inside in zip(model.boundaries.items(), self.insides, strict=True)
        ]
        timers = [self._timer(name)._replace(effect=effects.get(name)) for name in model.timers]

        # With a bound, a rate is only ever read at a proposal, and may switch as it likes.
        gaps = [boundary.gap for boundary in boundaries]
        self.moving = [y for y, new in zip(self.y, step, strict=True) if new is not y]
        switches = self.switches(gaps if self.request.is_bounded else rates + gaps)
        if (next_switch := switches.next_time) is not None:
            timers.append(TimerFormulas("switch", next_switch))
        stands_still = not self.moving and switches.course <= Course.STEPWISE
        return Process(
            y=self.y,
            v=self.v,
            dw=self.dw,
            dz=self.dz,
            per_path=self.per_path,
            step=step,
            sigma=sigma,
            rates=rates,
            effects=[effects[name] for name in model.all_jumps],
            boundaries=boundaries,
            timers=timers,
            stands_still=stands_still,
        )

    def _sigma(self) -> schemes.Diffusion:
        """Return the diffusion matrix, with only the entries that are not 0."""
        rows: Any = self.diffusion.result if self.diffusion else [()] * len(self.y)
        entries = [enumerate(x) if type(x) is tuple else [(j, x)] for j, x in enumerate(rows)]
        return [{j: entry for j, entry in row if entry is not ZERO} for row in entries]

    def _timer(self, name: str) -> TimerFormulas:
        """Return a timer's formulas. A schedule is data, so a new one compiles nothing."""
        timer, table = self.model.timers[name], self.tracer.trace.table
        if name in self.times:
            return TimerFormulas("state", self.times[name].outputs[0])
        if timer.every:
            return TimerFormulas("schedule", FIRINGS * graph.datum(table([timer.every])))
        first = table(np.append(timer.at, math.inf))
        return TimerFormulas("schedule", graph.lookup(graph.to_integer(FIRINGS) + first))

    def switches(self, formulas: Sequence[Node]) -> Switches:
        """Return the discontinuities in t of some formulas."""

        def is_too_frequent(slope: Node) -> bool:
            # Only what is the same for all paths may decide, or one path would depend on another.
            if self.request.lacks_h or {*self.y, *self.v, *self.per_path} & {*graph.walk([slope])}:
                return False
            steepness = abs(self.values([slope], {T: np.array([self.request.t_start])})).max()
            return bool(steepness * self.request.noise_step > _MOST_SWITCHES)

        return Switches(formulas, self.moving, is_too_frequent)


def _length(one: Node) -> int:
    """Return roughly how many instructions a node takes, with all that it calls."""
    if isinstance(one.detail, Loop):
        return _TYPICAL_ROUNDS * sum(map(_length, graph.walk(one.detail.body)))
    is_python = one.op == Op.CALL and one.detail.is_python
    return elementary.length(one) + _CALL_LENGTHS.get(one.op, 0) + _PYTHON_LENGTH * is_python


def _flows(model: Model, field: str | None) -> dict[str, Any]:
    """Return the flows in one of the model's fields, by their names in messages."""
    flows = getattr(model, field) if field else ()
    if isinstance(flows, tuple):
        return {f"{field}[{k}]": flow for k, flow in enumerate(flows)}
    return {str(field): flows}
