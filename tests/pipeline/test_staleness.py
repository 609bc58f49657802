"""Whatever a result was made from, a change to it makes the result again."""

import dataclasses
import json
import os
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

import pdifmp
from pdifmp.common import storage
from pdifmp.pipeline import freshness, project
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import build, digests, run_job
from tests.workspace import launch, snakemake

SENSITIVITY = {"kind": "sensitivity", "model": "mine.py:model", "outcome": "mine.py:outcome"}
SENSITIVITY |= {"t_end": 1, "h": 0.5, "paths": 8}
LAW = {"kind": "distribution", "model": "mine.py:model", "t_end": 1, "h": 0.5, "paths": 2}
LINE = """
import functools, glob, sqlite3, types
import numpy as np, pandas as pd, pdifmp
model = pdifmp.Model(state=["x"], y0=0, params={"a": 1}, drift=lambda t, y, v, p: p.a)
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(**experiments):
    return Jobs(make_plan({"seed": 1, "experiments": experiments}, [Path()]))


def table_after_a_run(entry):
    """The table on the disk, after a run that starts its jobs only if Snakemake would."""
    jobs = planned(one=entry)
    freshness.put_in_order(jobs)
    if not (job := jobs.tables["one"]).outputs[0].exists() or freshness.is_stale(job, jobs):
        for shard in jobs.shards_that_read_files():
            if not shard.outputs[0].exists():
                run_job(jobs, shard)
        run_job(jobs, job) if jobs.shards_that_read_files() else build(jobs, "one")
    assert not freshness.is_stale(job, jobs)
    return pd.read_parquet(job.outputs[0])


READERS = {
    "a name in a class": "class S:\n FILE = 'k' + '.txt'\nfactor = lambda: np.loadtxt(S.FILE)",
    "a name in a dict": "S = {'f': 'k.txt'}\nfactor = lambda: np.loadtxt(S['f'])",
    "a partial": "factor = functools.partial(np.loadtxt, 'k.txt')",
    "a pattern": "factor = lambda: np.loadtxt(glob.glob('k.t*')[0])",
    "pyarrow": "S = ['k.parquet']\nfactor = lambda: pd.read_parquet(S[0]).k[0]",
    "a thread": "from concurrent.futures import ThreadPoolExecutor as Pool\nS = ['k.txt']\n"
    "factor = lambda: Pool().submit(np.loadtxt, S[0]).result()",
    "our own reader": "from pdifmp.common import storage\nS = ['k.parquet']\n"
    "factor = lambda: storage.read(S[0])[0]['k'][0].as_py()",
    "a proxy": "S = types.MappingProxyType({0: np.loadtxt('k.txt')})\nfactor = lambda: S[0]",
    "a long list": "S = [*zip(range(210_000)), np.loadtxt('k.txt')]\nfactor = lambda: S[-1]",
}


def write_factor(k):
    Path("k.txt").write_text(str(k))
    storage.write("k.parquet", {"k": [k]}, "factor", {"seed": 0})


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_a_file_that_an_outcome_reads(reader):
    Path("mine.py").write_text(f"{LINE}{reader}\noutcome = lambda run: run.y[:, -1, 0] * factor()")
    for k in (2, 3):
        write_factor(k)
        assert table_after_a_run(SENSITIVITY).derivative[0] == pytest.approx(k)


def test_a_file_that_a_shard_reads_even_after_other_settings_came_between():
    reader = READERS["a name in a dict"]
    Path("mine.py").write_text(f"{LINE}{reader}\nscaled = lambda x: x * factor()")
    entry = {"kind": "weak_error", "model": "mine.py:model", "observable": "mine.py:scaled"}
    entry |= {"t_end": 1, "steps": [0.5, 0.25], "paths": 2, "expected": 0}
    for k, t_end in ((2, 1), (3, 1), (3, 2), (5, 1)):
        write_factor(k)
        assert table_after_a_run(entry | {"t_end": t_end}).estimate[0] == k * t_end


def test_a_file_of_the_codes_own_making_is_no_input():
    cached = (
        "def factor():\n try: return np.load('c.npy')\n except OSError: np.save('c', 2); return 2"
    )
    Path("mine.py").write_text(f"{LINE}{cached}\noutcome = lambda run: run.y[:, -1, 0] * factor()")
    jobs = planned(one=SENSITIVITY)
    build(jobs, "one")
    assert freshness.record_of(jobs.tables["one"].outputs[0]) == {}


def test_names_that_change_places():
    model = (
        "model = pdifmp.Model(state={}, y0=[1, 1], params={}, drift=lambda t, y, v, p: (-p.{}, 0))"
    )
    outcome = "\noutcome = lambda run: run.components['x'][:, -1]"
    for state, params, name, end, slope in (
        (["x", "z"], {"a": 1, "b": 3}, "a", 0, -1),
        (["x", "z"], {"b": 3, "a": 1}, "b", -2, 0),
        (["z", "x"], {"a": 1, "b": 3}, "a", 1, 0),
    ):
        Path("mine.py").write_text(LINE + model.format(state, params, name) + outcome)
        assert table_after_a_run(LAW | {"show": "x"})["mean"][0] == end
        assert table_after_a_run(SENSITIVITY | {"wrt": ["a"]}).derivative[0] == pytest.approx(slope)


EFFECT, FLOW = "lambda t, y, v, p, u: (y + {}, v)", "lambda t, y, v, p, h, dw: y + {} * h"
# Two values for each field of a Model.
FIELDS = {
    "state": ("['x']", "['z']"),
    "discrete": ("['n']", "['m']"),
    "params": ("{'a': 1}", "{'a': 2}"),
    "drift": ("lambda t, y, v, p: p.a", "lambda t, y, v, p: -p.a"),
    "diffusion": ("lambda t, y, v, p: 1", "lambda t, y, v, p: 2"),
    "jumps": ("{}", f"{{'more': pdifmp.Jump(lambda *_: 1, {EFFECT.format(1)})}}"),
    "rate": ("lambda t, y, v, p: 1", "lambda t, y, v, p: 2"),
    "jump": (EFFECT.format(1), EFFECT.format(2)),
    "marks": ("0", "1"),
    "boundaries": ("{}", "{'end': pdifmp.Boundary(lambda t, y, v, p: 9 - y[0], 'stop')}"),
    "timers": ("{}", "{'tick': pdifmp.Timer(at=[0.5])}"),
    "subflows": (f"[{FLOW.format(1)}]", f"[{FLOW.format(2)}]"),
    "exact_flow": (FLOW.format(1), FLOW.format(2)),
    "y0": ("0", "1"),
    "v0": ("0", "1"),
    "rate_bound": ("lambda t, y, v, p: 5", "lambda t, y, v, p: 5 if p.a <= 1 else 6"),
    "exact_mean": ("lambda t, y, v, p: 1", "lambda t, y, v, p: 2"),
    "ranges": ("{}", "{'a': (0, 9)}"),
    "units": ("{}", "{'t': 's'}"),
    "name": ("'one'", "'other'"),
}


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(pdifmp.Model)])
def test_every_field_of_a_model_counts(field):
    study = {"kind": "weak_error", "model": "mine.py:model", "t_end": 1, "steps": [0.5, 0.25]}
    study |= {"paths": 2, "schemes": ["tem", "tsm"]}
    found = []
    for value in FIELDS[field]:
        given = {name: first for name, (first, _) in FIELDS.items()} | {field: value}
        arguments = ", ".join(f"{name}={text}" for name, text in given.items())
        Path("model.py").write_text(f"import pdifmp\nmodel = pdifmp.Model({arguments})")
        Path("mine.py").write_text("outcome = lambda run: run.y[:, -1, 0]")
        own = {"model": "model.py:model"}
        jobs = digests(planned(study=study | own, slope=SENSITIVITY | own))
        # Any edit beside a model's own bound reruns a sensitivity, so that would prove nothing.
        name = "slope" if field in ("rate_bound", "ranges") else "study"
        found.append(jobs["figure", name])
    assert found[0] != found[1]


@pytest.fixture
def study(tmp_path):
    project.init(tmp_path, blank=True)

    def write(code, rules="", **experiments):
        (tmp_path / "mine.py").write_text(LINE + code)
        (tmp_path / "config.yaml").write_text(json.dumps({"seed": 1, "experiments": experiments}))
        with (tmp_path / "Snakefile").open("a") as file:
            file.write(rules)
        return tmp_path

    return write


COPYING = """
rule clean:
    input: "raw.csv"
    output: "clean.csv"
    shell: "cp {input} {output}"
