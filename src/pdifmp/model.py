"""What a piecewise diffusion Markov process is made of."""

import keyword
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType, SimpleNamespace
from typing import Any

from pdifmp import checks

State = tuple[float, ...]
Params = Any  # the parameters as attributes: p.mu
Flow = Callable[[float, State, float, Params, float, State], State]

SCHEMES = ("tem", "tsm", "exact")

# Result tables have these columns, and name a component's own columns with these endings.
_COLUMNS = ("path", "t", "v", "proposal", "jumps", "clipped", "record")
_ENDINGS = ("_before", "_min", "_max")


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A process (y, v). Between jumps dy = drift dt + diffusion dW (Itô), and v is constant.

    The functions are plain Python that numba can compile. They receive `y` as a tuple of d
    floats, `v` as one float and the parameters as attributes of `p`, and they return tuples.

    Attributes:
        state: Names of the d continuous components.
        drift: `(t, y, v, p)` to d numbers.
        diffusion: `(t, y, v, p)` to d rows of m numbers, for m Wiener processes.
        rate: `(t, y, v, p)` to the jump rate.
        jump: `(t, y, v, p, u)` to the new `(y, v)`.
        params: Parameter names and their defaults.
        marks: How many fresh uniforms in (0, 1) `u` holds.
        subflows: For `scheme="tsm"`: flows `(t, y, v, p, h, dw)` to the new y, applied in order.
        exact_flow: For `scheme="exact"`: one such flow, which solves the SDE over a step.
        y0, v0: The default start.
        rate_bound: `(t_end, y0, v0, p)` to the default bound on the rate.
        exact_mean: `(t, y0, v0, p)` to E y(t), where known. Weak-error studies compare with it.
        ranges: The `(least, greatest)` value allowed for a parameter.
        units: Units of `t`, components and parameters, for axis labels.
        name: Recorded with results.
    """

    state: Sequence[str]
    drift: Callable[[float, State, float, Params], State]
    diffusion: Callable[[float, State, float, Params], tuple[State, ...]]
    rate: Callable[[float, State, float, Params], float]
    jump: Callable[[float, State, float, Params, State], tuple[State, float]]
    params: Mapping[str, float] = field(default_factory=dict)
    marks: int = 0
    subflows: Sequence[Flow] = ()
    exact_flow: Flow | None = None
    y0: Sequence[float] | None = None
    v0: float = 0.0
    rate_bound: Callable[[float, State, float, Params], float] | None = None
    exact_mean: Callable[[float, State, float, Params], State] | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    name: str = "model"

    def __post_init__(self) -> None:
        def keep(attribute: str, value: object) -> None:
            object.__setattr__(self, attribute, value)

        keep("state", tuple(checks.sequence("state", self.state, '("y",)')))
        keep("subflows", tuple(checks.sequence("subflows", self.subflows, "(first, second)")))
        keep("marks", checks.whole("marks", self.marks, least=0))
        for attribute in ("params", "ranges", "units"):
            mapping = getattr(self, attribute)
            if not isinstance(mapping, Mapping):
                raise ValueError(f"{attribute} must be a dict keyed by name, found {mapping!r}")
            keep(attribute, MappingProxyType(dict(mapping)))
        self._check_names()
        self._check_functions()
        keep("params", MappingProxyType(self.resolve_params(None)))
        if self.y0 is not None:
            keep("y0", self.resolve_start(None, None)[0])

    def _check_names(self) -> None:
        if not self.state:
            raise ValueError('state must name at least one component, such as ("y",)')
        for name in (*self.state, *self.params):
            usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not usable or name.startswith("_"):
                raise ValueError(
                    f"{name!r} cannot name a component or parameter: use a Python name "
                    "that is not a keyword and does not start with an underscore"
                )
        derived = [name + ending for name in (*self.state, "v") for ending in _ENDINGS]
        columns = [*_COLUMNS, *self.state, *derived]
        for name in self.state:
            if columns.count(name) > 1:
                raise ValueError(f"state name {name!r} is taken by another column; rename it")
        for name in self.ranges:
            checks.one_of("parameter in ranges", name, self.params)

    def _check_functions(self) -> None:
        optional = ("exact_flow", "rate_bound", "exact_mean")
        names = ["drift", "diffusion", "rate", "jump"]
        names += [name for name in optional if getattr(self, name) is not None]
        functions = [(name, getattr(self, name)) for name in names]
        for name, function in functions + [("a subflow", flow) for flow in self.subflows]:
            if not callable(function):
                raise ValueError(f"{name} must be a function, found {function!r}")

    def flows(self, scheme: str) -> tuple[Flow, ...]:
        """The flows that make one step of `scheme`; TEM needs none."""
        if checks.one_of("scheme", scheme, SCHEMES) == "tem":
            return ()
        if scheme == "tsm" and self.subflows:
            return tuple(self.subflows)
        if scheme == "exact" and self.exact_flow:
            return (self.exact_flow,)
        needed = "subflows" if scheme == "tsm" else "exact_flow"
        raise ValueError(
            f"scheme {scheme!r} needs Model({needed}=...), which {self.name!r} does not have; "
            "supply it or use scheme 'tem'"
        )

    def resolve_params(self, params: Mapping[str, float] | None) -> dict[str, float]:
        """The defaults with `params` laid over them, checked."""
        if params is not None and not isinstance(params, Mapping):
            raise ValueError(f"params must be a dict of names and numbers, found {params!r}")
        resolved = {}
        for name, value in {**self.params, **(params or {})}.items():
            checks.one_of("parameter", name, self.params)
            resolved[name] = checks.finite(f"parameter {name}", value)
            least, greatest = self.ranges.get(name, (-math.inf, math.inf))
            if not least <= value <= greatest:
                raise ValueError(
                    f"parameter {name} must lie in [{least:g}, {greatest:g}], found {value!r}"
                )
        return resolved

    def resolve_start(self, y0: Sequence[float] | None, v0: float | None) -> tuple[State, float]:
        """The given start or else the model's own, checked."""
        y0 = self.y0 if y0 is None else y0
        shape = f"one number for each of ({', '.join(self.state)})"
        if y0 is None:
            raise ValueError(f"y0 is needed, as the model has no default start: give {shape}")
        values = checks.sequence("y0", y0, "(1.0,)")
        if len(values) != len(self.state):
            raise ValueError(f"y0 must hold {shape}, found {len(values)}: {y0!r}")
        start = tuple(checks.finite("each entry of y0", value) for value in values)
        return start, checks.finite("v0", self.v0 if v0 is None else v0)

    def evaluate(
        self, name: str, t: float, y0: State, v0: float, params: Mapping[str, float]
    ) -> Any:
        """Call the model's `rate_bound` or `exact_mean`."""
        try:
            return getattr(self, name)(t, y0, v0, SimpleNamespace(**params))
        except (ArithmeticError, AttributeError, LookupError, NameError, TypeError) as error:
            raise ValueError(f"the model's {name}(t, y0, v0, p) failed: {error}") from error

    def resolve_rate_bound(
        self, bound: float | None, t_end: float, y0: State, v0: float, params: Mapping[str, float]
    ) -> float:
        """The given bound or else the model's own, checked."""
        if bound is None:
            if self.rate_bound is None:
                raise ValueError(
                    "rate_bound is needed, as the model has no function for it: "
                    "give a number that the rate never exceeds"
                )
            bound = self.evaluate("rate_bound", t_end, y0, v0, params)
        if checks.finite("rate_bound", bound) < 0:
            raise ValueError(f"rate_bound must be at least 0, found {bound!r}")
        return float(bound)
