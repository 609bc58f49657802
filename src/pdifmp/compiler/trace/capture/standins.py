"""Stand-ins for all that a user's function reaches, which decide where symbols may go.

`math.exp` or `np.sum` cannot take a symbol, and patching them would affect the whole process. So
the function is copied with other globals, in which each object is swapped for a stand-in when it is
first reached. The stand-in of a library's function calls its symbolic form from overloads/, or else
leaves the call to fallback/. The stand-in of a container refuses to be changed. Nothing of the
user's is modified.
"""

import builtins
import contextlib
import copy
import dataclasses
import enum
import functools
import gc
import math
import operator
import sys
from collections.abc import Callable, Iterator, MappingView
from functools import partial, wraps
from types import BuiltinMethodType, CellType, FunctionType, MethodType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from pdifmp.compiler.graph import TRUE
from pdifmp.compiler.trace.capture import branches, bytecode, reach
from pdifmp.compiler.trace.context import NeedsPython, Obstacle, Refused, Untraceable, current
from pdifmp.compiler.trace.fallback import by_python, calls
from pdifmp.compiler.trace.overloads import (
    distributions,
    interpolators,
    numpy_functions,
    pandas_lookups,
    python_functions,
    ufuncs,
)
from pdifmp.compiler.trace.symbols import arrays, numbers, vectors
from pdifmp.compiler.trace.symbols.arrays import Array
from pdifmp.compiler.trace.symbols.numbers import Number

RANDOM = (
    "it draws its own random numbers, which no seed could repeat; "
    "set marks=... and use the uniforms u that a jump receives"
)
_DECLARES_TYPES = "it declares types to numba"
_INERT = {int, float, bool, str, bytes, complex, type(None), type(...), range, slice, Number}
# These treat a symbol as any other object, and ask it for whatever they need.
_TRANSPARENT = (
    *(abs, all, any, bool, divmod, pow, round, sorted, sum),
    *(functools.reduce, partial, math.prod, copy.copy, copy.deepcopy, SimpleNamespace),
)
# Beside lists and tuples, a function can put symbols into these without calling any stand-in.
_HOLDERS = dict, MappingView, Iterator, SimpleNamespace, BuiltinMethodType
_TRANSPARENT_MODULES = ("itertools", "_operator", "operator")
_TAKE_PANDAS = (np.interp, np.searchsorted, np.digitize, np.array, np.asarray, np.polyval)


def stand_in(thing: Any) -> Any:
    """Return an object's stand-in, which is the same one throughout a trace."""
    if type(thing) in _INERT or isinstance(thing, np.generic | Array | vectors.Vector):
        return thing
    copies = current.get().copies
    if id(thing) not in copies:
        made = _made(thing)
        copies[id(thing)], copies[id(made)] = (thing, made), (made, made)
    return copies[id(thing)][1]


def _made(thing: Any) -> Any:
    if type(thing) is np.ndarray and thing.dtype.kind in "fiub":
        return arrays.table(thing)
    if isinstance(thing, tuple) and hasattr(thing, "_make"):
        return thing._make(map(stand_in, thing))
    if type(thing) in (list, tuple):
        return (_List if type(thing) is list else _Tuple)(map(stand_in, thing))
    if type(thing) is dict:
        return _Dict({key: stand_in(item) for key, item in thing.items()})
    if type(thing) is set:
        return frozenset(thing)
    if type(thing) is partial:
        return partial(stand_in(thing.func), *map(stand_in, thing.args), **stand_in(thing.keywords))
    if type(thing) is MethodType and reach.is_users(thing.__func__):
        return MethodType(stand_in(thing.__func__), stand_in(thing.__self__))
    if reach.is_users(thing):
        return thing if isinstance(thing.__globals__, _Globals) else _helper(thing, thing)
    if function := reach.behind_numba(thing):
        current.get().meets_numba = True
        if hasattr(thing, "py_func") or reach.converts(thing):
            return _helper(thing, function)
        inner = stand_in(function)  # a ufunc gives NumPy's types, also for Python's numbers
        return lambda *args: arrays.elementwise(inner, None, *map(arrays.as_array, args))
    is_exception = isinstance(thing, type) and issubclass(thing, BaseException)
    if is_exception or isinstance(thing, enum.Enum | BaseException | frozenset):
        return thing
    return _Proxy(thing)


