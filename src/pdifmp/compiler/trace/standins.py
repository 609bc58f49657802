"""Copies of a user's functions and objects, in which symbolic numbers can go everywhere.

`math.exp(x)`, `int(x)` and `TABLE[k]` would ask a symbolic number for its value. So a function is
copied, and whatever the copy reaches is swapped for a stand-in as it is reached. Nothing of the
user's is changed, and no module is patched.
"""

import builtins
import contextlib
import dis
import enum
import random
import sys
from collections.abc import Callable
from functools import cache, partial, wraps
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from pdifmp.compiler.graph import TRUE
from pdifmp.compiler.trace import arrays, branches, scalars
from pdifmp.compiler.trace.arrays import Array, is_symbolic
from pdifmp.compiler.trace.context import Refused, Untraceable, current, is_library
from pdifmp.compiler.trace.numbers import Number, is_number

RANDOM = (
    "it draws its own random numbers, which no seed could repeat; "
    "set marks=... and use the uniforms u that a jump receives"
)
_INERT = {int, float, bool, str, bytes, complex, type(None), Number, range, slice}


def stand_in(thing: Any) -> Any:
    if type(thing) in _INERT or isinstance(thing, np.generic):
        return thing
    copies = current.get().copies
    if id(thing) not in copies:
        copy = _OWN.get(id(thing)) or _made(thing)
        copies[id(thing)], copies[id(copy)] = (thing, copy), (copy, copy)
    return copies[id(thing)][1]


def is_random(thing: Any) -> bool:
    owner = getattr(thing, "__self__", None)
    if isinstance(owner, random.Random):
        return True
    return type(owner).__module__.startswith(("numpy.random", "scipy.stats")) and (
        thing.__name__ == "rvs" or type(owner).__module__.startswith("numpy")
    )


def behind_numba(thing: Any) -> FunctionType | None:
    """The Python function that `numba.njit` or `numba.vectorize` was given."""
    if not type(thing).__module__.startswith("numba."):
        return None
    return getattr(thing, "py_func", None) or getattr(thing, "__wrapped__", None)


def declared_signatures(thing: Any) -> list[Any]:
    """The signatures that a numba.njit function was limited to, which convert its arguments."""
    return [] if getattr(thing, "_can_compile", True) else thing.nopython_signatures


def is_users(thing: Any) -> bool:
    return isinstance(thing, FunctionType) and not is_library(thing.__code__.co_filename)


def has_attributes(thing: Any) -> bool:
    """Whether it is an object of the user's that is not a tuple."""
    own = type(thing) is SimpleNamespace or _is_users_class(type(thing))
    return own and not isinstance(thing, tuple)


def _made(thing: Any) -> Any:
    kind = type(thing)
    if kind is np.ndarray:
        view = thing.view(Array)
        view.flags.writeable = False
        return view
    if isinstance(thing, tuple) and hasattr(kind, "_make"):
        return kind._make(map(stand_in, thing))
    if kind in (list, tuple):
        return (arrays.List if kind is list else arrays.Tuple)(map(stand_in, thing))
    if kind is dict:
        return arrays.Dict({key: stand_in(item) for key, item in thing.items()})
    if kind is partial:
        keywords = {key: stand_in(item) for key, item in thing.keywords.items()}
        return partial(stand_in(thing.func), *map(stand_in, thing.args), **keywords)
    if is_random(thing):
        return _refuse_randomness
    if kind is MethodType and is_users(thing.__func__):
        return MethodType(stand_in(thing.__func__), stand_in(thing.__self__))
    if is_users(thing):
        return _helper(thing, thing)
    if kind is np.vectorize:
        return _vectorised(stand_in(thing.pyfunc))
    if function := behind_numba(thing):
        current.get().uses_numba = True
        if hasattr(thing, "py_func"):
            return _helper(thing, function)
        return _vectorised(stand_in(function))
    if isinstance(thing, enum.Enum) or (isinstance(thing, type) and not _is_users_class(thing)):
        return thing
    has_methods = kind.__module__.startswith(("random", "numpy.random", "scipy.stats"))
    if kind is ModuleType or isinstance(thing, type) or has_methods or has_attributes(thing):
        return _Proxy(thing)
    if callable(thing) and (kind is np.ufunc or _module_of(thing).startswith(("numpy", "scipy"))):
        return _LibraryFunction(thing)
    if kind.__name__ == "_lru_cache_wrapper":
        return _cached(thing)
    return thing


def _module_of(thing: Any) -> str:
    return getattr(thing, "__module__", None) or ""


def _is_users_class(kind: type) -> bool:
    if issubclass(kind, BaseException | enum.Enum) or not kind.__flags__ & 1 << 9:  # made in C
        return False
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return not is_library(file) if file else kind.__module__ not in sys.builtin_module_names


def _refuse_randomness(*args: Any, **kwargs: Any) -> None:
    raise Refused(RANDOM)


def _cached(function: Any) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        if is_symbolic([args, *kwargs.values()]):
            return stand_in(function.__wrapped__)(*args, **kwargs)
        return stand_in(function(*args, **kwargs))

    return call


def _vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: arrays.elementwise(function, *args)


