"""The audit, which checks a run's graphs against the plain Python functions.

Tracing can be misled, so both are evaluated at sample states. Before a run, these sweep the time
interval near the start. After it, they are states that paths really visited. This module chooses
the states, and compiler/trace/audit.py compares the values.

The number of states follows from an estimate of the cost, in microseconds. No clock is read, so a
call gives the same result on any machine.
"""

import contextlib
import hashlib
import math
import pickle
from collections.abc import Iterator
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from pdifmp.common.digests import digest
from pdifmp.compiler.loops import loops_in
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.audit import compare
from pdifmp.compiler.trace.capture.reach import Reach
from pdifmp.compiler.trace.capture.standins import RANDOM
from pdifmp.compiler.trace.functions import Traced
from pdifmp.compiler.trace.tracing import Tracer
from pdifmp.engine.process import H, T
from pdifmp.model import Model
from pdifmp.runtime.diagnostics.visited import Visited, chosen, joined
from pdifmp.runtime.translation import States, Translation

_SHARE_OF_RUN = 0.005  # of one thread's time, so that it stays small beside eight threads'
_COST_OF_OPERATION = 2e-5
_COST_OF_FIRST_SWEEP, _COST_OF_SHORT_AUDIT = 8000, 150
_FEWEST, _MOST = 3, 20_000  # states
_FEW_FOR_PYTHON = 8  # states for plain Python, which is only checked for memory
_FEWEST_FUNCTIONS = 32
_MOST_REMEMBERED = 64
_SPECIAL = {Op.LIBRARY, Op.LOOKUP}

MEMORY = (
    "it gives different results for one state, so it remembers earlier calls or draws its own "
    "random numbers; keep what it needs in v, and take randomness from a jump's marks u"
)

_swept: WeakKeyDictionary[Model, dict[str, None]] = WeakKeyDictionary()


def budget(translation: Translation, work: float, least_cost: float = _COST_OF_SHORT_AUDIT) -> int:
    """Return how many states to audit, for a run of so many steps."""
    return int(np.clip(_affordable(translation, work, least_cost), _FEWEST, _MOST))


def _affordable(translation: Translation, work: float, least_cost: float) -> float:
    cost = max(least_cost, _SHARE_OF_RUN * work * translation.operations * _COST_OF_OPERATION)
    return cost / max(sum(map(_cost_of_call, translation.tracer.functions)), 1)


def _cost_of_call(traced: Traced) -> float:
    special = sum(one.op in _SPECIAL for one in traced.operations)
    numbers = len(traced.function.symbols) + len(traced.outputs)
    numbers += sum(1000 * len(one.args) for one in loops_in(traced.operations))  # run by NumPy
    return 6 + 0.5 * numbers + 0.2 * min(len(traced.operations), 5000) + 10 * min(special, 20)


def before_the_run(translation: Translation) -> None:
    """Audit at times throughout the run, near the starting state. A repeated call skips this."""
    request, data = translation.request, translation.tracer.trace.data
    numbers = hashlib.sha256(data.data).digest(), request.starts[0].tobytes()
    key = digest(translation.code_digest, numbers, request.t_start, request.t_end, request.work)
    done = _swept.setdefault(translation.model, {})
    if key in done and not translation.tracer.calls:
        return

    rng = np.random.default_rng(0)
    count = budget(translation, request.work, _COST_OF_FIRST_SWEEP)
    times = _sweep(request.t_start, request.t_end, count, rng)
    start = {
        x: np.repeat(values, len(times)) for x, values in translation.at_start(request, 1).items()
    }
    start[T] = times
    around = _around(translation, start, rng)
    with no_hidden_randomness(translation):
        for traced in translation.tracer.functions:
            # At a state that no path reaches, code with loops of its own might never end.
            if traced.is_python or (traced.calls and traced in translation.effects.values()):
                continue
            _compare(translation, traced, start if traced.calls else around, rng)
    done[key] = None
    if len(done) > _MOST_REMEMBERED:
        del done[next(iter(done))]


