"""What symbolic numbers need to know of the trace that they take part in."""

import os
import sys
import sysconfig
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pdifmp.compiler.graph import FALSE, TRUE, Node

MOST_OPERATIONS = 400_000  # in one call of one function
MOST_BRANCHES = 200  # ways through one function, not counting those inside its helpers
_MOST_QUESTIONS = 25_000  # a loop may ask the same for ever, as when a series has converged

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "mpmath"}
_PYTHON = sysconfig.get_path("stdlib") + os.sep
_OURS = tuple(
    f"{Path(__file__).parents[2] / part}{os.sep}" for part in ("compiler", "engine", "runtime")
)
Place = tuple[str, int]  # a file and a line


# These two are no Exception, so that a user's `except` lets them pass.
class Untraceable(BaseException):
    """The code needs the value of a symbolic number. The text says how else to write it."""


class Refused(BaseException):
    """The code can be no part of a model, traced or not."""


@dataclass
class Route:
    """One way through a function's branches. It follows `script`, and then takes every `if`."""

    script: list[bool]
    known: dict[Node, bool]  # with the decisions of the callers
    reached: Node = TRUE  # whether a lane comes this way
    failed: Node = FALSE  # whether an index was out of range
    decisions: list[tuple[Node, bool]] = field(default_factory=list)
    questions: int = 0  # with those that were decided before
    guessed_index: bool = False  # by the last decision

    def decide(self, condition: Node) -> bool:
        if condition.op == "constant":
            return condition is TRUE
        self.questions += 1
        if (count := len(self.decisions)) >= MOST_BRANCHES or self.questions > _MOST_QUESTIONS:
            raise Untraceable("it loops for as long as the state says; use a fixed count")
        if condition not in self.known:
            taken = self.known[condition] = self.script[count] if count < len(self.script) else True
            self.decisions.append((condition, taken))
            self.reached &= condition if taken else ~condition
            self.guessed_index = False
        return self.known[condition]


class Trace:
    """The tracing of one model. Its data are the parameters, and then the tables that it reads."""

    def __init__(self, locate: bool = False) -> None:
        self.route = Route([], {})
        self.operations = 0
        self.catches = False  # the code has an `except`, so arithmetic must raise as Python's does
        self.uses_numba = False
        self.origins: dict[Node, Place] | None = {} if locate else None
        self.example: dict[Node, Any] = {}  # a value for each input
        self.copies: dict[int, tuple[Any, Any]] = {}  # by id: an object, and its stand-in
        self.addresses: dict[str, int] = {}  # of foreign code, by its name
        self._pieces = [np.zeros(1)]  # never empty
        self._size = 1
        self._tables: dict[bytes, int] = {}

    @property
    def data(self) -> np.ndarray:
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces)]
        return self._pieces[0]

    def store(self, values: Any) -> int:
        """Add to the data, and return the offset."""
        self._pieces.append(np.array(values, float).ravel())
        self._size += self._pieces[-1].size
        return self._size - self._pieces[-1].size

    def table(self, values: Any) -> int:
        """Like `store`, but equal tables are kept once."""
        key = np.asarray(values, float).tobytes()
        if key not in self._tables:
            self._tables[key] = self.store(values)
        return self._tables[key]

    def tables(self) -> list[bytes]:
        return list(self._tables)

    def spend(self, operations: int) -> None:
        self.expect(operations)
        self.operations += operations

    def expect(self, operations: int) -> None:
        if self.operations + operations > MOST_OPERATIONS:
            raise Refused(
                f"it takes over {MOST_OPERATIONS:,} operations, the most for one function"
            )


current: ContextVar[Trace] = ContextVar("trace")


@cache
def is_library(file: str) -> bool:
    """Whether code is Python's, a numerical library's or the compiler's, by where it lies."""
    parts = Path(file).parts
    for folder in {"site-packages", "dist-packages"} & set(parts):
        return parts[parts.index(folder) + 1] in _LIBRARIES or file.startswith(_OURS)
    return file.startswith((_PYTHON, "<frozen", *_OURS))


def users_place() -> Place | None:
    frame: Any = sys._getframe(1)
    while frame and is_library(frame.f_code.co_filename):
        frame = frame.f_back
    return (frame.f_code.co_filename, frame.f_lineno) if frame else None
