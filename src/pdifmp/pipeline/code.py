"""A job depends on the code that it imports. A change to what that code does reruns the job."""

import os
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

from pdifmp.common.digests import code_digest, digest, file_digest, mentions, package_files
from pdifmp.pipeline import project

# The steps, each with the module that it calls in the folder of a kind or of a summary.
STEPS = {
    "simulate": "simulation",
    "table": "table",
    "compute": "table",
    "summary": "table",
    "figure": "figure",
    "variant": None,
    "claims": None,
    "report": None,
}
# A result can show itself, so it imports these modules. They change no number.
_FOR_SHOW = {"pdifmp.drawing", "pdifmp.summaries", "pdifmp.inference.drawing"}
# A model counts by what it computes, and only where it is used. See meaning.py.
_MODELS = ["pdifmp", "models"]


def modules(step: str, folder: str | None = None) -> list[str]:
    """Those that a job of this step starts from."""
    own = [f"{folder}.{STEPS[step]}"] if folder and STEPS[step] else []
    return [f"pdifmp.pipeline.steps.{step}", *own]


def of_package() -> str:
    """Of every byte. It is quick, and while it stays the same, so does that of each module."""
    found = [file for file in package_files("**/*.*") if "__pycache__" not in file.parts]
    return file_digest(*filter(Path.is_file, found))


class Code:
    """The source as it is now. Each file is read once."""

    def __init__(self) -> None:
        self._uses, self._digest = cache(_uses), cache(code_digest)

    def of(self, module: str) -> str:
        return digest(*sorted(map(self._digest, self.files(module))))

    def files(self, module: str) -> set[Path]:
        """The module's file, all that it imports from pdifmp or its own package, and their data."""
        if not _file(module):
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


def _uses(module: str) -> tuple[list[str], list[Path]]:
    """The modules that it imports. And its file, with the files beside it that it names."""
    if not (file := _file(module)):
        return [], []
    folder = module.rpartition(".")[0]
    statements, strings = mentions(file.read_bytes())
    # Its folder's __init__.py runs too. That of the whole package only exports names.
    imported = [folder] if "." in folder else []
    for origin, name in statements:
        origin = resolve_name(origin, module if file.stem == "__init__" else folder)
        imported.append(f"{origin}.{name}" if name and _file(f"{origin}.{name}") else origin)
    data = [one for one in file.parent.iterdir() if one.name in strings and one.is_file()]
    return imported, [file, *data]


def _file(module: str) -> Path | None:
    """Found without importing it."""
    package, *parts = module.split(".")
    spec = find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        place = os.path.join(folder, *parts)
        for file in (os.path.join(place, "__init__.py"), f"{place}.py"):
            if os.path.isfile(file):
                return Path(file)
    return None
