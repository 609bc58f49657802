import json
import os
import pickle
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import pdifmp
from pdifmp.common import storage
from pdifmp.common.atomic import atomically
from pdifmp.models import glioma
from tests.support import assert_same
from tests.workspace import python
from tests.zoo import EVERYTHING, TIMED

DATA = Path(__file__).parent / "data"


@pytest.fixture
def stored(tmp_path):
    run = pdifmp.simulate(glioma, t_end=3, h=0.1, paths=50, seed=2**70, save_at=[0.25, 3])
    run.to_parquet(tmp_path / "run.parquet")
    return run, tmp_path / "run.parquet"


@pytest.mark.parametrize("t_end", [1e-6, 3])
def test_a_run_comes_back_whole_with_or_without_jumps(tmp_path, t_end):
    run = pdifmp.simulate(glioma, t_end=t_end, h=0.1, paths=5, first_path=9, seed=1)
    run.to_parquet(tmp_path / "run.parquet")
    back = pdifmp.Run.from_parquet(tmp_path / "run.parquet")
    assert_same(run, back)
    assert back.settings == run.settings


def test_pandas_alone_reads_the_states_and_the_settings(stored):
    run, file = stored
    table = pd.read_parquet(file)
    states = table[table.record == "state"][["path", "t", "x", "z", "v"]]
    assert (states.to_numpy() == run.to_frame().to_numpy()).all()
    assert table.attrs["settings"] == run.settings
    versions = table.attrs["format_version"], table.attrs["package_version"], table.attrs["seed"]
    assert versions == (3, pdifmp.__version__, 2**70)


@pytest.mark.parametrize("kept", [0, 0.5, 0.999])
def test_a_truncated_file_is_named(stored, kept):
    _, file = stored
    os.truncate(file, int(kept * file.stat().st_size))
    with pytest.raises(ValueError, match=r"run\.parquet is truncated or damaged"):
        pdifmp.Run.from_parquet(file)


def test_a_changed_number_is_noticed(stored):
    _, file = stored
    group = pq.read_metadata(file).row_group(0)
    (x,) = [c for c in map(group.column, range(group.num_columns)) if c.path_in_schema == "x"]
    content = bytearray(file.read_bytes())
    content[x.data_page_offset + x.total_compressed_size - 20] ^= 1
    file.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        pdifmp.Run.from_parquet(file)


def test_a_later_format_asks_for_an_upgrade(stored):
    _, file = stored
    table, metadata = storage.read(file)
    later = json.dumps(metadata | {"format_version": 4, "package_version": "9.0"})
    pq.write_table(table.replace_schema_metadata({"pdifmp": later}), file)
    with pytest.raises(ValueError, match=r"upgrade to pdifmp 9\.0"):
        pdifmp.Run.from_parquet(file)


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(stored):
    _, file = stored
    before = file.read_bytes()

    def write_half():
        with atomically(file) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert (list(file.parent.iterdir()), file.read_bytes()) == ([file], before)


def test_a_file_of_format_1_opens_whole_and_its_settings_repeat_it():
    stored = pdifmp.Run.from_parquet(DATA / "run-format-1.parquet")
    settings = {k: x for k, x in stored.settings.items() if k not in ("model", "state", "marks")}
    assert len(stored.jumps) > 0
    assert_same(stored, pdifmp.simulate(glioma, **settings))


def with_everything():
    own = {"y0": np.linspace(0, 1, 24).reshape(12, 2), "per_path": {"push": np.arange(12) / 4}}
    return pdifmp.simulate(EVERYTHING, t_start=1, t_end=4, h=0.1, paths=12, seed=1, **own)


def test_a_file_of_format_2_opens_whole():
    stored = pdifmp.Run.from_parquet(DATA / "run-format-2.parquet")
    assert set(stored.jumps.kind) == {"kick", "flip", "spike"}
    assert 0 < np.isfinite(stored.stopped_at).sum() < 12
    assert_same(stored, with_everything())
    assert stored.settings == with_everything().settings
    assert stored.stopped_by.tolist() == [
        "unknown" * (t < np.inf) for t in stored.stopped_at.tolist()
    ]


