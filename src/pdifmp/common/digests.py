"""Short digests of values and of this package's source."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def json_digest(value: object) -> str:
    return digest(json.dumps(value))


def file_digest(*files: Path) -> str:
    """Of the files' text, whatever their folder and line ends."""
    return digest(*(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def package_files(*patterns: str) -> list[Path]:
    return [file for pattern in patterns for file in sorted(PACKAGE.glob(pattern))]


def code_digest(file: Path) -> str:
    """Of what a file does, whatever its comments, docstrings and layout, and Python's version."""
    return _of_python(file.read_bytes()) if file.suffix == ".py" else file_digest(file)


@cache
def _of_python(source: bytes) -> str:
    return digest(_meaning(syntax_tree(source)))


@cache
def syntax_tree(source: bytes) -> ast.Module:
    return ast.parse(source)


def _meaning(tree: Any) -> Any:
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
