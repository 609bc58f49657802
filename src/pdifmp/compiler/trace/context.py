"""The state of the trace that is under way, and the obstacles that can end it.

Symbolic numbers find the trace through the context variable `current`.
"""

import os
import sys
import sysconfig
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdifmp.compiler.graph import FALSE, TRUE, Node
from pdifmp.compiler.operations import Op

MOST_OPERATIONS = 400_000  # in one call of one function
MOST_BRANCHES = 200  # ways through one function, not counting those inside its helpers
_MOST_QUESTIONS = 25_000  # a loop may ask the same for ever, as when a series has converged

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "mpmath"}
_PYTHON = sysconfig.get_path("stdlib") + os.sep
_CALLED = "compiler/", "runtime/", "inference/data/observation.py"  # from a user's function
_OURS = tuple(f"{Path(__file__).parents[2]}/{part}" for part in _CALLED)


class Place(NamedTuple):
    """A line in a source file."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class Obstacle(BaseException):
    """A reason to end a trace.

    It registers itself with the trace when it is made, so user code that catches it cannot hide it.
    """

    def __init__(self, cause: str, place: Place | None = None) -> None:
        super().__init__(cause)
        self.place = place or users_place()
        if (trace := current.get(None)) and not trace.obstacle:
            trace.obstacle = self


class Untraceable(Obstacle):
    """Code of which no graph can be made. The text says why, and a better way if there is one."""


class NeedsPython(Untraceable):
    """Untraceable code that numba, too, might not compute as Python does."""


class Refused(Obstacle):
    """Code that cannot be part of a model at all, whether it is traced or not."""


@dataclass
class Route:
    """One way through a function's branches. It follows `script`, and then takes every `if`."""

    script: list[bool]
    known: dict[Node, bool]  # the conditions decided so far, also by the callers
    reached: Node = TRUE  # whether a path comes this way
    failed: Node = FALSE  # whether Python would raise, as for an index that is out of range
    decisions: list[tuple[Node, bool]] = field(default_factory=list)
    questions: int = 0  # how many conditions were asked, including repeats
    guessed_index: bool = False  # whether the last decision fixed the value of an index
    made_text: Place | None = None  # where a symbol became text, as only an error message may

    def decide(self, condition: Node) -> bool:
        """Return the truth value that a condition has on this route, and note the decision."""
        if condition.op == Op.CONSTANT:
            return condition is TRUE
        self.questions += 1
        if (count := len(self.decisions)) >= MOST_BRANCHES or self.questions > _MOST_QUESTIONS:
            raise Untraceable(
                "it loops for as long as the state or a parameter says; use a fixed count"
            )
        if condition not in self.known:
            taken = self.known[condition] = self.script[count] if count < len(self.script) else True
            self.decisions.append((condition, taken))
            self.reached &= condition if taken else ~condition
            self.guessed_index = False
        return self.known[condition]


class Trace:
    """The tracing of one model. Its data are the parameters, and then the tables that it reads."""

    def __init__(self, examples: dict[Node, np.ndarray], locate: bool = False) -> None:
        self.examples = examples  # a few values for each input
        self.route = Route([], {})
        self.obstacle: Obstacle | None = None
        self.operations = 0
        self.is_outermost = False  # whether the next function to be called is not a helper
        self.made_of_symbols: dict[int, Any] = {}  # the objects that hold symbols, by id
        self.meets_numba = False  # whether one of the user's helpers is compiled by numba
        self.origins: dict[Node, Place] | None = {} if locate else None
        self.copies: dict[int, tuple[Any, Any]] = {}  # by id: an object, and its stand-in
        self.calls: dict[Any, Any] = {}  # the calls outside the graph, by what they call and how
        self._pieces = [np.zeros(1)]  # never empty
        self._size = 1
        self._tables: dict[bytes, int] = {}

    @property
    def data(self) -> np.ndarray:
        """The numbers that the graphs read at run time."""
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces)]
        return self._pieces[0]

    def store(self, values: Any) -> int:
        """Add values to the data, and return the offset of the first."""
        self._pieces.append(np.array(values, float).ravel())
        self._size += self._pieces[-1].size
        return self._size - self._pieces[-1].size

    def table(self, values: Any) -> int:
        """Act like `store`, but keep equal tables only once."""
        key = np.asarray(values, float).tobytes()
        if key not in self._tables:
            self._tables[key] = self.store(values)
        return self._tables[key]

    def tables(self) -> list[bytes]:
        """Return the bytes of each table that is stored."""
        return list(self._tables)

    def spend(self, operations: int) -> None:
        """Count operations, and end the trace if there are too many."""
        self.expect(operations)
        self.operations += operations

    def expect(self, operations: int) -> None:
        """End the trace now if so many more operations would be too many."""
        if self.operations + operations > MOST_OPERATIONS:
            raise Untraceable(f"it takes over {MOST_OPERATIONS:,} operations")


current: ContextVar[Trace] = ContextVar("trace")


def fail_unless(condition: Node) -> None:
    """Note that Python would raise here without the condition, so that such a path fails."""
    current.get().route.failed |= ~condition


@cache
def is_library(file: str) -> bool:
    """Return whether a file belongs to Python, a numerical library or this compiler."""
    parts = Path(file).parts
    for folder in {"site-packages", "dist-packages"} & set(parts):
        return parts[parts.index(folder) + 1] in _LIBRARIES or file.startswith(_OURS)
    return file.startswith((_PYTHON, "<frozen", *_OURS))


def users_place() -> Place | None:
    """Return the line of the user's code that the present call comes from, if any."""
    frame: Any = sys._getframe(1)
    while frame and is_library(frame.f_code.co_filename):
        if frame.f_code.co_name == "trace_function":  # beyond it is whoever asked for the trace
            return None
        frame = frame.f_back
    return Place(frame.f_code.co_filename, frame.f_lineno) if frame else None