def second_leg():
    first = pdifmp.simulate(TIMED, t_end=1.4, h=0.1, paths=12, seed=1)
    return pdifmp.simulate(TIMED, after=first, t_end=4, h=0.1, seed=1)


def test_a_file_of_format_3_opens_whole():
    stored = pdifmp.Run.from_parquet(DATA / "run-format-3.parquet")
    assert set(stored.stopped_by) == {"", "lost"}
    assert {"dose", "delay"} < set(stored.jumps.kind)
    assert_same(stored, second_leg())
    assert (stored.stopped_by == second_leg().stopped_by).all()
    assert stored.settings == second_leg().settings


@pytest.mark.parametrize("release", [1, 2])
def test_the_pickles_of_each_release_open_whole(release, tmp_path):
    stored = pickle.loads((DATA / f"release-{release}.pickle").read_bytes())
    settings = {"t_end": 3, "h": 0.1, "paths": 5, "seed": 1, "save_at": [0.25, 3]}
    run = pdifmp.simulate(stored.get("glioma", glioma), limits=stored["limits"], **settings)
    assert_same(stored["run"], run)
    assert stored["run"].settings == run.settings
    assert (type(stored["error"]), stored["error"].path) == (pdifmp.RateBoundError, 0)

    stored["run"].to_parquet(tmp_path / "run.parquet")
    assert_same(pdifmp.Run.from_parquet(tmp_path / "run.parquet"), run)
    later = {"t_end": 4, "h": 0.1, "seed": 1}
    assert_same(*(pdifmp.simulate(glioma, after=one, **later) for one in (stored["run"], run)))


def test_a_pickled_run_with_kinds_and_boundaries_opens_whole():
    stored = pickle.loads((DATA / "release-2.pickle").read_bytes())
    assert_same(stored["everything"], with_everything())
    assert [type(one) for one in stored["triggers"]] == [pdifmp.Jump, pdifmp.Boundary]


@pytest.mark.parametrize("t_end", [1e-9, 3])
@pytest.mark.parametrize(
    ("model", "own"),
    [
        (EVERYTHING, {"v0": [[0, 1], [2, 3], [4, 5]]}),
        (glioma, {"v0": [1e-4, 2e-4, 3e-4]}),
        (
            pdifmp.Model(state=("kind",), params={"A": np.eye(2), "s": [1]}, y0=1),
            {"per_path": {"s": np.ones((3, 1))}},
        ),
    ],
)
def test_every_form_of_run_comes_back_whole(tmp_path, model, own, t_end):
    run = pdifmp.simulate(model, t_end=t_end, h=0.1, paths=3, seed=1, **own)
    run.to_parquet(tmp_path / "run.parquet")
    back = pdifmp.Run.from_parquet(tmp_path / "run.parquet")
    assert_same(run, back)
    assert back.settings == run.settings
    assert list(back.to_frame()) == ["path", "t", *model.state, *(model.discrete or "v")]


@pytest.mark.skipif(version("pyarrow").startswith("17."), reason="it looks for pandas each time")
def test_a_job_can_store_and_read_without_pandas_and_import_it_afterwards(tmp_path):
    code = f"""
import sys, numpy as np
from pdifmp.common import storage
storage.do_without_pandas()
file = {str(tmp_path / "x.parquet")!r}
storage.write(file, dict(x=np.ones(3)), "sample", dict(seed=1))
storage.columns_of(storage.read(file)[0])
assert "pandas" not in sys.modules
print(storage.read(file)[0].to_pandas().x.sum())
"""
    assert "3.0" in python(code)


# The format that each version writes. A line is never edited: a new format takes a new version.
FORMAT_OF_VERSION = {"0.4.0": 3, "0.5.0": 3}


def test_a_new_format_comes_with_a_new_version():
    assert FORMAT_OF_VERSION[pdifmp.__version__] == storage.FORMAT_VERSION
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {pdifmp.__version__}\n" in citation
