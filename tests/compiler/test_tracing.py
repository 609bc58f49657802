"""A model computes what plain Python computes for the same functions, or is refused."""

import dataclasses
import enum
import functools
import math
import random
from math import exp
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import sympy
from scipy import special, stats

import pdifmp
from pdifmp.compiler import graph
from pdifmp.runtime.arguments import resolve
from pdifmp.runtime.translation import Translation
from tests.support import assert_as_python, computed

RNG = np.random.default_rng(0)
STATES = RNG.normal(size=(40, 3))
A = RNG.normal(size=(3, 3))
PARAMS = {"A": A.tolist(), "s": [0.5, 1.5, -2], "k": 1.7, "table": np.arange(9) ** 2 / 7}
TIMES, UNEVEN = np.linspace(-1, 2, 31), np.sort(RNG.normal(size=31))
TABLE, GRID = RNG.normal(size=31), RNG.normal(size=(8, 8))
LIST, RATES = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5], {0: 1.0, 1: 2.5}
TAU, K, N = 10, 1000, 7


class Mode(enum.Enum):
    FAST = 1


class Base:
    def decay(self, x):
        return math.exp(-abs(x))


@dataclasses.dataclass(frozen=True)
class Cell(Base):
    gain: float
    weights: np.ndarray
    mode: Mode = Mode.FAST

    @property
    def double(self):
        return 2 * self.gain

    @staticmethod
    def bump(x):
        return math.cos(x)

    def decay(self, x):
        return super().decay(x) * (2 if self.mode is Mode.FAST else 1)

    def drift(self, t, y, v, p):
        k = int(abs(y[0])) % 3
        return self.double * y + self.decay(y[1]) + self.weights[k] + Cell.bump(y[2])

    __call__ = drift


CELL, SETTINGS = Cell(0.3, np.array([1.0, 2, 4])), SimpleNamespace(rate=exp, values=[1, 2, 3])


def scaled(t, y, v, p, *, factor, shift=1.0):
    return factor * y + shift


def with_slices(t, y, v, p):
    out = np.zeros(3)
    out[1:] = np.diff(y)
    out[:-1] += p.s[1:] * y[:-1]
    out[int(y[0] > 0)] -= 1
    out[out < 0] = 0
    y[0] = 7  # its own copy
    return out + y


def with_imports(t, y, v, p):
    import math as m

    from scipy.special import erf

    return [m.sin(y[0]), erf(y[1]), float(y[2]) if isinstance(y[2], float) else 0]


def with_matrix(t, y, v, p):
    m = np.eye(3)
    m[0, 1] = y[2]
    np.fill_diagonal(m, y)
    return m.T @ np.array([y[1], 1, y[0]], dtype=float) + np.diag(y).dot(y) + y @ A


def checked(x):
    if abs(x) > 100:
        raise ValueError("too far")
    return x if x > 0 else x / 2


@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1


@numba.njit
def folded(x):
    while x > 0.1:
        x /= 3
    return x


@numba.vectorize
def squashed(x):
    return x / (1 + x) if x > 0 else math.expm1(x)


X = sympy.symbols("x:3")
FORMULAS = [sympy.exp(-(X[0] ** 2)) * sympy.Max(X[1], 0), sympy.sin(X[2]) + sympy.Abs(X[0])]
FORMULAS += [sympy.Piecewise((X[0], X[1] > 0), (sympy.erf(X[2]), True))]
LAMBDIFIED = {name: sympy.lambdify([X], FORMULAS, name) for name in ("scipy", "math")}

