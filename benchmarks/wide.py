"""Models with many components or with tables, against the loop that their author would write."""

import dataclasses
import math
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

import pdifmp
from benchmarks import networks
from benchmarks.problems import Row, agree, ours
from benchmarks.timing import compare, seconds

PATHS, H, NOISE = 256, 0.01, 0.3


def _model(d: int, drift: Callable[..., Any], **params: Any) -> pdifmp.Model:
    return pdifmp.Model(
        state=[f"x{k}" for k in range(d)],
        params={"s": np.full(d, NOISE), **params},
        y0=np.linspace(0, 1, d),
        drift=drift,
        diffusion=lambda t, y, v, p: p.s,
    )


def _ou(d: int) -> pdifmp.Model:
    return _model(d, lambda t, y, v, p: -p.rate * y, rate=np.linspace(1, 2, d))


def _against_numpy(
    name: str, model: pdifmp.Model, drift: Callable[..., Any], steps: int, target: float | None
) -> Row:
    def loop() -> np.ndarray:
        rng, y = np.random.default_rng(1), np.tile(model.y0, (PATHS, 1))
        for _ in range(steps):
            y = y + drift(y) * H + NOISE * math.sqrt(H) * rng.standard_normal(y.shape)
        return y

    def work() -> np.ndarray:
        return ours(steps, H, model, paths=PATHS).y[:, -1]

    agree(name, work()[:, -1] ** 2, loop()[:, -1] ** 2)
    return Row(
        f"{name}, d = {len(model.state):,}",
        "NumPy",
        target,
        PATHS * steps,
        compare(work, loop, rounds=5),
    )


def _mean_field(y: np.ndarray) -> np.ndarray:
    sin, cos = np.sin(y), np.cos(y)
    return cos * sin.mean(axis=-1, keepdims=True) - sin * cos.mean(axis=-1, keepdims=True)


def wide() -> Iterator[Row]:
    for d in (10, 20, 40, 100, 1000):
        rate = _ou(d).params["rate"]
        yield _against_numpy(
            "Ornstein–Uhlenbeck", _ou(d), lambda y, r=rate: -r * y, max(1000, 100_000 // d), 3
        )
    kuramoto = _model(40, lambda t, y, v, p: np.sin(y - y[:, None]).mean(axis=1))
    yield _against_numpy(
        "Kuramoto, all pairs",
        kuramoto,
        lambda y: np.sin(y[:, None] - y[..., None]).mean(axis=2),
        200,
        1,
    )
    kuramoto = _model(40, lambda t, y, v, p: _mean_field(y))
    yield _against_numpy("Kuramoto, by its mean field", kuramoto, _mean_field, 1000, 1)
    matrix = np.random.default_rng(0).normal(size=(50, 50)) / 7
    dense = _model(50, lambda t, y, v, p: np.tanh(p.A @ y) - y, A=matrix)
    yield _against_numpy("dense network", dense, lambda y: np.tanh(y @ matrix.T) - y, 1000, None)


def forms() -> Iterator[Row]:
    """NumPy's way to write something, against the plain way."""
    steps, rng = 20_000, np.random.default_rng(0)
    even, values = np.linspace(0, steps * H, 1001), rng.normal(size=1001)
    uneven = np.sort(rng.uniform(0, steps * H, 1001))
    by_index = _model(1, lambda t, y, v, p: values[int(5 * t)] - y)
    by_if = _model(1, lambda t, y, v, p: -y[0] if y[0] > 0 else -2 * y[0])
    for name, drift, against, plain in (
        (
            "np.interp forcing",
            lambda t, y, v, p: np.interp(t, even, values) - y,
            "an index",
            by_index,
        ),
        (
            "the same at uneven times",
            lambda t, y, v, p: np.interp(t, uneven, values) - y,
            "an index",
            by_index,
        ),
        ("np.where", lambda t, y, v, p: np.where(y > 0, -y, -2 * y), "an if", by_if),
    ):
        one = _model(1, drift)
        timing = compare(lambda x=one: ours(steps, H, x), lambda x=plain: ours(steps, H, x))
        yield Row(name, f"ours with {against}", 0.5, 1024 * steps, timing)


def compile_times() -> Iterator[tuple[str, float, float]]:
    """For each model, the first call and a later one, each of one step."""
    glioma, matrix = pdifmp.models.glioma, np.random.default_rng(0).normal(size=(1000, 1000)) / 100
    ours(1, model=_ou(2))  # the imports
    for name, model in (
        ("glioma", glioma),
        *((f"Ornstein–Uhlenbeck, d = {d:,}", _ou(d)) for d in (100, 1000)),
        ("a dense 1,000 × 1,000 `A @ y`", _model(1000, lambda t, y, v, p: p.A @ y, A=matrix)),
        ("a ring of 500 reactions", networks.model_of(networks.ring(500))),
    ):
        firsts = []
        for _ in range(3):
            fresh = mock.patch("pdifmp.runtime.compiling._SOURCE", uuid.uuid4().hex)
            model = dataclasses.replace(model)  # which the audit has not seen yet
            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch.dict(os.environ, PDIFMP_CACHE_DIR=folder),
                fresh,
            ):
                firsts.append(seconds(lambda x=model: ours(1, model=x, paths=64)))
        later = [seconds(lambda x=model: ours(1, model=x, paths=64)) for _ in range(9)]
        yield name, float(np.median(firsts)), float(np.median(later))