"""


def test_data_that_a_users_rule_makes(study):
    fit = {"kind": "fit", "model": "mine.py:model", "observe": "mine.py:observe", "h": 0.5}
    fit |= {"data": "clean.csv", "prior": {"a": [0, 20]}, "draws": 100}
    folder = study("observe = lambda t, y, v, p, row: -50 * (row.x - y[0]) ** 2", COPYING, fit=fit)
    for rows, slope in (("1,2", 2), ("1,12\n2,24", 12)):
        Path("raw.csv").write_text(f"t,x\n{rows}\n")
        snakemake(folder, "results/fit.parquet")
        table = pd.read_parquet("results/fit.parquet")
        assert table.low[0] < slope < table.high[0] < slope + 1
        assert table.attrs["settings"]["t_end"] == rows.count(",")
        assert "Nothing to be done" in snakemake(folder, "results/fit.parquet")


def test_a_file_that_a_model_needs_at_import_can_be_made_first(study):
    folder = study("K = np.loadtxt('clean.csv')", COPYING, law=LAW)
    Path("raw.csv").write_text("2")
    printed = snakemake(folder, fails=True)
    assert "clean.csv not found" in printed
    assert "run that first" in printed
    snakemake(folder, "clean.csv")
    assert "tabulate" in snakemake(folder, "--dry-run")


def test_a_figure_that_reads_another_table_and_a_figure_that_is_cut_short(study):
    code = """
from matplotlib.figure import Figure
def draw(settings, table, sample):
    mean = pd.read_parquet("results/other.parquet")["mean"][0]
    return Figure(figsize=(mean, 1))
"""
    mine, target = LAW | {"figure": "mine.py:draw"}, "figures/mine.png"
    assert "`inputs`" in snakemake(study(code, mine=mine, other=LAW), target, fails=True)
    mine["inputs"] = ["results/other.parquet"]
    for a in (1, 2):
        folder = study(code, mine=mine, other=LAW | {"params": {"a": a}})
        snakemake(folder, target)
        assert Image.open(target).width == 200 * a
        assert "Nothing to be done" in snakemake(folder, target)

    snakemake(folder)
    for name in (target, "results/report.html"):
        whole = Path(name).read_bytes()
        os.truncate(name, len(whole) - 20)
        snakemake(folder)
        assert Path(name).read_bytes() == whole

    Path(f"results/.{'0' * 32}.part").write_text("what a killed job left")
    assert ".part" in launch("pdifmp", "prune", cwd=folder)
