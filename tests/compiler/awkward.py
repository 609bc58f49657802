"""Functions that are awkward in ordinary ways. Each gives one number, or three."""

import bisect
import cmath
import collections
import contextlib
import copy
import dataclasses
import decimal
import fractions
import functools
import heapq
import itertools
import math
import numbers
import operator
import statistics

import numpy as np
import pandas as pd
from scipy import integrate, interpolate, linalg, optimize, special, stats

RNG = np.random.default_rng(1)
PARAMS = {"rho": 0.4, "n": 3, "s": [0.5, 1.5, -2], "A": RNG.normal(size=(3, 3)).tolist()}
M, TABLE = RNG.normal(size=(4, 4)), RNG.normal(size=12)
DAYS, LEVELS = np.array([0.0, 1, 2.5, 4, 7, 10]), np.array([1.0, 3, 2, 2, 8, 0])
SERIES = pd.Series(TABLE)
LABELLED = pd.Series(TABLE, index=np.arange(12)[::-1] * 2)
FRAME = pd.DataFrame({"rain": TABLE, "count": np.arange(12) ** 2}, index=np.arange(12) + 100)
COUNTS = collections.Counter({1: 5, 2: 7})
DEFAULTS = collections.defaultdict(float, {1: 2.0})
DOSES, NAMES, CHOSEN = {1: 10.0, 2.5: 3.0}, {"a1": 4.0}, {1, 2, 5}
Pair = collections.namedtuple("Pair", "a b")
LINEAR = interpolate.interp1d(DAYS, LEVELS)
CURVES = {
    **{
        f"interp1d, {kind}": interpolate.interp1d(DAYS, LEVELS, kind, fill_value="extrapolate")
        for kind in ("linear", "previous", "nearest", "zero", "quadratic", "cubic")
    },
    "interp1d, filled": interpolate.interp1d(DAYS, LEVELS, bounds_error=False, fill_value=(7, 9)),
    "CubicSpline": interpolate.CubicSpline(DAYS, LEVELS),
    "periodic spline": interpolate.CubicSpline(DAYS, [1, 3, 2, 2, 8, 1], bc_type="periodic"),
    "PchipInterpolator": interpolate.PchipInterpolator(DAYS, LEVELS),
    "make_interp_spline": interpolate.make_interp_spline(DAYS, LEVELS),
}
COLUMNS = interpolate.CubicSpline(DAYS, RNG.normal(size=(6, 3)))
FROZEN = stats.gamma(2.5, scale=3)


@dataclasses.dataclass
class Point:
    x: float
    y: float

    def norm(self):
        return math.hypot(self.x, self.y)


class Controller:
    def tune(self, x):
        self.gain = 2.0 if x > 1 else 1.0

    def __call__(self, t, y, v, p):
        self.tune(y[0])
        return self.gain


def masked_store(t, y, v, p):
    out = np.ones(3)
    out[y == 0] = 5
    out[y > 1] *= y[y > 1]
    return out


def through_a_view(t, y, v, p):
    out = np.zeros(3)
    view = np.asarray(out)
    if y[0] > 0:
        view[0] = 1
    view[1:].reshape(2, 1)[1, 0] = t
    return out


def through_an_alias(t, y, v, p):
    first = second = np.array(y)
    second += 1
    third = first.copy()
    third *= 2
    return first + third


def into_whole_numbers(t, y, v, p):
    counts = y.astype(int)
    counts[0] = 5.5 + t
    return counts


def into_truth_values(t, y, v, p):
    flags = np.zeros(3, bool)
    flags[:] = y
    return flags + flags


def into_a_like(t, y, v, p):
    out = np.zeros_like(np.arange(3))
    out[:] = y * 1.5
    return out


def helper_that_writes(out, x):
    if x > 0:
        out[0] = x


def written_by_a_helper(t, y, v, p):
    out = np.zeros(3)
    helper_that_writes(out, y[1])
    return out


