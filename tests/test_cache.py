"""Compiled code is never stale, and survives damage and crowds."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import pdifmp
from pdifmp.engine import cache, kernel
from tests.support import BROWNIAN, model
from tests.workspace import python

SPEED = 1.0


def distance(mover):
    return pdifmp.simulate(mover, t_end=1, h=1, seed=1, params={"rate": 0}).y[0, -1, 0]


def moving(drift):
    return model(drift=drift, diffusion=lambda t, y, v, p: ((0,),))


def test_closures_globals_and_arrays_are_part_of_the_key(monkeypatch):
    table = np.array([10.0])

    def with_offset(offset):
        return moving(lambda t, y, v, p: (SPEED + offset + table[0],))

    assert (distance(with_offset(100)), distance(with_offset(200))) == (111, 211)
    same = with_offset(100)
    monkeypatch.setattr(sys.modules[__name__], "SPEED", 2.0)
    assert distance(same) == 112
    table[0] = 20
    assert distance(same) == 122


def test_a_new_parameter_value_compiles_nothing(monkeypatch):
    pdifmp.simulate(BROWNIAN, t_end=1, h=1, seed=1)
    monkeypatch.setattr(kernel, "_build", None)
    assert pdifmp.simulate(BROWNIAN, t_end=1, h=1, seed=1, params={"rate": 99}).jump_count[0] > 50


SCRIPT = """
import runpy, sys, pdifmp
mine = runpy.run_path({file!r})["mine"]
run = pdifmp.simulate(mine, y0=(0,), t_end=1, h=1, rate_bound=0, seed=1)
print(run.y[0, -1, 0], "compiled" if "pdifmp.engine.typecheck" in sys.modules else "loaded")
"""
MINE = """
import helper, pdifmp
mine = pdifmp.Model(state=("y",), drift=lambda t, y, v, p: (helper.speed(),),
    diffusion=lambda t, y, v, p: ((0,),), rate=lambda t, y, v, p: 0,
    jump=lambda t, y, v, p, u: (y, v))
"""


def test_the_disk_cache(tmp_path):
    folder = tmp_path / "cache"
    pdifmp.simulate(BROWNIAN, t_end=1, h=1, seed=1)
    folder.mkdir()
    shutil.copy(cache.file_for("thinning"), folder)  # spares compiling the loop again
    (tmp_path / "mine.py").write_text(MINE)

    def fresh_process(_=None):
        places = {"PDIFMP_CACHE_DIR": str(folder), "PYTHONPATH": str(tmp_path)}
        code = SCRIPT.format(file=str(tmp_path / "mine.py"))
        return python(code, PYTHONDONTWRITEBYTECODE="1", **places).strip()

    (tmp_path / "helper.py").write_text("def speed(): return 1.0")
    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(fresh_process, range(8))) == ["1.0 compiled"] + 7 * ["1.0 loaded"]

    (entry,) = set(folder.glob("*.bin")) - {folder / cache.file_for("thinning").name}
    os.truncate(entry, entry.stat().st_size // 2)
    assert (fresh_process(), fresh_process()) == ("1.0 compiled", "1.0 loaded")

    (tmp_path / "helper.py").write_text("def speed(): return 2.0")
    assert fresh_process() == "2.0 compiled"
