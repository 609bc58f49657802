"""The report's answers to the paper's outlook. Every sentence is computed from a table."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from pdifmp.common import storage, text
from pdifmp.engine.schemes import SCHEMES

Row = dict[str, Any]

_DRIVES, _IDLE = 0.1, 0.01  # a total index above the first is large, and below the second small
_PINNED, _LOOSE = 3.0, 1.5  # the same for the factor by which the data narrow an interval
_PAPERS_H = 1e-4


class Answer(NamedTuple):
    """A section of the report, which answers one question of the paper's outlook."""

    id: str
    heading: str
    paragraphs: list[str]
    figures: list[str]


def sections(tables: Mapping[str, Path]) -> list[Answer]:
    """Return the answers from those experiments that still have their form in config.yaml."""
    drivers = Answer("drivers", "Outlook: which parameters drive a cell's range", [], [])
    tracks = Answer("tracks", "Outlook: what simulated tracks can tell", [], [])
    costs = Answer("costs", "Outlook: what accuracy costs by each scheme", [], [])
    for name, section, needs, sentences in (
        ("outlook_costs", costs, "schemes", _costs),
        ("outlook_derivatives", drivers, "wrt", _derivatives),
        ("outlook_shares", drivers, "over", _shares),
        ("outlook_tracks", tracks, "truth", _tracks),
    ):
        if name in tables:
            table, metadata = storage.read(tables[name])
            settings = metadata["settings"]
            is_ours = settings.get("outcome", ":log_range").endswith(":log_range")
            if needs in settings and is_ours:
                section.paragraphs.append(" ".join(sentences(table.to_pylist(), settings)))
                section.figures.append(name)
    return [section for section in (costs, drivers, tracks) if section.figures]


def _name(row: Row) -> str:
    return "the noise" if row["parameter"] == "noise" else text.symbol(row["parameter"])


def _costs(rows: list[Row], settings: Row) -> Iterator[str]:
    """Yield the sentences about what each scheme costs for the accuracy of the paper's step."""
    fitted = [x for x in rows if x["measure"] == "rmse" and x["fitted"] and x["panel"] == 0]
    curves = {x["scheme"]: [row for row in fitted if row["scheme"] == x["scheme"]] for x in fitted}
    if "tem" not in curves:
        return
    tem = curves.pop("tem")[-1]
    error, cost = (
        tem["estimate"] * (_PAPERS_H / tem["h"]) ** 0.5,
        tem["cost"] * tem["h"] / _PAPERS_H,
    )
    yield (
        f"The paper takes TEM at h = {text.number(_PAPERS_H)}. Extended from our finest step with "
        f"its order ½, that has an RMSE of {text.number(error, 2)} up to t = "
        f"{text.number(settings['t_end'])}. One path takes {text.number(cost / 1e6, 2)} million "
        "operations."
    )
    for scheme, curve in curves.items():
        errors, *columns = np.log(sorted((x["estimate"], x["h"], x["cost"]) for x in curve)).T
        if len(errors) > 1:
            h, own = (np.exp(make_interp_spline(errors, x, k=1)(np.log(error))) for x in columns)
            yield (
                f"{SCHEMES[scheme].label if scheme in SCHEMES else scheme} is as accurate at h = "
                f"{text.number(h, 2)}, for {text.number(own / 1e6, 2)} million, which is "
                f"1/{text.number(cost / own, 2)} of that."
            )


def _derivatives(rows: list[Row], settings: Row) -> Iterator[str]:
    """Yield the sentences about the derivatives of a cell's range."""

    def effect(row: Row) -> str:
        change = row["derivative"] * row["value"]
        sign = "+" if change > 0 else ""
        return f"{sign}{text.number(change, 2)}% for {_name(row)}"

    yield (
        "A cell's range is its greatest x less its least, up to "
        f"t = {text.number(settings['t_end'])}."
    )
    rows = sorted(rows, key=lambda row: -abs(row["derivative"] * row["value"]))
    yield (
        "If one parameter grows by 1% from its default, the range's geometric mean changes by "
        f"{text.listed(map(effect, rows))}."
    )


def _shares(rows: list[Row], settings: Row) -> Iterator[str]:
    """Yield the sentences about Sobol's indices of a cell's range."""

    def indices(row: Row) -> str:
        first = text.number(round(100 * row["first"]))  # a small one may come out negative
        return f"{_name(row)} (total {text.percent(row['total'])}, first-order {first}%)"

    def shares(chosen: list[Row]) -> str:
        return text.listed(map(indices, chosen))

    rows = sorted(rows, key=lambda row: -row["total"])
    if settings["over"].get("lambda1") == [0, 2]:
        yield (
            "The paper's table lets λ₁ go up to 5. We stop at 2, because beyond it the turning "
            "rate λ₀ − λ₁z can be negative at our start."
        )
    yield (
        "Sobol's indices divide up the variance of the range's logarithm. A first-order index is "
        "the share of one parameter alone. A total index adds its interactions, which count for "
        "each side, so the totals can sum to more than 100%."
    )
    if strong := [row for row in rows if row["total"] >= _DRIVES]:
        yield f"Most comes from {shares(strong)}."
    if weak := [row for row in rows if row["total"] < _DRIVES and row["total_high"] >= _IDLE]:
        yield f"Less comes from {shares(weak)}."
    if idle := [row for row in rows if row["total_high"] < _IDLE]:
        yield f"Under {text.percent(_IDLE)} comes from {text.listed(map(_name, idle))}."


def _tracks(rows: list[Row], settings: Row) -> Iterator[str]:
    """Yield the sentences about the fit to simulated tracks."""

    def found(row: Row) -> str:
        interval = text.interval(row["estimate"], row["low"], row["high"])
        return f"{_name(row)}, to {interval}, where the truth is {text.number(row['truth'], 3)}"

    yield (
        f"The paper has no data, so we simulated {settings['series']:,} tracks up to "
        f"t = {text.number(settings['t_end'])}, and fitted {len(settings['prior'])} parameters to "
        "summaries of them."
    )
    if pinned := [row for row in rows if row["narrowed"] >= _PINNED]:
        yield (
            f"The simulated tracks narrow the prior's 95% interval {_PINNED:g} times or more for "
            f"{'; for '.join(map(found, pinned))}."
        )
    if partly := [row for row in rows if _LOOSE <= row["narrowed"] < _PINNED]:
        yield f"They tell something of {text.listed(map(_name, partly))}."
    if loose := [row for row in rows if row["narrowed"] < _LOOSE]:
        yield (
            f"Of {text.listed(map(_name, loose))} they tell little or nothing: the interval keeps "
            f"{text.percent(min(1, *(1 / row['narrowed'] for row in loose)))} or more of its width."
        )
    covered = sum(row["low"] <= row["truth"] <= row["high"] for row in rows)
    yield f"The truth lies in {covered} of the {len(rows)} intervals."
