"""The paths of all generated files, relative to the working directory."""

from pathlib import Path

from pdifmp.common.digests import json_digest
from pdifmp.experiments.panels import Panel, Panelled
from pdifmp.experiments.records import CACHE, Settings

RESULTS, FIGURES = Path("results"), Path("figures")
STAGED, LOGS, VARIANTS = CACHE / "staged", RESULTS / "logs", RESULTS / "variants"
PLANS = Path(".snakemake", "pdifmp")
STAMPS, STALE_FLAGS = PLANS / "stamps", PLANS / "to-redo"
CLAIMS, EVIDENCE = RESULTS / "claims.csv", RESULTS / "evidence.csv"
FINDINGS, REPORT = RESULTS / "claims.parquet", RESULTS / "report.html"
NUMBERS, MANUSCRIPT = "numbers", RESULTS / "manuscript.pdf"


def table(name: str) -> Path:
    return RESULTS / f"{name}.parquet"


def sample(name: str) -> Path:
    return RESULTS / f"{name}.sample.parquet"


def tables(name: str, settings: Settings) -> list[Path]:
    """Return an experiment's table, and its sample if its kind has one."""
    return [table(name), sample(name)] if settings.HAS_SAMPLE else [table(name)]


def latex(name: str) -> Path:
    return RESULTS / f"{name}.tex"


def figures(name: str) -> list[Path]:
    return [FIGURES / f"{name}.pdf", FIGURES / f"{name}.png"]


def variant(name: str) -> Path:
    return VARIANTS / f"{name}.parquet"


def made(digest: str, file: Path) -> Path:
    """Return where a long job with this digest leaves a file, until that gets its stable name."""
    return CACHE / f"made-{digest}" / file.name


def benchmark(digest: str, file: Path) -> Path:
    """Return the file with the time of the long job that makes `file`. A shard has no digest."""
    folder = (made(digest, file) if digest else file).parent.name
    return LOGS / folder / f"{file.name.partition('.')[0]}.tsv"


def staged(file: Path) -> Path:
    """Return where a copy of a user's file waits in storage for a long job."""
    return STAGED / json_digest(str(file))


def panel_name(settings: Panelled, panel: Panel) -> str:
    """Return the name of a panel's folder in the cache, which holds a digest of its settings."""
    return f"{settings.kind}-{json_digest(settings.of_panel(panel))}"


def shard(settings: Panelled, panel: Panel, paths: range) -> dict[str, Path]:
    """Return the files of one shard, by the name of the part that each holds."""
    folder, stem = CACHE / panel_name(settings, panel), f"{paths.start}-{paths.stop}"
    return {part: folder / f"{stem}.{part}.parquet" for part in settings.PARTS}


def shards(settings: Panelled, shard_paths: int) -> list[list[dict[str, Path]]]:
    """Return, for each panel, the files of each of its shards."""
    ranges = settings.split(shard_paths)
    return [[shard(settings, panel, paths) for paths in ranges] for panel in settings.panels]
