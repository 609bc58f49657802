"""Short digests of values, of files, and of what Python code does.

The digest of code is that of its syntax tree, less the docstrings and the fields that later
versions of Python have added. So it ignores comments and layout, and is the same in each version.
"""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]


def digest(*parts: object) -> str:
    """Return 20 hexadecimal digits of the SHA-256 hash of these values' `repr`."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def json_digest(value: object) -> str:
    """Return a digest of a value's JSON, which is the same after it is saved and loaded."""
    return digest(json.dumps(value))


def file_digest(*files: Path) -> str:
    """Return a digest of the files' contents, whatever their folder and their line ends."""
    return digest(*(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def package_files(*patterns: str) -> list[Path]:
    """Return the files of pdifmp that match these glob patterns, in a fixed order."""
    return [file for pattern in patterns for file in sorted(PACKAGE.glob(pattern))]


def code_digest(file: Path) -> str:
    """Return a digest of a Python file's code, or of any other file's contents."""
    return python_digest(file.read_bytes()) if file.suffix == ".py" else file_digest(file)


@cache
def python_digest(source: bytes) -> str:
    """Return a digest of Python source, whatever its comments, docstrings and layout."""
    try:
        return tree_digest(syntax_tree(source))
    except SyntaxError:  # a user's file that is named, but never run
        return digest(source)


def tree_digest(tree: ast.AST | list[ast.stmt]) -> str:
    """Return a digest of a syntax tree or of a list of statements."""
    return digest(_meaning(tree))


@cache
def syntax_tree(source: bytes) -> ast.Module:
    """Parse Python source, once for each distinct text."""
    return ast.parse(source)


def _meaning(tree: Any) -> Any:
    """Return a syntax tree as nested lists, without docstrings and empty fields."""
    if isinstance(tree, list):
        return [_meaning(item) for item in tree if not _is_docstring(item)]
    if not isinstance(tree, ast.AST):
        return tree
    if isinstance(tree, ast.JoinedStr):  # some versions of Python leave empty pieces in these
        return [_meaning(piece) for piece in tree.values if getattr(piece, "value", None) != ""]
    if isinstance(tree, ast.Constant | ast.MatchSingleton):  # here None and 0 mean something
        return (tree.value,)
    # Later Pythons add fields, which are None, empty or 0 in code that does not use them.
    fields = [(name, _meaning(value)) for name, value in ast.iter_fields(tree)]
    return type(tree).__name__, [(name, value) for name, value in fields if value]


def _is_docstring(tree: Any) -> bool:
    return isinstance(tree, ast.Expr) and isinstance(tree.value, ast.Constant)


@cache
def mentions(source: bytes) -> tuple[list[tuple[str, str]], set[str]]:
    """Return each import as (origin, name), even one inside a function, and each string."""
    imports, strings = [], set()
    pending: list[ast.AST] = [syntax_tree(source)]
    while pending:
        match node := pending.pop():
            case ast.Import(names=names):
                imports += [(alias.name, "") for alias in names]
            case ast.ImportFrom(module=module, names=names, level=level):
                origin = "".ljust(level, ".") + (module or "")  # a relative one starts with dots
                imports += [(origin, alias.name) for alias in names]
            case ast.Call(
                func=ast.Name(id=called) | ast.Attribute(attr=called),
                args=[ast.Constant(value=str(module))],
            ) if called in ("import_module", "__import__") and module:
                imports.append((module, ""))
            case ast.Constant(value=str(string)):
                strings.add(string)
            case ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=executed):
                pending += executed
            case _:
                pending += ast.iter_child_nodes(node)
    return imports, strings
