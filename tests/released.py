"""Runs whose results were recorded by release 53c7dd5, in tests/data/released.json.

`python -m tests.released` prints that file's content, for whichever pdifmp it imports.
"""

import hashlib
import json
import math
from collections import namedtuple

import numba
import numpy as np

import pdifmp
from pdifmp.models import gbm_poisson, gbm_state_rate, gbm_switching, glioma

BUILT_IN = {
    "glioma tem": (glioma, {"params": {"a": 3, "lambda0": 5}}),
    "glioma tsm": (glioma, {"params": {"a": 3, "turn_probability": 0.5}, "scheme": "tsm"}),
    "glioma alone": (glioma, {"paths": 1, "first_path": 2**40, "t_end": 30, "save_at": None}),
    "glioma, coarse": (glioma, {"h": 0.5, "noise_step": 2**-10, "paths": 9, "y0": (-2, 0.5)}),
    "example 1": (gbm_poisson, {"params": {"rate": 9, "mean_jump": 0.1}, "scheme": "exact"}),
    "example 1, one cell": (gbm_poisson, {"params": {"rate": 9}, "h": 700}),
    "example 2": (gbm_state_rate, {"h": 0.03, "noise_step": 0.01, "save_at": [0, 0.02, 0.5]}),
    "example 2, clipped": (gbm_state_rate, {"rate_bound": 0.5, "clip_rate": True}),
    "switching": (gbm_switching, {"t_end": 0.9, "h": 0.1, "save_at": [0.3, 0.85, 0.9]}),
    "switching, exact": (gbm_switching, {"scheme": "exact"}),
}

TABLE = np.array([[0.5, 1.0], [2.0, -1.0], [0.25, 3.0]])
PAIR = namedtuple("Pair", "low high")(0.2, 0.7)


def halved(x):
    while abs(x) > 0.3:
        x /= 2
    return x


compiled_halved = numba.njit(halved)


@numba.njit("float64(int64)")
def truncated(n):
    return n / 4


@numba.njit
def smooth(x, scale=2.0):
    return math.tanh(scale * x)


def with_a_loop(t, y, v, p):
    total, k = 0.0, 0
    while k < 3 + abs(y[0]):
        total, k = total + y[k % 3] / (k + 1), k + 1
    return -total, -y[1], -y[2]


def with_scratch(t, y, v, p):
    out = np.zeros(3)
    for k in range(3):
        out[k] = y[k - 1] - y[k]
    return out[0], out[1], out[2]


def counting(t, y, v, p):
    total = 0.0
    for k in range(2 * p.c):
        total += 0.3 * k
    return total


def poisson_jump(t, y, v, p, u):
    count, term = 0, math.exp(-2.0)
    total = term
    while total < u[0]:
        count += 1
        term *= 2.0 / count
        total += term
    return y[::-1], v + count


USERS = {
    "joined tuples": {"drift": lambda t, y, v, p: y[1:] + y[:1]},
    "while": {"drift": with_a_loop},
    "while in a helper": {"drift": lambda t, y, v, p: (halved(y[0]), halved(y[1]), 0)},
    "while in njit": {"rate": lambda t, y, v, p: 1 + compiled_halved(y[2])},
    "while in a jump": {"jump": poisson_jump},
    "njit": {"drift": lambda t, y, v, p: (smooth(y[1]), smooth(y[2], 0.5), -y[2])},
    "njit with a signature": {"drift": lambda t, y, v, p: (truncated(3 * y[1]), 0, 0)},
    "scratch array": {"drift": with_scratch},
    "tables": {
        "drift": lambda t, y, v, p: (TABLE[int(v) % 3, 0], y[int(v) % 3], PAIR[int(v) & 1]),
    },
    "local table": {"rate": lambda t, y, v, p: (0.5, 2.0, p.c)[int(v) % 3]},
    "parameter as a count": {
        "rate": lambda t, y, v, p: sum([0.1 * k for k in range(int(4 * p.c))]),
    },
    "a float as a count": {"rate": counting},
    "maths": {
        "drift": lambda t, y, v, p: (
            math.sin(3 * y[1]) + math.atan2(y[0], y[2]) + abs(y[0]) ** p.c - y[0] ** 3,
            math.erf(y[0]) + math.gamma(1 + t) + np.log1p(y[1] ** 2) + y[2] % 0.3 - y[1],
            math.floor(y[0]) + round(y[1]) + min(y) + (y[0] > 0) + np.sign(y[1]) - y[2] // 0.7,
        ),
    },
}


def users_model(changes):
    parts = {
        "state": ("a", "b", "c"),
        "params": {"c": 1.5},
        "y0": (1.0, -0.5, 0.25),
        "drift": lambda t, y, v, p: (-y[0], 1, 0.0),
        "diffusion": lambda t, y, v, p: ((0.3, 0), (0.1 * y[0], 0.2), (0, 0.0)),
        "rate": lambda t, y, v, p: 1.0,
        "rate_bound": lambda t_end, y0, v0, p: 3.0,
        "jump": lambda t, y, v, p, u: ((y[0] + u[0], *y[1:]), v + 1),
        "marks": 1,
    }
    return pdifmp.Model(**parts | changes)


def bits(name):
    model, changes = BUILT_IN[name]
    settings = {"t_end": 1.003, "h": 0.01, "paths": 75, "seed": 1, "save_at": [0.123, 0.5, 1.003]}
    run = pdifmp.simulate(model, **settings | changes)
    numbers = run.y, run.v, run.y_min, run.y_max, run.clipped, run.jumps.to_numpy()
    return hashlib.sha256(b"".join(x.tobytes() for x in numbers)).hexdigest()


def numbers(name):
    run = pdifmp.simulate(users_model(USERS[name]), t_end=2, h=0.05, paths=3, seed=1)
    return [*run.y[:, -1].ravel().tolist(), *run.v[:, -1].tolist()]


def errors(decisions):
    settings = {"steps": [0.25, 2**-5], "t_end": 1, "paths": 500, "seed": 1}
    return pdifmp.strong_error(gbm_switching, decisions=decisions, **settings).estimate.tolist()


if __name__ == "__main__":
    recorded = {
        "bits": {name: bits(name) for name in BUILT_IN},
        "numbers": {name: numbers(name) for name in USERS},
        "errors": {decisions: errors(decisions) for decisions in ("shared", "own")},
    }
    print(json.dumps(recorded, indent=1))
