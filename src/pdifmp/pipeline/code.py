"""A job depends on the code that it imports. A change to what that code does reruns the job."""

import ast
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

from pdifmp.common.digests import code_digest, digest, file_digest, package_files, syntax_tree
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
# A result can show itself, so it imports modules of these names. They change no number.
_FOR_SHOW = {"drawing", "summaries"}
# A model counts by what it computes, and only where it is used. See meaning.py.
_MODELS = "pdifmp.models"


def modules(step: str, folder: str | None = None) -> list[str]:
    """Those that a job of this step starts from."""
    own = [f"{folder}.{STEPS[step]}"] if folder and STEPS[step] else []
    return [f"pdifmp.pipeline.steps.{step}", *own]


def of_module(module: str) -> str:
    return digest(*sorted(map(code_digest, files(module))))


def of_package() -> str:
    """Of every byte. It is quick, and while it stays the same, so does that of each module."""
    found = [file for file in package_files("**/*.*") if "__pycache__" not in file.parts]
    return file_digest(*filter(Path.is_file, found))


def files(module: str) -> set[Path]:
    """The module's file, all that it imports from pdifmp or its own package, and their data."""
    if not _file(module):
        raise ValueError(f"there is no module {module}")
    packages, draws = {"pdifmp", module.partition(".")[0]}, module.endswith(".figure")
    found = {project.READINGS} if module in modules("report") else set()
    pending = [module]
    while pending:
        name = pending.pop()
        parts = name.split(".")
        if parts[0] not in packages or f"{name}.".startswith(f"{_MODELS}."):
            continue
        if (draws or _FOR_SHOW.isdisjoint(parts)) and (file := _file(name)) and file not in found:
            imported, data = _uses(name, file.read_bytes())
            found |= {file, *data}
            pending += imported
            if len(parts) > 2:  # its folder's __init__.py runs too. The package's own only exports
                pending.append(name.rpartition(".")[0])
    return found


def _file(module: str) -> Path | None:
    """Found without importing it."""
    package, *parts = module.split(".")
    spec = find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        place = Path(folder, *parts)
        for file in (place / "__init__.py", place.with_suffix(".py")):
            if file.is_file():
                return file
    return None


@cache
def _uses(module: str, source: bytes) -> tuple[list[str], list[Path]]:
    """The modules that it imports, even inside a function, and files beside it that it names."""
    file = _file(module) or Path()
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    beside = {one.name: one for one in file.parent.glob("*.*") if one.suffix != ".py"}
    imported, data = [], []
    for node in _executed(syntax_tree(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{origin}.{alias.name}" for alias in node.names]
            imported += [name if _file(name) else origin for name in names]
        elif isinstance(node, ast.Constant) and node.value in beside:
            data.append(beside[str(node.value)])
    return imported, data


def _executed(tree: ast.AST) -> Iterator[ast.AST]:
    """Every node but those that only a type checker reads."""
    pending = [tree]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
            pending += node.orelse
        else:
            pending += ast.iter_child_nodes(node)
