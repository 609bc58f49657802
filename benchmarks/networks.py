"""Reaction networks against rebop, first passages against ssm-simulators, and wide indexing."""

import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems import Row, agree, ours
from benchmarks.timing import Timing, compare, seconds
from pdifmp import Boundary, Jump, Model

_MORE_PATHS = 4  # in our run than in rebop's, so that ours too is long enough to time


class Network(NamedTuple):
    name: str
    start: dict[str, int]
    reactions: list[tuple[float, list[str], list[str]]]  # constant, reactants, products
    t_end: float
    paths: int


def ring(size: int) -> Network:
    names = [f"x{k}" for k in range(size)]
    hops = [(1.0, [name], [names[(k + 1) % size]]) for k, name in enumerate(names)]
    return Network(f"a ring of {size}", dict.fromkeys(names, 100), hops, 2000 / size, 16)


SIR = Network(
    "SIR",
    {"S": 99_000, "I": 1000, "R": 0},
    [(1e-6, ["S", "I"], ["I", "I"]), (0.01, ["I"], ["R"])],
    t_end=250,
    paths=32,
)
# The circadian oscillator of Vilar, Kueh, Barkai and Leibler (2002).
VILAR = Network(
    "Vilar's oscillator",
    {"Da": 1, "Dr": 1, "Dpa": 0, "Dpr": 0, "Ma": 0, "Mr": 0, "A": 0, "R": 0, "C": 0},
    [
        (1, ["Da", "A"], ["Dpa"]),
        (1, ["Dr", "A"], ["Dpr"]),
        (50, ["Dpa"], ["Da", "A"]),
        (100, ["Dpr"], ["Dr", "A"]),
        (50, ["Da"], ["Da", "Ma"]),
        (0.01, ["Dr"], ["Dr", "Mr"]),
        (500, ["Dpa"], ["Dpa", "Ma"]),
        (50, ["Dpr"], ["Dpr", "Mr"]),
        (50, ["Ma"], ["Ma", "A"]),
        (5, ["Mr"], ["Mr", "R"]),
        (2, ["A", "R"], ["C"]),
        (1, ["C"], ["R"]),
        (10, ["Ma"], []),
        (0.5, ["Mr"], []),
        (1, ["A"], []),
        (0.2, ["R"], []),
    ],
    t_end=100,
    paths=32,
)


def model_of(network: Network) -> Model:
    """As users write it: each effect adds a dense row of the stoichiometry matrix."""
    names = list(network.start)

    def jump(constant: float, reactants: list[str], products: list[str]) -> Jump:
        places = [names.index(name) for name in reactants]
        change = np.array([products.count(name) - reactants.count(name) for name in names])
        return Jump(
            rate=lambda t, y, v, p: constant * math.prod(v[k] for k in places),
            effect=lambda t, y, v, p, u: (y, v + change),
        )

    jumps = {str(k): jump(*reaction) for k, reaction in enumerate(network.reactions)}
    return Model(discrete=names, v0=list(network.start.values()), jumps=jumps)


def _against_rebop(network: Network, target: float) -> Row:
    """Without either's cost for a call: ours is timed on a run of no length, and taken off."""
    import rebop

    model, system, last = model_of(network), rebop.Gillespie(), list(network.start)[-1]
    for reaction in network.reactions:
        system.add_reaction(*reaction)
    system.gillespie.set_init(network.start)
    options = {"params": {}, "sparse": len(network.start) > 20, "var_names": [last]}

    def work(t_end: float = network.t_end) -> Any:
        return ours(1, t_end, model, paths=_MORE_PATHS * network.paths, record_jumps=False)

    def theirs() -> list[int]:
        runs = (
            system.gillespie.run(network.t_end, 1, seed=k, **options) for k in range(network.paths)
        )
        return [counts[last][-1] for _, counts in runs]

    agree(network.name, work().v[:, -1, -1], theirs())
    rounds = [
        (seconds(work) - seconds(lambda: work(1e-9)), _MORE_PATHS * seconds(theirs))
        for _ in range(3)
    ]
    jumps = work().jump_count.sum()
    return Row(f"{network.name}, a jump", "rebop", target, jumps, Timing.of(rounds))


def networks() -> Iterator[Row]:
    try:
        yield from (_against_rebop(network, 1) for network in (SIR, VILAR, ring(10)))
        yield from (_against_rebop(ring(size), 1.5) for size in (100, 500))
    except ImportError as missing:
        print(f"rebop is left out: {missing}; install the extra `bench`", file=sys.stderr)


def decisions() -> Iterator[Row]:
    """dx = dt + dW from 0 to ±1. Each takes the longest of a few steps whose bias is under 1%."""
    try:
        from ssms.basic_simulators.simulator import simulator
    except ImportError as missing:
        print(f"ssm-simulators is left out: {missing}; install the extra `bench`", file=sys.stderr)
        return
    boundaries = {
        "yes": Boundary(lambda t, y, v, p: 1 - y[0], "stop"),
        "no": Boundary(lambda t, y, v, p: 1 + y[0], "stop"),
    }
    flow = {"drift": lambda t, y, v, p: 1, "diffusion": lambda t, y, v, p: 1}
    model, paths = Model(state=["x"], y0=0, boundaries=boundaries, **flow), 100_000

    def work(h: float) -> np.ndarray:
        return ours(round(20 / h), h, model, paths=paths).stopped_at

    def theirs(h: float) -> np.ndarray:
        theta = {"v": 1, "a": 1, "z": 0.5, "t": 0}
        return simulator(theta, "ddm", paths, delta_t=h, random_state=1)["rts"]

    def longest_step(simulate: Callable[[float], np.ndarray], steps: list[float]) -> float:
        return next(h for h in steps if abs(simulate(h).mean() / math.tanh(1) - 1) < 0.01)

    h, their_h = longest_step(work, [0.25, 0.1, 0.01]), longest_step(theirs, [5e-4, 2e-4, 1e-4])
    timing = compare(lambda: work(h), lambda: theirs(their_h), rounds=3)
    name, peer = f"a decision time to 1%, h = {h:g}", f"ssm-simulators, h = {their_h:g}"
    yield Row(name, peer, None, None, timing)


def indexing() -> Iterator[Row]:
    """One of 200 components, chosen by the state, against a fixed one."""
    names, zeros = [f"x{k}" for k in range(200)], np.zeros(200)

    def with_boundary(index: Callable[[float], int]) -> Callable[[], object]:
        boundary = Boundary(lambda t, y, v, p: 50 - y[index(v)], "stop")
        parts = {"diffusion": lambda t, y, v, p: zeros + 1, "boundaries": {"boundary": boundary}}
        model = Model(state=names, y0=zeros, v0=7, **parts)
        return lambda: ours(1000, 0.01, model, paths=256)

    def with_effect(index: Callable[[float], int]) -> Callable[[], object]:
        def effect(t: float, y: Any, v: Any, p: Any, u: Any) -> Any:
            counts = v.copy()
            counts[index(200 * u[0])] += 1
            return y, counts

        model = Model(discrete=names, v0=zeros, rate=lambda t, y, v, p: 1, jump=effect, marks=1)
        return lambda: ours(1, 4000, model, paths=256, record_jumps=False)

    for name, build in (("`inside`", with_boundary), ("an effect", with_effect)):
        timing = compare(build(int), build(lambda _: 7), rounds=5)
        yield Row(f"{name} indexes 200 components by the state", "a fixed index", 0.5, None, timing)
