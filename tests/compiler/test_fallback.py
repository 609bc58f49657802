"""Whole runs of models that tracing cannot take, or could take wrongly."""

import gc
import math
import operator
import os
import signal
import threading
import warnings
import weakref
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp import PythonFallbackWarning
from pdifmp.compiler.trace.capture import bytecode
from tests.support import assert_mean, assert_same, computed, model

pytestmark = pytest.mark.filterwarnings("ignore::pdifmp.PythonFallbackWarning")
compiled = pytest.mark.filterwarnings("error::pdifmp.PythonFallbackWarning")

DOSE = pd.Series(100.0 * (np.arange(30) == 7))


def integral(drift, t_end, h):
    one = pdifmp.Model(state=["x"], drift=drift)
    return pdifmp.simulate(one, y0=0, t_end=t_end, h=h, seed=1).y[0, -1, 0]


def dosed(t, y, v, p):
    try:
        return {7: 10.0, 14: 10.0}[int(t)]
    except:  # noqa: E722
        return 0.0


@compiled
def test_a_vector_of_one_entry_equals_a_number():
    switch = pdifmp.Model(
        state=["time_on"],
        discrete=["on"],
        drift=lambda t, y, v, p: 1.0 if v == 1 else 0.0,
        rate=lambda t, y, v, p: 1,
        jump=lambda t, y, v, p, u: (y, 1 - v),
    )
    run = pdifmp.simulate(switch, y0=0, v0=[0], t_end=10, h=1, paths=20_000, seed=1)
    assert_mean(run.y[:, -1, 0], 5 - (1 - math.exp(-20)) / 4)


def test_an_exception_that_the_user_catches():
    assert integral(dosed, 100, 1) == 20


@compiled
def test_an_exception_that_pandas_would_catch():
    assert integral(lambda t, y, v, p: DOSE.get(int(t), 0.0), 30, 0.125) == 100


def test_text_made_of_the_time():
    assert integral(lambda t, y, v, p: {"day7": 10.0}.get(f"day{int(t)}", 0.0), 100, 1) == 10


class Controller:
    def tune(self, x):
        self.gain = 2.0 if x > 5 else 1.0

    def __call__(self, t, y, v, p):
        self.tune(y[0])
        return self.gain


def guarded_inverse(t, y, v, p):
    try:
        r = 1 / y[0]
    except ZeroDivisionError:
        r = 0.0
    return min(r, 10)


def through_a_view(t, y, v, p):
    out = np.zeros(1)
    view = np.asarray(out)
    if y[0] > 5:
        view[0] = 1
    return out


def stored_in_ints(t, y, v, p):
    counts = y.astype(int)
    counts[0] = 5.5
    return counts


@pytest.mark.parametrize(
    ("drift", "x", "right"),
    [
        (Controller(), 6, 2),
        (lambda t, y, v, p: 2.0 if (y[0] > 5) is True else 1.0, 6, 2),
        (lambda t, y, v, p: 2.0 if type(y[0]) is float else 1.0, 6, 2),
        (guarded_inverse, 0, 0),
        (through_a_view, 6, 1),
        (lambda t, y, v, p: max(-1.0, np.nan_to_num(np.log(y[0]))), -7, 0),
        (lambda t, y, v, p: (y > 2) + (y > 5), 8, 1),
        (stored_in_ints, 8, 5),
        (lambda t, y, v, p: (int(y[0]) + 3) ** 30 % 7, 2, 5**30 % 7),
        (lambda t, y, v, p: abs((y[0] - 5) ** 0.5), 1, 2),
        (lambda t, y, v, p: np.float32(0.1) * (t + 3), 0, np.float32(0.1) * np.float32(3)),
    ],
)
def test_the_value_is_pythons(drift, x, right):
    assert computed(drift, [x])[0, 0] == pytest.approx(right, abs=1e-14)


def test_the_state_is_real():
    pauli = np.array([[0, 1], [1, 0]])
    qubit = pdifmp.Model(state=["up", "down"], drift=lambda t, y, v, p: (-1j * pauli) @ y)
    with pytest.raises(ValueError, match=r"drift .*complex.*the state is real"):
        pdifmp.simulate(qubit, y0=[1, 0], t_end=1, h=0.1, seed=1)
    with pytest.raises(ValueError, match=r"y0 .*complex.*two components"):
        pdifmp.simulate(qubit, y0=[1j, 0], t_end=1, h=0.1, seed=1)


def test_one_warning_names_the_line_the_cost_and_a_faster_way():
    with pytest.warns(PythonFallbackWarning) as caught:
        integral(dosed, 10, 1)
    (one,) = caught
    line = dosed.__code__.co_firstlineno + 2
    for part in (f"test_fallback.py, line {line}", "10,000 times", "test first with `if`"):
        assert part in str(one.message)
    assert one.filename == __file__


def test_only_the_helper_that_needs_it_runs_in_python():
    def is_weekend(t):
        return float(f"{int(t) % 7}" in ("5", "6"))

    def drift(t, y, v, p):
        return 2 * is_weekend(t) if t < 14 else 0

    with pytest.warns(PythonFallbackWarning, match="makes text"):
        assert integral(drift, 100, 1) == 8


