"""Find a config's model, and a digest that changes whenever its code does."""

import runpy
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from pdifmp.common import checks
from pdifmp import models
from pdifmp.common.digests import Fingerprint, digest, file_digest
from pdifmp.model import Model


class Source(NamedTuple):
    model: Model
    digest: str
    folder: Path | None  # that a user's file name is relative to


def load(name: str, folders: Sequence[Path]) -> Source:
    """`name` is that of a built-in model, or FILE.py:OBJECT with FILE in the first of `folders`."""
    file, colon, attribute = name.rpartition(":")
    if not colon:
        if name not in models.__all__:
            raise ValueError(f"{checks.unknown('model', name, models.__all__)}, or FILE.py:OBJECT")
        return _built_in(name)
    for folder in folders:
        if (folder / file).is_file():
            return Source(*_from_file(folder / file, attribute), folder)
    places = " or ".join(dict.fromkeys(str(folder.resolve()) for folder in folders))
    raise ValueError(f"the model file {file!r} is not in {places}")


def _built_in(name: str) -> Source:
    module = sys.modules[f"{models.__name__}.{name}"]
    imported = [value for value in vars(module).values() if isinstance(value, ModuleType)]
    ours = [one for one in (module, *imported) if one.__name__.startswith(models.__name__)]
    return Source(getattr(module, name), file_digest(*(Path(str(m.__file__)) for m in ours)), None)


def _from_file(file: Path, attribute: str) -> tuple[Model, str]:
    namespace, helpers = _run(file)
    found = [key for key, value in namespace.items() if isinstance(value, Model)]
    if attribute not in found:
        raise ValueError(f"{file} has an {checks.unknown('pdifmp.Model', attribute, found)}")
    model = namespace[attribute]
    # The fingerprint adds what the text does not show, such as numbers read from a data file.
    functions = model.drift, model.diffusion, model.rate, model.jump, model.exact_flow
    content = Fingerprint(functions, model.subflows, model.marks).digest
    return model, digest(file_digest(file, *helpers), content)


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
