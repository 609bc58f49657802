"""Digests of what a model computes, and of the values and files that other functions read.

A model is traced into a graph, and its digest is that of the graph. So an edit that leaves its
formulas alone reruns nothing, while a change to a value that it reads from a file does. A function
that is not traced counts by its source and by all that it can reach.
"""

import hashlib
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from pdifmp import models
from pdifmp.common.digests import code_digest, digest, file_digest
from pdifmp.common.reads import is_installed
from pdifmp.compiler import graph
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.capture.reach import Reach, codes_in, content, names_in
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.runtime.diagnostics import preconditions
from pdifmp.runtime.translation import Translation


class Meaning(NamedTuple):
    """What tracing tells about a model in one experiment."""

    exact: str  # a digest of its graph, which ignores comments, names and Python's version
    rough: str  # the same in single precision, as a CPU may change a constant's last digit
    operations: int  # in one step of the costliest scheme
    rate: float  # the total jump rate at the start, if there is no bound; else 0
    is_traced: bool  # whether all its functions are, so that nothing else in its source matters


def of(name: str, model: Model, requests: Iterable[Request]) -> Meaning:
    """Trace the model that the config calls `name`, with the requests of one panel.

    One panel speaks for all, as new values of the parameters change no graph.
    """
    by_scheme = {(request.scheme, request.own_scheme): request for request in requests}
    ordered = sorted(by_scheme.values(), key=lambda request: request.scheme)
    found = [_translation(name, model, request) for request in ordered]
    first, request = found[0], ordered[0]
    rates = [] if request.is_bounded else first.process.rates
    rate = sum(float(np.max(x)) for x in first.values(rates, first.at_start(request)))
    return Meaning(
        digest(*map(_exact, found)),
        digest(*map(_rough, found)),
        max(one.operations for one in found),
        rate if 0 < rate < np.inf else 0.0,
        not any(one.tracer.calls for one in found),
    )


def _translation(name: str, model: Model, request: Request) -> Translation:
    """Trace a model, and audit it unless it is built in: the tests and each run audit those."""
    if name in models.__all__:
        translation = Translation(model, request, {})
        preconditions.check(translation)
        return translation
    from pdifmp.runtime.supervision import audited_translation  # it imports LLVM

    return audited_translation(model, request)


def read_by(function: Callable[..., Any], known: Iterable[str]) -> str:
    """Return a digest of the values, the data files and the source that a function can reach.

    The `known` files count already. Other source files were loaded in a way that reading does not
    show. A file that the code names counts here, as a native reader would escape a job's record.
    """
    reach = _Values(function)
    files = {Path(one.__code__.co_filename).resolve() for one in reach.functions}
    skipped = {Path(file).resolve() for file in known}
    others = [code_digest(x) for x in files - skipped if x.is_file() and not is_installed(x)]
    return digest(reach.digest, _named_files(reach.functions, skipped), sorted(others))


class _Movable(Reach):
    """What a function can reach, with paths made relative so that a study can be moved.

    A path inside the study counts from the study's folder. So does a path outside it, if the code
    finds its way by `__file__`.
    """

    def _visit(self, thing: Any) -> list[Any]:
        if isinstance(thing, str | Path):
            if os.path.isabs(thing) and any(map(_uses_own_place, self.functions)):
                thing = os.path.relpath(thing)
            thing = f"{thing}{os.sep}".removeprefix(f"{os.getcwd()}{os.sep}")
        return super()._visit(thing)


def _uses_own_place(function: FunctionType) -> bool:
    file = Path(function.__code__.co_filename)
    return file.is_file() and b"__file__" in file.read_bytes()


class _Values(_Movable):
    """What a function can reach, without bytecode, which differs between versions of Python."""

    def _parts(self, thing: Any) -> list[Any]:
        return [thing.co_name] if isinstance(thing, CodeType) else super()._parts(thing)


def _exact(translation: Translation) -> str:
    """Return a digest of a model's graph, its tables, and all that its untraced code reads."""
    tables = [hashlib.sha256(table).digest() for table in translation.tracer.trace.tables()]
    # Code outside the graph counts by all that it can reach. It may read files too: those that it
    # names count whole, and any others by what it gives at a few states.
    outside = [_Movable(call.source).digest for call in translation.tracer.calls]
    for traced in translation.tracer.functions:
        if traced.calls:
            values = translation.values(traced.outputs, translation.tracer.trace.examples)
            outside.append(hashlib.sha256(values.tobytes()).hexdigest())
    model = translation.model  # a graph knows its components and parameters only by their places
    names = model.state, model.discrete, [*model.params], translation.request.kinds
    # A splitting reads no drift, but the checks of its step and of a reference do.
    graphs = translation.code_digest, translation.tracer.digest
    return digest(graphs, tables, names, outside, _data_files(translation))


def _rough(translation: Translation) -> str:
    """Return a digest of a model's graph and tables, with numbers in single precision."""
    nodes = graph.walk(x for one in translation.tracer.functions for x in one.outputs)
    constants = {x: x.value for x in nodes if x.op == Op.CONSTANT and x.dtype == graph.REAL}
    tables = [np.frombuffer(table) for table in translation.tracer.trace.tables()]
    with np.errstate(over="ignore"):
        numbers = np.concatenate([[*constants.values()], *tables]).astype(np.float32)
    shape = [(str(x.op), x not in constants and repr(x.detail)) for x in nodes]
    return digest(shape, hashlib.sha256(numbers.data).digest(), _data_files(translation))


def _data_files(translation: Translation) -> list[str]:
    """Return a digest of each file that is named by code outside the graph."""
    reached = [one for call in translation.tracer.calls for one in Reach(call.source).functions]
    return _named_files(reached)


def _named_files(functions: Iterable[FunctionType], skipped: Collection[Path] = ()) -> list[str]:
    """Return a digest of each data file that these functions name."""
    files = {file.resolve() for function in functions for file in _files_named_by(function)}
    return sorted({file_digest(x) for x in files if x.suffix != ".py" and x not in skipped})


def _files_named_by(function: FunctionType) -> Iterator[Path]:
    """Yield the files that a function names by a constant or by a variable.

    They are sought in the working directory, and beside the function's own file.
    """
    code = function.__code__
    values = [constant for one in codes_in(code) for constant in one.co_consts]
    values += [function.__globals__.get(name) for name in names_in(code)]
    values += [*map(content, function.__closure__ or ()), *(function.__defaults__ or ())]
    for value in values:
        for folder in (Path(), Path(code.co_filename).parent):
            if isinstance(value, str | Path) and os.path.isfile(folder / value):
                yield folder / value
