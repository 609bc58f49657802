"""The code agrees with docs/architecture.md."""

import ast
import graphlib
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import pdifmp
from pdifmp import Jump, Model, Timer
from pdifmp.engine import streams
from tests.manual import blocks

PACKAGE = Path(pdifmp.__file__).parent
# Rooms of one level know nothing of each other.
LEVELS = [
    ["common"],
    ["", "compiler"],
    ["engine"],
    ["runtime"],
    ["analysis", "models"],
    ["parameters"],
    ["inference", "sensitivities"],
    ["experiments"],
    ["claims", "publishing"],
    ["paper"],
    ["pipeline"],
]
LEVEL = {room: k for k, rooms in enumerate(LEVELS) for room in rooms}
FRONT_DOOR = PACKAGE / "__init__.py"


def imported_by(file):
    """The package's files that a file imports, also from inside its functions."""
    names = []
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {file_of(name) for name in names if name.split(".")[0] == "pdifmp"} - {file}


def file_of(name):
    path = PACKAGE.joinpath(*name.split(".")[1:])
    for candidate in (path / "__init__.py", path.with_suffix(".py")):
        if candidate.exists():
            return candidate
    return file_of(name.rpartition(".")[0])


def room_of(file):
    if file in (PACKAGE / "errors.py", PACKAGE / "version.py"):
        return "common"
    return file.relative_to(PACKAGE).parts[0] if file.parent != PACKAGE else ""


IMPORTS = {file: imported_by(file) for file in PACKAGE.rglob("*.py")}
PAIRS = [(file, other) for file in IMPORTS for other in IMPORTS[file] if file != FRONT_DOOR]


def test_imports_run_one_way():
    def is_allowed(file, other):
        needed = LEVEL["inference"] if other == FRONT_DOOR else LEVEL[room_of(other)]
        is_same_room = room_of(file) == room_of(other) and other != FRONT_DOOR
        return is_same_room or LEVEL[room_of(file)] > needed

    assert len(PAIRS) > 500
    assert [pair for pair in PAIRS if not is_allowed(*pair)] == []


def test_no_files_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_the_halves_of_the_compiler_share_only_the_graph():
    def folders(pair):
        return {file.relative_to(PACKAGE).parts[:2] for file in pair}

    halves = {("compiler", "trace"), ("compiler", "codegen")}
    assert [pair for pair in PAIRS if folders(pair) == halves] == []


def python_on_the_page(k):
    examples = [text for language, text in blocks("docs/architecture.md") if language == "python"]
    names = {}
    exec(examples[k], names)
    return SimpleNamespace(**names)


SETTINGS = {"t_end": 3.05, "h": 0.125, "seed": 1, "paths": 20, "rate_bound": 4}
TIMES = [0.3, 0.31, 2.2]


def chances():
    """The engine's randomness, read from a model that is W itself and accepts every proposal."""

    def keep_mark(t, y, v, p, u):
        return y, u[0]

    wiener = Model(
        state=["w1", "w2"],
        diffusion=lambda t, y, v, p: (1, 1),
        jumps={"proposal": Jump(lambda t, y, v, p: SETTINGS["rate_bound"], keep_mark, marks=1)},
        timers={"timer": Timer(at=TIMES, effect=keep_mark, marks=1)},
    )
    grid = [*np.arange(0, SETTINGS["t_end"], SETTINGS["h"]), SETTINGS["t_end"]]
    run = pdifmp.simulate(wiener, y0=(0, 0), save_at=grid, **SETTINGS)
    for path, events in run.jumps.groupby("path"):
        w = dict(zip(grid, run.y[path], strict=True))
        w |= dict(zip(events.t, events[["w1", "w2"]].to_numpy(), strict=True))
        marks = {t: [mark] for t, mark in zip(events.t, events.v, strict=True)}
        times = events.t[events.kind == "proposal"]
        proposals = [(t, deciding_uniform(path, k)) for k, t in enumerate(times)]
        yield SimpleNamespace(W=w.get, marks=marks.get, proposals=proposals)


def deciding_uniform(path, proposal):
    """By SplitMix64, from key to key."""
    key = int(np.random.SeedSequence(SETTINGS["seed"]).generate_state(1, np.uint64)[0])
    for position in (streams.PROPOSALS, int(path), proposal, streams.DECISION):
        key = (key + 0x9E3779B97F4A7C15 * (position + 1)) % 2**64
        key = (key ^ key >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        key = (key ^ key >> 27) * 0x94D049BB133111EB % 2**64
        key ^= key >> 31
    return key / 2**64


def test_the_plain_loop_gives_the_engines_paths():
    model = Model(
        state=["a", "b"],
        drift=lambda t, y, v, p: (v - y[0], math.sin(t) * y[0] - y[1]),
        diffusion=lambda t, y, v, p: ((0.5, 0.1 * y[1]), (math.cos(y[0]), 0.3)),
        jumps={
            "kick": Jump(
                lambda t, y, v, p: 1 + math.tanh(y[0]), lambda t, y, v, p, u: (y + u[0], v), marks=1
            ),
            "flip": Jump(lambda t, y, v, p: t / 3, lambda t, y, v, p, u: (y, -v)),
        },
        timers={"halve": Timer(at=TIMES, effect=lambda t, y, v, p, u: (y * u[0], v), marks=1)},
    )
    run = pdifmp.simulate(model, y0=(1, 2), v0=1, **SETTINGS)
    assert set(run.jumps.kind) == {"kick", "flip", "halve"}

    one_path = python_on_the_page(0).one_path
    t_end, h, bound = (SETTINGS[name] for name in ("t_end", "h", "rate_bound"))
    ends = [one_path(model, None, np.array([1.0, 2]), 1, t_end, h, bound, x) for x in chances()]
    np.testing.assert_allclose(run.y[:, -1], [y for y, _ in ends], rtol=1e-10)
    assert run.v[:, -1].tolist() == [v for _, v in ends]
