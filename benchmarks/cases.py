"""The comparisons, one row each."""

import math
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks import events, fitting, networks, peers, precision, problems, wide
from benchmarks.problems import EXAMPLE2, LONG_STEPS, MERTON, PATHS, STEPS, H, P, Row, agree, ours
from benchmarks.timing import compare, use_cores
from pdifmp.models import gbm_state_rate


def _python(code: str) -> str:
    command = [sys.executable, "-c", code]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def ensembles() -> Iterator[Row]:
    for name, build, target in (
        ("NumPy", peers.with_numpy, 11),
        ("JAX lax.scan", peers.with_jax, None),
        ("diffrax, vmap over paths", lambda: peers.with_diffrax(by_path=True), None),
        ("diffrax, one large system", lambda: peers.with_diffrax(by_path=False), None),
        ("pyito", peers.with_pyito, 15),
        ("C, -ffast-math", peers.with_c, 1),
    ):
        try:
            variants = build()
        except ImportError as missing:
            print(f"{name} is left out: {missing}; install the extra `bench`", file=sys.stderr)
            continue
        for variant in variants:
            problems.check_glioma_flow(name, *variant())
        yield Row("glioma TEM", name, target, PATHS * STEPS, compare(ours, *variants))


def merton() -> Iterator[Row]:
    def work() -> np.ndarray:
        return ours(MERTON.steps, 1 / MERTON.steps, problems.merton, paths=MERTON.paths).y[:, -1, 0]

    try:
        (sdepy,) = peers.with_sdepy()
    except ImportError as missing:
        print(f"sdepy is left out: {missing}; install the extra `bench`", file=sys.stderr)
        return
    problems.check_merton("pdifmp", work())
    problems.check_merton("sdepy", sdepy())
    yield Row("Merton", "sdepy", 10, MERTON.paths * MERTON.steps, compare(work, sdepy))


def example2() -> Iterator[Row]:
    p, paths, steps = EXAMPLE2, 4000, 256
    times = np.arange(steps + 1) / steps

    def saved(save_at: np.ndarray | None = times) -> np.ndarray:
        return ours(steps, 1 / steps, gbm_state_rate, paths=10 * paths, save_at=save_at).y

    def mean() -> np.ndarray:
        return ours(8, p.h, gbm_state_rate, paths=p.paths, record_jumps=False).y[:, -1, 0]

    size = 10 * paths * steps
    yield Row(
        "Example 2, saving every step",
        "ours, saving the ends",
        None,
        size,
        compare(saved, lambda: saved(None)),
    )
    try:
        rust, thinning = peers.with_sde_sim_rs(10 * paths, times), peers.with_diffrax_thinning()
    except ImportError as missing:
        print(
            f"Example 2's peers are left out: {missing}; install the extra `bench`", file=sys.stderr
        )
        return
    agree("sde-sim-rs", rust(), 50 * math.exp(p.mu))
    yield Row(
        "Example 2, saving every step",
        "sde-sim-rs, without jumps",
        None,
        size,
        compare(saved, rust, rounds=3),
    )
    for name, work in (("pdifmp", mean), *(("diffrax", variant) for variant in thinning)):
        agree(name, np.asarray(work()), p.mean)
    yield Row(
        "Example 2's mean to ±0.02",
        "diffrax with thinning",
        None,
        None,
        compare(mean, *thinning, rounds=3),
    )


def one_path() -> Iterator[Row]:
    rng = np.random.Generator(np.random.SFC64(1))
    ends = np.array([peers.scalar_path(rng, STEPS) for _ in range(PATHS)])
    problems.check_glioma_flow("the scalar loop", *ends.T)
    alone, together = ours(LONG_STEPS, paths=1, first_path=5), ours(LONG_STEPS, paths=16)
    if alone.y[0].tobytes() != together.y[5].tobytes():
        raise SystemExit("a path alone differs from that path in an ensemble")
    timing = compare(lambda: ours(LONG_STEPS, paths=1), lambda: peers.scalar_path(rng, LONG_STEPS))
    yield Row("one glioma path", "scalar numba loop", 1 / 1.5, LONG_STEPS, timing)


def ourselves() -> Iterator[Row]:
    size = PATHS * STEPS
    yield Row("glioma TSM", "our TEM", 1 / 2.5, size, compare(lambda: ours(scheme="tsm"), ours))
    timing = compare(lambda: ours(STEPS // 100, noise_step=H / 100), ours)
    yield Row("the noise alone", "our TEM", None, size, timing)
    use_cores(2)
    timing = compare(lambda: ours(10 * STEPS, threads=2), lambda: ours(10 * STEPS))
    use_cores(1)
    yield Row("two threads", "one", 1.8, 10 * size, timing)
    timing = compare(lambda: ours(model=problems.users_glioma), ours)
    yield Row("a user's glioma, with math.exp", "the built-in", None, size, timing)
    for what, larger in (
        ("steps", lambda: ours(10 * STEPS)),
        ("paths", lambda: ours(paths=10 * PATHS)),
    ):
        timing = compare(larger, lambda: [ours() for _ in range(10)])
        yield Row(f"10 times the {what}", "ten plain runs", None, 10 * size, timing)


def start_up() -> Iterator[Row]:
    first = "import pdifmp; pdifmp.simulate(pdifmp.models.glioma, t_end=1, h=1e-3, seed=1).jumps"
    timing = compare(lambda: _python(first), lambda: _python("import numba, pandas, pyarrow"))
    yield Row("a new process's first result", "importing numba, pandas, pyarrow", 0.5, None, timing)


def extremes() -> Iterator[Row]:
    rng = np.random.Generator(np.random.SFC64(1))
    for name, paths, steps, h, target in (
        ("one proposal a step", PATHS, 2000, 1 / P.lambda0, 1),
        ("a million paths of 10 steps", 10**6, 10, 1e-2, None),
    ):

        def work(paths: int = paths, steps: int = steps, h: float = h) -> int:
            return ours(steps, h, paths=paths, record_jumps=False).jump_count.sum()

        def scalar(paths: int = paths, steps: int = steps, h: float = h) -> int:
            return peers.scalar_thinning(rng, paths, steps, h)

        if abs(work() - scalar()) > 4 * math.sqrt(2 * work()):
            raise SystemExit(f"{name}: the scalar loop makes another number of jumps")
        yield Row(name, "scalar numba thinning", target, paths * steps, compare(work, scalar))

    steps, h = 2000, 1 / P.lambda0
    yield from events.recorded(
        "one proposal a step",
        "scalar numba thinning",
        PATHS * steps,
        lambda: ours(steps, h),
        lambda: peers.scalar_thinning(rng, PATHS, steps, h, np.empty((2 * PATHS * steps, 9))),
    )


def peak_memory_mb(steps: int, paths: int) -> float:
    return float(
        _python(
            "import pdifmp, pathlib, re\n"
            f"pdifmp.simulate(pdifmp.models.glioma, t_end={steps * 1e-4}, h=1e-4, seed=1, "
            f"paths={paths}, threads=1)\n"
            "status = pathlib.Path('/proc/self/status').read_text()\n"
            "print(int(re.search(r'VmHWM:\\s*(\\d+)', status)[1]) / 1000)"
        )
    )


GROUPS = {
    group.__name__: group
    for group in (
        *(precision.precision, precision.costs),
        *(ensembles, merton, example2, one_path, ourselves, start_up, extremes),
        *(wide.wide, wide.forms, events.overheads, events.neuron, events.gillespie),
        *(networks.networks, networks.decisions, networks.indexing),
        *(fitting.filters, fitting.fit, fitting.abc),
    )
}
