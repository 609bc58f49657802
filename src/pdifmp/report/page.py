"""Fill the report's template. Jinja escapes all text."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markdown_it import MarkdownIt

from pdifmp.common import storage, text
from pdifmp.common.atomic import atomically
from pdifmp.pipeline import project
from pdifmp.version import __version__

_MOST_SHOWN = 64
_NOT_SHOWN = ("code", "columns", "state", "discrete", "batch")


class Figure(NamedTuple):
    name: str
    title: str
    caption: str
    files: dict[str, Path]
    table: Path


def write(
    file: Path, findings: Path | None, figures: Sequence[Figure], seed: int, digest: str
) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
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
        figures=[_figure(figure) for figure in figures],
        readings=_readings(),
        seed=seed,
        version=__version__,
        digest=digest,
    )
    with atomically(file) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")


def _figure(figure: Figure) -> dict[str, Any]:
    table, metadata = storage.read(figure.table)
    settings, png = metadata["settings"], figure.files["png"].read_bytes()
    if "experiments" in settings:
        settings = {"experiments": list(settings["experiments"])}
    return figure._asdict() | {
        "png": base64.b64encode(png).decode(),
        "width": int.from_bytes(png[16:20]) * 2 // 3,  # from the header; all get the same scale
        "settings": {k: x for k, x in settings.items() if k not in _NOT_SHOWN and x is not None},
        "checks": _weak_checks(table.to_pylist(), settings)
        if metadata["kind"] == "weak_error"
        else [],
    }


def _weak_checks(rows: list[dict[str, Any]], settings: dict[str, Any]) -> list[str]:
    """A reference stands in for the known expectation, so show that the two agree."""
    checks = []
    for k, panel in enumerate(settings["panels"]):
        if panel["expected"] is not None and settings["reference"] != "expected":
            row = next(row for row in rows if row["panel"] == k)
            mean = text.interval(row["reference"], row["reference_low"], row["reference_high"])
            known = text.number(panel["expected"])
            checks.append(f"The reference's mean is {mean}, and the known expectation {known}.")
    return checks


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        flat = value.get("params", {}) | {k: x for k, x in value.items() if k != "params"}
        return (
            ", ".join(f"{key} = {_shown(x)}" for key, x in flat.items() if x is not None) or "none"
        )
    if isinstance(value, list) and len(value) > _MOST_SHOWN:
        return f"{_shown(value[:3])}, … ({len(value):,} in all)"
    if isinstance(value, list):
        return ("; " if any(isinstance(x, dict | list) for x in value) else ", ").join(
            map(_shown, value)
        )
    return (
        text.step(value)
        if isinstance(value, float) and value > 0
        else str(value).removesuffix(".0")
    )


def _readings() -> str:
    """The manual's page, without its heading, and with each cell named for narrow screens."""
    source = project.READINGS.read_text(encoding="utf-8").partition("\n")[2]
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(source)
    headers = [tokens[k + 1].content for k, token in enumerate(tokens) if token.type == "th_open"]
    for k, cell in enumerate(token for token in tokens if token.type == "td_open"):
        cell.attrSet("data-label", headers[k % len(headers)])
    return markdown.renderer.render(tokens, markdown.options, {})
