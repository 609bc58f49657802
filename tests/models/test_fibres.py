"""workflow/examples/glioma_fibres.py"""

import math
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread

import pdifmp
from tests.support import assert_mean
from tests.workspace import ROOT

EXAMPLES = ROOT / "workflow" / "examples"
FILE = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "glioma_fibres.py")))
SPEED, RATE = 2.1e-4, 0.7
CONSTANT = {"curvature": 0, "width": 1e9, "k_plus": 0, "lambda1": 0}  # D, and z = 0
CASES = pytest.mark.parametrize(("n", "along"), [(2, 0.704184), (3, 0.575027)])


def directions(n, paths, seed, y0=None, params=CONSTANT):
    """After some 20 turns on the spot."""
    settings = {"y0": np.zeros(n + 1) if y0 is None else y0, "params": params | {"lambda0": 1e4}}
    settings |= {"t_end": 2e-3, "h": 1, "paths": paths, "seed": seed, "record_jumps": False}
    return pdifmp.simulate(FILE.in_dimensions(n), **settings).v[:, -1] / SPEED


@CASES
def test_the_kernel(n, along):
    theta = directions(n, 100_000, seed=1)
    np.testing.assert_allclose(np.linalg.norm(theta, axis=1), 1)
    assert_mean(theta[:, 0] ** 2, along)
    assert_mean(theta[:, -1] ** 2, (1 - along) / (n - 1))
    assert_mean(theta[:, 0] * theta[:, 1], 0)


def test_the_kernel_turns_with_the_bundle_and_fades_beside_it():
    angle, params = 0.6, {"k_plus": 0, "lambda1": 0}
    on_axis = (0.1 * math.sin(angle), 0.1 * (math.cos(angle) - 1), 0)
    theta = directions(2, 100_000, 1, on_axis, params)
    assert_mean((theta @ (math.cos(angle), -math.sin(angle))) ** 2, 0.704184)
    assert_mean(directions(2, 100_000, 1, (0, 0.5, 0), params)[:, 0] ** 2, 0.5)


@CASES
def test_the_covariance_of_the_position(n, along):
    start = {"y0": np.zeros(n + 1), "v0": SPEED * directions(n, 100_000, seed=2)}
    run = pdifmp.simulate(
        FILE.in_dimensions(n), t_end=5, h=1, paths=100_000, seed=1, params=CONSTANT, **start
    )
    x, scale = run.y[:, -1], 2 * SPEED**2 * (RATE * 5 + math.expm1(-RATE * 5)) / RATE**2
    assert_mean(x[:, 0] ** 2, scale * along)
    assert_mean(x[:, n - 1] ** 2, scale * (1 - along) / (n - 1))
    assert_mean(x[:, 0] * x[:, 1], 0)


def test_along_x1_it_is_the_built_in_flow():
    settings = {"t_end": 9, "h": 0.1, "paths": 9, "seed": 1, "params": {"lambda0": 0, "lambda1": 0}}
    line, space = (pdifmp.simulate(x, **settings).y for x in (pdifmp.models.glioma, FILE.space))
    np.testing.assert_allclose(space[..., [0, 3]], line, rtol=1e-12)


def test_its_config_draws_both_figures(workspace):
    small = "{paths: 200, t_end: 600}"
    config = [f"experiments={{glioma_fibres: {small}, glioma_fibres_3d: {small}}}"]
    workspace.run(files=[EXAMPLES / "glioma_fibres.yaml"], config=config)
    for name in ("glioma_fibres", "glioma_fibres_3d"):
        assert 0.005 < (imread(workspace / f"figures/{name}.png")[..., :3] < 0.9).mean() < 0.5