def appended(t, y, v, p):
    kept = []
    for x in y:
        if x > 0:
            kept.append(x)
    return sum(kept) / len(kept) if kept else -1


def copied_to(t, y, v, p):
    out = np.zeros(3)
    np.copyto(out, y, where=y > 0)
    return out


def with_errstate(t, y, v, p):
    with np.errstate(divide="ignore"):
        return np.where(y != 0, 1 / y, 0)


def with_a_local_closure(t, y, v, p):
    def scaled(x):
        return x * t if x > y[1] else -x

    return [scaled(x) for x in y]


def with_nonlocal(t, y, v, p):
    total = 0.0

    def add(x):
        nonlocal total
        total += x if x > 0 else 0

    for x in y:
        add(x)
    return total


def with_match_on_values(t, y, v, p):
    match int(v[0]):
        case 0:
            return y[0]
        case 1 | 2:
            return y[1]
    return -1


def with_a_local_dict(t, y, v, p):
    parts = {"a": y[0], "b": y[1] * t}
    parts["c"] = parts["a"] - parts["b"]
    return list(parts.values())


def with_break(t, y, v, p):
    for k, x in enumerate(y):  # noqa: B007
        if x > 1:
            break
    else:
        k = -1
    return k


def swapped(t, y, v, p):
    out = np.array(y)
    out[0], out[2] = out[2], out[0]
    out[1:] = out[:-1]
    return out


def added_twice(t, y, v, p):
    out = np.zeros(3)
    out[[0, 0, 2]] += y
    return out


def transposed_view(t, y, v, p):
    m = np.zeros((3, 2))
    m.T[0] = y
    m.ravel()[1] = t
    return m.sum(axis=1)


def caught(t, y, v, p):
    try:
        return {7: 10.0, 4: 10.0}[int(t)]
    except:  # noqa: E722
        return 0.0


def caught_division(t, y, v, p):
    try:
        r = 1 / float(y[0])
    except ZeroDivisionError:
        r = 0.0
    return min(r, 10)


def suppressed(t, y, v, p):
    r = -1.0
    with contextlib.suppress(ValueError):
        r = math.sqrt(y[0])
    return r


def with_finally(t, y, v, p):
    out = np.zeros(3)
    try:
        out[0] = y[0]
        return out
    finally:
        out[1] = t


def match_on_truth(t, y, v, p):
    match t > 5:
        case True:
            return 2.0
        case _:
            return 1.0


def raised_by_errstate(t, y, v, p):
    try:
        with np.errstate(divide="raise"):
            return 1 / np.array(y)
    except FloatingPointError:
        return np.zeros(3)


def on_a_heap(t, y, v, p):
    heap = list(y)
    heapq.heapify(heap)
    return heap[0]


def added_at(t, y, v, p):
    out = np.zeros(3)
    np.add.at(out, [0, 0, 2], y)
    return out


def put_by_mask(t, y, v, p):
    out = np.array(y)
    np.putmask(out, y > 0, 9)
    return out


def through_flat(t, y, v, p):
    out = np.zeros(3)
    out.flat[1] = y[0]
    return out


SCRATCH = np.zeros(3)


def with_outer_scratch(t, y, v, p):
    SCRATCH[:] = y * t
    return SCRATCH + 1


