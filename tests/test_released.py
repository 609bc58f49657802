"""What release 53c7dd5 computed, this one computes."""

import json
import platform
from pathlib import Path

import numpy as np
import pytest

from tests import released
from tests.workspace import ROOT, python

RECORDED = json.loads((Path(__file__).parent / "data" / "released.json").read_text())


@pytest.mark.parametrize("name", released.BUILT_IN)
def test_built_in_models_keep_their_bits(name):
    assert released.bits(name) == RECORDED["bits"][name]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are kinds of x86-64")
@pytest.mark.parametrize(("cpu", "features"), [("generic", ""), ("haswell", "+avx2,+fma")])
def test_they_keep_them_on_other_cpus(cpu, features):
    from llvmlite.binding import get_host_cpu_features

    if features and not get_host_cpu_features().get("avx2"):
        pytest.skip("this CPU cannot run AVX2 code")
    code = """
from pdifmp.compiler.codegen import machine
from tests.released import BUILT_IN, bits
print(machine.cpu()[0], *map(bits, BUILT_IN))
"""
    found = python(code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features, PYTHONPATH=str(ROOT))
    assert found.split() == [cpu, *RECORDED["bits"].values()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", released.USERS)
def test_users_models_keep_their_numbers(name):
    np.testing.assert_allclose(released.numbers(name), RECORDED["numbers"][name], rtol=1e-12)


@pytest.mark.parametrize("decisions", ["shared", "own"])
def test_strong_errors_keep_their_numbers(decisions):
    np.testing.assert_allclose(released.errors(decisions), RECORDED["errors"][decisions], 1e-12)
