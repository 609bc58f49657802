"""Find what a config names in a user's files: a model, a function, or data."""

import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from pdifmp import models
from pdifmp.common import checks, reads
from pdifmp.common.digests import code_digest, digest, file_digest
from pdifmp.experiments import late_imports, user_code
from pdifmp.model import Boundary, Model


class Origin(NamedTuple):
    """The place where a name from the config was found, with digests of its files."""

    folder: str  # the one that its file's name is relative to
    digests: dict[str, str]  # of that file, and then of the user's files that it may import
    is_data: bool = False  # it then has no digest yet, as a rule may still make the file
    read: Sequence[str] = ()  # the other files that its code reads when it is run


class MissingFile(ValueError):
    """A user's code fails for want of a file, which one of the user's rules may make."""


class Sources:
    """A loader of the user's models, functions and data, which records what it has read.

    While planning, it seeks files in `folders`, and notes them in `origins` and `functions`. A job
    gives it the origins that were `planned` instead, and gets those very files or an error.
    """

    def __init__(
        self, folders: Sequence[Path] = (), planned: Mapping[str, Origin] | None = None
    ) -> None:
        self._folders, self._planned = folders, planned or {}
        self.origins: dict[str, Origin] = {}
        self.functions: list[Callable[..., Any]] = []

    def model(self, name: str) -> Model:
        """Return the built-in model of this name, or the user's at FILE.py:OBJECT."""
        if ":" in name:
            return self._object(name, "pdifmp.Model", lambda found: isinstance(found, Model))
        if name not in models.__all__:
            raise ValueError(f"{checks.unknown('model', name, models.__all__)}, or FILE.py:OBJECT")
        return getattr(models, name)

    def function(self, name: str) -> Callable[..., Any]:
        """Return the user's function at FILE.py:FUNCTION."""
        if ":" not in name:
            raise ValueError(f"expected FILE.py:FUNCTION, found {name!r}")
        self.functions.append(self._object(name, "function", callable))
        return self.functions[-1]

    def data(self, name: str) -> Path:
        """Return the path of a data file, which becomes an input of the experiment's job."""
        if planned := self._planned.get(name):
            return Path(*planned.digests)
        file = next((x / name for x in self._folders if (x / name).is_file()), Path(name))
        self.origins[name] = Origin(".", {os.path.relpath(file): ""}, is_data=True)
        return file

    def file_of(self, name: str) -> str:
        """Return the file of a FILE.py:OBJECT that was planned."""
        return next(iter(self._planned[name].digests))

    def _object(self, name: str, what: str, fits: Callable[[Any], bool]) -> Any:
        """Run a user's file, and return the object that `name` picks from it if that `fits`."""
        file, _, attribute = name.rpartition(":")
        namespace = self.namespace(name, file)
        found = [key for key, value in namespace.items() if fits(value)]
        if attribute not in found:
            place = self._folder(name, file) / file
            raise ValueError(f"{place} has an {checks.unknown(what, attribute, found)}")
        return namespace[attribute]

    def namespace(self, name: str, file: str) -> dict[str, Any]:
        """Run the user's file that the config's `name` refers to, and return what it defines."""
        folder = self._folder(name, file)
        with late_imports.set_aside(), reads.watched() as read:
            namespace, modules, search_path = _run(folder / file)
        reads.note(read)
        loaded = [Path(one.__file__) for one in modules.values() if one.__file__]
        helpers = user_code.helpers([folder / file, *loaded], search_path)
        late_imports.allow([folder / file, *loaded, *helpers], search_path, modules)
        if name not in self._planned:
            # If a helper imports the file, it comes again under its full path, and counts whole.
            files = Path(os.path.relpath(folder / file)), *loaded, *helpers
            digests = {str(one): file_digest(one) for one in files}
            self.origins[name] = Origin(os.path.relpath(folder), digests, read=sorted(read))
        return namespace

    def _folder(self, name: str, file: str) -> Path:
        """Return the folder that holds a file. In a job, raise if the file has changed."""
        if origin := self._planned.get(name):
            for read, planned in origin.digests.items():
                if not Path(read).is_file() or file_digest(Path(read)) != planned:
                    raise ValueError(f"{read} has changed since snakemake started; start it again")
            return Path(origin.folder)
        for folder in self._folders:
            if (folder / file).is_file():
                return folder
        places = " or ".join(dict.fromkeys(str(folder.resolve()) for folder in self._folders))
        raise ValueError(f"the file {file!r} is not in {places}")


def source_digest(origins: Mapping[str, Origin]) -> str:
    """Return a digest of the code behind these names, whatever its comments."""
    found = []
    for name, origin in origins.items():
        first, *helpers = map(Path, origin.digests)
        if not origin.is_data:
            found.append(user_code.digest_for(name.rpartition(":")[2], first))
            found += sorted(map(code_digest, helpers))
    return digest(*found)


def with_boundaries(model: Model, domain: Mapping[str, Sequence[float]] | None, then: Any) -> Model:
    """Return the model with a boundary at each finite end of the domain."""
    boundaries = {
        f"{name} = {end:g}": Boundary(partial(_gap, model.state.index(name), end, side), then)
        for name, ends in (domain or {}).items()
        for end, side in zip(ends, (1, -1), strict=True)
        if abs(end) < float("inf")
    }
    return replace(model, boundaries={**model.boundaries, **boundaries}) if boundaries else model


def _gap(k: int, end: float, side: int, t: float, y: Any, v: Any, p: Any) -> float:
    """Return how far component k lies inside one end of its domain."""
    return y[k] - end if side > 0 else end - y[k]


@contextmanager
def blamed(file: str | Path, preface: str = "") -> Iterator[None]:
    """Report any error from the block with the last line of a user's file that it came through."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {x.lineno}" for x in frames if x.filename == os.path.abspath(file)]
        fault = MissingFile if isinstance(error, FileNotFoundError) else ValueError
        place = os.path.relpath(file) + "".join(lines[-1:])
        raise fault(f"{preface}{place}: {type(error).__name__}: {error}") from None


def _run(file: Path) -> tuple[dict[str, Any], dict[str, ModuleType], list[str]]:
    """Run a user's file. Return its names, the local modules it imported, and its `sys.path`.

    Those modules are not left cached, as another folder may have modules of the same names.
    """
    absolute = os.path.abspath(file)  # for __file__, as the parent of a bare name is no help
    folder, before = file.resolve().parent, set(sys.modules)
    saved = sys.path, sys.dont_write_bytecode
    sys.path, sys.dont_write_bytecode = [str(folder), *sys.path], True
    try:
        with blamed(file):
            namespace = runpy.run_path(absolute, run_name="pdifmp_user_model")
    finally:
        search_path = list(map(str, sys.path))
        sys.path, sys.dont_write_bytecode = saved
        new = sorted(set(sys.modules) - before)
        local = [name for name in new if _imported_from(folder, name)]
        helpers = {name: sys.modules.pop(name) for name in local}
    return namespace, helpers, search_path


def _imported_from(folder: Path, name: str) -> bool:
    """Return whether a module was imported from this folder as an entry of `sys.path`.

    To lie below the folder is not enough, as Python itself or a checkout of pdifmp may do so.
    """
    module, place = sys.modules[name], folder.joinpath(*name.split("."))
    file = getattr(module, "__file__", None)
    return file == f"{place}.py" or str(place) in getattr(module, "__path__", ())
