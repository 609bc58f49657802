"""Digests of the code that each job runs, so that a change to that code reruns the job.

A job depends on the modules that it starts from, and on all that they import. The imports are found
by parsing, and a module's digest is that of its syntax tree, so a comment reruns nothing.

Parsing the package takes longer than all the rest of planning, so its results are kept in the disk
cache. An entry is named by a digest of the very bytes that were parsed, and these are read anew
each time. No date or size is trusted, and so an entry cannot be out of date.
"""

import hashlib
import json
import os
import sys
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import NamedTuple

from pdifmp.common.digests import (
    PACKAGE,
    code_digest,
    digest,
    file_digest,
    mentions,
    package_files,
    python_digest,
)
from pdifmp.compat import present_name
from pdifmp.compiler.codegen import cache as disk_cache
from pdifmp.pipeline import project

# The steps, each with the module that it calls in the folder of a kind or of the paper.
STEPS = {
    "simulate": "simulation",
    "table": "table",
    "compute": "table",
    "summary": "table",
    "figure": "figure",
    "variant": None,
    "claims": "catalogue",
    "report": None,
    "latex": None,
    "manuscript": None,
}
# A result can show itself, so it imports these modules. They change no number.
_FOR_SHOW = {"pdifmp.drawing", "pdifmp.summaries", "pdifmp.inference.drawing"}
# A model counts by what it computes, and only where it is used. See meaning.py.
_MODELS = ["pdifmp", "models"]
_WORKFLOW = "experiments", "claims", "publishing", "paper", "pipeline"
# Besides the source itself, this is all that the result of a parse depends on.
_PARSER = sys.version, file_digest(Path(__file__), PACKAGE / "common" / "digests.py")


def modules(step: str, folder: str | None = None) -> list[str]:
    """Return the modules that a job starts from: its step's, and perhaps one of its kind's."""
    own = [f"{folder}.{STEPS[step]}"] if folder and STEPS[step] else []
    return [f"pdifmp.pipeline.steps.{step}", *own]


def of_package() -> str:
    """Return a digest of every byte of pdifmp, which tells quickly that nothing has changed."""
    found = [file for file in package_files("**/*.*") if "__pycache__" not in file.parts]
    return file_digest(*filter(Path.is_file, found))


class Parsed(NamedTuple):
    """What parsing one Python file tells.

    Attributes:
        digest: The digest of its code, without comments, docstrings and layout.
        imports: Each import, as (origin, name).
        data: The names of the files beside it that it spells out, such as a template.
    """

    digest: str
    imports: list[tuple[str, str]]
    data: list[str]


class Code:
    """A view of the source as it is now, in which each folder is read once."""

    def __init__(self) -> None:
        self._file, self._folder = cache(_file), cache(_parse_folder)
        self._uses = cache(self._find_uses)

    def of(self, module: str) -> str:
        """Return a digest of a module's code and of all the code that it imports."""
        return digest(*sorted(map(self._digest, self.files(module))))

    def of_library(self) -> str:
        """Return a digest of all the code that a user's function may call, and of our models."""
        files = [
            x for x in package_files("**/*.py") if x.relative_to(PACKAGE).parts[0] not in _WORKFLOW
        ]
        return digest(*sorted(map(self._digest, files)))

    def files(self, module: str) -> set[Path]:
        """Return a module's file, all that it imports from its package or ours, and their data."""
        if not self._file(module):
            raise ValueError(f"there is no module {module}")
        packages, draws = {"pdifmp", module.partition(".")[0]}, module.endswith(".figure")
        found = {project.READINGS} if module in modules("report") else set()
        pending, seen = [module], set()
        while pending:
            name = pending.pop()
            parts = name.split(".")
            is_ours = parts[0] in packages and parts[:2] != _MODELS
            if is_ours and (draws or name not in _FOR_SHOW) and name not in seen:
                seen.add(name)
                imported, files = self._uses(name)
                pending += imported
                found.update(files)
        return found

    def _digest(self, file: Path) -> str:
        parsed = self._folder(file.parent).get(file.name) if file.suffix == ".py" else None
        return parsed.digest if parsed else code_digest(file)

    def _find_uses(self, module: str) -> tuple[list[str], list[Path]]:
        """Return the modules that a module imports, and its own file with its data files."""
        if not (file := self._file(module)):
            return [], []
        folder, parsed = module.rpartition(".")[0], self._folder(file.parent)[file.name]
        # Its folder's __init__.py runs too. That of the whole package only exports names.
        imported = [folder] if "." in folder else []
        for origin, name in parsed.imports:
            origin = resolve_name(origin, module if file.stem == "__init__" else folder)
            submodule = present_name(f"{origin}.{name}")
            imported.append(submodule if name and self._file(submodule) else present_name(origin))
        return imported, [file, *map(file.with_name, parsed.data)]


def _parse_folder(folder: Path) -> dict[str, Parsed]:
    """Parse a folder's Python files, or fetch the result of an earlier parse of the same bytes."""
    names = sorted(file.name for file in folder.iterdir() if file.is_file())
    sources = {name: (folder / name).read_bytes() for name in names if name.endswith(".py")}

    def parse() -> bytes:
        return json.dumps(
            {name: _parse(source, names) for name, source in sources.items()}
        ).encode()

    hashes = [hashlib.sha256(source).digest() for source in sources.values()]
    entry = disk_cache.fetch(digest(_PARSER, names, hashes), parse)
    return {name: Parsed(*values) for name, values in json.loads(entry).items()}


def _parse(source: bytes, neighbours: list[str]) -> Parsed:
    """Parse one file. `neighbours` are the names of the files in its folder."""
    try:
        imports, strings = mentions(source)
    except SyntaxError:  # a job that imports this file will report it
        imports, strings = [], set()
    return Parsed(python_digest(source), imports, [name for name in neighbours if name in strings])


def _file(module: str) -> Path | None:
    """Find a module's file without importing it."""
    package, *parts = module.split(".")
    spec = find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        place = os.path.join(folder, *parts)
        for file in (os.path.join(place, "__init__.py"), f"{place}.py"):
            if os.path.isfile(file):
                return Path(file)
    return None
