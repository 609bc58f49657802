"""Derivatives of a mean, by differences between runs that share their noise and their bound."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdifmp.analysis import estimates
from pdifmp.common import checks, warning
from pdifmp.common.progress import Report, part, reporting
from pdifmp.common.storage import stamped
from pdifmp.errors import SimulationError
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import Family, rate_bounds
from pdifmp.parameters.outcomes import finite_outcomes
from pdifmp.parameters.priors import check_is_a_number
from pdifmp.run import Run
from pdifmp.runtime.arguments import check_model, resolve
from pdifmp.runtime.simulation import execute
from pdifmp.runtime.supervision import audited_translation


class _Stencil(NamedTuple):
    """Weights of the runs at some steps from the value. `rough` is of a lower order."""

    steps: tuple[int, ...]
    fine: np.ndarray
    rough: np.ndarray


_CENTRAL = _Stencil((-2, -1, 1, 2), np.array([1, -8, 8, -1]) / 12, np.array([0, -1, 1, 0]) / 2)
_FORWARD = _Stencil((0, 1, 2, 3), np.array([-11, 18, -9, 2]) / 6, np.array([-3, 4, -1, 0]) / 2)
# A jump that one run makes and the other does not adds a variance like 1/step, so start wide.
_FIRST_STEP, _SHRINKING, _MOST_TRIES = 0.05, 4, 6
_FEW_PATHS = 20
_LEAPS_BIAS = 0.05  # of the estimate. At a leap the two rules differ by 1/7 of it, at any step


def sensitivity(
    model: Model,
    outcome: Callable[[Run], ArrayLike],
    *,
    t_end: float,
    seed: int,
    h: float | None = None,
    wrt: Sequence[str] | None = None,
    paths: int = 10_000,
    save_at: Sequence[float] | np.ndarray | None = None,
    record_jumps: bool = True,
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    scheme: str = "tem",
    rate_bound: float | None = None,
    threads: int | None = None,
    progress: bool | Report = True,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """The derivatives of an outcome's mean by some parameters, at their values.

    Args:
        outcome: From a `Run` to a number for each path.
        wrt: The parameters. Default: all that are single numbers.

    The other arguments are those of `simulate`.

    Returns:
        A row for each `parameter`: its `value`, the `derivative` with its 95% interval `low` and
        `high`, and the `elasticity`, which is derivative × value / mean. Where the mean leaps,
        they are NaN.
    """
    check_model(model)
    checks.function("outcome", outcome)
    names, paths = _names(model, wrt), checks.whole("paths", paths, least=2)
    settings = {"t_start": t_start, "t_end": t_end, "y0": y0, "v0": v0, "params": params}
    settings |= {"h": h, "scheme": scheme, "rate_bound": rate_bound, "seed": seed}
    settings |= {"save_at": save_at, "record_jumps": record_jumps}
    family = Family(model, [], np.empty(0), settings, threads, limits or Limits())
    runs = 1 + len(_CENTRAL.steps) * len(names)
    family.check_size(runs * paths, paths, f"those of {runs} runs")

    with reporting(progress, model.name) as report, warning.each_once():
        differences = _Differences(family, outcome, paths, report, runs)
        here = differences.outcomes(names[0], family.request.params[names[0]], rate_bound)
        rows = [differences.derivative(name, here) for name in names]
        if report:
            report(1.0)
    table = pd.DataFrame(rows, columns=["derivative", "low", "high"])
    table.insert(0, "parameter", names)
    table.insert(1, "value", [family.request.params[name] for name in names])
    table["elasticity"] = table.derivative * table.value / (here.mean() or math.nan) + 0.0
    return stamped(table, "sensitivity", family.facts() | {"paths": paths, "mean": here.mean()})


def _names(model: Model, wrt: Any) -> list[str]:
    if wrt is None:
        wrt = [name for name, value in model.params.items() if not np.ndim(value)]
    given = checks.sequence("wrt", [wrt] if isinstance(wrt, str) else wrt, '["a", "b"]')
    names = [checks.one_of("parameter in wrt", name, model.params) for name in given]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"wrt must name at least one parameter, and each once; found {names}")
    for name in names:
        check_is_a_number(model, name)
    return names


class _Differences:
    def __init__(
        self, family: Family, outcome: Any, paths: int, report: Report | None, runs: int
    ) -> None:
        self._family, self._outcome, self._paths = family, outcome, paths
        self._report, self._runs, self._runs_done = report, runs, 0

    def derivative(self, name: str, here: np.ndarray) -> estimates.Interval:
        """The step shrinks for as long as the bias that it causes shows above the noise."""
        model, value = self._family.model, self._family.request.params[name]
        first_step, sizes = _FIRST_STEP * (abs(value) or abs(model.params[name]) or 1), []
        for step in (first_step / _SHRINKING**k for k in range(_MOST_TRIES)):
            fine, rough, changed = self._on_any_side(name, value, step)
            found, correction = estimates.mean(fine), estimates.mean(fine - rough)
            bias = max(correction.low, -correction.high, 0.0)
            sizes.append(abs(found.estimate))
            noise = min((found.high - found.estimate) / 2, _LEAPS_BIAS * sizes[-1])
            if bias <= max(noise, 1e-7 * sizes[-1]):
                break
        else:
            is_rounding = sizes[-1] * step < 1e-9 * abs(here).mean()
            if sizes[-1] > 1.2 * sizes[-2] and not is_rounding:
                warning.warn(
                    f"the mean leaps at {name} = {value:g}, or is infinitely steep, so it has no "
                    "derivative there; compare the means at values on either side"
                )
                return estimates.Interval(math.nan, math.nan, math.nan)

        is_few, has_ties = changed < min(_FEW_PATHS, self._paths), len(set(here)) < self._paths
        if is_few and (changed or (has_ties and self._is_read(name))):
            warning.warn(
                f"a small change of {name} changes the outcome on {changed} of {self._paths:,} "
                "paths, too few for an interval; raise paths, unless it has no effect"
            )
        return estimates.Interval(found.estimate, found.low - bias, found.high + bias)

    def _is_read(self, name: str) -> bool:
        """By any of the model's functions."""
        model, request = self._family.model, self._family.request
        varied = replace(request, per_path={name: np.array([request.params[name]])})
        translation = audited_translation(model, varied)
        (symbol,) = translation.per_path
        return any(symbol in traced.nodes for traced in translation.tracer.functions)

    def _on_any_side(self, name: str, value: float, step: float) -> tuple[Any, Any, int]:
        """Past the edge of its range, a parameter is refused or makes the run fail."""
        for stencil, signed in ((_CENTRAL, step), (_FORWARD, step), (_FORWARD, -step)):
            with contextlib.suppress(ValueError, SimulationError):
                return self._slopes(name, value, stencil, signed)
        return self._slopes(name, value, _CENTRAL, step / 100)

    def _slopes(
        self, name: str, value: float, stencil: _Stencil, step: float
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """On each path, by either rule; and on how many paths the outcome changed."""
        family, values = self._family, value + step * np.array(stencil.steps)
        family.model.check_range(name, values)
        bound = rate_bounds(family.model, family.settings, [name], values[:, None]).max()
        found = np.array([self.outcomes(name, x, bound) for x in values.tolist()])
        found -= found[0].copy()
        fine, rough = (np.einsum("i,ij", x, found) / step for x in (stencil.fine, stencil.rough))
        return fine, rough, int(found.any(axis=0).sum())

    def outcomes(self, name: str, value: float, bound: Any) -> np.ndarray:
        family = self._family
        own = {"params": family.request.params | {name: value}, "rate_bound": bound}
        request = resolve(family.model, paths=self._paths, **{**family.settings, **own})
        report = part(self._report, self._runs_done / self._runs, 1 / self._runs)
        self._runs_done += 1
        run = execute(family.model, request, family.threads, report, family.limits)
        return finite_outcomes(self._outcome, run, [name])
