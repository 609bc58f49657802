"""A figure carries its caption in its own file, so no report can put another one under it."""

from pathlib import Path
from typing import NamedTuple


class Caption(NamedTuple):
    title: str
    text: str


def of(png: Path) -> Caption:
    """A file from before figures kept their captions gets one that says so."""
    from PIL import Image  # matplotlib brings it, and most jobs need neither

    with Image.open(png) as image:
        missing = "It holds no caption. Run snakemake to draw it again."
        return Caption(image.info.get("Title", png.stem), image.info.get("Subject", missing))