def in_python(function):
    """The same function of (t, y, v, p), with something in it that no graph can hold."""
    return lambda t, y, v, p: function(t, y, v, p) if type(t) is float else None


def test_python_gives_the_compiled_paths_on_any_number_of_threads():
    def drift(t, y, v, p):
        return v - y[0] * t

    def rate(t, y, v, p):
        return 1 / (1 + y[0] * y[0])

    settings = {"t_end": 2, "h": 0.05, "paths": 70, "seed": 1}
    fast = pdifmp.simulate(model(drift=drift, rate=rate), **settings)
    slow = model(drift=in_python(drift), rate=in_python(rate))
    one, two = (pdifmp.simulate(slow, threads=n, **settings) for n in (1, 2))
    assert_same(one, two)
    np.testing.assert_allclose(one.y, fast.y, rtol=1e-12, atol=1e-14)
    assert (one.jump_count == fast.jump_count).all()


def test_a_derivative_of_python_is_a_central_difference():
    def diffusion(t, y, v, p):
        return 0.3 * math.cos(y[0])

    def inside(t, y, v, p):
        return 0.2 - y[0] ** 3

    def paths(wrap):
        boundary = pdifmp.Boundary(wrap(inside), "reflect")
        one = pdifmp.Model(
            state=["x"], diffusion=wrap(diffusion), boundaries={"boundary": boundary}
        )
        return pdifmp.simulate(one, y0=0.5, t_end=1, h=0.05, paths=20, seed=1, scheme="milstein").y

    np.testing.assert_allclose(paths(in_python), paths(lambda function: function), atol=1e-7)


def test_an_exception_comes_through_with_its_traceback():
    def drift(t, y, v, p):
        if y[0] > 1000:
            raise KeyError("too far")
        return 1

    with pytest.raises(pdifmp.ModelFunctionError, match="too far") as caught:
        integral(in_python(drift), 2000, 1)
    assert isinstance(caught.value.__cause__, KeyError)


def test_ctrl_c_stops_a_function_that_never_returns():
    def drift(t, y, v, p):
        if y[0] > 1000:
            os.kill(os.getpid(), signal.SIGINT)
            while True:
                pass
        return 1

    with pytest.raises(KeyboardInterrupt):
        integral(in_python(drift), 2000, 1)


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, y, v, p: 1.0 + ((int(t) == 37) is True),
        lambda t, y, v, p: 1.0 + ((y[0] > 150) is True),
        lambda t, y, v, p: 1.0 + operator.truth((v > 60) is True),
    ],
)
def test_the_audit_alone_catches_a_wrong_graph(drift, monkeypatch):
    counter = model(drift=drift, diffusion=None)
    settings = {"t_end": 200, "h": 1, "seed": 1}
    right = pdifmp.simulate(counter, **settings)
    monkeypatch.setattr(bytecode, "doubts", lambda function: [])
    with pytest.warns(PythonFallbackWarning, match="the audit found that Python gives"):
        found = pdifmp.simulate(counter, **settings)
    assert_same(found, right)
    assert found.y[0, -1, 0] > 200


def halving(limit):
    def drift(t, y, v, p):
        x = abs(y[0])
        while x > limit:
            x /= 2
        return x

    return drift


def test_what_numba_compiled_is_let_go(monkeypatch):
    from pdifmp.compiler.trace.fallback import by_numba

    monkeypatch.setattr(by_numba, "_compiled", type(by_numba._compiled)(1))
    assert computed(halving(1.0), [3]) == 0.75
    (first,) = (weakref.ref(one.entry) for one in by_numba._compiled.values())
    assert computed(halving(0.5), [3]) == 0.375
    gc.collect()
    assert first() is None


def test_a_fork_while_another_thread_compiles():
    def run(k):
        return integral(lambda t, y, v, p: k + math.pi * t, 1, 1)

    is_done = threading.Event()

    def keep_compiling():
        while not is_done.is_set():
            run(np.random.default_rng().random())

    other = threading.Thread(target=keep_compiling)
    other.start()
    try:
        for k in range(5):
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                child = os.fork()
            if not child:
                signal.alarm(60)
                os._exit(int(run(k + 0.125) != k + 0.125))
            assert os.waitpid(child, 0)[1] == 0
    finally:
        is_done.set()
        other.join()


def halvings(x):
    count = 1
    while x > 0.5:
        x, count = x / 2, count + 1
    return count


@pytest.mark.parametrize(
    "rare",
    [
        lambda x: 3 ** int(40 * x) % 7,
        lambda x: 2 ** -halvings(x),
        lambda x: float(np.float32(x) + 1e8) - 1e8,
    ],
)
def test_a_branch_too_rare_for_the_audit_has_pythons_arithmetic(rare):
    def drift(t, y, v, p):
        return rare(y[0]) if 1.2341 < y[0] < 1.2342 else 0.0

    starts = np.linspace(0, 2, 30_001)
    one = pdifmp.Model(state=["x"], drift=drift)
    run = pdifmp.simulate(one, y0=starts, t_end=1, h=1, paths=len(starts), seed=1)
    assert run.y[:, -1, 0].tolist() == [x + drift(0, [x], 0, None) for x in starts.tolist()]


