"""Large networks, whose jumps update only what they change."""

import dataclasses
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import pdifmp
from pdifmp import Boundary, Jump, Model, Timer, simulate
from pdifmp.engine import process
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.translation import Translation
from tests.support import assert_mean, assert_same

N = 37  # no power of 2
STEP = np.roll(np.eye(N), 1, axis=1) - np.eye(N)
SPEEDS = np.linspace(0.5, 3, N)


def hop(k):
    return Jump(lambda t, y, v, p: p.speeds[k] * v[k], lambda t, y, v, p, u: (y, v + STEP[k]))


RING = Model(
    discrete=[f"n{k}" for k in range(N)],
    params={"speeds": SPEEDS},
    v0=[20, *[0] * (N - 1)],
    jumps={f"hop {k}": hop(k) for k in range(N)},
)
# With all else that such a model can have.
EVERYTHING = dataclasses.replace(
    RING,
    state=["score"],
    y0=0,
    jumps=RING.jumps
    | {
        "score": Jump(
            lambda t, y, v, p: v[1] * v[2] / 9 + (t > 2),
            lambda t, y, v, p, u: (y + u[0] - u[1], v),
            marks=2,
        )
    },
    boundaries={
        "arrived": Boundary(lambda t, y, v, p: 2.5 - v[6], "stop"),
        "reset": Boundary(lambda t, y, v, p: 1 - y[0], lambda t, y, v, p, u: (0, v)),
    },
    timers={
        "feed": Timer(every=0.7, effect=lambda t, y, v, p, u: (y, v + np.eye(N)[0])),
        "wait": Timer(
            at=lambda t, y, v, p: t + 1 / (1 + v[3]), effect=lambda t, y, v, p, u: (y, v)
        ),
    },
)


def test_the_means_of_a_ring_solve_its_linear_equation():
    assert Translation(RING, resolve(RING, t_end=1, seed=1)).process.is_sparse_network
    run = simulate(RING, t_end=5, paths=4000, seed=1, record_jumps=False)
    means = 20 * expm(5 * SPEEDS[:, None] * STEP)[0]
    for k in range(8):
        assert_mean(run.v[:, -1, k], means[k])
    assert (run.v.sum(axis=2) == 20).all()


@pytest.mark.parametrize("paths", [1, 13])
def test_the_paths_are_those_of_the_general_method_up_to_rounding(paths):
    settings = {"t_end": 5, "paths": paths, "seed": 1, "save_at": [0, 0.7, 2.1, 5]}
    sparse = simulate(EVERYTHING, **settings)
    general = simulate(EVERYTHING, clip_rate=True, **settings)
    assert sparse.jumps.kind.tolist() == general.jumps.kind.tolist()
    assert sparse.stopped_by.tolist() == general.stopped_by.tolist()
    numbers = [run.jumps.drop(columns="kind") for run in (sparse, general)]
    np.testing.assert_allclose(*numbers, rtol=1e-11)
    for name in ("y", "v", "y_min", "y_max", "stopped_at"):
        np.testing.assert_allclose(getattr(sparse, name), getattr(general, name), rtol=1e-11)
    if paths > 1:
        assert {"score", "reset", "feed", "wait"} < set(sparse.jumps.kind)
        assert set(sparse.stopped_by) == {"", "arrived"}


def test_a_shard_has_the_same_bits():
    whole = simulate(EVERYTHING, t_end=3, paths=13, seed=1)
    alone = simulate(EVERYTHING, t_end=3, first_path=9, seed=1)
    assert alone.jumps.equals(whole.jumps.query("path == 9").reset_index(drop=True))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (-1, pdifmp.RateBoundError, "the rate of 'hop 30' is negative"),
        (math.inf, pdifmp.NonFiniteError, "not finite"),
    ],
)
def test_a_fault_stops_the_run(change, error, message):
    shift = np.where(np.arange(N) == 30, change, 0)
    leak = Jump(lambda t, y, v, p: v[2], lambda t, y, v, p, u: (y, v + shift))
    with pytest.raises(error, match=message):
        simulate(dataclasses.replace(RING, jumps=RING.jumps | {"leak": leak}), t_end=9, seed=1)


def test_a_network_in_which_every_jump_changes_every_rate_is_not_sparse():
    jumps = {
        name: dataclasses.replace(jump, rate=lambda t, y, v, p, k=k: v[k] / v.sum())
        for k, (name, jump) in enumerate(RING.jumps.items())
    }
    crowded = dataclasses.replace(RING, jumps=jumps)
    assert len(jumps) >= process._FEWEST_IN_NETWORK
    assert not Translation(crowded, resolve(crowded, t_end=1, seed=1)).process.is_sparse_network


def test_a_large_table_of_jumps_waits_until_it_is_asked_for(tmp_path):
    speeds = SPEEDS.copy()
    settings = {"t_end": 200, "paths": 20, "seed": 1, "params": {"speeds": speeds}}
    simulate(RING, **settings)
    tracemalloc.start()
    run = simulate(RING, **settings)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    speeds[:] = 0  # which must not change the table
    after = run.jumps.groupby("path").last()[list(RING.discrete)]
    assert (after.to_numpy() == run.v[:, -1]).all()
    assert len(run.jumps) == run.jump_count.sum()
    assert kept < run.jump_log.nbytes / 20

    settings["params"] = {}
    assert_same(pickle.loads(pickle.dumps(simulate(RING, **settings))), run)
    simulate(RING, **settings).to_parquet(tmp_path / "run.parquet")
    assert_same(pdifmp.Run.from_parquet(tmp_path / "run.parquet"), run)
