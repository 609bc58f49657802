"""Write the claims' numbers and the experiments' tables as LaTeX. All text in them stays text."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pdifmp.common import reads, storage, text
from pdifmp.common.atomic import atomically
from pdifmp.common.tex import escaped

Row = dict[str, Any]

_MAIN_MEASURES = {"rmse": "RMSE", "bias": "bias"}
# For the kinds of ours: the heading of each interval, and the columns that hold it.
_INTERVALS = {
    "estimate": ("estimate", "low", "high"),
    "derivative": ("derivative", "low", "high"),
    "first-order index": ("first", "first_low", "first_high"),
    "total index": ("total", "total_low", "total_high"),
}
_DEFINITION = r"""\DeclareRobustCommand\MACRO[1]{%
  \ifcsname pdifmp MACRO \detokenize{#1}\endcsname
    \csname pdifmp MACRO \detokenize{#1}\expandafter\endcsname
  \else
    \PackageError{pdifmp}{There is no \string\MACRO\space for the claim `\detokenize{#1}'}{}%
  \fi}"""


def write_numbers(findings: Path, file: Path, digest: str) -> None:
    r"""Define \result, \resultinterval and \resultverdict for each claim that has such a value."""
    macros = "result", "resultinterval", "resultverdict"
    lines = [_DEFINITION.replace("MACRO", macro) for macro in macros]
    for row in storage.read(findings, "claims")[0].to_pylist():
        if row["role"] in ("claim", "evidence"):
            estimate, _, interval = _interval(row, "estimate", "low", "high").partition(" ")
            for macro, value in zip(macros, (estimate, interval, row["verdict"]), strict=True):
                name = rf"\csname pdifmp {macro} \detokenize{{{row['id']}}}\endcsname"
                lines += [rf"\expandafter\gdef{name}{{{escaped(value)}}}%"] if value else []
    _write(file, lines, digest)


def write_table(table: Path, labels: Mapping[str, str], file: Path, digest: str) -> None:
    """Write an experiment's table for booktabs. `labels` are those of its schemes."""
    stored, metadata = storage.read(table)
    rows = stored.to_pylist()
    if "steps" in metadata["settings"]:
        rows = list(_errors(rows, metadata["settings"]["panels"], labels))
    elif metadata["kind"] != "custom":
        rows = [_parameter(row) for row in rows]
    first = rows[0] if rows else dict.fromkeys(stored.column_names)
    columns = "".join("l" if isinstance(cell, str) else "r" for cell in first.values())
    head = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", _line(first), r"\midrule"]
    body = [_line(row.values()) for row in rows]
    _write(file, [*head, *body, r"\bottomrule", r"\end{tabular}%"], digest)


def _errors(rows: list[Row], panels: list[Row], labels: Mapping[str, str]) -> Iterable[Row]:
    """Yield the rows of a study's main measure. A curve's first row has its name and order."""
    curves: dict[tuple[int, str], list[Row]] = {}
    for row in rows:
        if row["measure"] in _MAIN_MEASURES:
            curves.setdefault((row["panel"], row["scheme"]), []).append(row)
    for (panel, scheme), curve in curves.items():
        name = ", ".join(filter(None, [labels[scheme], text.assignments(panels[panel]["params"])]))
        order = _interval(curve[0], "slope", "slope_low", "slope_high")
        for row in curve:
            error = {_MAIN_MEASURES[row["measure"]]: _interval(row, "estimate", "low", "high")}
            step = {"scheme": name, "h": text.step(row["h"]), "cost": round(row["cost"])}
            yield step | error | {"order": order}
            name = order = ""


def _parameter(row: Row) -> Row:
    """Return what a reader needs of one row of a fit or a sensitivity."""
    known = {key: row[key] for key in ("value", "truth") if key in row}
    found = {head: _interval(row, *keys) for head, keys in _INTERVALS.items() if keys[0] in row}
    return {"parameter": text.symbol(row["parameter"])} | known | found


def _interval(row: Row, *keys: str) -> str:
    return text.interval(*(math.nan if row[key] is None else row[key] for key in keys))


def _line(cells: Iterable[Any]) -> str:
    # Without the braces, a [ or * that starts a row would be an option of the \\ above.
    return " & ".join(f"{{{escaped(text.cell(cell))}}}" for cell in cells) + r" \\"


def _write(file: Path, lines: list[str], digest: str) -> None:
    whole = [f"% Made by pdifmp. Keywords {reads.as_text(digest)}", *lines, r"\endinput", ""]
    with atomically(file) as scratch:
        scratch.write_text("\n".join(whole), encoding="utf-8", newline="\n")
