"""Compile a model's functions one by one, so that an error names the one at fault."""

import inspect
import re
from collections import namedtuple
from typing import Any, NamedTuple

from numba import types
from numba.core.registry import cpu_target

from pdifmp import checks
from pdifmp.engine.translate import Translator
from pdifmp.fingerprint import python_function
from pdifmp.model import Model


class Functions(NamedTuple):
    drift: Any
    diffusion: Any
    rate: Any
    jump: Any
    flows: list[Any]
    params: Any  # the class of p
    m: int


def compile_functions(model: Model, scheme: str, translator: Translator) -> Functions:
    d = len(model.state)
    params: Any = namedtuple("params", list(model.params) or ["no_parameters"])  # type: ignore[misc]
    point = {
        "t": types.float64,
        "y": _floats(d),
        "v": types.float64,
        "p": types.NamedUniTuple(types.float64, len(params._fields), params),
    }

    def compiled(name: str, function: Any, **more: Any) -> tuple[Any, Any]:
        return _compile(name, function, point | more, translator, model)

    def checked(name: str, function: Any, expected: Any, **more: Any) -> Any:
        function, found = compiled(name, function, **more)
        _expect(name, expected, found)
        return function

    y = ("number",) * d
    drift = checked("drift", model.drift, y)
    diffusion, rows = compiled("diffusion", model.diffusion)
    m = max(1, len(rows[0])) if rows and isinstance(rows[0], tuple) else 1
    _expect("diffusion", (("number",) * m,) * d, rows)
    rate = checked("rate", model.rate, "number")
    jump = checked("jump", model.jump, (y, "number"), u=_floats(model.marks))
    flows = [
        checked(name, flow, y, h=types.float64, dw=_floats(m))
        for k, flow in enumerate(model.flows(scheme))
        for name in ["exact_flow" if scheme == "exact" else f"subflows[{k}]"]
    ]
    return Functions(drift, diffusion, rate, jump, flows, params, m)


def _floats(count: int) -> Any:
    return types.Tuple([types.float64] * count)


def _compile(
    name: str, function: Any, arguments: dict[str, Any], translator: Translator, model: Model
) -> tuple[Any, Any]:
    """The compiled function, and the shape of what it returns."""
    plain = python_function(function)
    if plain is None:
        raise ValueError(f"{name} must be written with def or lambda, found {function!r}")
    signature = inspect.signature(plain)
    try:
        signature.bind(*arguments)
    except TypeError:
        raise ValueError(f"{name} must take ({', '.join(arguments)}), found {signature}") from None
    try:
        function = translator.translate(function)
        given = tuple(arguments.values())
        function.get_call_template(given, {})
        call = cpu_target.typing_context.resolve_function_type(
            types.Dispatcher(function), given, {}
        )
    except Exception as error:  # numba raises many kinds, with pages of text
        where = f"{plain.__code__.co_filename}, line {plain.__code__.co_firstlineno}"
        raise ValueError(f"{name} ({where}) does not compile: {_cause(error, model)}") from None
    return function, _shape(call.return_type)


def _cause(error: Exception, model: Model) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    if type(error) is ValueError:
        return text
    if found := re.search(r"Unknown attribute '(\w+)' of type params", text):
        return checks.unknown("parameter", found[1], model.params)
    if "tuple index out of range" in text or "getitem(Tuple()" in text:
        return (
            f"an index is out of range; y holds {len(model.state)} (state), "
            f"u holds {model.marks} (marks), and dw one for each column of diffusion"
        )
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in nopython")]
    detail = " ".join([*lines[:1], *(line for line in lines[1:2] if line.startswith(">>>"))])
    return (
        f"{detail[:200].rstrip('.') or type(error).__name__}. "
        "Use numbers, tuples, branches, loops and the scalar functions of math or numpy"
    )


def _shape(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(_shape(item) for item in kind)
    if isinstance(kind, types.Float | types.Integer | types.Boolean):
        return "number"
    return "number or None" if isinstance(kind, types.Optional) else type(kind).__name__.lower()


def _expect(name: str, expected: Any, found: Any) -> None:
    if found != expected:
        expected, found = (str(shape).replace("'", "") for shape in (expected, found))
        raise ValueError(f"{name} must return the shape {expected}, found {found}")
