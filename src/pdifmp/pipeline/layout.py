"""Where generated files go, relative to the working directory."""

from pathlib import Path

from pdifmp.common.digests import json_digest
from pdifmp.experiments import KINDS
from pdifmp.experiments.panels import Settings, panels_of

RESULTS, FIGURES = Path("results"), Path("figures")
CACHE, LOGS, VARIANTS = RESULTS / "cache", RESULTS / "logs", RESULTS / "variants"
PLANS = Path(".snakemake", "pdifmp")
SUMMARY = "sweep_summary"
CLAIMS, EVIDENCE = RESULTS / "claims.csv", RESULTS / "evidence.csv"
FINDINGS, REPORT = RESULTS / "claims.parquet", RESULTS / "report.html"
RESERVED = (SUMMARY, "claims")  # names that an experiment cannot have


def table(name: str) -> Path:
    return RESULTS / f"{name}.parquet"


def tables(name: str) -> dict[str, Path]:
    return {"table": table(name), "sample": RESULTS / f"{name}.sample.parquet"}


def figures(name: str) -> dict[str, Path]:
    return {suffix: FIGURES / f"{name}.{suffix}" for suffix in ("pdf", "png")}


def variant(name: str) -> Path:
    return VARIANTS / f"{name}.parquet"


def panel_name(panel: Settings) -> str:
    return f"{panel['kind']}-{json_digest(panel)}"


def shard(panel: Settings, paths: range) -> dict[str, Path]:
    folder = CACHE / panel_name(panel)
    stem = f"{paths.start}-{paths.stop}"
    return {part: folder / f"{stem}.{part}.parquet" for part in KINDS[panel["kind"]].PARTS}


def split(paths: int, shard_paths: int) -> list[range]:
    return [range(first, min(first + shard_paths, paths)) for first in range(0, paths, shard_paths)]


def shards(settings: Settings, shard_paths: int) -> list[list[dict[str, Path]]]:
    """For each panel, the files of each of its shards."""
    ranges = split(settings["paths"], shard_paths)
    return [[shard(panel, paths) for paths in ranges] for panel in panels_of(settings)]
