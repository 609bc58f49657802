"""A leg of many paths has the bits of the run that `launch` makes of it, or at least its law."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdifmp
from pdifmp.models import glioma
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.conditions import Conditions
from pdifmp.runtime.launch import launch
from pdifmp.runtime.legs import Legs
from pdifmp.runtime.translation import Translation

PLAIN = pdifmp.Model(
    state=["a", "b"],
    params={"k": 1.0},
    y0=(1, 2),
    v0=3,
    drift=lambda t, y, v, p: (v - p.k * y[0], t * y[0] - y[1]),
    diffusion=lambda t, y, v, p: ((0.5, 0.1 * y[1], t), (np.cos(y[0]), 0.3, 0)),
)

KICK = pdifmp.Timer(at=[0, 1.234, 5], effect=lambda t, y, v, p, u: (y, v + u[0]), marks=1)
TIMED = pdifmp.Model(**PLAIN.__getstate__() | {"timers": {"kick": KICK}})


@pytest.mark.parametrize(
    ("model", "name", "h"),
    [
        (PLAIN, "k", 0.01),
        (TIMED, "k", 0.01),
        (glioma, "a", 0.01),
        (glioma, "a", 1),
    ],  # the last goes at its own pace
)
def test_each_path_has_the_bits_of_a_launch(model, name, h):
    own = {name: np.linspace(0.5, 2, 37)}
    request = resolve(model, t_end=9, h=h, seed=1, paths=37, per_path=own)
    translation = Translation(model, request)
    legs = Legs(translation, request, 1, 1, pdifmp.Limits())
    legs.is_replayable = True
    for t in (0.004, 1.234, 3.0, 9.0):
        legs.advance(t)
        for path in (0, 17, 36):
            again = replace(legs.last_leg([path]), first_path=path)
            run, _ = launch(translation, again, Conditions(1))
            assert run.y[0, -1].tolist() == legs.y[path].tolist()
            assert run.v[0, -1] == legs.v[path, 0]
        legs.choose(np.zeros(37, int))
    assert len(set(legs.y[:, 0])) == 1


def ends_of_quick_legs(model, times, h, threads=1, paths=40_000):
    request = resolve(model, t_end=times[-1], h=h, seed=1, paths=1, per_path={"k": [1.0]})
    legs = Legs(Translation(model, request), request, paths, threads, pdifmp.Limits())
    for t in times:
        legs.advance(float(t))
    return legs.y


@pytest.mark.parametrize(("model", "side"), [(PLAIN, 0), (TIMED, 1)])
def test_quick_legs_have_the_law_of_simulate(model, side):
    ends = ends_of_quick_legs(model, [0.25, 0.5, 1, 2, 3], h=0.25)[side::2]  # one of each pair
    settings = {"t_end": 3, "seed": 2, "paths": len(ends), "save_at": [3]}
    right, wrong = (pdifmp.simulate(model, h=h, **settings).y[:, -1] for h in (0.25, 1))
    assert stats.ks_2samp(ends, right).pvalue.min() > 1e-3
    assert stats.ks_2samp(ends, wrong).pvalue.min() < 1e-3


def test_quick_legs_give_each_pair_and_leg_noise_of_its_own():
    wiener = pdifmp.Model(state=["w"], y0=0, params={"k": 1}, diffusion=lambda t, y, v, p: p.k)
    first, both = (ends_of_quick_legs(wiener, times, h=1)[:, 0] for times in ([1], [1, 2]))
    assert (first[1::2] == -first[::2]).all()
    first, both = first[::2], both[::2]
    assert len(np.unique(first)) == len(first)
    assert stats.kstest(first, "norm").pvalue > 1e-3
    others = [both - first, *(np.roll(first, lag) for lag in (1, 16, 256, 512))]
    for other in others:
        assert abs(np.corrcoef(first, other)[0, 1]) < 4 / np.sqrt(len(first))
        assert abs(np.corrcoef(first**2, other**2)[0, 1]) < 4 / np.sqrt(len(first))


def test_quick_legs_do_not_depend_on_the_threads():
    alone, shared = (ends_of_quick_legs(PLAIN, [1], 0.002, n, paths=5000) for n in (1, 3))
    assert (alone == shared).all()
