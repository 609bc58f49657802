"""The time that it takes to reach an accuracy, when each tool uses its best scheme.

Every scheme's error is measured on the same Brownian paths, against our Taylor scheme at a far
finer step. That gives the number of steps that the accuracy takes, and such a run is then timed.
"""

import math
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import pdifmp
from benchmarks import peers
from benchmarks.problems import Row
from benchmarks.timing import Timing, compare, seconds

_FINER = 16  # the reference's steps in the finest of the others
_TIMED_PATH_STEPS = 2**24  # about so many are in a timed run
_HOPELESS = 3  # times the fewest steps, beyond which a solver is not timed
_COST_AGREES = 2  # the factor within which the counted cost must predict the time


class Problem(NamedTuple):
    """An equation, and the accuracy that is asked for at its end."""

    name: str
    model: pdifmp.Model
    t_end: float
    stratonovich_drift: Callable[..., Any]  # which is the form that diffrax's best schemes take
    solvers: tuple[str, ...]  # diffrax's candidates
    error: Callable[[np.ndarray, np.ndarray], float]
    accuracy: float
    counts: tuple[int, ...]  # of steps, between which the accuracy is reached
    paths: int  # on which errors are measured
    target: float | None = None


def _rmse(found: np.ndarray, truth: np.ndarray) -> float:
    return math.sqrt(((found - truth) ** 2).sum(axis=1).mean())


def _bias_in_square(found: np.ndarray, truth: np.ndarray) -> float:
    return abs((found**2 - truth**2).mean())


def _neuron(t: Any, y: Any, v: Any = None, p: Any = None) -> tuple[Any, Any]:
    return 10 * (y[0] - y[0] ** 3 - y[1]), 1.5 * y[0] - y[1] + 0.8


FITZHUGH_NAGUMO = pdifmp.Model(
    state=["x", "u"], y0=[0, 0], drift=_neuron, diffusion=lambda t, y, v, p: (0.1, 0.3)
)
LOGISTIC = pdifmp.Model(
    state=["x"],
    y0=[0.3],
    drift=lambda t, y, v, p: y * (1 - y),
    diffusion=lambda t, y, v, p: (y[0] / 2,),
)
_GROWTH = Problem(
    name="logistic growth, to a strong error of 10⁻⁵",
    model=LOGISTIC,
    t_end=1.0,
    stratonovich_drift=lambda t, y: (y[0] * (1 - y[0]) - y[0] / 8,),
    solvers=("SlowRK", "SPaRK", "GeneralShARK"),
    error=_rmse,
    accuracy=1e-5,
    counts=(64, 128, 256, 512, 1024),
    paths=2048,
)
PROBLEMS = (
    Problem(
        name="FitzHugh–Nagumo, to a strong error of 10⁻⁴",
        model=FITZHUGH_NAGUMO,
        t_end=2.0,
        stratonovich_drift=_neuron,
        solvers=("ShARK", "SRA1"),
        error=_rmse,
        accuracy=1e-4,
        counts=(256, 512, 1024),
        paths=4096,
        target=8,
    ),
    _GROWTH,
    _GROWTH._replace(
        name="logistic growth, to a bias of 2×10⁻⁵ in E x²",
        error=_bias_in_square,
        accuracy=2e-5,
        counts=(8, 16, 32, 64),
        paths=2**17,
    ),
)


def _ours(problem: Problem, scheme: Any, count: int, paths: int, **more: Any) -> np.ndarray:
    settings = {"t_end": problem.t_end, "h": problem.t_end / count, "seed": 1, "threads": 1}
    return pdifmp.simulate(problem.model, scheme=scheme, paths=paths, **settings, **more).y[:, -1]


def _noise(problem: Problem, noise_step: float) -> np.ndarray:
    """Return W and its running integral on the finest grid, as (path, time, 2, process)."""
    m, times = len(problem.model.state), np.linspace(0, problem.t_end, problem.counts[-1] + 1)
    state = [f"{name}{j}" for name in "wz" for j in range(m)]
    noise = pdifmp.Model(state=state, y0=[0] * (2 * m), diffusion=lambda *_: np.eye(2 * m, m))

    def integrate(sde: Any, t: float, y: Any, h: float, dw: Any, dz: Any) -> Any:
        return np.concatenate([y[:m] + dw, y[m:] + y[:m] * h + dz])

    settings = {"t_end": problem.t_end, "h": times[1], "noise_step": noise_step, "seed": 1}
    run = pdifmp.simulate(noise, scheme=integrate, save_at=times, paths=problem.paths, **settings)
    return run.y.reshape(problem.paths, -1, 2, m)


def _steps_needed(problem: Problem, errors: list[float]) -> int:
    """Return the steps that reach the accuracy, on the line fitted to the errors' logarithms."""
    slope, offset = np.polyfit(np.log(errors), np.log(problem.counts), 1)
    return math.ceil(math.exp(slope * math.log(problem.accuracy) + offset))


def _diffrax(problem: Problem, solver: str, count: int, path: Any, shape: tuple[int, ...]) -> Any:
    """Solve for one path, or for all as one system, whose components then have this `shape`."""
    import diffrax
    import jax.numpy as jnp
    import lineax

    def diffusion(t: Any, y: Any, args: Any) -> Any:
        entries = problem.model.diffusion(t, y, None, None)  # type: ignore[misc]
        diagonal = jnp.stack([jnp.broadcast_to(x, shape) for x in entries])
        return lineax.DiagonalLinearOperator(diagonal)

    drift = diffrax.ODETerm(lambda t, y, args: jnp.stack(problem.stratonovich_drift(t, y)))
    terms = diffrax.MultiTerm(drift, diffrax.ControlTerm(diffusion, path))
    start = jnp.stack([jnp.full(shape, x, float) for x in problem.model.y0])  # type: ignore[union-attr]
    span = 0, problem.t_end, problem.t_end / count
    options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
    return diffrax.diffeqsolve(terms, getattr(diffrax, solver)(), *span, start, **options).ys[0]