class _LibraryFunction:
    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        try:
            result = arrays.apply_function(self._function, args, kwargs)
        except (TypeError, ValueError, IndexError, AttributeError):
            if not (_module_of(self._function).startswith("scipy") and is_symbolic(args)):
                raise
            name = getattr(self._function, "__name__", type(self._function).__name__)
            raise Untraceable(
                f"it calls scipy's {name}, which needs values; use functions of math, numpy and "
                "scipy.special, such as np.interp, or ndtr and ndtri for the normal law"
            ) from None
        return result if isinstance(result, Array | Number | tuple | list) else stand_in(result)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        return _LibraryFunction(found) if callable(found) else found  # np.add.reduce


class _Proxy:
    """An object, module or class, whose attributes are stand-ins. What is set stays here."""

    def __init__(self, thing: Any) -> None:
        object.__setattr__(self, "_parts", (thing, {}))

    def __getattribute__(self, name: str) -> Any:
        thing, changed = object.__getattribute__(self, "_parts")
        if name in changed:
            return changed[name]
        if name == "__class__":
            return type(thing)
        if isinstance(member := getattr(type(thing), name, None), property):
            return stand_in(member.fget)(self) if is_users(member.fget) else getattr(thing, name)
        return stand_in(getattr(thing, name))

    def __setattr__(self, name: str, new: Any) -> None:
        if is_symbolic(new):
            raise Refused(
                f"it keeps a value in the attribute {name!r}, but paths run side by side; "
                "use a local variable, or a component of the state"
            )
        object.__getattribute__(self, "_parts")[1][name] = new

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        thing = _real(self)
        if isinstance(thing, type):
            return stand_in(thing(*args, **kwargs))
        return stand_in(thing.__call__)(*args, **kwargs)


def _real(thing: Any) -> Any:
    return object.__getattribute__(thing, "_parts")[0] if type(thing) is _Proxy else thing


def _forward(name: str) -> None:
    def method(self: _Proxy, *args: Any) -> Any:
        thing = _real(self)
        if not hasattr(type(thing), name):
            raise TypeError(f"{type(thing).__name__} has no {name}")
        return stand_in(getattr(type(thing), name).__get__(thing))(*args)

    setattr(_Proxy, name, method)


for _name in ("getitem", "len", "iter", "contains", "instancecheck", "matmul", "mul", "add"):
    _forward(f"__{_name}__")
_Proxy.__bool__ = lambda self: bool(_real(self))  # type: ignore[attr-defined]


class _Globals(dict):
    def __init__(self, real: dict[str, Any]) -> None:
        def importing(name: str, _: Any = None, *args: Any) -> Any:
            return stand_in(builtins.__import__(name, real, *args))

        super().__init__(__builtins__=_BUILTINS | {"__import__": importing})
        self._real = real

    def __missing__(self, name: str) -> Any:
        return stand_in(self._real[name])


@cache
def _catches(code: CodeType) -> bool:
    nested = [const for const in code.co_consts if isinstance(const, CodeType)]
    return dis.opmap["CHECK_EXC_MATCH"] in code.co_code[::2] or any(map(_catches, nested))


def _is_immutable(thing: Any) -> bool:
    if type(thing) is _Proxy or is_number(thing) or type(thing) in _INERT:
        return True
    if isinstance(thing, tuple):
        return all(map(_is_immutable, thing))
    return isinstance(thing, np.ndarray) and not thing.flags.writeable


def _helper(original: Any, function: FunctionType) -> Callable[..., Any]:
    """A function's stand-in. It merges its own branches, so that they do not multiply."""
    trace = current.get()
    trace.catches |= _catches(function.__code__)
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, _Globals(function.__globals__), closure=cells)
    declared = {
        str(x) for one in declared_signatures(original) for x in (*one.args, one.return_type)
    }
    converts = bool(declared - {"float64"})
    is_foreign = converts  # or once tracing has failed, which is slow to find out again

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        nonlocal is_foreign
        given = (*args, *kwargs.values())
        if not is_symbolic(given):
            return (original if converts else copy)(*args, **kwargs)
        if not (converts or _is_immutable(given)):  # it may change them, so its caller branches
            return copy(*args, **kwargs)
        obstacle = Untraceable("numba cannot compile a helper for these arguments")
        if not is_foreign:
            try:
                return _delivered(branches.explore(lambda: copy(*args, **kwargs)))
            except branches.Unmergeable:
                return copy(*args, **kwargs)
            except Untraceable as cause:
                obstacle = cause
        from pdifmp.compiler.trace import opaque  # numba is slow to import

        try:
            result = opaque.call(original, args, kwargs)
        except opaque.Uncompilable:
            raise obstacle from None
        is_foreign = True
        return result

    trace.copies[id(original)] = original, call  # first, as the function may refer to itself
    for cell, theirs in zip(cells, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it is still empty
            cell.cell_contents = stand_in(theirs.cell_contents)
    copy.__defaults__ = tuple(map(stand_in, function.__defaults__ or ()))
    copy.__kwdefaults__ = dict(stand_in(function.__kwdefaults__ or {}))
    return call


def _delivered(outcome: branches.Outcome) -> Any:
    route = current.get().route
    if outcome.raised is TRUE or route.decide(outcome.raised):
        raise outcome.errors[0]
    route.failed |= outcome.failed
    return outcome.result


def _super(*args: Any) -> Any:
    if not args:
        frame = sys._getframe(1)
        args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
    return _Proxy(super(_real(args[0]), args[1]))


_OWN = scalars.FORMS | {id(super): _super}
_BUILTINS = {name: _OWN.get(id(thing), thing) for name, thing in vars(builtins).items()}
