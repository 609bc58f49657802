"""Which edits, to pdifmp or to a user's model, change which jobs."""

import ast

import pytest

from pdifmp.common import digests
from pdifmp.common.digests import PACKAGE
from pdifmp.pipeline import code
from tests.plans import default_jobs, jobs_for


def steps_that_use(file):
    jobs, source = default_jobs(), code.Code()
    shards = [jobs.shard(panel, range(1)) for panel in jobs.plan.panels]
    modules = {(job.step, x) for job in (*jobs.all.values(), *shards) for x in job.modules}
    assert (PACKAGE / file).is_file()
    return {step for step, module in modules if PACKAGE / file in source.files(module)}


@pytest.mark.parametrize(
    "file",
    [
        "drawing.py",
        "summaries.py",
        "experiments/plotting/fonts.py",
        "common/text.py",
        "experiments/plotting/captions.py",
        "experiments/plotting/error_plots.py",
        "experiments/plotting/figures.py",
        "experiments/plotting/journal.mplstyle",
        "experiments/plotting/style.py",
        "paper/catalogue.py",
        "publishing/template.html",
        *(str(x.relative_to(PACKAGE)) for x in digests.package_files("*/*/figure.py")),
    ],
)
def test_what_only_shows_results_is_no_part_of_a_simulation(file):
    assert steps_that_use(file).isdisjoint({"simulate", "variant", "table"})


@pytest.mark.parametrize(
    "file", ["compiler/graph.py", "engine/schemes.py", "pipeline/steps/loading.py"]
)
def test_what_makes_the_paths_is_part_of_a_simulation(file):
    assert steps_that_use(file) >= {"simulate", "variant"}


def test_a_step_is_part_of_its_own_jobs_alone():
    assert steps_that_use("pipeline/steps/simulate.py") == {"simulate"}


