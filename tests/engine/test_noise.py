"""The law of W, read off a model whose state is W itself."""

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp.engine.streams import draw, sfc64, uniform
from tests.formulas import applied
from tests.support import BROWNIAN, assert_law, assert_mean, model


def test_sfc64_is_numpys_bit_for_bit():
    def fifth(a, b, c, count):
        state = a, b, c
        for k in range(5):
            bits, state = sfc64(state, count + k)
        return bits

    theirs = [np.random.SFC64(seed) for seed in range(100)]
    found = applied(fifth, *np.array([one.state["state"]["state"] for one in theirs]).T)
    assert found.tolist() == [one.random_raw(5)[-1] for one in theirs]


def test_splitmix_gives_its_known_first_outputs():
    first = applied(draw, np.zeros(2, np.uint64), np.arange(2, dtype=np.uint64))
    assert first.tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_uniforms_are_never_0_or_1():
    ends = applied(uniform, np.array([0, 2**64 - 1], np.uint64))
    assert ends.tolist() == [2.0**-53, 1 - 2.0**-53]


def test_increments_are_independent_normals():
    times = np.arange(513) / 4
    run = pdifmp.simulate(BROWNIAN, t_end=128, h=0.25, paths=4000, seed=1, save_at=times)
    z = 2 * np.diff(run.y[:, :, 0])
    assert_law(z.ravel(), stats.norm.cdf)
    assert_mean(z.ravel() ** 4, 3)
    assert_mean(abs(z.ravel()) > 3.5, 2 * stats.norm.sf(3.5))
    for first, second in ((z[:, ::2], z[:, 1::2]), (z[:, 1:-1:2], z[:, 2::2]), (z[::2], z[1::2])):
        assert_mean((first * second).ravel(), 0)
        assert_mean((first**2 * second**2).ravel(), 1)


@pytest.mark.parametrize("rate", [0, 0.7, 9])
def test_w_off_the_grid_has_the_joint_law_of_brownian_motion(rate):
    times = np.array([0, 0.1, 0.11, 0.5, 0.93, 1, 1.3, 1.6, 1.7])
    settings = {"params": {"rate": rate}, "save_at": times}
    run = pdifmp.simulate(BROWNIAN, t_end=1.7, h=1, paths=40_000, seed=2, **settings)
    z = np.diff(run.y[:, :, 0]) / np.sqrt(np.diff(times))
    for k in range(z.shape[1]):
        assert_law(z[:, k], stats.norm.cdf)
        for j in range(k):
            assert_mean(z[:, j] * z[:, k], 0)


def test_w_has_its_law_at_a_final_time_far_below_the_step():
    run = pdifmp.simulate(BROWNIAN, t_end=1, h=1e12, paths=40_000, seed=2, params={"rate": 0})
    assert_law(run.y[:, -1, 0], stats.norm.cdf)


def test_w_at_a_jump_is_on_the_same_brownian_path_as_w_at_a_save_time():
    settings = {"params": {"rate": 3}, "save_at": [0.3, 1]}
    run = pdifmp.simulate(BROWNIAN, t_end=1, h=1, paths=30_000, seed=3, **settings)
    first = run.jumps.groupby("path").first()
    for k, t in enumerate(run.t):
        z = (run.y[first.index, k, 0] - first.y) / np.sqrt(abs(t - first.t))
        assert_law(z, stats.norm.cdf)


def test_two_components_driven_by_three_wiener_processes():
    sigma = np.array([[1, 2, 0], [0.5, -1, 3]])
    mixed = model(
        state=("a", "b"),
        y0=(0, 0),
        drift=lambda t, y, v, p: (0, 0.0),
        diffusion=lambda t, y, v, p: ((1, 2, 0), (0.5, -1, 3)),
    )
    run = pdifmp.simulate(mixed, t_end=2, h=0.3, paths=50_000, seed=4, save_at=[0.1, 2])
    for k, t in enumerate(run.t):
        for i, j in ((0, 0), (0, 1), (1, 1)):
            assert_mean(run.y[:, k, i] * run.y[:, k, j], t * (sigma @ sigma.T)[i, j])
