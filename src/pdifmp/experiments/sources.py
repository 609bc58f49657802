"""Find what a config names in a user's file: a model, or a function that draws."""

import runpy
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pdifmp import models
from pdifmp.common import checks
from pdifmp.common.digests import file_digest
from pdifmp.model import Boundary, Model


class Source(NamedTuple):
    found: Any
    folder: Path | None = None  # that a user's file name is relative to
    files: tuple[Path, ...] = ()  # that file, and those beside it that it imports

    @property
    def digests(self) -> dict[str, str]:
        return {str(file): file_digest(file) for file in self.files}


def load(name: str, folders: Sequence[Path]) -> Source:
    """`name` is that of a built-in model, or FILE.py:OBJECT with FILE in the first of `folders`."""
    if ":" in name:
        return _from_file(name, folders, "pdifmp.Model", lambda x: isinstance(x, Model))
    if name not in models.__all__:
        raise ValueError(f"{checks.unknown('model', name, models.__all__)}, or FILE.py:OBJECT")
    return Source(getattr(models, name))


def load_function(name: str, folders: Sequence[Path]) -> Source:
    if ":" not in name:
        raise ValueError(f"expected FILE.py:FUNCTION, found {name!r}")
    return _from_file(name, folders, "function", callable)


def with_walls(model: Model, settings: Mapping[str, Any]) -> Model:
    """The model, with a boundary at each finite end of the settings' domain if they ask for it."""
    walls = {
        f"{name} = {end:g}": Boundary(
            partial(_gap, model.state.index(name), end, side), settings["at_domain"]
        )
        for name, ends in settings.get("domain", {}).items()
        for end, side in zip(ends, (1, -1), strict=True)
        if abs(end) < float("inf")
    }
    return replace(model, boundaries={**model.boundaries, **walls}) if walls else model


def _gap(k: int, end: float, side: int, t: float, y: Any, v: Any, p: Any) -> float:
    return y[k] - end if side > 0 else end - y[k]


def _from_file(
    name: str, folders: Sequence[Path], what: str, fits: Callable[[Any], bool]
) -> Source:
    file, _, attribute = name.rpartition(":")
    for folder in folders:
        if (folder / file).is_file():
            namespace, helpers = _run(folder / file)
            found = [key for key, value in namespace.items() if fits(value)]
            if attribute not in found:
                raise ValueError(f"{folder / file} has an {checks.unknown(what, attribute, found)}")
            return Source(namespace[attribute], folder, (folder / file, *helpers))
    places = " or ".join(dict.fromkeys(str(folder.resolve()) for folder in folders))
    raise ValueError(f"the file {file!r} is not in {places}")


def _run(file: Path) -> tuple[dict[str, Any], list[Path]]:
    """The file's names, and the files beside it that it imported. Nothing is left cached."""
    folder, before = file.resolve().parent, set(sys.modules)
    saved = sys.path, sys.dont_write_bytecode
    sys.path, sys.dont_write_bytecode = [str(folder), *sys.path], True
    try:
        namespace = runpy.run_path(str(file), run_name="pdifmp_user_model")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(file)]
        raise ValueError(f"{file}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from None
    finally:
        sys.path, sys.dont_write_bytecode = saved
        new = sorted(set(sys.modules) - before)
        local = [name for name in new if _imported_from(folder, name)]
        helpers = [sys.modules.pop(name) for name in local]
    return namespace, [Path(one.__file__) for one in helpers if one.__file__]


def _imported_from(folder: Path, name: str) -> bool:
    """Lying below the folder is not enough: so may Python itself, or a checkout of pdifmp."""
    module, place = sys.modules[name], folder.joinpath(*name.split("."))
    file = getattr(module, "__file__", None)
    return file == f"{place}.py" or str(place) in getattr(module, "__path__", ())
