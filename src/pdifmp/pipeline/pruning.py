"""Find the files that the workflow wrote and that the present config no longer uses."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from pdifmp.common import storage
from pdifmp.pipeline import compat, layout
from pdifmp.pipeline.jobs import Jobs

_PANEL = r"\w+-[0-9a-f]{20}"
_FIT, _MADE = r"fit-[0-9a-f]{20}/", r"made-[0-9a-f]{20}/"
_DIGEST_IN_FIGURE = re.compile(rb"Keywords[ \0(]+[0-9a-f]{20}")


def unused(jobs: Jobs) -> list[Path]:
    """Return the files that the workflow wrote and that none of these jobs reads or writes."""
    used = {file for job in jobs.all.values() for file in (*job.inputs, *job.outputs)}
    used.update(layout.made(job.digest, job.outputs[0]) for job in jobs.all.values())
    for name, experiment in jobs.plan.experiments.items():
        used.update(layout.CACHE / file for file in experiment.settings.kept(name))
    return sorted(
        {file for group in _ours() if not used & set(group) for file in group if _is_plain(file)}
    )


def delete(files: list[Path]) -> None:
    """Delete files, and the cache's folders that they leave empty, unless Snakemake runs."""
    if any(Path(".snakemake/locks").glob("*")):
        raise ValueError(
            "snakemake is running here, or was killed: wait, or run snakemake --unlock"
        )
    for file in files:
        file.unlink()
    for folder in {file.parent for file in files}:
        if re.fullmatch(f"{_PANEL}|{compat.STAMPS}", folder.name):
            with contextlib.suppress(OSError):  # it holds something else
                folder.rmdir()


def _is_plain(file: Path) -> bool:
    return file.is_file() and not file.is_symlink()


def _ours() -> Iterator[list[Path]]:
    """Yield the files of each job that has run here, together with its log."""
    for file in (*layout.CACHE.glob("*/*"), *layout.LOGS.glob("*/*")):
        name = f"{file.parent.name}/{file.name}"
        if found := re.fullmatch(rf"({_PANEL}/\d+-\d+)\.(log|tsv|(sample|states)\.parquet)", name):
            shards = [layout.CACHE / f"{found[1]}.{part}.parquet" for part in ("sample", "states")]
            yield [*shards, *(layout.LOGS / f"{found[1]}.{x}" for x in ("log", "tsv"))]
        elif re.match(_MADE, name):
            yield [file, layout.CACHE / name.replace(file.suffix, ".parquet")]
        elif compat.STAMP.fullmatch(name) or (re.match(_FIT, name) and _is_marked(file)):
            yield [file]
    for folder in (layout.RESULTS, layout.FIGURES):  # what a job was writing when it was killed
        yield from ([x] for x in folder.rglob(".*.part") if re.fullmatch(r"\.\w{32}\.part", x.name))
    # A user's copy of a result has our marks too, but only a name that we wrote has a log.
    for log in layout.LOGS.glob("*.log"):
        name, _, step = log.stem.partition(".")
        files = {
            "table": [layout.table(name), layout.sample(name)],
            "figure": layout.figures(name),
            "latex": [layout.latex(name)],
            "variant": [layout.variant(name)],
            "manuscript": [layout.MANUSCRIPT],
        }.get(step or name, [])
        if any(map(_is_marked, files)):
            yield [*filter(_is_marked, files), log]
        elif log.stem == "claims" and _is_marked(layout.FINDINGS):
            yield [layout.FINDINGS, layout.CLAIMS, layout.EVIDENCE, log]


def _is_marked(file: Path) -> bool:
    """Return whether a file holds a job's digest, and so is not a user's of the same name."""
    with contextlib.suppress(OSError, ValueError):
        if file.suffix != ".parquet":
            return bool(_DIGEST_IN_FIGURE.search(file.read_bytes()))
        with storage.opened(file) as (_, metadata):
            return "digest" in metadata
    return False
