"""Fill the report's template. Jinja escapes all text."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markdown_it import MarkdownIt

from pdifmp.common import storage, text
from pdifmp.common.atomic import atomically
from pdifmp.experiments import captions
from pdifmp.paper.report import outlook
from pdifmp.version import __version__

_TEMPLATES = ("template.html", "style.css")  # a file counts as code if a module names it
_MOST_SHOWN = 64
_NOT_SHOWN = ("code", "derived_code", "columns", "state", "discrete", "batch")


class Files(NamedTuple):
    """Of one figure."""

    table: Path
    pdf: Path
    png: Path


def write(
    file: Path,
    findings: Path | None,
    figures: Mapping[str, Files],
    readings: Path,
    front: Mapping[str, Any],
    seed: int,
    digest: str,
) -> None:
    templates = {name: Path(__file__).with_name(name).read_text("utf-8") for name in _TEMPLATES}
    environment = jinja2.Environment(
        loader=jinja2.DictLoader(templates),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown, "percent": text.percent}
    environment.globals |= {"interval": text.interval}
    rows, rule = [], {}
    if findings:
        table, metadata = storage.read(findings, "claims")
        rows, rule = table.to_pylist(), metadata["settings"]
    page = environment.get_template("template.html").render(
        findings=rows,
        rule=rule,
        figures=[_figure(name, files) for name, files in figures.items()],
        outlook=outlook.sections({name: files.table for name, files in figures.items()}),
        readings=_readings(readings),
        front=front,
        seed=seed,
        version=__version__,
        digest=digest,
    )
    with atomically(file) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")


def _figure(name: str, files: Files) -> dict[str, Any]:
    with storage.opened(files.table) as (_, metadata):
        settings, png = metadata["settings"], files.png.read_bytes()
    if "experiments" in settings:
        settings = {"experiments": list(settings["experiments"])}
    return {
        "name": name,
        "files": files,
        "caption": captions.of(files.png),
        "png": base64.b64encode(png).decode(),
        "width": int.from_bytes(png[16:20]) * 2 // 3,  # from the header; all get the same scale
        "settings": {k: x for k, x in settings.items() if k not in _NOT_SHOWN and x is not None},
    }


def _shown(value: Any) -> str:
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


def _readings(page: Path) -> str:
    """The manual's page, without its heading, and with each cell named for narrow screens."""
    source = page.read_text(encoding="utf-8").partition("\n")[2]
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(source)
    headers = [tokens[k + 1].content for k, token in enumerate(tokens) if token.type == "th_open"]
    for k, cell in enumerate(token for token in tokens if token.type == "td_open"):
        cell.attrSet("data-label", headers[k % len(headers)])
    return markdown.renderer.render(tokens, markdown.options, {})
