"""The likelihood of data at one value of the parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdifmp.common import checks, warning
from pdifmp.common.progress import Report, reporting
from pdifmp.errors import SimulationError
from pdifmp.inference.data.tables import Data
from pdifmp.inference.problem import Problem, reset_names, with_span
from pdifmp.inference.results import Likelihood, warned
from pdifmp.inference.smc.filtering import Filters, run_all
from pdifmp.inference.smc.genealogy import Genealogy
from pdifmp.inference.smc.resampling import effective_size
from pdifmp.limits import Limits
from pdifmp.model import Model
from pdifmp.parameters.family import Family, new_seed
from pdifmp.runtime.arguments import check_model

_FEW_PARTICLES = 10  # that are effective
_BAND_SAMPLE = 2000  # particles from which a row's band is read


def likelihood(
    model: Model,
    data: Any,
    observe: Callable[..., Any],
    *,
    seed: int,
    h: float | None = None,
    time: str = "t",
    by: str | None = None,
    reset: Sequence[str] = (),
    particles: int = 10_000,
    t_start: float = 0.0,
    y0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    scheme: str = "tem",
    rate_bound: float | None = None,
    threads: int | None = None,
    progress: bool | Report = True,
    limits: Limits | None = None,
) -> Likelihood:
    """The log likelihood of the data, and the filtered state, by a bootstrap particle filter.

    Args:
        data: A DataFrame, or the path of a CSV or Parquet file. Rows may come in any order.
        observe: `(t, y, v, p, row)` to the log density of a row, whose columns are attributes.
            It is not called for a row in which all the columns that it reads are missing.
        h: The longest step. From one row to the next, the steps are equal.
        time: The column of times.
        by: The column that tells independent series apart. Each starts at t_start.
        reset: Components that are set to 0 after each row's time, for counts since the last one.
        particles: For each series. The error falls as 1/√particles.

    The other arguments are those of `simulate`.

    Raises:
        SimulationError: No particle can explain some row.
    """
    check_model(model)
    particles, reset = checks.whole("particles", particles, least=2), reset_names(model, reset)
    rows = Data(data, time, by, checks.finite("t_start", t_start))
    settings = {"t_start": t_start, "h": h, "seed": seed, "y0": y0, "v0": v0, "params": params}
    settings |= {"scheme": scheme, "rate_bound": rate_bound}
    family = Family(model, [], np.empty(0), with_span(settings, rows), threads, limits or Limits())
    family.check_size(particles * len(rows.series), particles, "the particles of all series")
    with reporting(progress, model.name) as report, warning.each_once():
        return family.trusted(
            lambda: _filtered(Problem(family, rows, observe, reset), particles, report)
        )


def _filtered(problem: Problem, particles: int, report: Report | None) -> Likelihood:
    family, data, density = problem.family, problem.data, problem.density
    request, rng = family.request_for(np.empty((1, 0))), np.random.default_rng(family.request.seed)
    tasks = [Filters(problem, request, particles, [rows], new_seed(rng)) for rows in data.series]
    diary, genealogies = _Diary(problem), [Genealogy(particles) for _ in tasks]
    for task, genealogy in zip(tasks, genealogies, strict=True):
        task.watch = partial(diary.note, task, genealogy)
    run_all(problem, tasks, report)

    for row in [task.ended_at[0] for task in tasks if task.ended_at[0] >= 0][:1]:
        advice = "If the row is right, raise particles, or try other parameters or a wider density"
        advice = density.advice(row, advice)
        raise SimulationError(
            f"all {particles:,} particles have the weight 0 at {density.describe(row)}. "
            + ". ".join([advice, *(f"Before that, {x}" for x in problem.losses())]),
            t=float(data.t[row]),
        )
    family.probe(np.empty((1, 0)))
    notes, worst = problem.doubts(), int(diary.ess.argmin())
    if diary.ess[worst] < min(_FEW_PARTICLES, particles / 2):
        notes.append(
            f"the filter lives on {diary.ess[worst]:.1f} effective particles of {particles:,} at "
            f"{density.describe(worst)}, so loglik may be too low, and by more than its error; "
            "raise particles, or check that row and the parameters"
        )
    if report:
        report(1.0)

    seen = zip(family.model.components, (*family.translation.y, *family.translation.v), strict=True)
    return Likelihood(
        loglik=float(sum(task.loglik[0] for task in tasks)),
        error=math.sqrt(sum(one.variance for one in genealogies)),
        table=diary.table(),
        measured={name: data.columns[name] for name in density.used},
        settings=problem.facts()
        | {"particles": particles, "observed": [x for x, one in seen if density.reads(one)]},
        warnings=warned(notes),
    )


class _Diary:
    """What the filters see at each row."""

    def __init__(self, problem: Problem) -> None:
        self._data, self._names = problem.data, problem.family.model.components
        rows = len(self._data.t)
        self.gain, self.ess, self.failed = np.zeros(rows), np.zeros(rows), np.zeros(rows, int)
        self._states = np.zeros((rows, 3, len(self._names)))  # the mean, and the band's ends
        self._lost: dict[Filters, int] = {}

    def note(
        self,
        filters: Filters,
        genealogy: Genealogy,
        row: int,
        gain: float,
        weights: np.ndarray,
        chosen: np.ndarray,
        ends: np.ndarray,
    ) -> None:
        genealogy.follow(ends)
        lost = filters.failures.count + filters.undefined.count
        self.failed[row], self._lost[filters] = lost - self._lost.get(filters, 0), lost
        self.gain[row], self.ess[row] = gain, effective_size(weights)

        y, v = filters.legs.y, filters.legs.v
        some = chosen[:: max(1, len(chosen) // _BAND_SAMPLE)]
        ordered = np.sort(np.hstack([y[some], v[some]]), axis=0)
        outside = int(0.025 * len(some))
        sums = np.concatenate([np.einsum("i,ij->j", weights, x) for x in (y, v)])
        self._states[row] = sums / weights.sum(), ordered[outside], ordered[-1 - outside]

    def table(self) -> pd.DataFrame:
        data = self._data
        columns = {} if data.labels is None else {data.by: data.labels.array}
        columns |= {data.time: data.t, "loglik": self.gain, "ess": self.ess, "failed": self.failed}
        for name, values in zip(self._names, self._states.T, strict=True):
            name = f"state.{name}" if name in columns else name
            columns |= dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
        return pd.DataFrame(columns, index=data.table.index)
