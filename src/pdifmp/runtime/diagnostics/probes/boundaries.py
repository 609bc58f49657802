"""Warn if the step is too coarse for a boundary, or if its `inside` is discontinuous.

The Brownian bridge finds crossings rightly if, within one step, the boundary is nearly straight in
t, the gap passes continuously through 0, and a path can reach only one side of the domain. Each
check here looks for a breach of one of these.
"""

import math
from collections.abc import Callable

import numpy as np

from pdifmp.common import warning
from pdifmp.compiler import graph
from pdifmp.compiler.operations import STEPS, Op
from pdifmp.compiler.trace.functions import Traced
from pdifmp.engine import schemes
from pdifmp.engine.process import BoundaryFormulas, T
from pdifmp.runtime.diagnostics.probes import cells
from pdifmp.runtime.diagnostics.visited import Visited, chosen, joined
from pdifmp.runtime.translation import States, Translation

_TIMES = 2048  # the times at which a moving boundary is looked at
_STATES, _RAY = 12, 28  # the noise is followed from so many states, to so many distances
_ZOOMS, _PARTS = 6, 32  # to close in on a point: how often, and into how many parts
# Widths of the domain, in standard deviations of a step. In a narrow one, a path often meets both
# sides in one step.
_NARROW, _WIDE_ENOUGH = 2.5, 4
_DISCONTINUOUS = {*STEPS, Op.REMAINDER, Op.COPYSIGN, Op.RESULT}  # besides comparisons
# In the same unit: how far a boundary may bend within a step, and from how far a path can reach it.
_BEND, _REACH = 0.1, 3


def probe(translation: Translation, visited: Visited) -> None:
    """Run the checks that apply to each boundary."""
    process = translation.process
    for inside, boundary in zip(translation.insides, process.boundaries, strict=True):
        reads_moving = not {*translation.moving}.isdisjoint(inside.nodes)
        moves_with_t = cells.moves_with_t(translation, inside)
        if reads_moving and process.wiener_processes:
            _probe_across(translation, inside, boundary, visited)
            if moves_with_t:
                _probe_bends(translation, inside, boundary, visited)
        elif moves_with_t and not (reads_moving or boundary.reflects):
            _probe_in_time(translation, inside, visited)


# A boundary that depends on the time alone.


def _probe_in_time(translation: Translation, inside: Traced, visited: Visited) -> None:
    """Warn if the gap comes down to 0 at some time, but is positive at the edges around it."""
    request, start = visited.run.request, visited.start()
    last = min(request.t_end, visited.run.stopped_at[0])
    times = np.linspace(request.t_start, last, _TIMES // 8 if inside.calls else _TIMES)
    (gaps,) = cells.along_t(translation, inside, start, times[None])
    dips = 1 + np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:]))[:8]
    if not len(dips):
        return

    states, rows = chosen(start, np.zeros(len(dips), int)), np.arange(len(dips))
    low, high = times[dips - 1], times[dips + 1]
    for _ in range(_ZOOMS):
        t = np.linspace(low, high, _PARTS + 1, axis=1)
        values = cells.along_t(translation, inside, states, t)
        best = values.argmin(axis=1)
        low, high = t[rows, np.maximum(best - 1, 0)], t[rows, np.minimum(best + 1, _PARTS)]
    reaches_zero = values[rows, best] <= 1e-6 * abs(gaps).max()

    cell = np.floor((low - request.t_start) / request.noise_step)[:, None] + [0, 1]
    edges = np.minimum(request.t_start + cell * request.noise_step, request.t_end)
    is_unseen = (cells.along_t(translation, inside, states, edges) > 0).all(axis=1)
    if len(missed := low[reaches_zero & is_unseen]):
        warning.warn(
            f"{inside.function} comes down to 0 at t = {missed[0]:.5g} and is positive again "
            "within the step, so the boundary can be missed. For something that happens at a time, "
            "use timers={'name': pdifmp.Timer(every=..., effect=...)}, "
            "or Timer(at=[...], effect=...)",
            about=inside.function.name,
        )


# A boundary and the noise


