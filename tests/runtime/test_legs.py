"""A leg of many paths is the run that `launch` makes of it."""

import numpy as np
import pytest

import pdifmp
from pdifmp.models import glioma
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.launch import Conditions, launch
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
    for t in (0.004, 1.234, 3.0, 9.0):
        legs.advance(t)
        for path in (0, 17, 36):
            run, _ = launch(translation, legs.last_leg(slice(path, path + 1)), Conditions(1))
            rounding = 1e-13 if model.timers else 0  # between timers, a leg takes the plain loop
            assert run.y[0, -1] == pytest.approx(legs.y[path], rel=rounding, abs=0)
            assert run.v[0, -1] == legs.v[path, 0]
        legs.choose(np.zeros(37, int))
    assert len(set(legs.y[:, 0])) == 1