def test_numba_is_not_given_a_negative_whole_power():
    def drift(t, y, v, p):
        x, count = y[0], 0
        while x >= 2:
            x, count = x / 2, count + 1
        return 2 ** (5 - count)

    starts = np.ones(20_000)
    starts[12_345] = 64.0
    one = pdifmp.Model(state=["x"], drift=drift)
    with pytest.warns(PythonFallbackWarning, match="it loops"):
        run = pdifmp.simulate(one, y0=starts, t_end=1, h=1, paths=len(starts), seed=1)
    assert run.y[12_345, -1, 0] == 64.5


def test_a_flag_that_one_path_sets_for_all_is_refused():
    class Latch:
        has_fired = False

        def __call__(self, t, y, v, p):
            self.has_fired = self.has_fired or y[0] > 20
            return 0.0 if self.has_fired else 1.0

    one = pdifmp.Model(state=["x"], drift=Latch())
    with pytest.raises(ValueError, match="remembers earlier calls"):
        pdifmp.simulate(one, y0=[0, 1, 2], t_end=40, h=0.5, paths=3, seed=1)


def test_a_parameter_that_would_change_its_meaning_as_an_array_is_named():
    with pytest.warns(UserWarning, match=r"parameter w loses its labels.*to_numpy"):
        pdifmp.Model(state=["x"], params={"w": pd.Series([10, 20, 30], index=[1, 2, 3])})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pdifmp.Model(state=["x"], params={"w": DOSE, "by_year": pd.Series([1], index=[1990])})
    with pytest.raises(ValueError, match="parameter w has masked entries"):
        pdifmp.Model(state=["x"], params={"w": np.ma.masked_equal([1, -999, 3], -999)})


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, y, v, p: len(range(p.n)) * y[0] ** len([0] * p.n),
        lambda t, y, v, p: y[p.mask],
        lambda t, y, v, p: y * ~p.mask,
    ],
)
def test_a_parameter_used_as_a_count_or_a_mask_is_said_to_be_a_float(drift):
    one = pdifmp.Model(state=["x"], params={"n": 3, "mask": np.array([True])}, drift=drift)
    with pytest.raises(ValueError, match="all parameters are floats"):
        pdifmp.simulate(one, y0=1, t_end=1, h=1, seed=1)


@numba.njit(locals={"whole": numba.int64})
def with_a_whole_local(x):
    whole = x
    return whole


@numba.njit(locals={"whole": numba.int64})
def drift_with_a_whole_local(t, y, v, p):
    whole = y[0]
    return whole


to_whole = numba.vectorize(["int64(float64)"])(lambda x: x)
is_large = numba.vectorize(lambda x: x > 1)


@pytest.mark.parametrize(
    "drift",
    [
        pytest.param(lambda t, y, v, p: to_whole(y) * to_whole(1.25), marks=compiled),
        pytest.param(lambda t, y, v, p: with_a_whole_local(y[0]), marks=compiled),
        pytest.param(drift_with_a_whole_local, marks=compiled),
        lambda t, y, v, p: is_large(y[0]) + is_large(y[0]),
    ],
)
def test_numbas_types_are_kept(drift):
    assert computed(drift, [1.5]) == 1


def counted(t, y, v, p):
    total = y[: p.length].sum()
    for _ in range(p.n):
        total += 1
    return total


def test_a_float_is_a_count_only_if_it_is_whole():
    assert computed(counted, [5], {"n": 3, "length": 1}) == 8
    for params in ({"n": 2.5, "length": 1}, {"n": 3, "length": 1.5}):
        with pytest.raises(pdifmp.ModelFunctionError, match="must be a whole number"):
            computed(counted, [5], params)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (lambda x: {"x": x}, lambda held: held["x"]),
        (lambda x: [{"inner": {"x": x}}], lambda held: held[0]["inner"]["x"]),
        (lambda x: {"x": x}.get, lambda held: held("x")),
        (lambda x: {"x": x}.values(), max),
        (lambda x: SimpleNamespace(x=x), lambda held: held.x),
    ],
)
def test_a_helper_in_python_is_given_numbers_whatever_holds_them(pack, unpack):
    def helper(t, held):
        try:
            return t + 2 * unpack(held)
        except KeyError:
            return 0.0

    assert computed(lambda t, y, v, p: helper(t, pack(y[0])), [[1], [4]]).tolist() == [[2], [8]]


def test_calls_of_python_count_against_the_limit_of_steps():
    def run(**parts):
        limits = pdifmp.Limits(steps=1e6)
        return pdifmp.simulate(model(**parts), t_end=1, h=0.001, seed=1, limits=limits)

    with pytest.raises(ValueError, match=r"1e\+03 calls of plain Python.*raise limits.steps"):
        run(drift=in_python(lambda t, y, v, p: 1.0))
    # Under a bound, the rate is read only at the proposals.
    assert run(rate=in_python(lambda t, y, v, p: 0.0)).jump_count == 0