def _probe_bends(
    translation: Translation, inside: Traced, boundary: BoundaryFormulas, visited: Visited
) -> None:
    """Warn if a boundary within the paths' reach bends in t by much of a step's noise."""
    begin = np.resize(cells.picked(visited, cells.CELLS)[0], cells.CELLS)
    states, is_running = visited.near(begin)
    gaps = cells.Stretches(translation, inside, states, begin)
    noise = translation.values(translation.process.noise_across(boundary), states)
    deviation = np.linalg.norm(noise, axis=0) * np.sqrt(gaps.lengths)
    bends = abs(gaps.chords - gaps.values).max(axis=1) > _BEND * deviation
    is_near = np.minimum(gaps.chords, gaps.values).min(axis=1) < _REACH * deviation
    if len(times := begin[bends & is_near & is_running & (deviation > 0)]):
        warning.warn(
            f"{inside.function} bends too much within a step of "
            f"{translation.request.noise_step:g}, near t = {times[0]:.6g}, so the law is off. "
            "Lower h; or, if it has corners at known times, list those in a Timer(at=[...])",
            about=inside.function.name,
        )


def _probe_across(
    translation: Translation, inside: Traced, boundary: BoundaryFormulas, visited: Visited
) -> None:
    """Follow the noise both ways to the boundary. Warn of a narrow domain or a discontinuity."""
    request, process = visited.run.request, translation.process
    states, is_running = visited.near(np.linspace(request.t_start, request.t_end, _STATES))
    states = joined(visited.start(), chosen(states, is_running))
    direction = _direction_of_noise(translation, boundary, states, visited.rng)

    def gaps_at(distances: np.ndarray, boundaries: list[BoundaryFormulas]) -> np.ndarray:
        """Return the least gap at distances of shape (sides, states, points), in units of W."""
        which = np.broadcast_to(np.arange(len(states[T]))[:, None], distances.shape).ravel()
        moved = chosen(states, which)
        for y, slope in zip(process.y, direction, strict=True):
            moved[y] = moved[y] + slope[which] * distances.ravel()
        gaps = translation.values([one.gap for one in boundaries], moved)
        return np.fmin.reduce(gaps, axis=0).reshape(distances.shape)

    deviation = math.sqrt(min(request.noise_step, request.span))
    ray = np.append(0, np.geomspace(deviation / 64, 4 * math.sqrt(request.span), _RAY))
    rays = np.array([1, -1])[:, None, None] * np.tile(ray, (len(states[T]), 1))

    distance, _ = _first_crossing(lambda x: gaps_at(x, list(process.boundaries)), rays, 1)
    width = float(np.median(abs(distance).sum(axis=0)))
    if 0 < width < _NARROW * deviation:
        warning.warn(
            f"a step of {request.noise_step:g} carries a path across the whole domain at "
            f"{inside.function}, so it meets both sides at once and the law is off. "
            f"Take h = {_rounded_down((width / _WIDE_ENOUGH) ** 2):g} or less",
            about="narrow",
        )
    if any(one.dtype != graph.REAL or one.op in _DISCONTINUOUS for one in inside.nodes):
        _, drop = _first_crossing(lambda x: gaps_at(x, [boundary]), rays, _ZOOMS)
        if (
            drop > 1e-2 * np.fmax.reduce(abs(gaps_at(rays[:1, :, :1], [boundary])), axis=None)
        ).any():
            warning.warn(
                f"{inside.function} changes sign without passing 0, so crossings between grid "
                "points are missed and the law is off. Return a distance from the edge, "
                "such as 1 - abs(y[0])",
                about=inside.function.name,
            )


def _direction_of_noise(
    translation: Translation, boundary: BoundaryFormulas, states: States, rng: np.random.Generator
) -> np.ndarray:
    """Return σw at each state, for the unit vector w that moves the gap most, or else any."""
    process = translation.process
    w = translation.values(process.noise_across(boundary), states)
    w = np.where(np.linalg.norm(w, axis=0) > 0, w, rng.normal(size=w.shape))
    increments = dict(zip(process.dw, w / np.linalg.norm(w, axis=0), strict=True))
    return translation.values(schemes.applied(process.sigma, process.dw), states | increments)


def _first_crossing(
    gaps_at: Callable[[np.ndarray], np.ndarray], points: np.ndarray, zooms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return where along each row of points the gap turns negative, and its drop there."""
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
    """Round down to one significant digit."""
    unit = 10.0 ** math.floor(math.log10(x))
    return math.floor(x / unit) * unit
