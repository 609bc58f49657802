"""What the report says of the paper.

Only these pages of ours are read as Markdown. Their LaTeX becomes MathML, which a browser typesets
without scripts.
"""

import math
import tomllib
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from pdifmp.common import storage
from pdifmp.paper import names
from pdifmp.paper.report import outlook

_FOLDER = Path(__file__).parent


def context(tables: Mapping[str, Path], readings: Path | None) -> dict[str, Any]:
    """Return the paper's values for the report. Without `readings`, there is only its outlook."""
    answers = {"outlook": outlook.sections(tables)}
    if not readings:
        return answers
    return answers | {
        "article": (_FOLDER / "article.html").read_text("utf-8"),
        "about": tomllib.loads((_FOLDER / "figures.toml").read_text("utf-8")),
        "method": _typeset((_FOLDER / "method.md").read_text("utf-8")),
        "counterexample": _typeset((_FOLDER / "counterexample.md").read_text("utf-8")),
        "local_slopes": _local_slopes(tables.get(names.SWITCHING_OWN)),
        "readings": _typeset(readings.read_text("utf-8").partition("\n")[2]),  # without its heading
    }


def _local_slopes(table: Path | None) -> list[str]:
    """Return the slopes of TEM's RMSE between neighbouring steps, from the coarsest on."""
    rows = storage.read(table)[0].to_pylist() if table else []
    points = [
        (math.log(row["h"]), math.log(row["estimate"]))
        for row in rows
        if (row.get("measure"), row.get("scheme"), row.get("panel")) == ("rmse", "tem", 0)
        and row["estimate"] > 0
    ]
    pairs = pairwise(sorted(points, reverse=True))
    return [f"{(y1 - y0) / (x1 - x0):.2f}" for (x0, y0), (x1, y1) in pairs]


def _mathml(latex: str, options: Mapping[str, Any]) -> str:
    return convert(latex, xmlns="", display="block" if options["display_mode"] else "inline")


def _typeset(source: str) -> str:
    """Turn Markdown with LaTeX into HTML, in which a table's cells are named for narrow screens."""
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    markdown.use(dollarmath_plugin, renderer=_mathml)
    tokens = markdown.parse(source)
    headers = [tokens[k + 1].content for k, token in enumerate(tokens) if token.type == "th_open"]
    for k, cell in enumerate(token for token in tokens if token.type == "td_open"):
        cell.attrSet("data-label", headers[k % len(headers)])
    return markdown.renderer.render(tokens, markdown.options, {})