def _real(thing: Any) -> Any:
    """Return what a stand-in stands for, also inside containers. Arrays stay as they are."""
    if type(thing) is _Proxy:
        return object.__getattribute__(thing, "_thing")
    if type(thing) in (list, tuple, _List, _Tuple):
        return (list if isinstance(thing, list) else tuple)(map(_real, thing))
    if type(thing) in (dict, _Dict):
        return {key: _real(item) for key, item in thing.items()}
    return getattr(thing, "stands_for", thing) if type(thing) is FunctionType else thing


def _hides_symbols(thing: Any) -> bool:
    """Return whether an object or a function was made in this trace, and may hold symbols."""
    if type(thing) is FunctionType and isinstance(thing.__globals__, _Globals):
        cells = [reach.content(cell) for cell in thing.__closure__ or ()]
        return _holds_symbols([x for x in (*cells, thing.__defaults__) if x is not thing])
    if isinstance(thing, list | tuple):
        return any(map(_hides_symbols, thing))
    if type(thing) is partial:
        return _holds_symbols([thing.func, thing.args, *thing.keywords.values()])
    if id(_real(thing)) in current.get().made_of_symbols or hasattr(type(thing), "gi_frame"):
        return True
    return issubclass(type(thing), _HOLDERS) and _holds_symbols(gc.get_referents(thing))


def _holds_symbols(things: Any) -> bool:
    return arrays.is_symbolic(things) or _hides_symbols(things)


# Containers of the user's


def _outlives(*args: Any, **kwargs: Any) -> NoReturn:
    """End the trace, because the code changes an object that outlives the call."""
    raise NeedsPython("it changes something that outlives the call; use local variables")


class _Tuple(tuple):
    def __getitem__(self, index: Any) -> Any:
        return vectors.item_of(self, index, super().__getitem__)


class _List(list):
    def __getitem__(self, index: Any) -> Any:
        return vectors.item_of(self, index, super().__getitem__)

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _outlives
    append = extend = insert = pop = remove = clear = sort = reverse = _outlives


