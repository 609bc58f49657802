"""Cheap looks at whether the step is too coarse for a rate or a wall. Each can only warn."""

import math
from collections.abc import Callable

import numpy as np

from pdifmp.common import grid, warning
from pdifmp.compiler import graph
from pdifmp.compiler.operations import STEPS, Op
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine import schemes
from pdifmp.engine.process import T, Wall
from pdifmp.engine.switches import Course
from pdifmp.runtime.translation import States, Translation
from pdifmp.runtime.visited import Visited, chosen, joined

_CELLS = 128  # in which a rate is probed, unless the run is long
_GAUSS = np.polynomial.legendre.leggauss(16)
_TIMES = 2048  # for a wall that moves
_STATES, _RAY = 12, 28  # for a wall and the noise: from how many states, to how many distances
_ZOOMS, _PARTS = 6, 32  # to close in on a point: how often, and into how many parts

# The integrated rate may be off by these shares: at the end of a cell, and anywhere inside.
_HAZARD_AT_EDGES, _HAZARD_INSIDE = 0.02, 0.05
_LEAST_HAZARD = 0.5  # an error is measured against at least this much
# In standard deviations of a step. Below it, a path often meets both sides in one step.
_NARROW, _WIDE_ENOUGH = 2.5, 4
_DISCONTINUOUS = {*STEPS, Op.REMAINDER, Op.COPYSIGN, Op.RESULT}  # besides comparisons


def warn_of_coarse_steps(translation: Translation, visited: Visited) -> None:
    process = translation.process
    if process.stands_still:
        return
    with np.errstate(all="ignore"):
        for rate in () if visited.run.request.is_bounded else translation.rates:
            if _moves_with_t(translation, rate):
                _probe_hazard(translation, rate, visited)
        for inside, wall in zip(translation.insides, process.walls, strict=True):
            reads_moving = not {*translation.moving}.isdisjoint(inside.nodes)
            if reads_moving and process.wiener_processes:
                _probe_across(translation, inside, wall, visited)
            elif not reads_moving and not wall.reflects and _moves_with_t(translation, inside):
                _probe_in_time(translation, inside, visited)


def _moves_with_t(translation: Translation, traced: Traced) -> bool:
    return T in traced.nodes and translation.switches(traced.outputs).course > Course.STEPWISE


def _along_t(translation: Translation, traced: Traced, states: States, t: np.ndarray) -> np.ndarray:
    """With a row of times for each state."""
    repeated = chosen(states, np.repeat(np.arange(len(t)), t.shape[1]))
    return translation.values(traced.outputs, repeated | {T: t.ravel()})[0].reshape(t.shape)


# A rate


def _probe_hazard(translation: Translation, rate: Traced, visited: Visited) -> None:
    """Compare the trapezoid rule with a fine one, in some cells."""
    request = visited.run.request
    cells = grid.Grid(request.t_start, request.t_end, request.noise_step).cells
    wanted = _CELLS if rate.calls else int(np.clip(request.work / 2e4, _CELLS, 2**14))
    picked = np.arange(cells)
    if cells > wanted:  # the first and the last count most, as hazards tend to be steep there
        inner = np.linspace(16, cells - 16, wanted - 32, endpoint=False)
        inner += (cells / wanted - 1) * visited.rng.random(len(inner))
        picked = np.unique([*range(16), *inner.astype(int), *range(cells - 16, cells)])
    begin = request.t_start + picked * request.noise_step
    end = np.minimum(begin + request.noise_step, request.t_end)
    states, is_running = visited.near(begin)
    begin, end = _between_timers(translation, states, begin, end)

    # Gauss's points, which are uneven, so that no period of the rate hides between them.
    nodes, node_weights = _GAUSS
    shares = np.array([0, *(nodes + 1) / 2, 1])
    values = _along_t(translation, rate, states, begin[:, None] + (end - begin)[:, None] * shares)
    values = np.maximum(values, 0)
    chords = values[:, :1] + (values[:, -1:] - values[:, :1]) * shares[1:-1]
    errors = chords - values[:, 1:-1]

    weights = (end - begin) * np.diff([*picked, cells]) * is_running
    is_usable = np.isfinite(values).all(axis=1)
    true, net, gross = (
        np.cumsum(np.where(is_usable, x @ node_weights / 2 * weights, 0))
        for x in (values[:, 1:-1], errors, abs(errors))
    )
    scale = np.maximum(true, _LEAST_HAZARD)
    excess = np.maximum(abs(net) / _HAZARD_AT_EDGES, gross / _HAZARD_INSIDE) / scale
    if (excess > 1).any():
        k = int(np.argmax(excess > 1))
        warning.warn(
            f"{rate.function} changes too much within a step of {request.noise_step:g}, near "
            f"t = {begin[k]:.6g}, so the jumps' law is off: its integral is misplaced by "
            f"{(gross / scale).max():.0%}. Lower h; or give a rate_bound, which is exact at any h; "
            "or, if it switches at known times, list those in a Timer(at=[...])",
            about=rate.function.name,
        )


