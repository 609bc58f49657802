"""Find, in a function's bytecode, what tracing would get wrong without noticing.

A symbol sees arithmetic and comparisons. It cannot see `is`, `type(x)`, an `except` clause or an
assignment to a global, all of which may make the trace differ from a real call.
"""

import dis
import enum
import re
from collections.abc import Iterable
from functools import lru_cache
from types import CodeType, FunctionType
from typing import NamedTuple

from pdifmp.compiler.trace.capture import reach
from pdifmp.compiler.trace.context import Place

_STORES = ("STORE_ATTR", "DELETE_ATTR", "STORE_GLOBAL", "DELETE_GLOBAL")
_MATCHES = ("MATCH_CLASS", "MATCH_SEQUENCE", "MATCH_MAPPING")
_INSPECTING = {"type", "id", "dir", "hash", "callable", "print", "input", "locals", "memoryview"}
_MEDDLING = {"setattr", "delattr", "globals", "vars", "eval", "exec"}
_SPECIAL_NAME = re.compile(r"__[a-z_]+__")  # as in hasattr(x, "__index__")
_KEEPS = "it keeps a value outside itself; use local variables, and return the value"
_USES_IS = "it uses `is`, or matches a truth value; write `==`, or just the condition"


class Doubt(NamedTuple):
    """A line of code that tracing cannot be trusted with."""

    cause: str  # the reason, and another way to write the line
    place: Place
    # Whether it has side effects, and so must run together with its caller.
    has_effects: bool = False


def doubts(function: FunctionType) -> list[Doubt]:
    """Return the doubts about a function's own code, without the helpers that it calls."""
    found = []
    for doubt, name in _doubts(function.__code__, function.__code__.co_filename):
        head, *attributes = name.split(".")
        if head in function.__globals__:
            thing = function.__globals__[head]
            for attribute in attributes:
                thing = getattr(thing, attribute, None)
            # `is` is safe on a member of an enum, and a global may hide a built-in.
            if isinstance(thing, enum.Enum) or head in _INSPECTING | _MEDDLING:
                continue
        found.append(doubt)
    return found


def doubts_in(functions: Iterable[FunctionType]) -> list[Doubt]:
    return [doubt for function in functions for doubt in doubts(function)]


def inverts(functions: Iterable[FunctionType]) -> bool:
    """Return whether any of the functions uses `~`."""
    codes = [code for function in functions for code in reach.codes_in(function.__code__)]
    return any(dis.opmap["UNARY_INVERT"] in code.co_code[::2] for code in codes)


def uses_is(functions: Iterable[FunctionType]) -> bool:
    """Return whether any of the functions could tell False from 0.0, by `is` or by `match`."""
    return any(doubt.cause == _USES_IS for doubt in doubts_in(functions))


def ignores_first_argument(function: object) -> bool:
    """Return whether a function surely never reads its first argument."""
    if type(function) is not FunctionType or not function.__code__.co_argcount:
        return False
    code = function.__code__
    if code.co_varnames[0] in code.co_cellvars or {"locals", "vars", "eval"} & {*code.co_names}:
        return False
    used = [one.argval for one in dis.get_instructions(code) if "FAST" in one.opname]
    return not any(code.co_varnames[0] in (x if type(x) is tuple else (x,)) for x in used)


@lru_cache(maxsize=4096)
def _doubts(outermost: CodeType, file: str) -> list[tuple[Doubt, str]]:
    """Return each doubt about some code, with the dotted name of a global that may clear it."""
    found = []
    for code in reach.codes_in(outermost):
        steps = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
        line = code.co_firstlineno
        for k, step in enumerate(steps):
            line = (step.positions and step.positions.lineno) or line
            if cause := _cause(steps, k, outermost.co_freevars):
                name = _global_before(steps, k + (step.opname != "IS_OP"))
                found.append((Doubt(cause, Place(file, line), cause == _KEEPS), name))
    return found


def _cause(steps: list[dis.Instruction], k: int, outer_names: tuple[str, ...]) -> str | None:
    """Return why the k-th instruction is doubtful, or None if it is not."""
    operation, name = steps[k].opname, steps[k].argval
    if operation in _STORES or (operation == "STORE_DEREF" and name in outer_names):
        return _KEEPS
    if operation == "PUSH_EXC_INFO" and steps[k + 1].opname != "WITH_EXCEPT_START":
        return "it catches exceptions; test first with `if`"
    if operation == "IS_OP" and not _is_safe_for_is(steps[k - 1]):
        return _USES_IS
    if operation in _MATCHES:
        return "it matches a type or a shape; write `if` and `elif`"
    if operation == "LOAD_CONST" and type(name) is str and _SPECIAL_NAME.fullmatch(name):
        return f"it asks for {name}"
    if operation == "LOAD_BUILD_CLASS":
        return "it defines a class; do that outside the function"
    if operation == "LOAD_GLOBAL" and name in _INSPECTING | _MEDDLING:
        return f"it calls {name}" if name in _INSPECTING else _KEEPS
    if operation in ("LOAD_ATTR", "LOAD_METHOD") and name in ("__class__", "__dict__"):
        return f"it reads {name}"
    return None


def _is_safe_for_is(step: dis.Instruction) -> bool:
    """Return whether this loads None, or a built-in that Python 3.14 itself tests with `is`."""
    if step.opname == "LOAD_COMMON_CONSTANT":
        return step.argrepr not in ("True", "False") and not step.argrepr.lstrip("-").isdecimal()
    return step.opname == "LOAD_CONST" and step.argval is None


def _global_before(steps: list[dis.Instruction], k: int) -> str:
    """Return the dotted name of the global, if any, that is loaded before instruction k."""
    parts = []
    for step in reversed(steps[:k]):
        parts.append(str(step.argval))
        if step.opname != "LOAD_ATTR":
            return ".".join(reversed(parts)) if step.opname == "LOAD_GLOBAL" else ""
    return ""
