"""After any small edit to a user's code, a run gives what a forced run gives."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from pdifmp.experiments.fit import fitting
from pdifmp.pipeline import freshness, layout, pruning
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import run_job

MINE = """
import importlib, pathlib, runpy, sys
import pdifmp

HERE = pathlib.Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "lib"))
import noise
from tools.scales import Scale

loaded = runpy.run_path(str(HERE / ("by_" + "path" + "." + "py")))["shift"]
OFFSET = 0.125

model = pdifmp.Model(
    discrete=["n"],
    params={"rate": 2},
    rate=lambda t, y, v, p: p.rate,
    rate_bound=lambda t_end, y0, v0, p: 1.5 * p.rate,
    jump=lambda t, y, v, p, u: (y, v + 1),
)

def late():
    sys.path.append(str(HERE / "extra"))
    import lazy
    return lazy.VALUE + importlib.import_module("named").VALUE

def outcome(run):
    counts = Scale().factor * run.v[:, -1, 0]
    return noise.spread(counts) + getattr(noise, "by" + "_name")() + loaded() + late() + OFFSET

def observe(t, y, v, p, row):
    return -noise.spread(row.n - v[0]) ** 2

UNIT = 60

def in_minutes(rate):
    return UNIT / rate

def derived(draws):
    return {"wait": in_minutes(draws.rate)}
"""
NOISE = """
from tools import deep

WIDTH = 0.5

def spread(x, power=1):
    def inner(z):
        return z + 0.25
    return inner(x * 0.75 - deep.bias()) * WIDTH**power

def by_name():
    return 11
"""
FILES = {
    "study/mine.py": MINE,
    "study/by_path.py": "def shift():\n    return 3",
    "study/extra/lazy.py": "VALUE = 5",
    "study/extra/named.py": "VALUE = 7",
    "study/counts.csv": "t,n\n1,2\n",
    "lib/noise.py": NOISE,
    "lib/tools/__init__.py": "",
    "lib/tools/deep.py": "def bias():\n    from .deeper import BIAS\n    return BIAS",
    "lib/tools/deeper.py": "BIAS = 0.0625",
    "lib/tools/scales.py": "class Scale:\n    def __init__(self):\n        self.factor = 2",
}
EDITS = {
    "a constant in a function": ("lib/noise.py", "0.75", "0.8"),
    "a constant of a module": ("lib/noise.py", "WIDTH = 0.5", "WIDTH = 0.6"),
    "a sign": ("lib/noise.py", "- deep", "+ deep"),
    "a default": ("lib/noise.py", "power=1", "power=2"),
    "a nested function": ("lib/noise.py", "z + 0.25", "z * 0.25"),
    "a function that is found by its name": ("lib/noise.py", "11", "12"),
    "a helper's helper": ("lib/tools/deep.py", "return BIAS", "return -BIAS"),
    "a relative import in a function": ("lib/tools/deeper.py", "0.0625", "0.07"),
    "a constructor": ("lib/tools/scales.py", "= 2", "= 3"),
    "a file that is run by its path": ("study/by_path.py", "3", "4"),
    "a folder that a function adds": ("study/extra/lazy.py", "5", "6"),
    "import_module": ("study/extra/named.py", "7", "8"),
    "a constant in the same file": ("study/mine.py", "0.125", "0.25"),
    "a helper in the same file": ("study/mine.py", "lazy.VALUE +", "lazy.VALUE -"),
    "the model's bound": ("study/mine.py", "1.5 *", "2.5 *"),
}
SENSITIVITY = {"kind": "sensitivity", "outcome": "mine.py:outcome", "t_end": 1, "paths": 50}
FIT = {"kind": "fit", "observe": "mine.py:observe", "data": "counts.csv", "draws": 20}
FIT |= {"prior": {"rate": [1, 3]}, "particles": 64}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path / "study")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    as_in_a_new_process()


def as_in_a_new_process():
    sys.path[:] = [folder for folder in sys.path if not folder.endswith("extra")]
    for name in list(sys.modules):
        if name.partition(".")[0] in ("noise", "tools", "lazy", "named"):
            del sys.modules[name]


def edit(file, old, new):
    text = Path("..", file).read_text()
    assert text.count(old) == 1
    Path("..", file).write_text(text.replace(old, new))


def planned(entry):
    as_in_a_new_process()
    config = {"seed": 1, "experiments": {"one": entry | {"model": "mine.py:model"}}}
    return Jobs(make_plan(config, [Path()]))


def result(entry, forced=False):
    """The numbers on the disk after a run, which starts the job only if Snakemake would."""
    jobs = planned(entry)
    job = jobs.tables["one"]
    if forced or not job.outputs[0].exists() or freshness.is_stale(job, jobs):
        as_in_a_new_process()
        run_job(jobs, job)
    stored = pd.read_parquet(job.outputs[0])
    return stored.to_csv(), stored.attrs["found"]


def test_each_edit_gives_the_result_of_a_forced_run():
    before = result(SENSITIVITY)
    for what, change in EDITS.items():
        edit(*change)
        found = result(SENSITIVITY)
        assert before != found == result(SENSITIVITY, forced=True), what
        before = found


def test_a_comment_or_a_copy_elsewhere_changes_no_digest(tmp_path, monkeypatch):
    before = planned(SENSITIVITY).tables["one"].digest
    edit("lib/noise.py", "WIDTH = 0.5", "WIDTH = 0.50  # a comment")
    for name in ("study", "lib"):
        shutil.copytree(tmp_path / name, tmp_path / "copy" / name)
    monkeypatch.chdir(tmp_path / "copy/study")
    assert planned(SENSITIVITY).tables["one"].digest == before


def test_a_function_that_is_looked_up_in_globals_counts():
    edit("study/mine.py", "late() + OFFSET", "globals()['la' + 'te']()")
    before = planned(SENSITIVITY).tables["one"].digest
    edit(*EDITS["a helper in the same file"])
    assert planned(SENSITIVITY).tables["one"].digest != before


def test_a_fit_is_repeated_for_a_helper_of_observe_and_not_for_derived(monkeypatch):
    fits, fit = [], fitting.fit
    monkeypatch.setattr(fitting, "fit", lambda *x, **y: fits.append(1) or fit(*x, **y))
    entry = FIT | {"derived": "mine.py:derived"}
    seen = [result(FIT), result(entry)]
    for old, new in [('"wait"', '"delay"'), ("UNIT / rate", "UNIT / rate / 2"), ("= 60", "= 6")]:
        edit("study/mine.py", old, new)
        seen.append(result(entry))
    assert (len({text for text, _ in seen}), len(fits)) == (5, 1)

    files = layout.table("one"), layout.sample("one")
    reused = [file.read_bytes() for file in files]
    result(entry, forced=True)
    assert ([file.read_bytes() for file in files], len(fits)) == (reused, 2)

    (kept,) = layout.CACHE.glob("*/*")
    edit(*EDITS["a constant in a function"])
    assert result(entry) != seen[-1]
    assert pruning.unused(planned(entry)) == [kept]
