"""The source that a user's function may run, and a digest of it.

Files are found by reading, not by watching an import. So an import inside a function counts, and so
does a module that was loaded earlier. Where a name could mean several files, all of them count:
one too many costs a rerun, and one too few would keep a wrong result.
"""

import ast
import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import all_suffixes
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path

from pdifmp.common.digests import mentions, syntax_tree, tree_digest
from pdifmp.common.reads import is_installed

# With one of these, code can use a name without spelling it.
_INDIRECT = {"globals", "locals", "vars", "eval", "exec", "modules", "__globals__", "f_globals"}


def helpers(files: Sequence[Path], search_path: Iterable[str]) -> list[Path]:
    """Return the user's files that these may import or run, directly or through each other."""
    folders = [Path(folder) for folder in search_path if not is_installed(Path(folder))]
    found: set[Path] = set()
    pending = list(files)
    while pending:
        if (file := pending.pop()).suffix == ".py":
            with contextlib.suppress(SyntaxError):  # Python could not run such a file either
                used = {one.resolve() for one in set(_used_by(file, folders))}
                new = [one for one in used - found if not is_installed(one)]
                found.update(new)
                pending += new
    return sorted(found)


def named_in(file: Path, ending: str = "") -> list[Path]:
    """Return the files whose names are spelt out in a Python file, and have this ending."""
    names = [name for name in mentions(file.read_bytes())[1] if name.endswith(ending)]
    paths = [folder / name for folder in _folders_named_in(file) for name in names]
    return list(filter(os.path.isfile, paths))


def _folders_named_in(file: Path) -> list[Path]:
    """Return the folders that a file names, any of which it may add to `sys.path`."""
    _, strings = mentions(file.read_bytes())
    named = [x / name for x in (Path(), file.parent, file.parent / "..") for name in strings]
    return [Path(), file.parent, *filter(os.path.isdir, named)]


def _used_by(file: Path, search_path: list[Path]) -> Iterator[Path]:
    """Yield the files that one file may import or run directly."""
    yield from named_in(file, ".py")
    folders = {*search_path, *_folders_named_in(file)}
    for origin, name in set(mentions(file.read_bytes())[0]):
        parts = [part for part in (*origin.split("."), name) if part]
        if level := len(origin) - len(origin.lstrip(".")):
            yield from _modules(str(file.parent.joinpath(*repeat("..", level - 1))), parts)
        elif parts[0] != "pdifmp":
            for folder in folders.union(_home_of(parts[0])):
                yield from _modules(str(folder), parts)


def _modules(folder: str, parts: list[str]) -> Iterator[Path]:
    """Yield the files in a folder that are run to import a dotted name, given as its parts."""
    for part in parts:
        folder = f"{folder}/{part}"
        files = [folder + ending for ending in ("/__init__.py", *all_suffixes())]
        yield from map(Path, filter(os.path.isfile, files))
        if not os.path.isdir(folder):
            return


def _home_of(package: str) -> list[Path]:
    """Return the folder that holds a package, which an editable install keeps off `sys.path`."""
    with contextlib.suppress(ValueError):
        if (spec := find_spec(package)) and spec.origin and spec.has_location:
            return [Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]]
    return []


def digest_for(name: str, file: Path) -> str:
    """Return a digest of a file's code, without the functions and constants that `name` cannot use.

    So a fit is not repeated for an edit to the `derived` or the `figure` in the file of `observe`.
    """
    body = syntax_tree(file.read_bytes()).body
    used, size = {name}, 0
    while size < len(used):
        size = len(used)
        kept = [one for one in body if _may_matter(one, used)]
        for node in ast.walk(ast.Module(kept, [])):
            used.add(getattr(node, "id", None) or getattr(node, "attr", name))
    return tree_digest(body if used & _INDIRECT else kept)


def _may_matter(statement: ast.stmt, used: set[str]) -> bool:
    """Return whether a top-level statement can affect code that uses only these names."""
    match statement:
        case ast.FunctionDef(name=name, decorator_list=[]):
            return name in used
        case ast.FunctionDef(name=name, decorator_list=[ast.Call(func=ast.Name(id="claim"))]):
            return name in used
        case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant() | ast.Lambda()):
            return name in used
    return True
