"""The same work by other means. Each function returns variants, of which the fastest counts."""

import ctypes
import itertools
import math
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from benchmarks.problems import (
    EXAMPLE2,
    MERTON,
    PATHS,
    STEPS,
    V0,
    X0,
    Z0,
    Contender,
    H,
    P,
    glioma_drift,
)

K_PLUS, K_MINUS, A_MINUS_B = P.k_plus, P.k_minus, P.a - P.b  # constants, for numba
LAMBDA0, LAMBDA1 = P.lambda0, P.lambda1


def with_numpy() -> list[Contender]:
    def flow() -> Any:
        rng = np.random.Generator(np.random.SFC64(1))
        x, z, dw = np.full(PATHS, X0), np.full(PATHS, Z0), np.empty(PATHS)
        for _ in range(STEPS):
            rng.standard_normal(out=dw)
            dx, dz = glioma_drift(x, z, np.exp)
            x += dx * H + z * x * (math.sqrt(H) * dw)
            z += dz * H
        return x, z

    def as_printed() -> Any:
        rng, x, z = np.random.default_rng(1), np.full(PATHS, X0), np.full(PATHS, Z0)
        for _ in range(STEPS):
            a = 1 / (1 + np.exp(-x))
            kappa = K_PLUS * a + K_MINUS
            g = K_PLUS * K_MINUS / kappa**2 * V0 * a * (1 - a)
            dw = math.sqrt(H) * rng.standard_normal(PATHS)
            x = x + (z**2 * x / 2 + A_MINUS_B * z * x + V0) * H + z * x * dw
            z = z + (g - kappa * z) * H
        return x, z

    return [flow, as_printed]


def with_c() -> list[Contender]:
    def build(width: int) -> Contender:
        flags = [
            "-O3",
            "-march=native",
            "-mno-avx512f",
            "-ffast-math",
            f"-mprefer-vector-width={width}",
            "-fPIC",
        ]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(__file__).with_name("glioma.c")
            subprocess.run(["cc", *flags, "-c", source, "-o", "glioma.o"], cwd=folder, check=True)
            # Linked without -ffast-math, which would make the whole process flush subnormals.
            link = ["cc", "-shared", "glioma.o", "-o", "glioma.so", "-lmvec", "-lm"]
            subprocess.run(link, cwd=folder, check=True)
            library = ctypes.CDLL(f"{folder}/glioma.so")
        library.glioma.argtypes = (
            [ctypes.c_void_p] * 3 + [ctypes.c_long] * 2 + [ctypes.c_double] * 5
        )
        seeds = np.random.SFC64(1).random_raw(3 * PATHS)

        def flow() -> Any:
            x, z = np.full(PATHS, X0), np.full(PATHS, Z0)
            arrays = (array.ctypes.data for array in (x, z, seeds))
            library.glioma(*arrays, PATHS, STEPS, H, V0, K_PLUS, K_MINUS, A_MINUS_B)
            return x, z

        return flow

    return [build(256), build(512)]


def jax_in_float64() -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def with_jax() -> list[Contender]:
    jax = jax_in_float64()

    @partial(jax.jit, static_argnames="batch")
    def flow(key: Any, batch: int) -> Any:
        def step(state: Any, dw: Any) -> Any:
            x, z = state
            dx, dz = glioma_drift(x, z, jax.numpy.exp)
            return (x + dx * H + z * x * dw, z + dz * H), None

        def steps(state: Any, key: Any) -> Any:
            return jax.lax.scan(step, state, math.sqrt(H) * jax.random.normal(key, (batch, PATHS)))

        start = jax.numpy.full(PATHS, X0), jax.numpy.full(PATHS, Z0)
        return jax.lax.scan(steps, start, jax.random.split(key, STEPS // batch))[0]

    return [
        lambda kind=kind, batch=batch: jax.block_until_ready(
            flow(jax.random.key(1, impl=kind), batch)
        )
        for kind, batch in itertools.product(("threefry2x32", "rbg"), (1, 20, 200))
    ]


def with_diffrax(by_path: bool) -> list[Contender]:
    import diffrax
    import lineax

    jax = jax_in_float64()
    jnp = jax.numpy

    def solve(key: Any, shape: tuple[int, ...]) -> Any:
        """One path, or all of them as one system with diagonal noise."""

        def diffusion(t: Any, y: Any, args: Any) -> Any:
            diagonal = lineax.DiagonalLinearOperator(y[0] * y[1])
            return lineax.FunctionLinearOperator(
                lambda dw: (diagonal.mv(dw), jnp.zeros(shape)), jax.ShapeDtypeStruct(shape, float)
            )

        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, args: glioma_drift(*y, jnp.exp)),
            diffrax.ControlTerm(diffusion, diffrax.UnsafeBrownianPath(shape, key)),
        )
        start = jnp.full(shape, X0), jnp.full(shape, Z0)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
        x, z = diffrax.diffeqsolve(terms, diffrax.Euler(), 0, STEPS * H, H, start, **options).ys
        return x[0], z[0]

    key = jax.random.key(1)
    as_one = jax.jit(lambda key: solve(key, (PATHS,)))
    mapped = jax.jit(lambda key: jax.vmap(lambda k: solve(k, ()))(jax.random.split(key, PATHS)))
    return [lambda: jax.block_until_ready((mapped if by_path else as_one)(key))]


