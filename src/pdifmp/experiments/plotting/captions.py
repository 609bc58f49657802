"""A figure carries its caption in its own file, so no report can put another one under it."""

from pathlib import Path
from typing import Any, NamedTuple


class Caption(NamedTuple):
    """A figure's title, and the text below it."""

    title: str
    text: str
    width: int = 0  # of its PNG, in pixels


def of(png: Path) -> Caption:
    """Read the caption that a PNG file holds. An older file gets one that says it has none."""
    from PIL import Image  # matplotlib brings it, and most jobs need neither

    with Image.open(png) as image:
        missing = "It holds no caption. Run snakemake to draw it again."
        return Caption(
            image.info.get("Title", png.stem), image.info.get("Subject", missing), image.width
        )


def warnings(metadata: dict[str, Any]) -> list[str]:
    """Return, as sentences, the warnings that were stored with a result."""
    return [f"Warning: {one.rstrip('.')}." for one in metadata.get("warnings", ())]