class _Dict(dict):
    def _known(self, key: Any) -> Any:
        """Return the dict's own key that equals this one. Each candidate becomes a branch."""
        if isinstance(key, Array):
            raise TypeError("an array cannot be a key")
        if not arrays.is_symbolic(key):
            return key
        return next((known for known in self if known == key), _outlives)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._known(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._known(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._known(key), default)

    __setitem__ = __delitem__ = __ior__ = _outlives
    pop = popitem = clear = update = setdefault = _outlives


# Objects, classes, modules, and the functions of libraries


class _Proxy:
    """The stand-in of any other object. Its attributes are stand-ins, and `_call` handles calls."""

    __array_ufunc__ = None

    def __init__(self, thing: Any) -> None:
        object.__setattr__(self, "_thing", thing)

    def __getattribute__(self, name: str) -> Any:
        thing = _real(self)
        if name == "__class__":
            return type(thing)
        if name == "dtype" and _is_dtype(thing):  # which is how NumPy reads dtype=float
            return np.dtype(thing)
        member = getattr(type(thing), name, None)
        if isinstance(member, property) and reach.is_users(member.fget):
            return stand_in(member.fget)(self)
        if name in ("loc", "at", "iloc", "iat") and _is_pandas(thing):
            return _Indexer(thing, name)
        return stand_in(getattr(thing, name))

    __setattr__ = __delattr__ = __setitem__ = __delitem__ = _outlives

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        thing = _real(self)
        if reach.is_users(getattr(thing.__call__, "__func__", None)):
            return stand_in(thing.__call__)(*args, **kwargs)
        return _call(thing, args, kwargs)

    def __getitem__(self, key: Any) -> Any:
        thing = _real(self)
        if _is_pandas(thing) and thing.ndim == 1 and type(key) is Number:
            return pandas_lookups.look_up(thing, key, by_label=True)
        if thing is np.r_ and arrays.is_symbolic(key):
            return numpy_functions.FORMS[np.hstack](key)
        return stand_in(thing.__getitem__)(key)


def _forwarded(name: str) -> Callable[..., Any]:
    """Return a special method for `_Proxy` that calls the stand-in of the real object's own."""

    def method(self: _Proxy, *args: Any) -> Any:
        thing = _real(self)
        if (own := getattr(type(thing), name, None)) is None:
            if name == "__bool__":
                return bool(thing)
            raise TypeError(f"{type(thing).__name__} has no {name}")
        found = stand_in(own.__get__(thing, type(thing)))(*args)
        return NotImplemented if _real(found) is NotImplemented else found

    return method


_OPERATORS = [*numbers.ARITHMETIC, "matmul"]
_PROTOCOLS = "len", "iter", "contains", "bool", "hash", "str", "repr", "format", "float", "int"
for _name in (*_OPERATORS, *(f"r{x}" for x in _OPERATORS), *numbers.COMPARISONS, *numbers.UNARY):
    setattr(_Proxy, f"__{_name}__", _forwarded(f"__{_name}__"))
for _name in _PROTOCOLS:
    setattr(_Proxy, f"__{_name}__", _forwarded(f"__{_name}__"))
_Proxy.__iter__ = lambda self: map(stand_in, _real(self))  # type: ignore[attr-defined]


def _is_dtype(thing: Any) -> bool:
    is_scalar_type = isinstance(thing, type) and issubclass(thing, int | float | np.generic)
    return is_scalar_type or isinstance(thing, np.dtype)


def _is_pandas(thing: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and type(thing) in (pandas.Series, pandas.DataFrame)


class _Indexer:
    """The stand-in of pandas' `.loc`, `.iloc`, `.at` and `.iat`."""

    def __init__(self, table: Any, name: str) -> None:
        self._table, self._name = table, name

    def __getitem__(self, key: Any) -> Any:
        if arrays.is_symbolic(key):
            return pandas_lookups.look_up(self._table, key, by_label=self._name[0] != "i")
        return stand_in(getattr(self._table, self._name)[arrays.plain(_real(key))])


class _Frozen:
    """A distribution of scipy.stats, frozen at symbolic parameters."""

    def __init__(self, law: Any, *args: Any, **kwargs: Any) -> None:
        self._law, self._args, self._kwargs = law, args, kwargs
        current.get().made_of_symbols[id(self)] = self

    def __getattr__(self, name: str) -> Any:
        method = stand_in(getattr(self._law, name))
        return lambda *args, **kwargs: method(*args, *self._args, **kwargs, **self._kwargs)


def _call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call anything but a user's function: by its symbolic form, plainly, or outside the graph."""
    _check_randomness(function, args, kwargs)
    if form := _general_form(function):
        return form(*args, **kwargs)
    given = [*args, *kwargs.values()]
    is_symbolic = _holds_symbols(given) or "out" in kwargs
    is_symbolic |= _is_among(function, numpy_functions.ALWAYS) and any(
        isinstance(x, Array) for x in given
    )
    if is_symbolic and (form := _symbolic_form(function)):
        if _is_among(function, _TAKE_PANDAS):
            args, kwargs = _real(args), _real(kwargs)
        if not any(
            type(x) is _Proxy and not _is_dtype(_real(x)) for x in (*args, *kwargs.values())
        ):
            return form(*args, **kwargs)
    if not is_symbolic:
        return _called_plainly(function, args, kwargs)

    name = getattr(function, "__name__", type(function).__name__)
    cause = f"it calls {name}, which has no symbolic form"
    if (getattr(function, "__module__", None) or "").startswith(("numpy", "math")):
        raise Untraceable(cause)  # numba may know it, and takes the helper as a whole
    return _outside_the_graph(function, args, kwargs, NeedsPython(cause))


def _is_among(function: Any, known: Any) -> bool:
    return isinstance(function, Callable) and type(function).__hash__ and function in known  # type: ignore


def _called_plainly(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a function whose arguments hold no symbols, and return the result's stand-in."""
    given = [*args, *kwargs.values()]
    options = {key: arrays.plain(_real(x)) for key, x in kwargs.items()}
    found = function(*arrays.plain(_real(args)), **options)
    if type(found) is not np.ndarray or found.dtype.kind not in "fiub":
        return stand_in(found)
    # It may be a view of a copy, and would then miss later writes to the original.
    if not found.flags.writeable and any(isinstance(x, Array) and x.is_writable for x in given):
        raise NeedsPython(f"it takes a view by {function.__name__}")
    return arrays.lifted(found)


def _check_randomness(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    """End the trace if this call would make or use a random generator."""
    makes = function is np.random.default_rng or (
        isinstance(function, type) and issubclass(function, reach.GENERATORS)
    )
    seed = [*args, *kwargs.values()] if makes else [kwargs.get("random_state")]
    if makes or getattr(function, "__name__", None) == "rvs":
        if any(x is not None for x in seed):
            raise NeedsPython("it seeds a generator; take a law's ppf of the marks u")
        raise Refused(RANDOM)
    if isinstance(getattr(function, "__self__", None), reach.GENERATORS):
        raise Refused(RANDOM)


def _general_form(function: Any) -> Callable[..., Any] | None:
    """Return what replaces a function whatever its arguments are, if anything does."""
    if function is np.errstate:
        return _errstate
    if function is np.vectorize:
        return lambda pyfunc: _vectorised(stand_in(pyfunc), None)
    if type(function) is np.vectorize and not (function.excluded or function.signature):
        return _vectorised(stand_in(function.pyfunc), function.otypes)
    module = getattr(function, "__module__", None)
    is_plain_operator = module in _TRANSPARENT_MODULES and function not in (
        operator.is_,
        operator.is_not,
    )
    if is_plain_operator or _is_among(function, _TRANSPARENT):
        return function
    return (
        python_functions.ALWAYS[function] if _is_among(function, python_functions.ALWAYS) else None
    )


def _symbolic_form(function: Any) -> Callable[..., Any] | None:
    """Return what replaces a function when an argument is symbolic, if anything does."""
    owner: Any = getattr(function, "__self__", None)
    name = getattr(function, "__name__", "")
    if isinstance(function, np.ufunc):
        return partial(ufuncs.ufunc, function)
    if isinstance(owner, np.ufunc) and name in ufuncs.METHODS:
        return partial(ufuncs.METHODS[name], owner)
    if interpolators.is_interpolator(function):
        return partial(interpolators.interpolate, function)
    if _is_pandas(owner) and owner.ndim == 1 and name == "get":
        return partial(pandas_lookups.get, owner)
    if distributions.is_listed(function):
        return partial(_Frozen, function)
    if distributions.is_listed(owner) and name in distributions.METHODS:
        return partial(distributions.apply, owner, name)
    if distributions.is_listed(getattr(owner, "dist", None)) and name in distributions.METHODS:
        return lambda x: distributions.apply(owner.dist, name, x, *owner.args, **owner.kwds)
    if type(function).__name__ == "_lru_cache_wrapper":
        return stand_in(function.__wrapped__)
    if isinstance(function, type) and _only_keeps_fields(function):
        return partial(_record, function)
    forms = python_functions.FORMS | numpy_functions.FORMS
    return forms[function] if _is_among(function, forms) else None


def _only_keeps_fields(cls: type) -> bool:
    is_plain_dataclass = dataclasses.is_dataclass(cls) and not hasattr(cls, "__post_init__")
    return is_plain_dataclass or hasattr(cls, "_fields")


def _record(cls: type, *args: Any, **kwargs: Any) -> Any:
    made = cls(*args, **kwargs)
    current.get().made_of_symbols[id(made)] = made
    return stand_in(made)


def _errstate(**settings: str) -> Any:
    if not set(settings.values()) <= {"ignore", "warn"}:
        raise NeedsPython("it makes NumPy raise")
    return contextlib.nullcontext()


def _vectorised(function: Callable[..., Any], otypes: str | None) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        found = arrays.as_array(arrays.elementwise(function, None, *args))
        if otypes:
            return found.astype(otypes)
        # NumPy takes the dtype from the first result, so an int there would cut the others.
        first = function(*(arrays.as_array(x).ravel()[0] for x in args))
        if found.size > 1 and numbers.types_of(first) & numbers.INT and found.dtype.kind == "f":
            raise NeedsPython("np.vectorize may take its dtype from an int; give it otypes=[float]")
        return found

    return call


# The user's functions


def _outside_the_graph(
    function: Any, args: tuple[Any, ...], kwargs: dict[str, Any], obstacle: Obstacle
) -> Any:
    """Leave a call to numba or to Python. If neither can take it alone, the obstacle stands."""
    trace = current.get()
    trace.obstacle = None
    if not _hides_symbols([*args, *kwargs.values()]):
        if not isinstance(obstacle, NeedsPython):
            from pdifmp.compiler.trace.fallback import by_numba  # numba is slow to import

            with contextlib.suppress(calls.Unsure):
                return by_numba.call(function, args, kwargs)
        with contextlib.suppress(calls.Unsure):
            return by_python.call(function, _real(args), _real(kwargs), obstacle)
    trace.obstacle = obstacle
    raise obstacle


class _Globals(dict):
    """The globals of a copied function, which give stand-ins for the real ones."""

    def __init__(self, real: dict[str, Any]) -> None:
        def importing(name: str, _: Any = None, *args: Any) -> Any:
            return stand_in(builtins.__import__(name, real, *args))

        super().__init__(__builtins__=_BUILTINS | {"__import__": importing})
        self._real = real

    def __missing__(self, name: str) -> Any:
        return stand_in(self._real[name])


def _is_immutable(thing: Any) -> bool:
    if isinstance(thing, tuple):
        return all(map(_is_immutable, thing))
    if type(thing) is Array:
        return not thing.is_writable
    return type(thing) in (*_INERT, _Proxy, _List, _Dict) or isinstance(
        thing, np.generic | enum.Enum
    )


def traced(function: Any, *args: Any) -> Any:
    """Call one of the model's own functions, which is traced as a whole or not at all."""
    trace = current.get()
    trace.is_outermost = True
    return stand_in(function)(*args)


def _helper(original: Any, function: FunctionType) -> Callable[..., Any]:
    """Return the stand-in of a user's function. It merges its own branches, lest they multiply."""
    trace = current.get()
    cells = tuple(CellType() for _ in function.__closure__ or ())
    twin = FunctionType(function.__code__, _Globals(function.__globals__), closure=cells)
    doubts = sorted(bytecode.doubts(function), key=lambda doubt: not doubt.has_effects)
    converts = reach.converts(original)
    known: list[Obstacle] = []  # the obstacle of an earlier call, which is slow to find again

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        given = (*args, *kwargs.values())
        is_outermost, trace.is_outermost = trace.is_outermost, False
        if doubts and (is_outermost or doubts[0].has_effects):
            raise NeedsPython(doubts[0].cause, doubts[0].place)
        if is_outermost and converts:
            raise Untraceable(_DECLARES_TYPES)
        if is_outermost:
            return twin(*args, **kwargs)
        if not _holds_symbols(given):
            is_sure = not (doubts or converts)
            return twin(*args, **kwargs) if is_sure else _called_plainly(original, args, kwargs)
        if doubts:
            return _outside_the_graph(original, args, kwargs, NeedsPython(*doubts[0][:2]))
        if converts:
            return _outside_the_graph(original, args, kwargs, Untraceable(_DECLARES_TYPES))
        if not _is_immutable(given):  # it may change them, so its caller takes its branches
            return twin(*args, **kwargs)
        if not known:
            try:
                return _delivered(branches.explore(lambda: twin(*args, **kwargs)))
            except branches.Unmergeable:
                return twin(*args, **kwargs)
            except Untraceable as obstacle:
                found = _outside_the_graph(original, args, kwargs, obstacle)
                known.append(obstacle)
                return found
        return _outside_the_graph(original, args, kwargs, known[0])

    call.stands_for = original  # type: ignore[attr-defined]
    trace.copies[id(original)] = original, call  # first, as the function may refer to itself
    for cell, theirs in zip(cells, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it is still empty
            cell.cell_contents = stand_in(theirs.cell_contents)
    twin.__defaults__ = tuple(map(stand_in, function.__defaults__ or ()))
    twin.__kwdefaults__ = dict(stand_in(function.__kwdefaults__ or {}))
    return call


def _delivered(outcome: branches.Explored) -> Any:
    """Return a helper's merged result to its caller, or raise on the route on which it raised."""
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


_BUILTINS = vars(builtins) | {
    **{function.__name__: _Proxy(function) for function in (float, int, max, min, len)},
    "super": _super,
    "isinstance": lambda x, classes: python_functions.is_instance(x, _real(classes)),
}
