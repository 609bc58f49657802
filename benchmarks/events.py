"""Several kinds of jump, no bound, and boundaries."""

import dataclasses
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from benchmarks.problems import PATHS, STEPS, Row, agree, ours
from benchmarks.timing import ROUNDS, Timing, compare, seconds
from pdifmp import Boundary, Jump, Model, Run
from pdifmp.models import gbm_state_rate, glioma

BRIAN2_PYTHON = Path(sys.prefix, "brian2", "bin", "python")
SIEGERT = 1.5191719  # the neuron's mean time between spikes


def overheads() -> Iterator[Row]:
    for model in (glioma, gbm_state_rate):
        far = dataclasses.replace(
            model, boundaries={"far": Boundary(lambda t, y, v, p: 1e6 - y[0], "stop")}
        )
        for name, work in (
            ("a far boundary", lambda x=far: ours(model=x)),
            ("no bound", lambda x=model: ours(model=x, rate_bound=math.inf)),
        ):
            timing = compare(work, lambda x=model: ours(model=x))
            yield Row(f"{model.name} with {name}", "ours without", 1 / 1.5, PATHS * STEPS, timing)


def neuron() -> Iterator[Row]:
    """Each at the longest of a few steps whose bias is under 1%."""
    if not BRIAN2_PYTHON.exists():
        print("Brian2 is left out; `make bench` installs it", file=sys.stderr)
        return
    spike = Boundary(lambda t, y, v, p: 1 - y[0], lambda t, y, v, p, u: (0, v + 1))
    flow = {"drift": lambda t, y, v, p: 1.2 - y, "diffusion": lambda t, y, v, p: 0.3}
    model, t_end = Model(state=["voltage"], y0=0, boundaries={"spike": spike}, **flow), 200

    def bias(h: float) -> float:
        spikes = ours(round(t_end / h), h, model, paths=8 * PATHS).jumps
        return spikes.t[spikes.v == 100].mean() / 100 / SIEGERT - 1

    def brian2(h: float, folder: str) -> dict[str, float]:
        command = [
            BRIAN2_PYTHON,
            Path(__file__).with_name("brian2_neuron.py"),
            folder,
            PATHS,
            t_end,
            h,
        ]
        return json.loads(
            subprocess.run(list(map(str, command)), check=True, capture_output=True).stdout
        )

    steps = 0.015, 0.01, 0.005, 0.002, 0.001, 0.0005
    h = next(h for h in steps if abs(bias(h)) < 0.01)
    with tempfile.TemporaryDirectory() as folder:
        theirs = next(
            h for h in steps[3:] if abs(brian2(h, folder)["interval"] / SIEGERT - 1) < 0.01
        )
        ours(round(t_end / h), h, model)
        rounds = [
            (seconds(lambda: ours(round(t_end / h), h, model)), brian2(theirs, folder)["seconds"])
            for _ in range(ROUNDS // 3)
        ]
    yield Row(
        f"a neuron to 1%, h = {h:g}",
        f"Brian2 standalone, h = {theirs:g}",
        25,
        None,
        Timing.of(rounds),
    )


@numba.njit
def _birth_and_death(
    rng: np.random.Generator, paths: int, t_end: float, log: np.ndarray | None = None
) -> np.ndarray:
    """Return each path's last count. A `log` gets the columns of `Run.jumps` for each jump."""
    ends, row = np.empty(paths), 0
    for path in range(paths):
        n, t, first_row = 1, 0.0, row
        while n and (t := t + rng.standard_exponential() / (3 * n)) <= t_end:
            change = 1 if rng.random() * 3 * n < 2 * n else -1
            if log is not None:
                log[row, 0], log[row, 1], log[row, 2] = path, row - first_row, t
                log[row, 3], log[row, 4], log[row, 5], log[row, 6] = 0, n, 0, n + change
                log[row, 7] = change < 0
                row += 1
            n += change
        ends[path] = n
    return ends


@numba.njit
def _epidemic(rng: np.random.Generator, paths: int, t_end: float) -> np.ndarray:
    ends = np.empty(paths)
    for path in range(paths):
        s, i, r, t = 990, 10, 0, 0.0
        while True:
            infect, recover, wane = 0.002 * s * i, 1.0 * i, 0.2 * r
            total = infect + recover + wane
            if total == 0 or (t := t + rng.standard_exponential() / total) > t_end:
                break
            level = rng.random() * total
            if level < infect:
                s, i = s - 1, i + 1
            elif level < infect + recover:
                i, r = i - 1, r + 1
            else:
                r, s = r - 1, s + 1
        ends[path] = r
    return ends


def _network(start: dict[str, int], *reactions: tuple[Any, tuple[int, ...]]) -> Model:
    jumps = {
        str(k): Jump(
            lambda t, y, v, p, f=rate: f(*v), lambda t, y, v, p, u, c=change: (y, np.add(v, c))
        )
        for k, (rate, change) in enumerate(reactions)
    }
    return Model(state=["y"], y0=0, discrete=list(start), v0=list(start.values()), jumps=jumps)


def recorded(
    name: str, peer: str, size: int, work: Callable[[], Run], scalar: Callable[[], object]
) -> Iterator[Row]:
    """Compare runs that record their jumps, as is the default, with a peer that logs them too.

    Ours sorts a large table by path only when it is read, so that is timed in a row of its own.
    """
    yield Row(f"{name}, recorded", peer, 1, size, compare(work, scalar))
    yield Row(
        f"{name}, recorded and read", peer, None, size, compare(lambda: work().jump_log, scalar)
    )


def gillespie() -> Iterator[Row]:
    rng = np.random.Generator(np.random.SFC64(1))
    growth = _network({"n": 1}, (lambda n: 2 * n, (1,)), (lambda n: n, (-1,)))
    epidemic = _network(
        {"s": 990, "i": 10, "r": 0},
        (lambda s, i, r: 0.002 * s * i, (-1, 1, 0)),
        (lambda s, i, r: i, (0, -1, 1)),
        (lambda s, i, r: 0.2 * r, (1, 0, -1)),
    )
    for name, model, loop, paths, t_end in (
        ("birth and death", growth, _birth_and_death, 20_000, 5.0),
        ("three species (SIRS)", epidemic, _epidemic, 2000, 20.0),
    ):

        def work(model: Model = model, paths: int = paths, t_end: float = t_end) -> Any:
            return ours(1, t_end, model, paths=paths, record_jumps=False)

        def scalar(loop: Any = loop, paths: int = paths, t_end: float = t_end) -> np.ndarray:
            return loop(rng, paths, t_end)

        agree(name, work().v[:, -1, -1], scalar())
        yield Row(
            f"{name}, a jump",
            "scalar numba Gillespie",
            1,
            work().jump_count.sum(),
            compare(work, scalar),
        )

    paths, t_end = 5000, 5.0
    jumps = ours(1, t_end, growth, paths=paths).jump_count.sum()
    yield from recorded(
        "birth and death, a jump",
        "scalar numba Gillespie",
        jumps,
        lambda: ours(1, t_end, growth, paths=paths),
        lambda: _birth_and_death(rng, paths, t_end, np.empty((4 * jumps, 8))),
    )
