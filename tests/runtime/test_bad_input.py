import math
import random

import numpy as np
import pytest

import pdifmp
from pdifmp import Boundary
from pdifmp.models import glioma
from tests.support import model

BOUNDARY = Boundary(lambda t, y, v, p: 1, "stop")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": 0}, "h must be greater than 0"),
        ({"h": -1}, "h must be greater than 0"),
        ({"h": math.nan}, "h must be a finite number"),
        ({"h": "0.1"}, "h must be a finite number"),
        ({"t_end": math.inf}, "t_end must be a finite number"),
        ({"h": 1e14}, "set h and noise_step to t_end"),
        ({"noise_step": 0.03}, "whole multiple of noise_step"),
        ({"noise_step": 0.2}, "whole multiple of noise_step"),
        ({"paths": 0}, "paths must be a whole number"),
        ({"paths": 2.5}, "paths must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"rate_bound": -1}, "rate_bound must be at least 0"),
        ({"scheme": "tms"}, "unknown scheme 'tms'"),
        ({"scheme": "exact"}, r"needs Model\(exact_flow"),
        ({"params": {"lamda0": 1}}, "did you mean 'lambda0'"),
        ({"params": {"a": math.nan}}, "parameter a must be a finite number"),
        ({"params": {"turn_probability": 2}}, r"must lie in \[0, 1\]"),
        ({"y0": (1,)}, r"one number for each of \(x, z\)"),
        ({"y0": 1}, r"one number for each of \(x, z\)"),
        ({"y0": np.zeros((3, 2)), "paths": 4}, "a row for each of the 4 paths"),
        ({"t_start": 1}, "t_end must be greater than t_start"),
        ({"t_start": 0.5, "save_at": [0.2]}, "save_at must lie within"),
        ({"params": {"a": [1, 2]}}, "per_path gives each path"),
        ({"per_path": {"a": [1, 2]}, "paths": 1}, r"in the shape \(1,\), found \(2,\)"),
        ({"per_path": {"aa": [1]}}, "did you mean 'a'"),
        ({"per_path": {"a": [-1]}}, r"must lie in \[0, inf\]"),
        ({"per_path": {"a": [1]}, "params": {"a": 2}}, "both params and per_path"),
        ({"y0": (0, math.nan)}, "y0 must be a finite number"),
        ({"save_at": [0.5, 0.2]}, "save_at must increase"),
        ({"save_at": [2]}, "save_at must lie within"),
        ({"save_at": np.array([0, math.nan])}, "save_at must lie within"),
        ({"save_at": []}, "at least one time"),
        ({"clip_rate": "no"}, "True or False"),
        ({"h": 1e-15}, r"1e\+15 steps .* raise limits.steps"),
        ({"rate_bound": 1e14}, r"1e\+14 proposals .* lower rate_bound"),
        ({"paths": 10**11}, r"GB of memory .* first_path"),
        ({"limits": pdifmp.Limits(steps=100)}, "past the limit"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        pdifmp.simulate(glioma, **{"t_end": 1, "h": 0.1, "seed": 1} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": "y"}, "state must be a sequence"),
        ({"state": ("t",)}, "'t' is taken"),
        ({"state": ("y", "y"), "y0": (0, 0)}, "'y' is taken"),
        ({"params": {"lambda": 1}}, "'lambda' cannot name"),
        ({"drift": 3}, "drift must be a function"),
        ({"y0": None}, "y0 is needed"),
        ({"jump": None}, "rate and jump go together"),
        ({"jumps": {"up": len}}, "must map each name to a pdifmp.Jump"),
        ({"boundaries": {"jump": BOUNDARY}}, "'jump' names two"),
        ({"boundaries": {"boundary": BOUNDARY}, "state": ("kind",)}, "'kind' is taken"),
        ({"discrete": ("y",)}, "'y' is taken"),
        ({"discrete": ("a", "b"), "v0": 1}, r"v0 must hold one number for each of \(a, b\)"),
        ({"params": {"rate": [[1], [1, 2]]}}, "rows of parameter rate"),
        ({"params": {"rate": [1, "2"]}}, "each entry of parameter rate must be a finite number"),
        ({"state": [f"x{k}" for k in range(10_001)]}, "at most 10,000"),
        ({"rate_bound": lambda p: 1}, r"rate_bound\(t, y0, v0, p\) failed"),
        ({"drift": lambda t, y: y}, r"drift must take \(t, y, v, p\)"),
        ({"drift": lambda t, y, v, p: (1, 2)}, r"drift .* each component of y \(1\), found 2"),
        ({"drift": lambda t, y, v, p: None}, "drift .* found None"),
        ({"drift": lambda t, y, v, p: 1 if t < 1e9 else None}, "drift .* found None"),
        ({"diffusion": lambda t, y, v, p: (1.0, 2.0)}, "or a row of m numbers for each"),
        ({"rate": lambda t, y, v, p: (1.0, 2.0)}, "rate .* must return one number"),
        ({"jump": lambda t, y, v, p, u: y}, r"jump .* must return the pair \(y, v\)"),
        ({"boundaries": {"w": Boundary(lambda t, y, v, p: y[0] < 1, "stop")}}, "0 on the edge"),
        ({"rate": lambda t, y, v, p: p.rat}, "rate .* does not compile.* did you mean 'rate'"),
        ({"rate": lambda t, y, v, p: p["rate"]}, r"write p\.rate, not"),
        ({"rate": lambda t, y, v, p: y[1]}, "index is out of range"),
        ({"jump": lambda t, y, v, p, u: (y, u[0])}, r"u holds 0 \(marks\)"),
        ({"rate": lambda t, y, v, p: absent}, r"line \d+\) does not compile.*absent"),  # noqa: F821
        ({"rate": lambda t, y, v, p: random.random()}, "its own random numbers"),
        ({"rate": lambda t, y, v, p: np.random.rand()}, "its own random numbers"),  # noqa: NPY002
    ],
)
def test_bad_models(change, message):
    with pytest.raises(ValueError, match=message) as caught:
        pdifmp.simulate(model(**change), t_end=1, h=0.1, seed=1)
    assert "\n" not in str(caught.value)
