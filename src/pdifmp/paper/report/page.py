"""Fill the report's templates, which give one page that needs no network.

Jinja escapes all text from the config and the results. Only our own pages are read as Markdown,
and their LaTeX becomes MathML, which a browser typesets without scripts.
"""

import base64
import math
import tomllib
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from pdifmp.common import reads, storage, text
from pdifmp.common.atomic import atomically
from pdifmp.experiments.plotting import captions
from pdifmp.paper import names
from pdifmp.paper.report import outlook
from pdifmp.paper.report.outlook import Row
from pdifmp.version import __version__

# A file counts as code if a module names it.
_TEMPLATES = ("template.html", "article.html", "parts.html", "style.css")
_FOLDER = Path(__file__).parent
_MOST_SHOWN = 64
_NOT_SHOWN = ("code", "derived_code", "columns", "state", "discrete", "batch")


class Files(NamedTuple):
    """The files of one figure, with the table that it is drawn from."""

    table: Path
    pdf: Path
    png: Path


class _About(NamedTuple):
    """What the report says of one of the paper's figures. figures.toml explains each field."""

    section: str = ""
    label: str = ""
    paper: str = ""
    note: str = ""
    claims: Sequence[str] = ()
    details: Mapping[str, str] = {}

    def shows(self, finding: Row) -> bool:
        """Return whether a row of the claims' table belongs beside this figure."""
        if finding["role"] == "detail" and finding["id"] in self.details:
            return self.details[finding["id"]] in finding["measure"]
        return finding["role"] in ("claim", "evidence") and finding["id"] in self.claims


def write(
    file: Path,
    findings: Path | None,
    figures: Mapping[str, Files],
    readings: Path,
    front: Mapping[str, Any],
    seed: int,
    digest: str,
) -> None:
    """Write the report. Without `findings`, it is a user's study and says nothing of the paper."""
    templates = {name: (_FOLDER / name).read_text("utf-8") for name in _TEMPLATES}
    environment = jinja2.Environment(
        loader=jinja2.DictLoader(templates),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown, "percent": text.percent}
    environment.globals |= {"interval": text.interval, "number": text.number}
    rows, rule, about = [], {}, {}
    if findings:
        table, metadata = storage.read(findings, "claims")
        rows, rule = table.to_pylist(), metadata["settings"]
        about = tomllib.loads((_FOLDER / "figures.toml").read_text("utf-8"))
    page = environment.get_template("template.html").render(
        findings=rows,
        rule=rule,
        figures=[
            _figure(name, files, _About(**about.get(name, {})), rows)
            for name, files in figures.items()
        ],
        outlook=outlook.sections({name: files.table for name, files in figures.items()}),
        method=_typeset((_FOLDER / "method.md").read_text("utf-8")),
        counterexample=_typeset((_FOLDER / "counterexample.md").read_text("utf-8")),
        local_slopes=_local_slopes(figures.get(names.SWITCHING_OWN)),
        readings=_typeset(readings.read_text("utf-8").partition("\n")[2]),  # without its heading
        front=front,
        seed=seed,
        version=__version__,
        digest=reads.as_text(digest),
    )
    with atomically(file) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")


def _figure(name: str, files: Files, about: _About, findings: list[Row]) -> dict[str, Any]:
    """Return all that the templates show of one figure."""
    with storage.opened(files.table) as (table, metadata):
        settings, png = metadata["settings"], files.png.read_bytes()
        row_count = table.metadata.num_rows
        rows = table.read(use_threads=False).to_pylist() if row_count <= _MOST_SHOWN else []
    if "experiments" in settings:
        settings = {"experiments": list(settings["experiments"])}
    return {
        "name": name,
        "files": files,
        "about": about,
        "findings": sorted(filter(about.shows, findings), key=lambda row: row["role"] == "detail"),
        "rows": rows,
        "row_count": row_count,
        "caption": captions.of(files.png),
        "png": base64.b64encode(png).decode(),
        "width": int.from_bytes(png[16:20]) * 2 // 3,  # from the header; all get the same scale
        "settings": {k: x for k, x in settings.items() if k not in _NOT_SHOWN and x is not None},
    }


def _shown(value: Any) -> str:
    """Write a setting's value for the report, and shorten a long list."""
    if isinstance(value, dict):
        flat = value.get("params", {}) | {k: x for k, x in value.items() if k != "params"}
        pairs = [f"{key} = {_shown(x)}" for key, x in flat.items() if x is not None]
        return ", ".join(pairs) or "none"
    if isinstance(value, list) and len(value) > _MOST_SHOWN:
        return f"{_shown(value[:3])}, … ({len(value):,} in all)"
    if isinstance(value, list):
        nested = any(isinstance(item, dict | list) for item in value)
        return ("; " if nested else ", ").join(map(_shown, value))
    if isinstance(value, float) and value > 0:
        return text.step(value)
    return str(value).removesuffix(".0")


def _local_slopes(files: Files | None) -> list[str]:
    """Return the slopes of TEM's RMSE between neighbouring steps, from the coarsest on."""
    rows = storage.read(files.table)[0].to_pylist() if files else []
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
