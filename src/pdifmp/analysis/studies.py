"""The runs that a study of errors needs, and what it measures on them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from pdifmp.analysis import coupling
from pdifmp.analysis.coupling import Study, Sums
from pdifmp.common import checks
from pdifmp.common.grid import Grid
from pdifmp.common.progress import Report
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.request import AnyScheme, Request
from pdifmp.run import Run
from pdifmp.runtime.simulation import checked_threads

OBSERVABLES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "identity": lambda y: y,
    "square": lambda y: y * y,
    "bounded": lambda y: y / (1 + abs(y)),  # and Lipschitz, as Theorem 4.1 asks of F
}
_MOST_TIMES = 10_000
_CHECKED, _CHECKED_IF_FEW = 256, 32  # paths, on which the reference is checked

Observable = str | Callable[[float], float]
Observer = Callable[[Run], np.ndarray]
Measure = Callable[[Iterator[Run]], Iterator[Sums]]  # for `Study.by_batch`


def strong_study(
    model: Model,
    steps: Sequence[float],
    schemes: Sequence[AnyScheme],
    reference: tuple[AnyScheme, float],
    decisions: str,
    *,
    t_end: float,
    save_at: Any,
    t_start: float = 0.0,
    **settings: Any,
) -> Study:
    """Return the runs of a strong study: the reference, and then each scheme at each step."""
    steps = coupling.checked_steps(steps)
    shared = checks.one_of("decisions", decisions, coupling.DECISIONS) == "shared"
    if save_at is None:
        coarsest = Grid(*checks.interval(t_start, t_end), steps[0])
        if (times := coarsest.cells) > _MOST_TIMES:
            raise ValueError(
                f"the coarsest grid has {times:.2g} times, past the limit of {_MOST_TIMES:,}; "
                "choose the times to compare at, with save_at (in a config: points)"
            )
        save_at = coarsest.points
    pairs = [reference, *((scheme, h) for scheme in schemes for h in steps)]
    requests = coupling.couple(
        model, pairs, t_start=t_start, t_end=t_end, save_at=save_at, **settings
    )
    return Study(model, requests, shared)


def observer(model: Model, component: str | None, observable: Observable) -> Observer:
    """Return a function that gives a run's observed values, as (path, time, component).

    They are infinite on a path that diverged, and so is any error that includes it.
    """
    if component is not None:
        checks.one_of("component", component, model.components)
    if callable(observable):
        function: Any = partial(_one_by_one, observable)
    else:
        function = OBSERVABLES[checks.one_of("observable", observable, OBSERVABLES)]

    def observe(run: Run) -> np.ndarray:
        values = run.y if model.state else run.v
        values = run.components[component][:, :, None] if component else values
        found = np.full(values.shape, math.inf)
        found[~run.diverged] = function(values[~run.diverged])
        return found

    return observe


def _one_by_one(observable: Callable[[float], float], values: np.ndarray) -> np.ndarray:
    """Apply a user's observable to each value, and raise where it gives no number."""
    found = np.fromiter(map(observable, values.flat), float, values.size).reshape(values.shape)
    if np.isnan(found).any():
        raise ValueError(f"observable gives no number for the value {values[np.isnan(found)][0]:g}")
    return found


def _counts(run: Run) -> Sums:
    """Return what every study counts for each path. `cost` is still a number of steps."""
    request = run.request
    known = np.full(request.paths, request.proposals / request.paths + request.firings)
    events = np.rint(known if request.is_bounded else np.maximum(known, run.jump_count))
    steps = Grid(request.t_start, request.t_end, request.h).cells + events
    diverged = {"diverged": run.diverged.astype(np.int64)} if request.allow_divergence else {}
    return {"paths": np.ones(len(run.y), np.int64), "cost": steps} | diverged


def square_errors(observe: Observer, shared: bool, runs: Iterator[Run]) -> Iterator[Sums]:
    """Yield the measure of a strong study: each run's squared distance from the reference."""
    reference = next(runs)
    truth = observe(reference)
    for run in runs:
        squares, counts = (_difference(observe(run), truth) ** 2).sum(axis=2), _counts(run)
        agree = counts["paths"] - (0 if shared else coupling.jumps_differ(run, reference))
        yield counts | {
            "agreeing_paths": agree,
            "clipped": run.clipped + reference.clipped,
            "square_error": squares,
            "agreeing_square_error": np.where(agree[:, None] | np.isinf(squares), squares, 0.0),
        }