FUNCTIONS = {
    "negation": lambda t, y, v, p: -y,
    "matrix parameter": lambda t, y, v, p: p.k * np.tanh(p.A @ y) - p.s * y + np.dot(y, p.A),
    "constant matrix": lambda t, y, v, p: A @ y + A.dot(y) + np.linalg.inv(A) @ y,
    "matrices": with_matrix,
    "slices": with_slices,
    "roll and sums": lambda t, y, v, p: np.roll(y, 1) + np.sum(y) + y.mean() + sum(y) + y.prod(),
    "more reductions": lambda t, y, v, p: np.cumsum(y) + y.max() + np.min(y) + np.std(y) + max(y),
    "counts": lambda t, y, v, p: (np.sum(y > 0), np.any(y > 1), np.argmax(y)),
    "norms": lambda t, y, v, p: [np.linalg.norm(y, order) for order in (None, 1, np.inf)],
    "where": lambda t, y, v, p: np.where((y > 0) & (y < 1), y, np.where(y[0] > 0, 1, -p.s)),
    "clip": lambda t, y, v, p: np.clip(y, -0.5, p.s[1]) + y.clip(0) + np.clip(y[0], None, 0),
    "maximum": lambda t, y, v, p: np.maximum(y, 0) + np.minimum(y, p.s) + np.heaviside(y, 0.5),
    "even interp": lambda t, y, v, p: np.interp(y, TIMES, TABLE),
    "uneven interp": lambda t, y, v, p: np.interp(2 * y, UNEVEN, TABLE, left=9),
    "periodic interp": lambda t, y, v, p: np.interp(y, [0, 0.2, 0.7], [1, 5, 2], period=1),
    "interp of parameters": lambda t, y, v, p: np.interp(y, p.table, p.table[::-1]),
    "searchsorted": lambda t, y, v, p: np.searchsorted(UNEVEN, y),
    "tables": lambda t, y, v, p: (TABLE[int(3 * y[0])], p.table[int(y[1])], LIST[round(y[2])]),
    "a table's rows": lambda t, y, v, p: GRID[int(y[0]), :3] + GRID[int(y[1]), int(y[2])],
    "indices": lambda t, y, v, p: TABLE[np.floor(y).astype(int)] + y[[2, 0, 1]],
    "a dict": lambda t, y, v, p: (RATES[int(y[0] > 0)], RATES.get(math.floor(y[1]), 7), 0),
    "all pairs": lambda t, y, v, p: np.sin(y[None, :] - y[:, None]).sum(axis=1),
    "outer": lambda t, y, v, p: np.subtract.outer(y, y)[0] + np.outer(y, p.s).mean(axis=0),
    "stacking": lambda t, y, v, p: np.concatenate([y[1:], [t]]) + np.hstack([y[2], y[:2]]),
    "cross and einsum": lambda t, y, v, p: np.cross(y, p.s) + np.einsum("ij,j", p.A, y),
    "ufunc of a list": lambda t, y, v, p: np.exp([y[0], 1, y[2]]) * np.ones_like(y),
    "solve": lambda t, y, v, p: np.linalg.solve(p.A, y),
    "sort": lambda t, y, v, p: np.sort(y),
    "a mask": lambda t, y, v, p: y * y[y > 0].sum(),
    "special": lambda t, y, v, p: special.expit(y) + special.erf(y) + special.ndtr(y),
    "ndtri": lambda t, y, v, p: special.ndtri(special.expit(y)) + special.gammaln(2 + y**2),
    "powers": lambda t, y, v, p: abs(y) ** p.k + 2**y + y**-2 + abs(y) ** 0.5 + y**3,
    "whole numbers": lambda t, y, v, p: (TAU**-1 * y[0], 1000.0**N / (K**N + 1000.0**N), 7 // 2),
    "remainders": lambda t, y, v, p: y % 0.3 + y // -0.7 + int(9 * y[0]) % 4 + np.round(y, 1),
    "a bound method": CELL.drift,
    "a callable object": CELL,
    "a partial": functools.partial(scaled, factor=-2),
    "a namespace": lambda t, y, v, p: SETTINGS.rate(y[0]) * np.array(SETTINGS.values),
    "imports": with_imports,
    "a helper that may raise": lambda t, y, v, p: [checked(x) for x in y],
    "a cached helper": lambda t, y, v, p: y / factorial(5),
    "a guard": lambda t, y, v, p: [math.log(x) if x > 0 else 0 for x in y],
    "a loop in njit": lambda t, y, v, p: special.expit(y) + [folded(x) for x in y],
    "numba.vectorize": lambda t, y, v, p: squashed(y) + squashed(y[0]),
    "np.vectorize": lambda t, y, v, p: np.vectorize(checked)(y),
    "lambdify": lambda t, y, v, p: LAMBDIFIED["scipy"](y),
    "lambdify for math": lambda t, y, v, p: LAMBDIFIED["math"](y),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_as_people_write_it(name):
    assert_as_python(FUNCTIONS[name], STATES, PARAMS)


def generated(rng):
    """The source of a function with arithmetic, whole numbers, nested branches and arrays."""

    def number(depth):
        if depth == 0:
            return rng.choice(["y[0]", "y[1]", "y[2]", "s", "p.k", "p.s[1]", "3", "0.7", "TAU"])
        form = rng.choice(
            [
                *("({a} + {b})", "({a} - {b})", "({a} * {b})", "({a} / (1 + {b} ** 2))", "-{a}"),
                *("max({a}, {b})", "min({a}, {b}, 1)", "math.sin({a})", "math.tanh({a})"),
                *("(int({a}) % 3 + {b})", "(math.floor({a}) // 2)", "TAU ** -2", "({a} % 1.37)"),
                *("({a} if {c} else {b})", "int({c})", "LIST[int({a}) % 8]", "abs({a}) ** 0.3"),
                *("np.sum(y * {a})", "(p.A @ y)[1]", "np.where(y > {a}, y, {b})[2]", "y[int({c})]"),
            ]
        )
        parts = {key: number(depth - 1) for key in "ab" if f"{{{key}}}" in form}
        return form.format(**parts, c=condition(depth - 1) if "{c}" in form else None)

    def condition(depth):
        form = rng.choice(["({} < {})", "({} >= {} or y[0] > 1)", "(-1 < {} <= {})"])
        return form.format(f"({number(depth)} + y[1] / 7)", number(depth))

    def block(depth, indent):
        lines = [f"{indent}{rng.choice(['s', 'out[0]', 'out[2]', 'out[1:]'])} += {number(2)}"]
        if depth:
            lines += [f"{indent}if {condition(1)}:", *block(depth - 1, indent + " ")]
            lines += [f"{indent} return out - s"] * (rng.random() < 0.2)
            lines += [f"{indent}else:", *block(rng.randrange(depth), indent + " ")]
        return lines

    body = [" s, out = 1, np.zeros(3)", *block(2, " "), f" return out * s + {number(3)}"]
    return "\n".join(["def drift(t, y, v, p):", *body])


@pytest.mark.parametrize("seed", range(40))
def test_generated_functions(seed):
    names = dict(globals())
    exec(generated(random.Random(seed)), names)
    assert_as_python(names["drift"], STATES, PARAMS)


def graph_of(drift, d):
    model = pdifmp.Model(state=[f"x{k}" for k in range(d)], drift=drift, y0=np.ones(d))
    return graph.walk(Translation(model, resolve(model, t_end=1, h=1, seed=1)).drift.outputs)


def leaky(x):
    return x if x > 0 else 0.1 * x


@pytest.mark.parametrize(
    ("drift", "traced"),
    [
        (lambda t, y, v, p: [max(y[k], 0) for k in range(100)], True),
        (lambda t, y, v, p: [leaky(x) for x in y], True),
        (lambda t, y, v, p: [x if x > 0 else 0.1 * x for x in y], False),
    ],
)
def test_a_hundred_independent_branches(drift, traced):
    assert_as_python(drift, RNG.normal(size=(5, 100)))
    assert all(one.op != "call" for one in graph_of(drift, 100)) == traced


class Kinked:
    slopes = (0.1, 1.0)

    def drift(self, t, y, v, p):
        return [x * self.slopes[1] if x > 0 else x * self.slopes[0] * LIST[1] for x in y]

    __call__ = drift


@pytest.mark.parametrize("drift", [Kinked(), Kinked().drift])
def test_a_method_with_too_many_branches_to_trace(drift):
    assert_as_python(drift, RNG.normal(size=(5, 20)))


def test_what_follows_a_branch_is_not_repeated():
    def drift(t, y, v, p):
        scale = 1.5 if y[0] > 0 else 2.5
        return math.exp(math.sin(scale * y[0]))

    assert [one.op for one in graph_of(drift, 1)].count("exp") == 1


@pytest.mark.parametrize("paths", [1, 5, 40])
def test_a_large_model_goes_on_a_tape_and_computes_the_same(paths):
    d = 60
    params = {"A": RNG.normal(size=(d, d)), "s": RNG.normal(size=d)}

    def drift(t, y, v, p):
        pairs = np.sin(y - y[:, None]).mean(axis=1) + special.erf(y) + abs(y) ** 1.3
        return np.where(y > p.s, p.A @ y, pairs) + np.interp(y, TIMES, TABLE) + folded(y[0])

    assert_as_python(drift, RNG.normal(size=(paths, d)), params)


@pytest.mark.parametrize("paths", [1, 5, 40])
def test_a_wide_state_is_indexed_by_itself(paths):
    def drift(t, y, v, p):
        out = np.zeros(60)
        out[np.argmax(y[:3]) * 20] = y[int(9 * y[0]) % 60] + (2.0 * y)[-int(abs(y[1]))]
        return out

    assert_as_python(drift, RNG.normal(size=(paths, 60)))


def test_a_boundary_on_the_component_that_v_names():
    def paths(inside):
        boundary = pdifmp.Boundary(inside, "reflect")
        names, noise = [f"x{k}" for k in range(9)], lambda t, y, v, p: np.ones(9)
        model = pdifmp.Model(state=names, diffusion=noise, boundaries={"boundary": boundary})
        return pdifmp.simulate(model, y0=np.zeros(9), v0=7, t_end=1, h=0.1, paths=20, seed=1).y

    found = paths(lambda t, y, v, p: 0.1 - y[int(v)])
    assert (found == paths(lambda t, y, v, p: 0.1 - y[7])).all()


def test_foreign_code_runs_only_where_its_branch_is_taken():
    @numba.njit
    def doubled(x):
        while x < 10:  # for ever, unless x > 0
            x *= 2
        return x

    assert_as_python(lambda t, y, v, p: doubled(y[0]) if y[0] > 0 else 0, [[-1], [0], [3]])


def test_a_tuple_that_joins_stays_one_and_a_doubtful_case_warns():
    assert computed(lambda t, y, v, p: y[1:] + y[:1], [1, 2, 3]).tolist() == [[2, 3, 1]]
    assert computed(lambda t, y, v, p: 2 * y, [1, 2]).tolist() == [[2, 4]]
    with pytest.warns(UserWarning, match=r"read as a tuple.*np\.array\(a\) \+ b"):
        assert computed(lambda t, y, v, p: ((y + y)[0], 0), [1, 2]).tolist() == [[1, 0]]
    with pytest.warns(UserWarning, match="read as an array"):
        assert computed(lambda t, y, v, p: [(y + y)[0], 0], [1, 2]).tolist() == [[2, 0]]


class Counter:
    calls = 0

    def __call__(self, t, y, v, p):
        self.calls += 1
        return self.calls


SEEN = []


def remembering(x):
    SEEN.append(x)
    return len(SEEN)


@numba.vectorize
def noisy(x):
    return x + np.random.random()  # noqa: NPY002


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda t, y, v, p: noisy(y[0]), "own random numbers.*marks"),
        (lambda t, y, v, p: RNG.normal() if y[0] > 1e9 else 0, "own random numbers.*marks"),
        (lambda t, y, v, p: stats.norm.rvs(), "own random numbers.*marks"),
        (lambda t, y, v, p: np.random.default_rng().normal(), "random numbers.*marks"),
        (Counter(), "different results for one state"),
        (lambda t, y, v, p: 2 * remembering(y[0]), "different results for one state"),
        (lambda t, y, v, p: TABLE[y[0]], r"write int\(x\)"),
    ],
)
@pytest.mark.filterwarnings("ignore::pdifmp.PythonFallbackWarning")
def test_what_cannot_be_a_model_is_refused_with_its_place(drift, message):
    model = pdifmp.Model(state=("y",), drift=drift)
    with pytest.raises(ValueError, match=rf"drift \(.*test_tracing.py, line \d+\).*{message}"):
        pdifmp.simulate(model, y0=1, t_end=9, h=0.1, seed=1)


def test_no_module_is_patched_while_a_model_is_traced():
    seen = set()

    def look():
        seen.add(vars(__import__("sys").modules["math"])["exp"])

    class Looker(Exception):  # an exception's code is not copied
        def __init__(self):
            look()

    def drift(t, y, v, p):
        Looker()
        return math.exp(y[0])

    computed(drift, [0])
    assert seen == {exp}
