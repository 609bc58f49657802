"""The workflow's own files, which travel inside the wheel."""

import shutil
from pathlib import Path

_PACKAGED = Path(__file__).parent / "workflow_files"
# An editable install has them at the top of its checkout.
ROOT = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2]
READINGS = ROOT / "docs" / "readings.md"

_COPIED = ("Snakefile", "config.yaml", "workflow", "envs")


def init(folder: Path) -> list[Path]:
    """Copy the workflow into `folder`, unless that would change a file. Returns what is new."""
    sources = [
        file for name in _COPIED for file in (ROOT / name, *sorted((ROOT / name).rglob("*")))
    ]
    copies = {
        folder / file.relative_to(ROOT): file
        for file in sources
        if file.is_file() and "__pycache__" not in file.parts
    }
    if clashes := sorted({path for copy, file in copies.items() for path in _clashes(copy, file)}):
        raise ValueError(
            f"nothing was written, as these would be overwritten: {', '.join(map(str, clashes))}; "
            "move them away or choose another folder"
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