def test_a_module_depends_on_what_it_imports_however_it_does_so(tmp_path, monkeypatch):
    files = {
        "__init__.py": "",
        "step.py": "from mine.deep import first\ndef later():\n    from . import second",
        "second.py": "TABLE = 'table.txt'\nif TYPE_CHECKING:\n    from mine import unused",
        "table.txt": "1",
        "deep/__init__.py": "",
        "deep/first.py": "import numpy, mine.deep.third",
        "deep/third.py": "",
        "unused.py": "",
    }
    for name, text in files.items():
        (tmp_path / "mine" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "mine" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    found = {str(file.relative_to(tmp_path / "mine")) for file in code.Code().files("mine.step")}
    assert found == files.keys() - {"unused.py", "__init__.py"}  # which only exports names
    with pytest.raises(ValueError, match=r"no module mine\.absent"):
        code.Code().of("mine.absent")


def test_a_module_that_is_imported_by_its_released_name_counts():
    for module, file in [("entry", "config/panel_entries.py"), ("figure", "plotting/style.py")]:
        files = code.Code().files(f"tests.pipeline.outside.jump_counts.{module}")
        assert PACKAGE / "experiments" / file in files


SOURCE = "import os\nfrom . import x\ndef f(a=0, *, b=None):\n    return f'{a:{b}}', x[:0], 1"


def digest_of(source, folder):
    (folder / "some.py").write_text(source)
    return digests.code_digest(folder / "some.py")


def test_a_digest_is_the_same_when_python_adds_fields_to_its_syntax_tree(tmp_path, monkeypatch):
    before = digest_of(SOURCE, tmp_path)
    added = [(ast.Import, "is_lazy", 0), (ast.ImportFrom, "is_lazy", None)]  # as in 3.15
    added += [(ast.FunctionDef, "later_list", [])]
    for node, field, value in added:
        monkeypatch.setattr(node, "_fields", (*node._fields, field))
        monkeypatch.setattr(node, field, value, raising=False)
    assert digest_of(f"{SOURCE}  # so that it is parsed again", tmp_path) == before


@pytest.mark.parametrize(
    ("old", "new"),
    [("a=0", "a=None"), ("a=0", "a=0.0"), ("[:0]", "[0:]"), ("[:0]", "[:]"), ("from .", "from ..")],
)
def test_a_digest_tells_empty_looking_values_apart(tmp_path, old, new):
    assert digest_of(SOURCE.replace(old, new), tmp_path) != digest_of(SOURCE, tmp_path)


# Each edit below matters only at states far from those that tracing tries.
UNTRACEABLE = """
import fractions, functools, pathlib, numpy as np, pdifmp

HERE = pathlib.Path(__file__).parent
LOADED = np.loadtxt(HERE / "early.txt")

@functools.cache
def kept():
    return np.loadtxt(HERE / "cached.txt")

def push(x):
    far = int(fractions.Fraction(float(x)) > 1000)
    read = float((HERE / "late.txt").read_text().split()[far])
    return LOADED[far] + kept()[far] + read + far * 0.25

mine = pdifmp.Model(state=["x"], y0=1, drift=lambda t, y, v, p: push(y[0]))
"""
EVENTS = """
import pdifmp

mine = pdifmp.Model(
    state=["x"],
    y0=1,
    drift=lambda t, y, v, p: -1,
    boundaries={"floor": pdifmp.Boundary(lambda t, y, v, p: y[0], "stop")},
    timers={
        "dose": pdifmp.Timer(at=[0.25, 0.75], effect=lambda t, y, v, p, u: (y + 2, v)),
        "wash": pdifmp.Timer(every=0.125, effect=lambda t, y, v, p, u: (y / 3, v)),
    },
)
"""
DATA = dict.fromkeys(("early.txt", "cached.txt", "late.txt"), "1 2")


def shards_of(files, folder, vary="null"):
    for name, text in files.items():
        (folder / name).write_text(text)
    entry = f"{{kind: sweep, model: 'mine.py:mine', t_end: 1, h: 0.5, paths: 2, vary: {vary}}}"
    jobs = jobs_for(f"{{claims: null, experiments: {{mine: {entry}}}}}", folder=folder)
    return jobs.all["table", "mine"].inputs


@pytest.mark.parametrize(
    "edit",
    [{"mine.py": UNTRACEABLE.replace("0.25", "0.5")}, *({name: "1 3"} for name in DATA)],
    ids=lambda edit: next(iter(edit)),
)
def test_an_edit_to_a_function_in_plain_python_or_to_its_data_is_noticed(tmp_path, edit):
    before = shards_of(DATA | {"mine.py": UNTRACEABLE}, tmp_path)
    assert shards_of({"mine.py": f"# a comment\n{UNTRACEABLE}"}, tmp_path) == before
    assert shards_of(edit, tmp_path) != before


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.75", "0.8"), ("0.125", "0.2"), ("y + 2", "y + 3"), ("floor", "ruin"), ("stop", "reflect")],
)
def test_an_edit_to_an_event_is_noticed(tmp_path, old, new):
    before = shards_of({"mine.py": EVENTS}, tmp_path)
    assert shards_of({"mine.py": EVENTS.replace(old, new)}, tmp_path) != before


BY_PARAMETER = """
import pdifmp

def drift(t, y, v, p):
    {choice}

mine = pdifmp.Model(state=["x"], y0=1, params={{"n": 0}}, drift=drift)
"""
CHOICES = [
    "return 0.25 * y[0] if p.n else -y[0]",
    "return sum(0.25 * y[0] for _ in range(int(p.n)))",
    "return [lambda x: -x, lambda x: 0.25 * x][int(p.n)](y[0])",
]


@pytest.mark.parametrize("choice", CHOICES)
def test_an_edit_that_only_a_later_panel_meets_is_noticed(tmp_path, choice):
    before, after = (
        shards_of({"mine.py": BY_PARAMETER.format(choice=x)}, tmp_path, "{n: [0, 1]}")
        for x in (choice, choice.replace("0.25", "0.5"))
    )
    assert before[-1] != after[-1]


def test_a_panel_of_a_traced_model_keeps_its_shards_when_another_is_put_first(tmp_path):
    files = {"mine.py": BY_PARAMETER.format(choice=CHOICES[0])}
    one, both = (shards_of(files, tmp_path, vary) for vary in ("{n: [1]}", "{n: [0, 1]}"))
    assert set(one) < set(both)
