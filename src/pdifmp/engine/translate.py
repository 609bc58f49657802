"""Turn a model's plain functions into ones that numba can inline in a vector loop.

The user's functions are copied, never changed. In the copies, helpers are compiled too, and
exp, expm1, log and tanh of `math` and `numpy` are those of elementary.py.
"""

import math
import random
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload

from pdifmp.engine import elementary
from pdifmp.engine.native import OPTIONS
from pdifmp.fingerprint import declared_signatures, names_used, python_function


def _stand_in(original: Callable[..., Any], vectorisable: Any) -> Callable[..., Any]:
    def stand_in(x: Any) -> Any:
        return original(x)

    def choose(x):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambdas)
        if isinstance(x, types.Float | types.Integer):
            return lambda x: vectorisable(float(x))
        return lambda x: original(x)

    overload(stand_in, jit_options={"forceinline": True, **OPTIONS}, strict=False)(choose)
    return stand_in


_STAND_INS = {
    id(getattr(library, name)): _stand_in(getattr(library, name), getattr(elementary, name))
    for library in (math, np)
    for name in ("exp", "expm1", "log", "tanh")
}


def _is_random(value: object) -> bool:
    generators = random.Random, np.random.RandomState, np.random.Generator
    return isinstance(getattr(value, "__self__", value), generators)


class Translator:
    """Translates the functions of one model, whose content `key` identifies."""

    def __init__(self, key: str) -> None:
        self._key = key
        self._done: dict[object, Any] = {}

    def compile(
        self, function: Callable[..., Any], signatures: list[Any] | None = None, **options: bool
    ) -> Any:
        # Machine code from the cache is linked by name, so different code needs different names.
        function.__qualname__ = f"{function.__name__}_{self._key}"
        return numba.njit(signatures or None, forceinline=True, **OPTIONS, **options)(function)

    def translate(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        """What stands for `value` in a function that uses the attributes `names`."""
        if _is_random(value):
            raise ValueError(
                "it draws its own random numbers, which no seed could repeat; "
                "set Model(marks=...) and use the uniforms u that jump receives"
            )
        if function := python_function(value):
            if value not in self._done:
                self._done[value] = None  # a recursive call fails to compile, and says so
                # Without the check, an index past the end of an array would read garbage.
                copy, signatures = self._copy(function), declared_signatures(value)
                self._done[value] = self.compile(copy, signatures, boundscheck=True)
            return self._done[value]
        if isinstance(value, ModuleType):
            return self._module(value, names)
        return _STAND_INS.get(id(value), value)

    def _members(self, namespace: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        used = {name: self.translate(namespace[name], names) for name in names if name in namespace}
        return namespace | used

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> ModuleType:
        if (module, names) not in self._done:
            copy = self._done[module, names] = ModuleType(module.__name__)
            vars(copy).update(self._members(vars(module), names))
        return self._done[module, names]

    def _copy(self, function: FunctionType) -> FunctionType:
        names = tuple(names_used(function.__code__))
        cells = [self.translate(cell.cell_contents, names) for cell in function.__closure__ or ()]
        copy = FunctionType(
            function.__code__,
            # Loading cached code imports the module named here, and the user's may be gone.
            self._members(function.__globals__, names) | {"__name__": __name__},
            argdefs=function.__defaults__,
            closure=tuple(map(CellType, cells)),
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy
