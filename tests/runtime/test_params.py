"""`Run.params` gives every parameter as the run used it."""

import json

import numpy as np
import pyarrow.parquet as pq

import pdifmp
from tests.support import assert_same

MODEL = pdifmp.Model(
    state=["x"], y0=0, params={"a": 1, "b": 2, "c": [3, 4]}, drift=lambda t, y, v, p: p.a + p.c[0]
)
SETTINGS = {"t_end": 1, "h": 1, "seed": 1, "paths": 2}
PER_PATH = {"a": [5, 6], "c": [[7, 8], [9, 10]]}


def test_params_have_a_row_for_each_path_and_are_stored_as_before(tmp_path):
    run = pdifmp.simulate(MODEL, params={"b": 0}, per_path=PER_PATH, **SETTINGS)
    run.params["a"][:] = 0  # which changes a copy
    run.to_parquet(file := tmp_path / "run.parquet")
    for one in (run, pdifmp.Run.from_parquet(file)):
        assert one.settings["params"] == PER_PATH | {"b": 0}
        assert one.params["b"] == 0
        assert np.array_equal(one.params["a"] + one.params["c"][:, 0], one.y[:, -1, 0])
    stored = json.loads(pq.read_schema(file).metadata[b"pdifmp"])
    assert stored["settings"]["params"] == {"a": 1, "b": 0, "c": [3, 4]}


def test_a_runs_settings_repeat_it():
    run = pdifmp.simulate(MODEL, per_path=PER_PATH, **SETTINGS)
    again = {name: run.settings[name] for name in ("params", "per_path")}
    assert_same(pdifmp.simulate(MODEL, **again, **SETTINGS), run)