def _between_timers(
    translation: Translation, states: States, begin: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first part of each cell that no timer cuts, without its very ends."""
    moment = 4 * grid.ROUNDING * (abs(end) + 1) * bool(translation.process.timers)
    begin = begin + moment
    for timer in translation.model.timers.values():
        if timer.every:
            end = np.minimum(end, (np.floor(begin / timer.every) + 1) * timer.every)
        elif timer.has_schedule:
            end = np.minimum(end, np.append(timer.at, math.inf)[np.searchsorted(timer.at, begin)])
    formulas = [timer.time for timer in translation.process.timers if timer.source != "schedule"]
    for time in translation.values(formulas, states | {T: begin}):
        end = np.where(time > begin, np.minimum(end, time), end)
    return begin, np.maximum(begin, end - moment)


# A wall that stands for a time


def _probe_in_time(translation: Translation, inside: Traced, visited: Visited) -> None:
    """Look for a time at which the gap comes down to 0, but no grid point sees it."""
    request, start = visited.run.request, visited.start()
    last = min(request.t_end, visited.run.stopped_at[0])
    times = np.linspace(request.t_start, last, _TIMES // 8 if inside.calls else _TIMES)
    (gaps,) = _along_t(translation, inside, start, times[None])
    dips = 1 + np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:]))[:8]
    if not len(dips):
        return

    states, rows = chosen(start, np.zeros(len(dips), int)), np.arange(len(dips))
    low, high = times[dips - 1], times[dips + 1]
    for _ in range(_ZOOMS):
        t = np.linspace(low, high, _PARTS + 1, axis=1)
        values = _along_t(translation, inside, states, t)
        best = values.argmin(axis=1)
        low, high = t[rows, np.maximum(best - 1, 0)], t[rows, np.minimum(best + 1, _PARTS)]
    reaches_zero = values[rows, best] <= 1e-6 * abs(gaps).max()

    cell = np.floor((low - request.t_start) / request.noise_step)[:, None] + [0, 1]
    edges = np.minimum(request.t_start + cell * request.noise_step, request.t_end)
    is_unseen = (_along_t(translation, inside, states, edges) > 0).all(axis=1)
    for k in np.flatnonzero(reaches_zero & is_unseen)[:1]:
        warning.warn(
            f"{inside.function} comes down to 0 at t = {low[k]:.5g} and is positive again within "
            "the step, so the boundary can be missed. For something that happens at a time, use "
            "timers={'name': pdifmp.Timer(every=..., effect=...)}, or Timer(at=[...], effect=...)",
            about=inside.function.name,
        )


# A wall and the noise


def _probe_across(translation: Translation, inside: Traced, wall: Wall, visited: Visited) -> None:
    """From some states, follow the noise both ways to the domain's edge."""
    request, process = visited.run.request, translation.process
    states, is_running = visited.near(np.linspace(request.t_start, request.t_end, _STATES))
    states = joined(visited.start(), chosen(states, is_running))
    direction = _direction_of_noise(translation, wall, states, visited.rng)

    def gaps_at(distances: np.ndarray, walls: list[Wall]) -> np.ndarray:
        """The least of these walls' gaps. Distances are (side, state, point), in units of W."""
        which = np.broadcast_to(np.arange(len(states[T]))[:, None], distances.shape).ravel()
        moved = chosen(states, which)
        for y, slope in zip(process.y, direction, strict=True):
            moved[y] = moved[y] + slope[which] * distances.ravel()
        gaps = translation.values([one.gap for one in walls], moved)
        return np.fmin.reduce(gaps, axis=0).reshape(distances.shape)

    deviation = math.sqrt(min(request.noise_step, request.span))
    ray = np.append(0, np.geomspace(deviation / 64, 4 * math.sqrt(request.span), _RAY))
    rays = np.array([1, -1])[:, None, None] * np.tile(ray, (len(states[T]), 1))

    distance, _ = _first_crossing(lambda x: gaps_at(x, list(process.walls)), rays, 1)
    width = float(np.median(abs(distance).sum(axis=0)))
    if 0 < width < _NARROW * deviation:
        warning.warn(
            f"a step of {request.noise_step:g} carries a path across the whole domain at "
            f"{inside.function}, so it meets both sides at once and the law is off. "
            f"Take h = {_rounded_down((width / _WIDE_ENOUGH) ** 2):g} or less",
            about="narrow",
        )
    if any(one.dtype != graph.REAL or one.op in _DISCONTINUOUS for one in inside.nodes):
        _, leap = _first_crossing(lambda x: gaps_at(x, [wall]), rays, _ZOOMS)
        if (leap > 1e-2 * np.fmax.reduce(abs(gaps_at(rays[:1, :, :1], [wall])), axis=None)).any():
            warning.warn(
                f"{inside.function} changes sign without passing 0, so crossings between grid "
                "points are missed and the law is off. Return a distance from the edge, "
                "such as 1 - abs(y[0])",
                about=inside.function.name,
            )


def _direction_of_noise(
    translation: Translation, wall: Wall, states: States, rng: np.random.Generator
) -> np.ndarray:
    """σw as (component, state), for the unit vector w that moves the gap most, or else for any."""
    process = translation.process
    w = translation.values(process.noise_across(wall), states)
    w = np.where(np.linalg.norm(w, axis=0) > 0, w, rng.normal(size=w.shape))
    increments = dict(zip(process.dw, w / np.linalg.norm(w, axis=0), strict=True))
    return translation.values(schemes.applied(process.sigma, process.dw), states | increments)


def _first_crossing(
    gaps_at: Callable[[np.ndarray], np.ndarray], points: np.ndarray, zooms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Along each row of points: where the gap turns negative, and by how much it leaps there."""
    crosses = np.full(points.shape[:2], True)
    for _ in range(zooms + 1):
        gaps = gaps_at(points)
        crosses &= (gaps[..., 0] >= 0) & (gaps < 0).any(axis=2)
        around = np.maximum((gaps < 0).argmax(axis=2), 1)[..., None] + [-1, 0]
        (near, far), (before, after) = (
            np.moveaxis(np.take_along_axis(x, around, 2), 2, 0) for x in (points, gaps)
        )
        if not crosses.any():
            break
        points = np.linspace(near, far, _PARTS + 1, axis=2)
    return np.where(crosses, far, math.inf), np.where(crosses, before - after, 0.0)


def _rounded_down(x: float) -> float:
    """To one digit."""
    unit = 10.0 ** math.floor(math.log10(x))
    return math.floor(x / unit) * unit