def with_diffrax_thinning() -> list[Callable[[], Any]]:
    """Example 2: solve up to the next proposal, decide it, and go on."""
    import diffrax
    import lineax

    jax, p = jax_in_float64(), EXAMPLE2
    jnp = jax.numpy
    options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}

    def flow(y: Any, length: Any, key: Any) -> Any:
        """One path in its own time, or all as one system over [0, 1] with 4 steps to a gap."""
        scale, end, step = (length, 1.0, 0.25) if y.ndim else (1.0, length, p.h)
        noise = diffrax.ControlTerm(
            lambda t, y, args: lineax.DiagonalLinearOperator(p.sigma * y * scale**0.5),
            diffrax.UnsafeBrownianPath(y.shape, key),
        )
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, y, args: p.mu * y * scale), noise)
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, end, step, y, **options).ys[0]

    def solve(key: Any, shape: tuple[int, ...]) -> Any:
        def proposal(state: Any) -> Any:
            t, y, key = state
            key, gap, noise, decision = jax.random.split(key, 4)
            later = jnp.minimum(t + jax.random.exponential(gap, shape) / p.bound, 1.0)
            y = flow(y, later - t, noise)
            jumps = (later < 1) & (
                jax.random.uniform(decision, shape) * p.bound <= p.rate_slope * y
            )
            return later, jnp.where(jumps, p.jump_factor * y, y), key

        start = jnp.zeros(shape), jnp.full(shape, 50.0), key
        return jax.lax.while_loop(lambda state: state[0].min() < 1, proposal, start)[1]

    # In batches, as each waits for its path with the most proposals.
    def batched(batch: Callable[[Any], Any]) -> Callable[[], Any]:
        work = jax.jit(
            lambda key: jax.lax.map(batch, jax.random.split(key, p.paths // 250)).ravel()
        )
        return lambda: jax.block_until_ready(work(jax.random.key(1)))

    return [
        batched(lambda key: solve(key, (250,))),
        batched(lambda key: jax.vmap(lambda k: solve(k, ()))(jax.random.split(key, 250))),
    ]


def with_sde_sim_rs(paths: int, times: np.ndarray) -> Callable[[], np.ndarray]:
    import sde_sim_rs

    equation = f"dY = ({EXAMPLE2.mu} * Y) * dt + ({EXAMPLE2.sigma} * Y) * dW1"

    def flow() -> np.ndarray:
        table = sde_sim_rs.simulate(
            [equation], times.tolist(), paths, {"Y": 50.0}, "pseudo", "euler"
        )
        return table["value"].to_numpy()[len(times) - 1 :: len(times)]

    return flow


@numba.njit(inline="always", error_model="numpy")
def _scalar_drift(x: float, z: float, v: float) -> tuple[float, float]:
    a = 1 / (1 + math.exp(-x))
    kappa = K_PLUS * a + K_MINUS
    g = K_PLUS * K_MINUS * v * a * (1 - a) / kappa**2
    return (z / 2 + A_MINUS_B) * z * x + v, g - kappa * z


def with_pyito() -> list[Contender]:
    import pyito

    numba.set_num_threads(1)
    # Tuples, as arrays would be allocated at every step.
    sde = pyito.SDE(
        lambda t, y, args: _scalar_drift(y[0], y[1], V0), lambda t, y, args: (y[0] * y[1], 0.0)
    )
    start = np.array([X0, Z0])
    return [lambda: pyito.integrate(sde, start, (0.0, STEPS * H), H, n_paths=PATHS, seed=1).T]


def with_sdepy() -> list[Callable[[], np.ndarray]]:
    import sdepy

    def paths() -> np.ndarray:
        p = MERTON
        model = {"mu": p.mu, "sigma": p.sigma, "lam": p.rate, "a": p.mean, "b": p.sd}
        rng = np.random.Generator(np.random.SFC64(1))
        settings = {"paths": p.paths, "steps": p.steps + 1, "rng": rng, "getinfo": False}
        return np.asarray(sdepy.merton_jumpdiff_process(**settings, **model)((0.0, 1.0)))[-1]

    return [paths]


@numba.njit(error_model="numpy")
def scalar_path(rng: np.random.Generator, steps: int) -> tuple[float, float]:
    """One path of the flow, in a plain loop."""
    x, z = X0, Z0
    for _ in range(steps):
        dx, dz = _scalar_drift(x, z, V0)
        x, z = x + dx * H + z * x * math.sqrt(H) * rng.standard_normal(), z + dz * H
    return x, z


@numba.njit(error_model="numpy")
def scalar_thinning(
    rng: np.random.Generator, paths: int, steps: int, h: float, log: np.ndarray | None = None
) -> int:
    """Simulate glioma paths one at a time in a plain loop, and return the number of jumps.

    If there is a `log`, each jump fills a row of it with the columns of `Run.jumps`.
    """
    jumps, lambda0, lambda1 = 0, LAMBDA0, LAMBDA1
    for path in range(paths):
        x, z, v, t, seen, dw = X0, Z0, V0, 0.0, 0.0, 0.0
        proposal, i, number = rng.exponential() / lambda0, 1, -1
        while i <= steps:
            stop = min(proposal, i * h)
            dw += math.sqrt(stop - seen) * rng.standard_normal()
            seen = stop
            dx, dz = _scalar_drift(x, z, v)
            trial = x + dx * (stop - t) + z * x * dw, z + dz * (stop - t)
            if stop < proposal:
                i += 1
            else:
                proposal, number = proposal + rng.exponential() / lambda0, number + 1
                if rng.random() * lambda0 > lambda0 - lambda1 * trial[1]:
                    continue
                if log is not None:
                    for k, entry in enumerate(
                        (1.0 * path, 1.0 * number, stop, *trial, v, *trial, -v)
                    ):
                        log[jumps, k] = entry
                v, jumps = -v, jumps + 1
            (x, z), t, dw = trial, stop, 0.0
    return jumps