def collatz(t, y, v, p):
    n, steps = int(t) + 1, 0
    while n > 1:
        n, steps = (n // 2 if n % 2 == 0 else 3 * n + 1), steps + 1
    return steps


def with_a_negative_power(t, y, v, p):
    x, ten = abs(y[0]), 10
    while x > 1e-3:
        x /= 2
    return x + (ten**-1 if t > 5 else 1)


def summed_series(x):
    total, term, k = 0.0, 1.0, 0
    while abs(term) > 1e-15:
        total, k = total + term, k + 1
        term *= x / k
    return total


# These must be traced as a whole.
COMPILED = {
    "a vector equals a number": lambda t, y, v, p: 1.0 * (v == 1)[0] + (v != 0).sum(),
    "where equal": lambda t, y, v, p: np.where(y == 0, 1.0, y),
    "a number equals a vector": lambda t, y, v, p: np.where(0 == y, 1.0, y),  # noqa: SIM300
    "all equal": lambda t, y, v, p: 3.0 if np.all(v == [1, 0]) else 0.0,
    "masked store": masked_store,
    "masked sum": lambda t, y, v, p: y[y > 0].sum() + len(y[y < 1]) + p.s[y > 0].sum(),
    "masked maximum": lambda t, y, v, p: y[y > 0].max() if (y > 0).any() else 0,
    "masked mean": lambda t, y, v, p: y[y >= y[0]].mean(),
    "nan_to_num": lambda t, y, v, p: max(-1.0, np.nan_to_num(np.log(y[0]))),
    "nan_to_num of a vector": lambda t, y, v, p: np.nan_to_num(np.sqrt(y), nan=-3),
    "a NaN first in max": lambda t, y, v, p: np.isnan(
        [max(np.log(y[0]), 1), min(1, np.log(y[0])), 0]
    ),
    "fmax": lambda t, y, v, p: np.fmax(np.log(y), -5) + np.fmin(2, np.sqrt(y)),
    "a NaN in a test": lambda t, y, v, p: 1.0 if not np.log(y[0]) > 0 else 2.0,
    "a NaN is true": lambda t, y, v, p: 1.0 if np.sqrt(y[0]) else 2.0,
    "argmax of NaN": lambda t, y, v, p: np.argmax(np.sqrt(y)),
    "truth values add as or": lambda t, y, v, p: (y > 0) + (y > 2),
    "Python's add as numbers": lambda t, y, v, p: (t > 2) + (t > 5),
    "truth values multiply": lambda t, y, v, p: (y > 0) * (y < 2) * 3,
    "inverted mask": lambda t, y, v, p: ~(y > 0) * 2.0,
    "sum of truth values": lambda t, y, v, p: sum(y > 0) + np.sum(y > 1) + (y > 0).mean(),
    "cumsum of truth values": lambda t, y, v, p: np.cumsum(y > 0),
    "truth values by a matrix": lambda t, y, v, p: (y > 0) @ (y < 2),
    "into whole numbers": into_whole_numbers,
    "into truth values": into_truth_values,
    "into a like of ints": into_a_like,
    "full_like of ints": lambda t, y, v, p: np.full_like(np.arange(3), t),
    "an array of ints": lambda t, y, v, p: np.array(y * 1.5, dtype=int) // 2,
    "a view": through_a_view,
    "an alias": through_an_alias,
    "a transposed view": transposed_view,
    "a helper writes": written_by_a_helper,
    "swapped entries": swapped,
    "an index twice": added_twice,
    "a list that grows": appended,
    "a local closure": with_a_local_closure,
    "a local dict": with_a_local_dict,
    "match on values": with_match_on_values,
    "break and else": with_break,
    "errstate": with_errstate,
    "divide where": lambda t, y, v, p: np.divide(1, y, out=np.zeros(3), where=y > 0),
    "copyto": copied_to,
    "take": lambda t, y, v, p: np.take(TABLE, (y > 0) * 3 + int(t) % 4) + np.take(y, [2, 1, 1]),
    "choose": lambda t, y, v, p: np.choose(int(v[0]), [y, 2 * y, p.s]),
    "rows and columns": lambda t, y, v, p: M[(y > 0).astype(int), np.floor(y).astype(int) % 4],
    "piecewise on a number": lambda t, y, v, p: np.piecewise(t, [t < 2, t >= 5], [1, np.sqrt, 7]),
    "piecewise on a vector": lambda t, y, v, p: np.piecewise(y, [y < 0], [lambda x: -x, 2]),
    "select": lambda t, y, v, p: np.select([y < 0, y < 1], [y, 5], -1),
    "cholesky": lambda t, y, v, p: np.linalg.cholesky([[1, p.rho], [p.rho, 1]])[1] @ y[:2],
    "dist": lambda t, y, v, p: math.dist(y, p.s) + math.hypot(*y),
    "remainder": lambda t, y, v, p: [math.remainder(x, 2) for x in y],
    "fmod and divmod": lambda t, y, v, p: (math.fmod(y[0], 1.5), *divmod(y[1], -0.5)),
    "round to even": lambda t, y, v, p: (round(y[0]), round(t, 1), np.round(y[2] / 4, 2)),
    "int truncates": lambda t, y, v, p: (int(y[0]), int(y[1]) // 2, int(y[2]) % -3),
    "bits": lambda t, y, v, p: (int(y[0]) & 5, int(t) >> 1, int(y[2]) ^ 3),
    "a negative power of an int": lambda t, y, v, p: 2 ** int(y[0]),
    "and, or": lambda t, y, v, p: (y[0] and y[1], y[0] or 7, not y[2]),
    "a chain": lambda t, y, v, p: 1.0 if y[0] < y[1] <= y[2] != 1 else 0.0,
    "in a tuple": lambda t, y, v, p: (v[0] in (0, 2)) + 2 * (1 in y),
    "in a range": lambda t, y, v, p: 1.0 * (int(t) in range(2, 8, 2)),
    "a dict of numbers": lambda t, y, v, p: DOSES.get(t, 0.0) + (t in DOSES),
    "a list by a truth value": lambda t, y, v, p: [1.5, 7][t > 3],
    "a negative index": lambda t, y, v, p: TABLE[-int(t)] + y[-int(v[0])],
    "a long vector by the state": lambda t, y, v, p: np.tile(y, 3)[int(t) % 9] * y,
    "views of a parameter": lambda t, y, v, p: p.A.T @ y + y @ p.A[::-1] + p.A[:, ::2] @ y[:2],
    "copies of a parameter": lambda t, y, v, p: p.A[[2, 0, 0]] @ y + p.A[1] @ y * p.A[0, -1],
    "a matrix with zeros": lambda t, y, v, p: np.tril(M[:3, :3], -1) @ y + (M[1:, 1:] @ p.A) @ y,
    "a product in a branch": lambda t, y, v, p: p.A @ y if t > 5 else p.A @ np.sin(y),
    "sorted": lambda t, y, v, p: sorted(y, reverse=True),
    "max by a key": lambda t, y, v, p: max(y, key=abs),
    "index of the least": lambda t, y, v, p: list(y).index(min(y)),
    "median": lambda t, y, v, p: np.median(y) + np.median(y[:2]),
    "spread": lambda t, y, v, p: (np.std(y), np.var(y, ddof=1), y.std()),
    "real part": lambda t, y, v, p: y.real + np.real(y),
    "sign and signed zero": lambda t, y, v, p: (
        np.sign(y) + np.copysign(1, -y) + np.arctan2(0 * y, -1)
    ),
    "clip the wrong way round": lambda t, y, v, p: np.clip(y, 1, -1),
    "isclose": lambda t, y, v, p: np.isclose(y, 1, atol=0.3),
    "digitize": lambda t, y, v, p: np.digitize(y, DAYS) + bisect.bisect(DAYS, t),
    "polyval": lambda t, y, v, p: np.polyval(p.s, y),
    "reduce": lambda t, y, v, p: functools.reduce(operator.mul, y) + math.prod(y) + math.fsum(y),
    "itertools": lambda t, y, v, p: list(itertools.accumulate(y)),
    "pairs": lambda t, y, v, p: [a * b for a, b in itertools.combinations(y, 2)],
    "map and filter": lambda t, y, v, p: sum(map(math.exp, filter(lambda x: x < 1, y))),
    "any of a generator": lambda t, y, v, p: any(x > 2 for x in y) + 2 * all(y),
    "a named tuple": lambda t, y, v, p: Pair(y[0], t).a * Pair(1, b=y[1]).b,
    "a dataclass": lambda t, y, v, p: Point(y[0], t).norm(),
    "a deep copy": lambda t, y, v, p: copy.deepcopy(y) * 2.0,
    "isinstance": lambda t, y, v, p: (
        isinstance(t, float),
        isinstance(y, np.ndarray),
        isinstance(int(t), numbers.Integral),
    ),
    "isscalar": lambda t, y, v, p: np.isscalar(t) + 2 * np.ndim(y) + 4 * np.size(v),
    "is_integer": lambda t, y, v, p: 1.0 * t.is_integer(),
    "a Series by label": lambda t, y, v, p: SERIES[int(t)] + LABELLED.loc[2 * int(t)],
    "a Series by position": lambda t, y, v, p: LABELLED.iloc[int(t)] + SERIES.values[int(t)],
    "a Series with a default": lambda t, y, v, p: LABELLED.get(int(t), 0.0),
    "a column": lambda t, y, v, p: FRAME["rain"].iloc[int(t)] + FRAME.rain[100 + int(t)],
    "a cell": lambda t, y, v, p: FRAME.loc[100 + int(t), "count"] + FRAME.iat[int(t), 0],
    "a row, then a column": lambda t, y, v, p: FRAME.iloc[int(t)]["count"],
    "interp of columns": lambda t, y, v, p: np.interp(t + 100, FRAME.index, FRAME["rain"]),
    "interp1d": lambda t, y, v, p: float(LINEAR(t)) + LINEAR(t / 2),
    **{name: lambda t, y, v, p, f=curve: f(2 * y) + f(t) for name, curve in CURVES.items()},
    "a spline's slope": lambda t, y, v, p: CURVES["CubicSpline"](t, 1),
    "a spline with columns": lambda t, y, v, p: COLUMNS(t),
    "a frozen law": lambda t, y, v, p: FROZEN.pdf(y) + FROZEN.ppf(special.expit(t)),
    "a law frozen at the state": lambda t, y, v, p: stats.norm(y[0], 2).cdf(t),
}

# These may go to numba or to Python, or be traced; all that counts is the value.
ANYHOW = {
    "a caught KeyError": caught,
    "a caught division": caught_division,
    "suppress": suppressed,
    "finally": with_finally,
    "errstate that raises": raised_by_errstate,
    "a side effect": Controller(),
    "nonlocal": with_nonlocal,
    "outer scratch": with_outer_scratch,
    "an f-string": lambda t, y, v, p: NAMES.get(f"a{int(t)}", 0.0),
    "percent format": lambda t, y, v, p: float("%.1f" % t),  # noqa: UP031
    "str": lambda t, y, v, p: len(str(int(y[0]))),
    "text of a vector": lambda t, y, v, p: len(f"{v[0]:g}"),
    "is True": lambda t, y, v, p: 2.0 if (t > 5) is True else 1.0,
    "operator.is_": lambda t, y, v, p: 2.0 if operator.is_(t > 5, True) else 1.0,
    "match on truth": match_on_truth,
    "type is": lambda t, y, v, p: 2.0 if type(t) is float else 1.0,
    "type of a choice": lambda t, y, v, p: 2.0 if isinstance(max(t, 3), int) else 1.0,
    "hasattr": lambda t, y, v, p: hasattr(t, "hex") + 2 * hasattr(t, "__len__"),
    "hasattr of a hook": lambda t, y, v, p: hasattr(t, "__index__") + 2 * hasattr(t, "__iter__"),
    "getattr with a default": lambda t, y, v, p: getattr(t, "imag", 5) + getattr(t, "node", 7),
    "np.iterable": lambda t, y, v, p: np.iterable(t) + 2 * np.iterable(y),
    "a set": lambda t, y, v, p: 1.0 * (int(t) in CHOSEN),
    "a set of the state": lambda t, y, v, p: len(set(y)),
    "a literal dict": lambda t, y, v, p: {0: 1.0, 1: 4.0}.get(v[0], 9.0),
    "a Counter": lambda t, y, v, p: COUNTS[int(t)],
    "a defaultdict": lambda t, y, v, p: DEFAULTS.get(int(t), 1.0),
    "in a Series": lambda t, y, v, p: 1.0 * (int(t) in LABELLED),
    "asof": lambda t, y, v, p: SERIES.asof(t),
    "a filtered frame": lambda t, y, v, p: FRAME.rain[FRAME["count"] > t].sum(),
    "float32": lambda t, y, v, p: np.float32(0.1) * t,
    "to float32": lambda t, y, v, p: y.astype(np.float32),
    "int8 wraps": lambda t, y, v, p: (abs(y) % 9).astype(np.int8) * np.int8(50),
    "uint8 wraps": lambda t, y, v, p: (y > 0).astype(np.uint8) - np.uint8(1),
    "comb": lambda t, y, v, p: math.comb(int(t) + 2, 2) + math.factorial(int(v[0])),
    "gcd": lambda t, y, v, p: math.gcd(int(t), 6) + int(t).bit_length(),
    "frexp": lambda t, y, v, p: (*math.frexp(t), math.modf(y[0])[0]),
    "math.isclose": lambda t, y, v, p: 1.0 * math.isclose(t, 3, abs_tol=0.5),
    "~ on a bool": lambda t, y, v, p: -2.0 * operator.neg(t > 5),
    "complex on the way": lambda t, y, v, p: abs(complex(y[0], y[1])) + cmath.exp(1j * t).real,
    "an FFT": lambda t, y, v, p: np.fft.fft(y).real,
    "a Fraction": lambda t, y, v, p: float(fractions.Fraction(1, 3) * int(t)),
    "a Decimal": lambda t, y, v, p: float(decimal.Decimal(t).quantize(decimal.Decimal("0.1"))),
    "statistics": lambda t, y, v, p: statistics.median(y) + statistics.fmean(y),
    "a heap": on_a_heap,
    "add.at": added_at,
    "putmask": put_by_mask,
    "flat": through_flat,
    "nansum": lambda t, y, v, p: np.nansum(np.sqrt(y)) + np.nanmax([*np.sqrt(y), 0]),
    "unique": lambda t, y, v, p: len(np.unique(y)),
    "argsort": lambda t, y, v, p: np.argsort(y, kind="stable"),
    "nonzero": lambda t, y, v, p: np.nonzero(y)[0].sum() + len(np.where(y > 1)[0]),
    "allclose": lambda t, y, v, p: np.allclose(y, 0, atol=2) + 2 * np.array_equal(v, [1, 0]),
    "sum with where": lambda t, y, v, p: np.sum(y, where=y > 0, initial=1),
    "a masked array": lambda t, y, v, p: np.ma.masked_less(y, 0).filled(4),
    "ptp": lambda t, y, v, p: np.ptp(y),
    "a polynomial object": lambda t, y, v, p: np.polynomial.Polynomial(p.s)(t),
    "expm": lambda t, y, v, p: linalg.expm(p.A * t / 10) @ y,
    "logsumexp": lambda t, y, v, p: special.softmax(y) + special.logsumexp(y),
    "quad": lambda t, y, v, p: integrate.quad(lambda x: math.cos(x * y[0]), 0, 1)[0],
    "a root": lambda t, y, v, p: optimize.brentq(lambda x: x**3 + x - t, -1, 10),
    "another law": lambda t, y, v, p: stats.weibull_min.cdf(t, 1.5),
    "a slice by the state": lambda t, y, v, p: TABLE[: int(v[0]) + 1].sum(),
    "a count by the state": lambda t, y, v, p: sum(k * y[0] for k in range(int(v[0]))),
    "a count by a parameter": lambda t, y, v, p: sum(y[:: int(v[0]) + 1]) * p.n,
    "a while loop": collatz,
    "a negative power in a loop": with_a_negative_power,
    "a series": lambda t, y, v, p: summed_series(t / 10) * y[0],
}
