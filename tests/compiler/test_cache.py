"""Compiled code is never stale, and survives damage and crowds."""

import math
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import pdifmp
from pdifmp.compiler.codegen import cache
from pdifmp.engine import loop
from tests.workspace import python

SPEED = 1.0


def distance(drift, **settings):
    model = pdifmp.Model(state=("y",), params={"s": [1.0, 2.0]}, drift=drift)
    return pdifmp.simulate(model, y0=0, t_end=1, h=1, seed=1, **settings).y[0, -1, 0]


def looping(x):
    while x > 1e3:
        x /= 2
    return x


def test_closures_globals_and_arrays_are_read_anew(monkeypatch):
    table = np.array([10.0])

    def with_offset(offset):
        return lambda t, y, v, p: SPEED + offset + table[0]

    assert (distance(with_offset(100)), distance(with_offset(200))) == (111, 211)
    same = with_offset(100)
    monkeypatch.setattr(sys.modules[__name__], "SPEED", 2.0)
    assert distance(same) == 112
    table[0] = 20
    assert distance(same) == 122


@pytest.mark.parametrize("traceable", [True, False])
def test_a_column_of_data_that_is_changed_and_loaded_again(traceable):
    def reading(column):
        def untraceable(t, y, v, p):
            x = y[0] + column[int(t)]
            while x > 1e3:
                x /= 2
            return x

        return (lambda t, y, v, p: column[int(t)]) if traceable else untraceable

    data = np.full((9, 2), 3.0)
    drift = reading(data[:, 1])
    first = distance(drift)
    data *= 2
    assert (first, distance(drift), distance(reading(np.full((9, 2), 3.0)[:, 1]))) == (3, 6, 3)


@pytest.mark.parametrize("decorator", [numba.vectorize, numba.njit])
@pytest.mark.parametrize("inner", [abs, numba.njit(looping)])
def test_a_numba_helper_that_is_defined_again(decorator, inner):
    def drift(t, y, v, p):
        return helper(y[0])

    helper = decorator(lambda x: inner(x) + 4)
    assert distance(drift) == 4
    helper = decorator(lambda x: inner(x) + 10)
    assert distance(drift) == 10


def test_a_global_of_a_numba_helper_is_read_anew(monkeypatch):
    helper = numba.njit(lambda x: x + SPEED)
    assert distance(lambda t, y, v, p: helper(y[0])) == 1
    monkeypatch.setattr(sys.modules[__name__], "SPEED", 2.0)
    assert distance(lambda t, y, v, p: helper(y[0])) == 2


def test_whole_numbers_are_pythons():
    tau, k, n = 10, 1000, 7
    model = pdifmp.Model(state=("y",), drift=lambda t, y, v, p: (-y[0] * tau**-1,))
    run = pdifmp.simulate(model, y0=1, t_end=10, h=1e-3, seed=1)
    assert run.y[0, -1, 0] == pytest.approx(math.exp(-1), rel=1e-3 / tau)  # Euler's error
    assert distance(lambda t, y, v, p: (10 * 1000.0**n / (k**n + 1000.0**n),)) == 5


def test_new_values_of_parameters_and_tables_compile_nothing(monkeypatch):
    table = np.arange(9.0)

    def drift(t, y, v, p):
        return p.s[1] + table[int(t)]

    assert distance(drift) == 2
    monkeypatch.setattr(loop, "build", None)
    table += 10
    assert distance(drift, params={"s": [0, 99]}) == 109


SCRIPT = """
import sys, pdifmp, trace
from pdifmp.engine import loop
built, build = [], loop.build
loop.build = lambda *args: built.append(1) or build(*args)
mine = pdifmp.Model(state=("y",), drift=lambda t, y, v, p: trace.AMP)
run = pdifmp.simulate(mine, y0=0, t_end=1, h=1, seed=1)
print(run.y[0, -1, 0], "compiled" if built else "loaded", *{"numba", "matplotlib"} & {*sys.modules})
"""


def test_the_disk_cache_with_a_module_named_like_one_of_pythons(tmp_path):
    def fresh_process(_=None):
        places = {"PDIFMP_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        return python(SCRIPT, PYTHONDONTWRITEBYTECODE="1", **places).strip()

    (tmp_path / "trace.py").write_text("AMP = 4")
    with ThreadPoolExecutor(4) as pool:
        assert {line.split()[0] for line in pool.map(fresh_process, range(4))} == {"4.0"}
    (entry,) = (tmp_path / "cache").iterdir()
    os.truncate(entry, entry.stat().st_size // 2)
    assert (fresh_process(), fresh_process()) == ("4.0 compiled", "4.0 loaded")
    (tmp_path / "trace.py").write_text("AMP = 10")
    assert fresh_process() == "10.0 compiled"


def test_the_cache_keeps_to_its_size_and_to_its_own_files(tmp_path, monkeypatch):
    monkeypatch.setenv("PDIFMP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    (tmp_path / "mine.code").write_bytes(bytes(9000))
    for k in range(3):
        cache.fetch(20 * str(k), lambda: bytes(1000))
        os.utime(tmp_path / f"{20 * str(k)}.code", (k, k))
    assert cache.fetch(20 * "0", None) == bytes(1000)  # which makes it the latest
    cache.fetch(20 * "3", lambda: bytes(1000))
    assert {file.name[0] for file in tmp_path.iterdir()} == {"m", "0", "2", "3"}


WITHOUT_JIT = """
import numba, pdifmp
halved = numba.njit(lambda x: x / 2)
def looping(t, y, v, p):
    x = y[0]
    while x > 0.1:
        x /= 2
    return x
for drift in (lambda t, y, v, p: halved(y[0]), looping):
    model = pdifmp.Model(state=("y",), drift=drift)
    print(pdifmp.simulate(model, y0=1, t_end=1, h=1, seed=1).y[0, -1, 0])
"""


def test_numba_disable_jit_is_no_fault_of_the_model():
    printed = python(WITHOUT_JIT, NUMBA_DISABLE_JIT="1", PYTHONWARNINGS="ignore")
    assert printed.split() == ["1.5", "1.0625"]


CROWDED = """
import mmap, numpy as np, pdifmp
held = []
for k in range(8):
    # Holes that fit a program's constants but not its code, far from any free space that would.
    pages = [mmap.mmap(-1, mmap.PAGESIZE) for _ in range(400)]
    held += [*pages[::2], *(mmap.mmap(-1, 2**30, prot=0) for _ in range(3))]
    del pages
    model = pdifmp.Model(state=("y",), drift=lambda t, y, v, p: k, diffusion=lambda t, y, v, p: y)
    print(pdifmp.simulate(model, y0=0, t_end=1, h=1, seed=1).y[0, -1, 0])
"""


def test_code_loads_into_a_fragmented_address_space():
    assert python(CROWDED).split() == [f"{k}.0" for k in range(8)]
