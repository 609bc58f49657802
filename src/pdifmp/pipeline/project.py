"""The workflow's own files, which travel inside the wheel."""

import json
import shutil
from pathlib import Path

from pdifmp.common.atomic import atomically
from pdifmp.common.digests import file_digest

_PACKAGED = Path(__file__).parents[1] / "workflow_files"
# An editable install has them at the top of its checkout.
ROOT = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3]
READINGS = ROOT / "docs" / "readings.md"

_COPIED = ("Snakefile", "config.yaml", "workflow", "envs")
# For each file, its digests in earlier releases. A copy that has one of them was never edited.
_RELEASED = Path(__file__).with_name("released.json")


def _copies(folder: Path) -> dict[Path, Path]:
    files = [file for name in _COPIED for file in (ROOT / name, *sorted((ROOT / name).rglob("*")))]
    files = [file for file in files if file.is_file() and "__pycache__" not in file.parts]
    return {folder / file.relative_to(ROOT): file for file in files}


def upgrade(folder: Path) -> tuple[list[Path], list[Path]]:
    """Bring a study's workflow files up to date. Returns those written, and those edited."""
    if not (folder / "Snakefile").is_file():
        raise ValueError(f"{folder} has no Snakefile; to start a study there, leave out --upgrade")
    released, written, edited = json.loads(_RELEASED.read_text(encoding="utf-8")), [], []
    for copy, file in _copies(folder).items():
        name, found = file.relative_to(ROOT).as_posix(), copy.is_file() and file_digest(copy)
        if name == "config.yaml" or found == file_digest(file):
            continue
        if _clashes(copy, file) and (copy.is_symlink() or found not in released.get(name, ())):
            edited.append(copy)
            continue
        with atomically(copy) as scratch:
            shutil.copyfile(file, scratch)
        written.append(copy)
    return written, edited


def init(folder: Path) -> list[Path]:
    """Copy the workflow into `folder`, unless that would change a file. Returns what is new."""
    copies = _copies(folder)
    if clashes := sorted({path for copy, file in copies.items() for path in _clashes(copy, file)}):
        raise ValueError(
            f"nothing was written, as these would be overwritten: {', '.join(map(str, clashes))}; "
            "move them away, choose another folder, or bring a study up to date with --upgrade"
        )
    new = [copy for copy in copies if not copy.exists()]
    for copy in new:
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(copies[copy], copy)
    return new


def _clashes(copy: Path, original: Path) -> list[Path]:
    def taken(path: Path) -> bool:
        return path.exists() or path.is_symlink()

    same = copy.is_file() and copy.read_bytes() == original.read_bytes()
    not_folders = [parent for parent in copy.parents if taken(parent) and not parent.is_dir()]
    return not_folders + ([copy] if taken(copy) and not same else [])
