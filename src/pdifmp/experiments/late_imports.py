"""Let a user's function import one of the user's modules when it is called.

A file's folder is on `sys.path` only while the file is run. If a function imports from there, the
folder stays, at the end of the path, where it hides nothing. Python keeps one module for each name,
so the import is refused if the name would then mean another file.
"""

import ast
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from pdifmp.common.reads import is_installed

_ALLOWED: set[str] = set()


def allow(files: Iterable[Path], search_path: list[str], loaded: Mapping[str, ModuleType]) -> None:
    """Keep within reach the user's modules that the functions in these files import.

    Args:
        search_path: `sys.path` as the user's file left it.
        loaded: The modules that it imported already, and may have changed.
    """
    for file in files:
        for name in _imported_in_functions(file):
            own = PathFinder.find_spec(name, search_path)
            if not own or (own.origin and is_installed(Path(own.origin))):
                continue
            sys.path += [folder for folder in search_path if folder not in sys.path]
            if (found := find_spec(name)) and own.origin and found.origin != own.origin:
                raise ValueError(
                    f"a function in {file} imports {name}, which could be {own.origin} or "
                    f"{found.origin}; import it at the top of the file, or rename it"
                )
            sys.dont_write_bytecode = True  # which would miss an edit within the same second
            if name in loaded:
                sys.modules.setdefault(name, loaded[name])
            if own.origin:
                _ALLOWED.add(name)


@contextmanager
def set_aside() -> Iterator[None]:
    """Hide those modules while another file is run, as it may have its own of the same names."""
    names = [name for name in sys.modules if name.partition(".")[0] in _ALLOWED]
    hidden = {name: sys.modules.pop(name) for name in names}
    try:
        yield
    finally:
        sys.modules.update(hidden)


def _imported_in_functions(file: Path) -> Iterator[str]:
    """Yield the top-level names of the modules that a file imports inside its functions."""
    with suppress(SyntaxError, ValueError):  # a compiled helper has no source
        tree = ast.parse(file.read_bytes())
        for function in (one for one in ast.walk(tree) if isinstance(one, ast.FunctionDef)):
            for node in ast.walk(function):
                if isinstance(node, ast.Import):
                    yield from (alias.name.partition(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                    yield node.module.partition(".")[0]
