"""The runs that a study of errors needs, and what it measures on them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from pdifmp.analysis import coupling
from pdifmp.analysis.coupling import Study, Sums
from pdifmp.common import checks
from pdifmp.common.grid import Grid
from pdifmp.model import Model
from pdifmp.run import Run

OBSERVABLES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "identity": lambda y: y,
    "square": lambda y: y * y,
    "bounded": lambda y: y / (1 + abs(y)),  # and Lipschitz, as Theorem 4.1 asks of F
}
_MOST_TIMES = 10_000

Measure = Callable[[Iterator[Run]], Iterator[Sums]]  # for `Study.by_batch`


def strong_study(
    model: Model,
    steps: Sequence[float],
    schemes: Sequence[str],
    reference: str | float | None,
    reference_scheme: str | None,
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
    pairs = [coupling.checked_reference(model, steps, reference, reference_scheme)]
    pairs += [(scheme, h) for scheme in schemes for h in steps]
    requests = coupling.couple(
        model, pairs, t_start=t_start, t_end=t_end, save_at=save_at, **settings
    )
    return Study(model, requests, shared)


def observer(model: Model, component: str | None, observable: str) -> Callable[[Run], np.ndarray]:
    """Return a function that gives a run's observed values, as (path, time, component)."""
    function = OBSERVABLES[checks.one_of("observable", observable, OBSERVABLES)]
    if component is None:
        return lambda run: function(run.y if model.state else run.v)
    name = checks.one_of("component", component, model.components)
    return lambda run: function(run.components[name][:, :, None])


def square_errors(model: Model, decisions: str, component: str | None, observable: str) -> Measure:
    """Return the measure of a strong study: each run's squared distance from the reference."""
    return partial(_square_errors, observer(model, component, observable), decisions == "shared")


def _square_errors(
    observe: Callable[[Run], np.ndarray], shared: bool, runs: Iterator[Run]
) -> Iterator[Sums]:
    reference = next(runs)
    truth = observe(reference)
    for run in runs:
        squares = ((observe(run) - truth) ** 2).sum(axis=2)
        paths = np.ones(len(squares), np.int64)
        agree = paths if shared else paths - coupling.jumps_differ(run, reference)
        yield {
            "paths": paths,
            "agreeing_paths": agree,
            "clipped": run.clipped + reference.clipped,
            "square_error": squares,
            "agreeing_square_error": np.where(agree[:, None], squares, 0.0),
        }


def weak_reference(
    model: Model, steps: Sequence[float], reference: Any, scheme: str | None, known: bool
) -> tuple[str | float, str | None]:
    """Return a weak study's reference ("expected", "exact" or a step) and its scheme."""
    if reference == "expected" or (known and not (reference or scheme or model.exact_flow)):
        if not known:
            raise ValueError("reference 'expected' needs `expected`, or Model(exact_mean=...)")
        return "expected", None
    scheme, h = coupling.checked_reference(model, steps, reference, scheme)
    return "exact" if scheme == "exact" else h, scheme


def known_mean(
    model: Model, component: str, observable: str, t: float, y0: Any, v0: Any, params: Any
) -> float | None:
    """Return the expectation that the model's `exact_mean` gives, or None if it does not apply."""
    if not (model.exact_mean and observable == "identity" and component in model.state):
        return None
    mean = model.evaluate("exact_mean", t, tuple(y0), v0, params)
    return float(np.ravel(mean)[model.state.index(component)])


def weak_study(
    model: Model,
    steps: Sequence[float],
    schemes: Sequence[str],
    reference: str | float,
    reference_scheme: str | None,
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
    model: Model, reference: str | float, expected: float | None, component: str, observable: str
) -> Measure:
    """Return the measure of a weak study: each run's error at the last save time."""
    observe = observer(model, component, observable)

    def errors(runs: Iterator[Run]) -> Iterator[Sums]:
        truth: Any = expected if reference == "expected" else observe(next(runs))[:, -1, 0]
        if not isinstance(reference, str):
            truth = 2 * truth - observe(next(runs))[:, -1, 0]  # or its own bias would hide order 2
        for run in runs:
            values = observe(run)[:, -1, 0]
            yield {
                "paths": np.ones(len(values), np.int64),
                "clipped": run.clipped,
                "error": values - truth,
                "reference": np.broadcast_to(truth, values.shape),
            }

    return errors
