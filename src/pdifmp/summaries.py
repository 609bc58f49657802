"""What a model and a run show of themselves, in a terminal and in a notebook."""

import html
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pdifmp.model import Model
    from pdifmp.run import Run

_MOST = 8  # items of a list


class Summary(NamedTuple):
    title: str
    rows: dict[str, str]

    def __str__(self) -> str:
        return f"<{self.title}: {'; '.join(f'{k} {x}' for k, x in self.rows.items() if x)}>"

    def html(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = [
            f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
            for name, text in self.rows.items()
            if text
        ]
        return f"<b>{html.escape(self.title)}</b><table>{''.join(rows)}</table>"


def _listed(items: Iterable[str]) -> str:
    items = list(items)
    return ", ".join(items[:_MOST]) + (f", … ({len(items):,} in all)" if len(items) > _MOST else "")


def of_model(model: "Model") -> Summary:
    params = [
        f"{name} = {x:g}" if np.ndim(x) == 0 else f"{name} of shape {x.shape}"
        for name, x in model.params.items()
    ]
    walls = [
        f"{name} ({'forced jump' if callable(wall.then) else wall.then})"
        for name, wall in model.boundaries.items()
    ]
    parts = [x for x in ("drift", "diffusion", "subflows", "exact_flow") if getattr(model, x)]
    rows = {
        "state": _listed(model.state),
        "discrete": _listed(model.discrete),
        "flow": ", ".join(parts),
        "jumps": _listed(model.kinds),
        "boundaries": _listed(walls),
        "params": _listed(params),
    }
    return Summary(f"Model {model.name}", rows)


def of_run(run: "Run") -> Summary:
    request, paths = run.request, len(run.y)
    stops, (start, end) = (
        run.stopped_at[np.isfinite(run.stopped_at)],
        (request.t_start, request.t_end),
    )
    rows = {
        "paths": f"{paths:,}, seed {request.seed}",
        "time": f"{start:g} to {end:g}, h = {request.h:g}, {len(run.t):,} times saved",
        "jumps": f"{run.jump_count.sum():,}, or {run.jump_count.mean():.3g} a path",
    }
    if request.clip_rate:
        rows["rate clipped"] = f"{run.clipped.sum():,} times"
    if len(stops):
        rows["stopped"] = f"{len(stops):,} paths, on average at t = {stops.mean():.4g}"
    for name, values in list(run.components.items())[:_MOST]:
        last = values[:, -1]
        spread = (
            f" ± {last.std(ddof=1) / paths**0.5:.2g} (mean ± standard error)" if paths > 1 else ""
        )
        rows[f"{name} at t = {run.t[-1]:g}"] = f"{last.mean():.5g}{spread}"
    return Summary(f"Run of {request.model} by {request.scheme}", rows)
