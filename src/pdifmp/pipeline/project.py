"""Copy the workflow's own files, which travel inside the wheel, into a study folder."""

import json
from importlib import metadata
from pathlib import Path

from pdifmp.common.atomic import atomically
from pdifmp.common.digests import file_digest
from pdifmp.version import __version__

_PACKAGED = Path(__file__).parents[1] / "workflow_files"
# An editable install has them at the top of its checkout.
ROOT = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3]
READINGS = ROOT / "docs" / "readings.md"

_BLANK = ROOT / "workflow" / "blank"  # laid over the rest, in a study without the paper
_OF_THE_PAPER = ("Snakefile", "config.yaml", "workflow/**/*", "envs/*")
_OF_ANY_STUDY = (
    "Snakefile",
    "workflow/rules/*",
    "workflow/report/*",
    "workflow/profiles/*/*",
    "workflow/examples/gene_expression.py",
    "workflow/examples/eyam.py",
    "workflow/examples/eyam.csv",
    "workflow/examples/multilevel.*",
)
_ENVIRONMENT = "envs/pdifmp.yaml"
_NEVER_UPGRADED = ("config.yaml", "model.py")
# For each file, its digests in earlier releases. A copy that has one of them was never edited.
_RELEASED = Path(__file__).with_name("released.json")


def _originals(blank: bool) -> dict[str, Path]:
    """Return the files that a study starts with, by their names in its folder."""
    patterns = _OF_ANY_STUDY if blank else _OF_THE_PAPER
    files = [file for pattern in patterns for file in sorted(ROOT.glob(pattern))]
    found = {file.relative_to(ROOT): file for file in files if not file.is_relative_to(_BLANK)}
    if blank:
        found |= {file.relative_to(_BLANK): file for file in sorted(_BLANK.rglob("*"))}
    return {str(x): file for x, file in found.items() if file.is_file() and file.suffix != ".pyc"}


def _requirement() -> str:
    """Return what pip needs to install this pdifmp again, from where it came."""
    if ROOT != _PACKAGED:
        return f"pdifmp @ {ROOT.as_uri()}"
    origin = json.loads(metadata.distribution("pdifmp").read_text("direct_url.json") or "{}")
    if vcs := origin.get("vcs_info"):
        return f"pdifmp @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
    return f"pdifmp @ {origin['url']}" if origin else f"pdifmp=={__version__}"


def upgrade(folder: Path) -> tuple[list[Path], list[Path]]:
    """Update a study's workflow files. Return those written, and those kept as edited."""
    if not (folder / "Snakefile").is_file():
        raise ValueError(f"{folder} has no Snakefile; to start a study there, leave out --upgrade")
    released, written, edited = json.loads(_RELEASED.read_text(encoding="utf-8")), [], []
    blank = not any((folder / x).exists() for x in ("workflow/quick.yaml", "envs/requirements.txt"))
    for name, file in _originals(blank).items():
        copy = folder / name
        found = copy.is_file() and file_digest(copy)
        if (
            name in _NEVER_UPGRADED
            or (blank and name == _ENVIRONMENT)
            or found == file_digest(file)
        ):
            continue
        is_ours = not copy.is_symlink() and found in released.get(name, ())
        if _clashes(copy, file.read_bytes()) and not is_ours:
            edited.append(copy)
            continue
        with atomically(copy) as scratch:
            scratch.write_bytes(file.read_bytes())
        written.append(copy)
    return written, edited


def init(folder: Path, blank: bool = False) -> list[Path]:
    """Copy the workflow into `folder`, and return the new files. Never overwrite a file."""
    copies = {folder / name: file.read_bytes() for name, file in _originals(blank).items()}
    if blank:
        requirement = json.dumps(_requirement()).encode()  # quoted as YAML needs it
        copies[folder / _ENVIRONMENT] = copies[folder / _ENVIRONMENT].replace(
            b"PDIFMP", requirement
        )
    if clashes := sorted({path for copy, text in copies.items() for path in _clashes(copy, text)}):
        raise ValueError(
            f"nothing was written, as these would be overwritten: {', '.join(map(str, clashes))}; "
            "move them away, choose another folder, or bring a study up to date with --upgrade"
        )
    new = [copy for copy in copies if not copy.exists()]
    for copy in new:
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(copies[copy])
    return new


def _clashes(copy: Path, content: bytes) -> list[Path]:
    """Return the paths that writing `content` to `copy` would overwrite."""

    def taken(path: Path) -> bool:
        return path.exists() or path.is_symlink()

    same = copy.is_file() and copy.read_bytes() == content
    not_folders = [parent for parent in copy.parents if taken(parent) and not parent.is_dir()]
    return not_folders + ([copy] if taken(copy) and not same else [])