@np.errstate(invalid="ignore")
def _difference(values: np.ndarray, truth: Any) -> np.ndarray:
    return np.where(np.isfinite(values) & np.isfinite(truth), values - truth, math.inf)


def weak_reference(
    model: Model,
    steps: Sequence[float],
    reference: Any,
    scheme: AnyScheme | None,
    studied: Sequence[AnyScheme],
    one: Request,
    known: bool,
) -> tuple[AnyScheme | None, str | float]:
    """Return the scheme of a weak study's reference, and "expected", "exact" or its step."""
    if reference == "expected" or (known and not (reference or scheme or model.exact_flow)):
        if not known:
            raise ValueError("reference 'expected' needs `expected`, or Model(exact_mean=...)")
        return None, "expected"
    scheme, h = coupling.checked_reference(model, steps, reference, scheme, studied, one)
    return scheme, "exact" if scheme == "exact" else h


def known_mean(
    model: Model, component: str, observable: Observable, t: float, y0: Any, v0: Any, params: Any
) -> float | None:
    """Return the expectation that the model's `exact_mean` gives, or None if it does not apply."""
    if not (model.exact_mean and observable == "identity" and component in model.state):
        return None
    mean = model.evaluate("exact_mean", t, tuple(y0), v0, params)
    return float(np.ravel(mean)[model.state.index(component)])


def weak_study(
    model: Model,
    steps: Sequence[float],
    schemes: Sequence[AnyScheme],
    reference: str | float,
    reference_scheme: AnyScheme | None,
    shared: bool = False,
    **settings: Any,
) -> Study:
    """Return the runs of a weak study: up to two references, and then each scheme at each step.

    A reference on the same noise has the true expectation. So a path's difference from it has the
    same mean as its difference from that expectation, and far less variance.
    """
    pairs: list[tuple[Any, float]] = [("exact", steps[0])] if reference == "exact" else []
    if not isinstance(reference, str):
        pairs = [(reference_scheme, reference), (reference_scheme, 2 * reference)]
    pairs += [(scheme, h) for scheme in schemes for h in steps]
    return Study(model, coupling.couple(model, pairs, record_jumps=shared, **settings), shared)


def biases(
    observe: Observer, reference: str | float, expected: float | None, runs: Iterator[Run]
) -> Iterator[Sums]:
    """Yield the measure of a weak study: each run's error at the last save time."""
    truth: Any = expected if reference == "expected" else observe(next(runs))[:, -1, 0]
    if not isinstance(reference, str):
        # It is extrapolated, or its own bias would hide order 2.
        truth = _difference(2 * truth, observe(next(runs))[:, -1, 0])
    for run in runs:
        values = observe(run)[:, -1, 0]
        yield _counts(run) | {
            "clipped": run.clipped,
            "error": _difference(values, truth),
            "reference": np.broadcast_to(truth, values.shape),
        }


def summed(
    study: Study,
    measure: Measure,
    observe: Observer,
    batch: int,
    threads: int | None,
    progress: Report | None,
    limits: Limits | None,
) -> Sums:
    """Run a study, and return its sums over batches with each run's `cost`.

    `floor` and `reference_error` come from the check in reference.py. They stand in the study's
    first batch and are 0 in all others, so that they are sums too.
    """
    from pdifmp.analysis import reference  # reading results needs no compiler
    from pdifmp.runtime.conditions import Conditions
    from pdifmp.runtime.translation import Translation

    with np.errstate(all="ignore"):  # a path that diverges makes the errors infinite
        sums = study.by_batch(measure, batch, threads, progress, limits)
        first, points = study.requests[0], study.requests[-sums["paths"].shape[1] :]
        sums["cost"] *= [Translation(study.model, one).operations for one in points]
        sums |= {name: np.zeros_like(sums["cost"]) for name in ("floor", "reference_error")}
        if first.first_path == 0 and first is not points[0]:
            paths = _CHECKED if batch > 1 else _CHECKED_IF_FEW
            first = first.part(0, min(paths, first.paths) if first.by_path else paths)
            how = "error" in sums, Conditions(checked_threads(threads), limits=limits or Limits())
            found = reference.check(study.model, first, points, observe, *how)
            sums["floor"][0], sums["reference_error"][0] = found
    return sums