def _diffrax_on(noise: np.ndarray, problem: Problem, solver: str, count: int) -> np.ndarray:
    """Return the ends of diffrax's paths on our noise."""
    import diffrax

    jax = peers.jax_in_float64()

    class Given(diffrax.AbstractBrownianPath):
        values: Any
        t0, t1, levy_area = 0.0, problem.t_end, diffrax.SpaceTimeLevyArea

        def evaluate(
            self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False
        ) -> Any:
            places = (jax.numpy.rint(t / problem.t_end * problem.counts[-1]) for t in (t0, t1))
            (w0, z0), (w1, z1) = (self.values[k.astype(int)] for k in places)
            area = (z1 - z0) / (t1 - t0) - (w0 + w1) / 2
            return diffrax.SpaceTimeLevyArea(dt=t1 - t0, W=w1 - w0, H=area) if use_levy else w1 - w0

    return np.asarray(jax.vmap(lambda x: _diffrax(problem, solver, count, Given(x), ()))(noise))


def _diffrax_runs(problem: Problem, solver: str, count: int, paths: int) -> list[Callable[[], Any]]:
    """Return diffrax's two ways to run many paths, each with its fastest source of noise."""
    import diffrax

    jax, d = peers.jax_in_float64(), len(problem.model.state)

    def solve(key: Any, shape: tuple[int, ...]) -> Any:
        path = diffrax.UnsafeBrownianPath((d, *shape), key, diffrax.SpaceTimeLevyArea)
        return _diffrax(problem, solver, count, path, shape)

    as_one = jax.jit(lambda key: solve(key, (paths,)))
    mapped = jax.jit(lambda key: jax.vmap(lambda k: solve(k, ()))(jax.random.split(key, paths)))
    return [lambda run=run: run(jax.random.key(1)).block_until_ready() for run in (as_one, mapped)]


def precision() -> Iterator[Row]:
    """Time our Taylor scheme, which is our best on each problem, against the best of diffrax's."""
    for problem in PROBLEMS:
        fine = {"noise_step": problem.t_end / problem.counts[-1] / _FINER}
        ours = partial(_ours, problem, "taylor", paths=problem.paths, **fine)
        truth, noise = ours(problem.counts[-1] * _FINER), _noise(problem, **fine)
        our_count = _steps_needed(problem, [problem.error(ours(n), truth) for n in problem.counts])
        paths = 2 ** round(math.log2(_TIMED_PATH_STEPS / our_count))
        counts, rows = {}, []
        for solver in problem.solvers:
            try:
                ends = [_diffrax_on(noise, problem, solver, count) for count in problem.counts]
            except ImportError as missing:
                print(f"diffrax is left out: {missing}; install the extra `bench`", file=sys.stderr)
                return
            counts[solver] = _steps_needed(problem, [problem.error(end, truth) for end in ends])
        for solver, count in counts.items():
            if count > _HOPELESS * min(counts.values()):
                continue
            timing = compare(
                partial(_ours, problem, "taylor", our_count, paths),
                *_diffrax_runs(problem, solver, count, paths),
                rounds=5,
            )
            work = f"{problem.name}: {paths:,} paths, {our_count} steps"
            rows.append(Row(work, f"diffrax {solver}, {count} steps", problem.target, None, timing))
        yield min(rows, key=lambda row: statistics.median(row.timing.ratios))


def _euler(sde: Any, t: float, y: Any, h: float, dw: Any) -> Any:
    return y + sde.drift(t, y) * h + sde.diffusion(t, y) @ dw


def costs() -> Iterator[Row]:
    """Time each scheme against TEM's time, scaled by the ratio of their counted costs."""
    glioma = _GROWTH._replace(model=pdifmp.models.glioma)
    for name, problem in (
        ("FitzHugh–Nagumo", PROBLEMS[0]),
        ("logistic", _GROWTH),
        ("glioma", glioma),
    ):
        count, paths, h = 4096, 4096, problem.t_end / 4096
        settings: dict[str, Any] = {"steps": [h], "t_end": problem.t_end, "paths": 2, "seed": 1}
        schemes = ["tem", "milstein", "taylor", "implicit", *["tsm"] * bool(problem.model.subflows)]
        cost = {x: pdifmp.weak_error(problem.model, scheme=x, **settings).cost[0] for x in schemes}
        tem = partial(_ours, problem, "tem", count, paths)
        for scheme in schemes[1:]:
            work = partial(_ours, problem, scheme, count, paths)
            work()
            scale = cost[scheme] / cost["tem"]
            timing = Timing.of([(seconds(work), scale * seconds(tem)) for _ in range(5)])
            if not 1 / _COST_AGREES < statistics.median(timing.ratios) < _COST_AGREES:
                print(f"the cost of {scheme} for {name} is off: {timing}", file=sys.stderr)
            yield Row(f"{name} by {scheme}", "its cost", 1 / _COST_AGREES, count * paths, timing)
        timing = compare(partial(_ours, problem, _euler, count, paths), tem)
        yield Row(f"{name} by Euler's step, written by hand", "tem", 1 / 1.2, count * paths, timing)
