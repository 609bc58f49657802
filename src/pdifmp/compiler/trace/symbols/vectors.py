"""The arguments y, u, dw and a vector v, which serve both as arrays and as tuples.

They are arrays, but programs for pdifmp 0.1 were written for tuples, on which `+` joins. So a
function is first given tuples that note each use in which an array would differ. If there is none,
the two readings agree. If there is one, the function is run again on arrays.
"""

import enum
import operator
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pdifmp.compiler.trace.context import is_library
from pdifmp.compiler.trace.symbols import arrays, numbers
from pdifmp.compiler.trace.symbols.arrays import Array


class Note(enum.Enum):
    """A use of a vector in which a tuple and an array differ."""

    JOINED = enum.auto()  # by + or *, which are arithmetic on an array
    USED_AS_ARRAY = enum.auto()
    GAVE_OTHERS = enum.auto()  # the result has a list or an array in it


class Vector(tuple):
    """A tuple that adds to its `notes` whenever an array would have behaved otherwise."""

    notes: set[Note]
    _twin: Array | None  # the same as a symbolic array, if that is at hand

    def __new__(
        cls, items: Iterable[Any], notes: set[Note] | None = None, twin: Array | None = None
    ) -> "Vector":
        new = super().__new__(cls, items)
        new.notes, new._twin = set() if notes is None else notes, twin
        return new

    def _as_array(self) -> Any:
        self.notes.add(Note.USED_AS_ARRAY)
        items = [*self]
        return arrays.as_array(items) if arrays.is_symbolic(items) else np.array(items)

    def _joined(self, items: Iterable[Any]) -> "Vector":
        self.notes.add(Note.JOINED)
        return Vector(items, self.notes)

    def _lacks(self, *others: Any) -> Any:
        """Note the use of something that only an array has, and return NotImplemented."""
        # An array's own operator would take over.
        if not any(isinstance(x, np.ndarray | Array) for x in others):
            self.notes.add(Note.USED_AS_ARRAY)
        return NotImplemented

    def __getitem__(self, index: Any) -> Any:
        if type(index) is slice:
            return Vector(super().__getitem__(index), self.notes)
        if type(index) is not int and not numbers.is_number(index):
            self._lacks()
        return item_of(self, index, super().__getitem__)

    def __add__(self, other: Any) -> Any:
        return self._joined((*self, *other)) if isinstance(other, tuple) else self._lacks(other)

    def __radd__(self, other: Any) -> Any:
        return self._joined((*other, *self)) if isinstance(other, tuple) else self._lacks(other)

    def __mul__(self, count: Any) -> Any:
        return self._joined((*self,) * count) if type(count) is int else self._lacks(count)

    __rmul__ = __mul__
    __hash__ = tuple.__hash__

    def __bool__(self) -> bool:
        self._lacks()
        return bool(len(self))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            self._lacks()
        raise AttributeError(f"a tuple has no attribute {name!r}")

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """The class, which `isinstance` asks for just before it says no. That is noted too."""
        if not is_library(sys._getframe(1).f_code.co_filename):
            self._lacks()
        return Vector


def item_of(items: Any, index: Any, otherwise: Callable[[Any], Any]) -> Any:
    """Index a list or a tuple. A symbolic index becomes a look-up if it can, or else branches."""
    if type(index) is numbers.Number and len(items) and all(map(numbers.is_number, items)):
        types = frozenset().union(*map(numbers.types_of, items))
        return Array(np.array([*items], object), types)[numbers.as_index(index)]
    return otherwise(index)


def _comparison(name: str) -> Callable[[Vector, Any], Any]:
    def compare(self: Vector, other: Any) -> Any:
        as_array = self._as_array()
        if isinstance(other, tuple):
            return getattr(tuple, name)(self, other)
        return getattr(operator, name)(as_array, other)

    return compare


def _missing(self: Vector, *others: Any) -> Any:
    self._lacks()
    raise TypeError("a tuple does not support this")


for _short in numbers.COMPARISONS:
    setattr(Vector, f"__{_short}__", _comparison(f"__{_short}__"))
for _short in numbers.ARITHMETIC.keys() - {"add", "mul"} | {"matmul"}:
    setattr(Vector, f"__{_short}__", Vector._lacks)
    setattr(Vector, f"__r{_short}__", Vector._lacks)
for _short in (*numbers.UNARY, "setitem"):
    setattr(Vector, f"__{_short}__", _missing)


def only_tuples(result: Any) -> bool:
    """Return whether a result holds no list and no array."""
    if isinstance(result, tuple):
        return all(map(only_tuples, result))
    return not isinstance(result, list | np.ndarray | Array)


def tuples_will_do(notes: set[Note], v_is_a_number: bool) -> bool:
    """Return whether to keep a function's result on tuples, even if it runs on arrays too."""
    if Note.JOINED in notes:  # it keeps its meaning, if all else is as pdifmp 0.1 had it
        return v_is_a_number and Note.GAVE_OTHERS not in notes
    return Note.USED_AS_ARRAY not in notes
