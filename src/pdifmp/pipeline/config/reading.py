"""Read the config's files and arguments. Snakemake's own reading would turn names into numbers."""

import argparse
import ast
import datetime
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pdifmp.pipeline.config import spelling
from pdifmp.pipeline.config.errors import ConfigError

_TEXT, _NULL = "tag:yaml.org,2002:str", "tag:yaml.org,2002:null"
# The values of these keys are never numbers.
_TEXT_KEYS = ("only", "title", "authors", "abstract", "caption", "show", "component")


class Given(NamedTuple):
    """The files and the command-line assignments that a run's config is made from."""

    workflow: Path  # the Snakefile's folder
    files: Sequence[Path] = ()
    assignments: Sequence[str] = ()
    replaces: bool = False  # whether the workflow's config.yaml is left out

    @property
    def local(self) -> Path | None:
        """The working directory's own config.yaml under --directory, or None if it has none."""
        file, others = Path("config.yaml"), [self.workflow / "config.yaml", *self.files]
        fresh = file.is_file() and not any(x.exists() and x.samefile(file) for x in others)
        return file if fresh and not self.replaces else None

    @property
    def folders(self) -> list[Path]:
        """The folders in which a user's files are sought, in order."""
        return [Path(), *(file.parent for file in self.files), self.workflow]

    @property
    def all_files(self) -> list[Path]:
        """The config's files, in the order in which they are laid over each other."""
        alone = self.replaces and (self.files or self.assignments)
        files = None if alone else self.workflow / "config.yaml", self.local, *self.files
        return [file for file in files if file]

    def read(self) -> dict[str, Any]:
        """Return the config: the files, and then the assignments, merged in order."""
        config: dict[str, Any] = {}
        for part in (*map(read_file, self.all_files), *map(read_assignment, self.assignments)):
            config = merged(config, part)
        return config


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add Snakemake's --configfile and --config, but let a second use add to the first."""
    lists: dict[str, Any] = {"nargs": "*", "action": "extend", "default": []}
    parser.add_argument("--configfile", "--configfiles", type=Path, metavar="FILE", **lists)
    parser.add_argument("--config", "-C", metavar="KEY=VALUE", **lists)


def merged(base: Any, change: Any) -> Any:
    """Return `change` laid over `base`. Mappings are merged, and other values replaced."""
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: merged(base.get(key), value) for key, value in change.items()}


def read_file(file: Path) -> dict[str, Any]:
    """Read a config file in YAML or JSON, in any of Unicode's encodings."""
    try:
        content = file.read_bytes()
        # Data files go through Beautiful Soup, but to import that adds 0.08 s to each dry run.
        text = content.decode(json.detect_encoding(content))
    except OSError as error:
        raise ConfigError(f"{file} cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise ConfigError(f"{file} is not in UTF-8 or UTF-16; save it as UTF-8") from None
    if re.search(r"^__use_yte__", text, re.MULTILINE):  # one of Snakemake's templates
        import yte  # type: ignore[import-untyped]

        return yte.process_yaml(text, require_use_yte=True)
    values = read_text(text, str(file))
    if not isinstance(values, dict | None):
        raise ConfigError(f"{file} must hold keys and values, found {values!r:.60}")
    return values or {}


def read_assignment(argument: str) -> dict[str, Any]:
    """Read one KEY=VALUE of --config, whose value is YAML."""
    key, sign, value = (part.strip() for part in argument.partition("="))
    if not sign:
        raise ConfigError(f"--config {argument}: expected KEY=VALUE; put targets before --config")
    if key in _TEXT_KEYS and not value.startswith(("{", "[")):
        return {key: value.strip("'\"") or None}
    if value.isdecimal():
        return {key: int(value)}
    return read_text(f"{json.dumps(key)}: {_without_tabs_if_json(value)}", f"--config {argument}")


def from_python(assignment: str, values: Mapping[str, Any]) -> str:
    """Rewrite as JSON an assignment that Snakemake wrote with `repr`, and keep any other.

    `values` are the objects themselves, if they came through the Python API. Those of a profile are
    lost, and so are parsed from their text.
    """
    key, _, text = assignment.partition("=")
    if key in values and text in (repr(values[key]), f"'{values[key]}'"):
        return f"{key}={json.dumps(plain(values[key], f'config.{key}'))}"
    try:
        value = ast.literal_eval(_Infinity().visit(ast.parse(text, mode="eval")))
    except (SyntaxError, ValueError, TypeError):
        return assignment
    return f"{key}={json.dumps(plain(value))}" if repr(value) == text else assignment


class _Infinity(ast.NodeTransformer):
    """A rewriting of the name `inf`, which `repr` writes for infinity, as a constant."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(float("inf")) if node.id == "inf" else node


def plain(value: Any, where: str = "config") -> Any:
    """Return a Python or NumPy value in the types of JSON, or raise if it has no such form."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, f"{where}.{key}") for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, where) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):  # as YAML reads 2024-01-31
        return str(value)
    if not isinstance(value, str | int | float | None):
        raise ConfigError(f"{where}: expected text, a number, a list or a mapping, found {value!r}")
    return value


def read_text(text: str, origin: str) -> Any:
    """Parse YAML, keeping names as text and refusing the slips that spelling.py finds."""
    loader = yaml.SafeLoader(_without_tabs_if_json(text))
    try:
        root = loader.get_single_node()
        for node in spelling.nodes(root):
            for name in _names(node):
                name.tag = _TEXT
        spelling.check(root, text, origin)
        return root and loader.construct_document(root)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, ConfigError):
            raise
        mark = getattr(error, "problem_mark", None)
        where = f"{origin}, line {mark.line + 1}" if mark else origin
        raise ConfigError(f"{where}: not valid YAML: {getattr(error, 'problem', error)}") from None


def _without_tabs_if_json(text: str) -> str:
    """Rewrite the two things in JSON that are not YAML: tabs, and escaped surrogate pairs."""
    try:
        json.loads(text)
    except ValueError:
        return text
    pair = r"\\ud[89ab]..\\ud[c-f].."
    return re.sub(
        pair, lambda found: json.loads(f'"{found[0]}"'), text.replace("\t", " "), flags=re.I
    )


def _names(node: yaml.Node) -> Iterator[yaml.Node]:
    """Yield a mapping's keys, and those values that are text even if they look like numbers."""
    if not isinstance(node, yaml.MappingNode):
        return
    for key, value in node.value:
        if isinstance(key, yaml.ScalarNode) and key.value != "<<":
            yield key
            if key.value in _TEXT_KEYS:
                items = value.value if isinstance(value, yaml.SequenceNode) else [value]
                yield from (x for x in items if isinstance(x, yaml.ScalarNode) and x.tag != _NULL)
