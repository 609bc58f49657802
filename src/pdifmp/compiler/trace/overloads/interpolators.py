"""SciPy's one-dimensional interpolators at a symbolic point, as for measured forcing.

Each is read as a piecewise polynomial. Its breakpoints and coefficients become tables in the data,
bisection finds the piece, and Horner's rule evaluates it.
"""

import math
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import Node, where
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.context import fail_unless
from pdifmp.compiler.trace.symbols import arrays, tables
from pdifmp.compiler.trace.symbols.numbers import NUMPY_FLOAT, Number, value

_INTERPOLATORS = {
    "interp1d",
    "PPoly",
    "BSpline",
    "CubicSpline",
    "CubicHermiteSpline",
    "PchipInterpolator",
    "Akima1DInterpolator",
}
_STEPS = ("previous", "next", "nearest", "nearest-up")


def is_interpolator(thing: Any) -> bool:
    cls = type(thing)
    return cls.__module__.startswith("scipy.interpolate") and cls.__name__ in _INTERPOLATORS


def interpolate(curve: Any, x: Any, nu: int = 0) -> Any:
    """Return `curve(x, nu)`. The curve may have several columns."""
    if curve.axis and arrays.as_array(x).ndim:
        arrays.no_form("an interpolator along a later axis, on a whole array")
    one = _of_interp1d if type(curve).__name__ == "interp1d" else _of_polynomials
    curve, x = curve.derivative(nu) if nu else curve, arrays.as_array(x)
    found = np.stack([one(curve, value(at)) for at in x.items.flat])
    items = np.frompyfunc(Number, 1, 1)(found).reshape(x.shape + found.shape[1:])
    return arrays.from_items(items, NUMPY_FLOAT)


def _of_polynomials(curve: Any, x: Node) -> np.ndarray:
    points, coefficients = _pieces(curve)
    first, last = float(points[0]), float(points[-1])
    if curve.extrapolate == "periodic":
        x = first + graph.real(Op.REMAINDER, x - first, last - first)
    elif not curve.extrapolate:
        x = where((x >= first) & (x <= last), x, math.nan)
    return _polynomial(points, coefficients, x)


def _pieces(curve: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the breakpoints, and the coefficients as (falling power, piece, column…)."""
    if type(curve).__name__ != "BSpline":
        return curve.x, curve.c
    if curve.k == 0:  # its last piece may have no length, and still counts
        return curve.t, curve.c[None, : len(curve.t) - 1]
    points = np.unique(curve.t[curve.k : len(curve.t) - curve.k])
    powers = range(curve.k, -1, -1)
    taylor = [np.moveaxis(curve(points[:-1], n), curve.axis, 0) / math.factorial(n) for n in powers]
    return points, np.array(taylor)


def _polynomial(points: np.ndarray, coefficients: np.ndarray, x: Node) -> np.ndarray:
    if (np.diff(points) < 0).any() or coefficients.dtype.kind != "f":
        arrays.no_form("an interpolator that runs backwards or is complex")
    piece = tables.interval(points, x, is_smooth=len(coefficients) > 1)
    offset = x - tables.entry(points, piece)
    found = np.empty(coefficients.shape[2:], object)
    for column in np.ndindex(found.shape):
        total = graph.ZERO
        for row in coefficients[:, :, *column]:
            total = total * offset + tables.entry(row, piece)
        found[column] = total
    return found


def _of_interp1d(curve: Any, x: Node) -> np.ndarray:
    # The kind and the spline have no public names. If SciPy drops these, the trace ends.
    kind, points = curve._kind, curve.x.astype(float)
    values = np.moveaxis(curve.y, curve.axis, 0)
    if kind == "linear":
        slopes = (np.diff(values, axis=0).T / np.diff(points)).T
        found = _polynomial(points, np.array([slopes, values[:-1]]), x)
    elif kind in _STEPS:
        found = _steps(kind, points, values, x)
    else:
        found = _polynomial(*_pieces(curve._spline), x).reshape(values.shape[1:])

    below, above = x < float(points[0]), x > float(points[-1])
    if curve.bounds_error:
        fail_unless(~(below | above))
        return found
    fills: Any = curve.fill_value if type(curve.fill_value) is tuple else (curve.fill_value,) * 2
    if isinstance(fills[0], str):  # it extrapolates, where it has a value to go on with
        fills = [math.nan if kind == side else None for side in ("previous", "next")]
    for outside, fill in zip((below, above), fills, strict=True):
        if fill is None:
            continue
        for column in np.ndindex(found.shape):
            filler = float(np.broadcast_to(fill, found.shape)[column])
            found[column] = where(outside, filler, found[column])
    return found


def _steps(kind: str, points: np.ndarray, values: np.ndarray, x: Node) -> np.ndarray:
    """Return the value of an `interp1d` that is piecewise constant."""
    middles = points[1:] / 2 + points[:-1] / 2
    edges = {"previous": points[1:], "next": points[:-1]}.get(kind, middles)
    k = tables.rank(edges, x, "right" if kind in ("previous", "nearest-up") else "left")
    found = np.empty(values.shape[1:], object)
    for column in np.ndindex(found.shape):
        found[column] = tables.entry(values[:, *column], k)
    return found
