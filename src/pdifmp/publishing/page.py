"""Fill the report's templates, which give one page that needs no network.

Jinja escapes all text from the config and the results.
"""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from pdifmp.common import reads, storage, text
from pdifmp.common.atomic import atomically
from pdifmp.experiments.plotting import captions
from pdifmp.experiments.records import Look
from pdifmp.version import __version__

Row = dict[str, Any]

# A file counts as code if a module names it.
_TEMPLATES = ("template.html", "parts.html", "style.css")
_MOST_SHOWN = 64
_NOT_SHOWN = ("code", "derived_code", "columns", "state", "discrete", "batch")


class Shown(NamedTuple):
    """The files of one experiment."""

    table: Path
    pdf: Path
    png: Path
    words: Look | None  # if it has no figure, which would hold its title and its caption


class _About(NamedTuple):
    """What an article says of one figure. The paper's figures.toml explains each field."""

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
    shown: Mapping[str, Shown],
    context: Mapping[str, Any],
    digest: str,
) -> None:
    """Write the report. `context` may hold the template of an `article`, and all that it shows."""
    templates = {name: Path(__file__).with_name(name).read_text("utf-8") for name in _TEMPLATES}
    environment = jinja2.Environment(
        loader=jinja2.DictLoader(templates | {"article.html": context.get("article", "")}),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown, "percent": text.percent, "cell": text.cell}
    environment.globals |= {"interval": text.interval}
    rows, rule, about = [], {}, context.get("about", {})
    if findings:
        table, metadata = storage.read(findings, "claims")
        rows, rule = table.to_pylist(), metadata["settings"]
    figures = [_figure(k, files, _About(**about.get(k, {})), rows) for k, files in shown.items()]
    page = environment.get_template("template.html").render(
        context,
        findings=rows,
        rule=rule,
        figures=figures,
        version=__version__,
        digest=reads.as_text(digest),
    )
    with atomically(file) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")


def _figure(name: str, files: Shown, about: _About, findings: list[Row]) -> dict[str, Any]:
    """Return all that the templates show of one experiment."""
    with storage.opened(files.table) as (table, metadata):
        settings, row_count = metadata["settings"], table.metadata.num_rows
        is_custom = metadata["kind"] == "custom"
        is_shown = row_count and (is_custom or row_count <= _MOST_SHOWN)
        rows = table.read(use_threads=False)[:_MOST_SHOWN].to_pylist() if is_shown else []
    if "experiments" in settings:
        settings = {"experiments": list(settings["experiments"])}
    if files.words:
        words = " ".join([*captions.warnings(metadata), files.words.caption])
        caption, png = captions.Caption(files.words.title or name, words), b""
    else:
        caption, png = captions.of(files.png), files.png.read_bytes()
    return {
        "name": name,
        "files": files,
        "about": about,
        "findings": sorted(filter(about.shows, findings), key=lambda row: row["role"] == "detail"),
        "rows": rows,
        "row_count": row_count,
        "is_custom": is_custom,
        "caption": caption,
        "png": base64.b64encode(png).decode(),
        "settings": {k: x for k, x in settings.items() if k not in _NOT_SHOWN and x is not None},
    }


def _shown(value: Any) -> str:
    """Write a setting's value for the report, and shorten a long list."""
    if isinstance(value, dict):
        flat = [(k, x) for k, x in value.items() if x is not None]
        pairs = [_shown(x) if k == "params" else f"{k} = {_shown(x)}" for k, x in flat if x != {}]
        return ", ".join(pairs) or "none"
    if isinstance(value, list) and len(value) > _MOST_SHOWN:
        return f"{_shown(value[:3])}, … ({len(value):,} in all)"
    if isinstance(value, list):
        nested = any(isinstance(item, dict | list) for item in value)
        return ("; " if nested else ", ").join(map(_shown, value))
    if isinstance(value, float) and value > 0:
        return text.step(value)
    return str(value).removesuffix(".0")