def _sweep(t_start: float, t_end: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return times to audit: both ends, whole numbers, at which code often branches, and others."""
    first, last = math.ceil(t_start), math.floor(t_end)
    whole = float(first) + np.arange(min(last - first + 1, count * 3 // 4))
    if last - first + 1 > len(whole):
        later = whole[len(whole) * 3 // 4 :]
        later[:] = np.rint(rng.uniform(first, last, len(later)))
    rest = max(1, min(count - len(whole), count // 2))
    between = t_start + (t_end - t_start) * (np.arange(rest) + rng.random(rest)) / rest
    return np.concatenate([[t_start, t_end], whole, between])


def _around(translation: Translation, start: States, rng: np.random.Generator) -> States:
    """Return the states with y and v moved away from the start in the last quarter of them."""
    states, count = dict(start), len(start[T])
    moves = np.arange(count) >= count * 3 // 4
    for x in translation.y:
        states[x] = start[x] + moves * rng.normal(size=count) * (abs(start[x]) + 1) / 2
    for x in translation.v:
        states[x] = start[x] + moves * rng.integers(3, size=count)
    return states


def after_the_run(translation: Translation, visited: Visited) -> None:
    """Audit at states that the run visited, including its extremes and its events."""
    run = visited.run
    has_calls = translation.tracer.calls  # calls are slow, and numba's have hardly been checked yet
    least_cost = _COST_OF_FIRST_SWEEP if has_calls else _COST_OF_SHORT_AUDIT
    work = run.request.work + 50 * run.jump_count.sum()
    count = budget(translation, work, least_cost)

    reached = joined(visited.anywhere(count - count // 3), visited.at_events(count // 3))
    wider = joined(reached, visited.extremes(count // 4 + 1)) if translation.y else reached
    kinds = {name: kind for kind, name in enumerate(run.request.kinds or ["jump"])}
    effects = {traced: kinds[name] for name, traced in translation.effects.items()}
    share = _affordable(translation, work, least_cost) / _FEWEST
    for traced in _some_of(translation.tracer.functions, share, visited.rng):
        states = reached if traced.calls else wider
        if traced in effects and (traced.calls or count > 64):
            own = visited.at_events(count, effects[traced])
            states = own if traced.calls else joined(own, chosen(states, slice(None, None, 2)))
        if traced.is_python:
            states = chosen(states, slice(_FEW_FOR_PYTHON))
        if len(states[T]):
            _compare(translation, traced, states, visited.rng)
        refuse_memory(traced)


def refuse_memory(traced: Traced) -> None:
    """Raise ValueError if code that runs in Python gives other results when it is called again."""
    if not all(call.repeats_itself() for call in traced.calls if call.is_python):
        raise ValueError(f"{traced.function} is refused: {MEMORY}")


def at_states(translation: Translation, states: States, rng: np.random.Generator) -> None:
    """Audit at states that the caller has collected, for paths that leave no `Run` behind."""
    for traced in _some_of(translation.tracer.functions, 0, rng):
        # An effect with loops of its own might never end at a state in which it is never called.
        if not (traced.calls and traced in translation.effects.values()):
            most = _FEW_FOR_PYTHON if traced.is_python else None
            _compare(translation, traced, chosen(states, slice(most)), rng)
        refuse_memory(traced)


def _some_of(functions: list[Traced], share: float, rng: np.random.Generator) -> list[Traced]:
    """Return a random share of the functions. A short run of a network cannot pay for all."""
    wanted = max(_FEWEST_FUNCTIONS, share * len(functions))
    if wanted >= len(functions):
        return functions
    return [one for one in functions if one.calls or rng.random() * len(functions) < wanted]


def _compare(
    translation: Translation, traced: Traced, states: States, rng: np.random.Generator
) -> None:
    """Audit one function at these states, with marks, steps and increments of W drawn for it."""
    states, count = dict(states), len(states[T])
    arguments: Any = traced.function.arguments
    for mark in arguments.get("u", ()):
        spread = (np.arange(count) + rng.random(count)) / count
        spread[[0, -1]] = (1e-6, 1 - 1e-6) if count > 8 else spread[[0, -1]]
        states[mark] = rng.permutation(spread)
    if "dw" in arguments:
        h = min(translation.request.h, translation.request.span)
        states[H] = np.where(np.arange(count) % 2, h * rng.random(count), h)
        states |= {dw: rng.normal(size=count) * np.sqrt(states[H]) for dw in arguments["dw"]}
        for dw, dz in zip(arguments["dw"], arguments.get("dz", ()), strict=False):
            states[dz] = states[H] * (states[dw] / 2 + rng.normal(0, np.sqrt(states[H] / 12)))
    compare(traced, states, translation.tracer.trace.data)


class HasTracer(Protocol):
    """Anything that holds traced functions, such as a translation."""

    tracer: Tracer


@contextlib.contextmanager
def no_hidden_randomness(functions: HasTracer) -> Iterator[None]:
    """Raise ValueError if the block advances a random generator that the functions can reach."""
    watched = [
        (traced, generator, _state_of(generator))
        for traced in functions.tracer.functions
        for call in traced.calls
        for generator in Reach(call.source).generators
    ]
    try:
        yield
    finally:
        for traced, generator, before in watched:
            if _state_of(generator) != before:
                raise ValueError(f"{traced.function} is refused: {RANDOM}") from None


def _state_of(generator: Any) -> bytes | None:
    try:
        return pickle.dumps(generator)
    except NotImplementedError:  # the operating system's generator has no state
        return None
