"""What a piecewise diffusion Markov process is made of."""

import keyword
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from types import MappingProxyType, SimpleNamespace
from typing import Any

import numpy as np

from pdifmp.common import checks

State = tuple[float, ...]
Params = Any  # the parameters as attributes: p.mu
Function = Callable[..., Any]
Flow = Function  # (t, y, v, p, h, dw) to the new y

MOST_COMPONENTS = 10_000
MOST_PARAMETERS = 1_100_000  # numbers, in all arrays together

# Result tables have these columns, and name a component's own columns with these endings.
_COLUMNS = ("path", "t", "v", "proposal", "jumps", "clipped", "record")
_EVENT_COLUMNS = ("kind", "stopped_at")  # only for a model with named jumps or boundaries
_ENDINGS = ("_before", "_min", "_max")
_MAPPINGS = ("params", "jumps", "boundaries", "ranges", "units")


def _check_function(name: str, function: Any) -> None:
    if not callable(function):
        raise ValueError(f"{name} must be a function, found {function!r}")


@dataclass(frozen=True)
class Jump:
    """One kind of jump.

    Attributes:
        rate: `(t, y, v, p)` to its rate.
        effect: `(t, y, v, p, u)` to the new `(y, v)`.
        marks: How many fresh uniforms in (0, 1) `u` holds.
    """

    rate: Function
    effect: Function
    marks: int = 0

    def __post_init__(self) -> None:
        _check_function("rate", self.rate)
        _check_function("effect", self.effect)
        object.__setattr__(self, "marks", checks.whole("marks", self.marks, least=0))


@dataclass(frozen=True)
class Boundary:
    """An edge of the domain, and what happens to a path that meets it.

    Attributes:
        inside: `(t, y, v, p)` to a number that is positive within the domain and 0 on this edge.
        then: "stop", "reflect", or a forced jump: `(t, y, v, p, u)` to the new `(y, v)`.
        marks: How many fresh uniforms in (0, 1) a forced jump's `u` holds.
    """

    inside: Function
    then: str | Function
    marks: int = 0

    def __post_init__(self) -> None:
        _check_function("inside", self.inside)
        if not callable(self.then) and self.then not in ("stop", "reflect"):
            raise ValueError(f"then must be 'stop', 'reflect' or a function, found {self.then!r}")
        object.__setattr__(self, "marks", checks.whole("marks", self.marks, least=0))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """A process (y, v). Between jumps dy = drift dt + diffusion dW (Itô), and v is constant.

    The functions are plain Python and NumPy. They receive the d numbers `y`, `v`, and the
    parameters as attributes of `p`. They return arrays, lists or tuples; for d = 1, also a number.
    Only `state` is needed.

    Attributes:
        state: Names of the d continuous components.
        discrete: Names of the components of v. Without them, v is one number.
        params: Parameter names and their defaults, which are numbers or arrays.
        drift: `(t, y, v, p)` to d numbers.
        diffusion: `(t, y, v, p)` to d rows of m numbers, for m Wiener processes; or to d numbers,
            for one each.
        jumps: A `Jump` for each name.
        rate, jump, marks: The short form of one `Jump`, whose name is "jump".
        boundaries: A `Boundary` for each name.
        subflows: For `scheme="tsm"`: flows `(t, y, v, p, h, dw)` to the new y, applied in order.
        exact_flow: For `scheme="exact"`: one such flow, which solves the SDE over a step.
        y0, v0: The default start.
        rate_bound: `(t_end, y0, v0, p)` to the default bound on the sum of the rates.
        exact_mean: `(t, y0, v0, p)` to E y(t), where known. Weak-error studies compare with it.
        ranges: The `(least, greatest)` value allowed for a parameter.
        units: Units of `t`, components and parameters, for axis labels.
        name: Recorded with results.
    """

    state: Sequence[str]
    discrete: Sequence[str] = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    drift: Function | None = None
    diffusion: Function | None = None
    jumps: Mapping[str, Jump] = field(default_factory=dict)
    rate: Function | None = None
    jump: Function | None = None
    marks: int = 0
    boundaries: Mapping[str, Boundary] = field(default_factory=dict)
    subflows: Sequence[Flow] = ()
    exact_flow: Flow | None = None
    y0: Any = None
    v0: Any = 0.0
    rate_bound: Function | None = None
    exact_mean: Function | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    name: str = "model"

    def __post_init__(self) -> None:
        def keep(attribute: str, value: object) -> None:
            object.__setattr__(self, attribute, value)

        examples = {"state": '("y",)', "discrete": '("n",)', "subflows": "(first, second)"}
        for attribute, example in examples.items():
            keep(attribute, tuple(checks.sequence(attribute, getattr(self, attribute), example)))
        keep("marks", checks.whole("marks", self.marks, least=0))
        for attribute in _MAPPINGS:
            mapping = getattr(self, attribute)
            if not isinstance(mapping, Mapping):
                raise ValueError(f"{attribute} must be a dict keyed by name, found {mapping!r}")
            keep(attribute, MappingProxyType(dict(mapping)))
        self._check_names()
        self._check_parts()
        keep("params", MappingProxyType(self.resolve_params(None)))
        if self.y0 is not None:
            keep("y0", self.resolve_start(None, None)[0])

    def __getstate__(self) -> dict[str, Any]:
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return values | {name: dict(values[name]) for name in _MAPPINGS}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        self.__post_init__()

    def __repr__(self) -> str:
        from pdifmp.summaries import of_model

        return str(of_model(self))

    def _repr_html_(self) -> str:
        from pdifmp.summaries import of_model

        return of_model(self).html()

    def _check_names(self) -> None:
        if not 0 < len(self.state) <= MOST_COMPONENTS:
            raise ValueError(
                f'state must name at least one component, such as ("y",), and at most '
                f"{MOST_COMPONENTS:,}; found {len(self.state):,}"
            )
        names = [*self.state, *self.discrete]
        for name in (*names, *self.params):
            usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not usable or name.startswith("_"):
                raise ValueError(
                    f"{name!r} cannot name a component or parameter: use a Python name "
                    "that is not a keyword and does not start with an underscore"
                )
        fixed = [*_COLUMNS, *(_EVENT_COLUMNS if self.jumps or self.boundaries else ())]
        if self.discrete:
            fixed.remove("v")
        derived = [name + end for name in self.components for end in _ENDINGS]
        columns = Counter([*fixed, *names, *derived])
        for name in names:
            if columns[name] > 1:
                raise ValueError(
                    f"the component name {name!r} is taken by another column; rename it"
                )
        for name in self.ranges:
            checks.one_of("parameter in ranges", name, self.params)

    def _check_parts(self) -> None:
        for name in (
            "drift",
            "diffusion",
            "rate",
            "jump",
            "exact_flow",
            "rate_bound",
            "exact_mean",
        ):
            if getattr(self, name) is not None:
                _check_function(name, getattr(self, name))
        for flow in self.subflows:
            _check_function("a subflow", flow)
        if (self.rate is None) != (self.jump is None):
            raise ValueError("rate and jump go together; give both, or neither for no jumps")
        taken = ["jump"] if self.rate else []
        for attribute, kind in (("jumps", Jump), ("boundaries", Boundary)):
            for name, part in getattr(self, attribute).items():
                if not isinstance(name, str) or not isinstance(part, kind):
                    raise ValueError(
                        f"{attribute} must map each name to a pdifmp.{kind.__name__}, "
                        f"found {name!r}: {part!r}"
                    )
                if name in taken:
                    raise ValueError(f"{name!r} names two jumps or boundaries; rename one")
                taken.append(name)

    @property
    def components(self) -> tuple[str, ...]:
        """The names of those of y, and then of v."""
        return *self.state, *(self.discrete or ("v",))

    @property
    def kinds(self) -> dict[str, Jump]:
        """All kinds of jump, the short form among them."""
        short = {"jump": Jump(self.rate, self.jump, self.marks)} if self.rate and self.jump else {}
        return short | dict(self.jumps)

    def resolve_params(self, params: Mapping[str, Any] | None) -> dict[str, Any]:
        """The defaults with `params` laid over them, checked."""
        if params is not None and not isinstance(params, Mapping):
            raise ValueError(f"params must be a dict of names and numbers, found {params!r}")
        resolved = {}
        for name, value in {**self.params, **(params or {})}.items():
            checks.one_of("parameter", name, self.params)
            resolved[name] = value = checks.numbers(f"parameter {name}", value)
            if name in (params or {}) and np.ndim(value) != np.ndim(self.params[name]):
                raise ValueError(
                    f"parameter {name} must have a shape like its default's, "
                    f"{np.shape(self.params[name])}, found {np.shape(value)}; "
                    "per_path gives each path a value of its own"
                )
            self.check_range(name, value)
        if (size := sum(getattr(x, "size", 1) for x in resolved.values())) > MOST_PARAMETERS:
            raise ValueError(
                f"the parameters hold {size:,} numbers; the most is {MOST_PARAMETERS:,}"
            )
        return resolved

    def check_range(self, name: str, values: Any) -> None:
        least, greatest = self.ranges.get(name, (-math.inf, math.inf))
        for value in [values] if isinstance(values, float) else (values.min(), values.max()):
            if not least <= value <= greatest:
                raise ValueError(
                    f"parameter {name} must lie in [{least:g}, {greatest:g}], found {value:g}"
                )

    def resolve_start(self, y0: Any, v0: Any, paths: int | None = None) -> tuple[Any, Any]:
        """The given start or else the model's own, checked. A start for each path is an array."""
        y0, v0 = self.y0 if y0 is None else y0, self.v0 if v0 is None else v0
        if y0 is None:
            raise ValueError(
                f"y0 is needed, as the model has no default start: give {_each(self.state)}"
            )
        if isinstance(v0, int | float) and v0 == 0:
            v0 = [v0] * (len(self.discrete) or 1)
        y0, v0 = _start("y0", y0, self.state, paths), _start("v0", v0, self.discrete or "v", paths)
        if self.discrete:
            return y0, v0
        return y0, v0[:, 0] if isinstance(v0, np.ndarray) else v0[0]

    def evaluate(self, name: str, t: float, y0: State, v0: Any, params: Mapping[str, Any]) -> Any:
        """Call the model's `rate_bound` or `exact_mean`, with tuples or else with arrays."""
        function, p = getattr(self, name), SimpleNamespace(**params)
        try:
            try:
                return function(t, y0, v0, p)
            except (AttributeError, TypeError):
                return function(t, np.array(y0), np.array(v0) if self.discrete else v0, p)
        except (ArithmeticError, AttributeError, LookupError, NameError, TypeError) as error:
            raise ValueError(f"the model's {name}(t, y0, v0, p) failed: {error}") from error

    def resolve_rate_bound(
        self, bound: Any, t_end: float, y0: State, v0: Any, params: Mapping[str, Any]
    ) -> float:
        """The given bound or else the model's own, checked. Infinity stands for none."""
        if bound is None and self.rate_bound:
            bound = self.evaluate("rate_bound", t_end, y0, v0, params)
        if isinstance(bound, np.ndarray) and bound.size == 1:
            bound = bound.item()
        if bound is None or (isinstance(bound, float) and bound == math.inf):
            return math.inf
        if checks.finite("rate_bound", bound) < 0:
            raise ValueError(f"rate_bound must be at least 0, found {bound!r}")
        return float(bound) + 0.0


def _each(names: Sequence[str]) -> str:
    return f"one number for each of ({', '.join(names[:6])}{', …' * (len(names) > 6)})"


def _start(name: str, given: Any, names: Sequence[str], paths: int | None) -> Any:
    values, size = np.asarray(checks.numbers(name, given)), len(names)
    if values.shape == (size,) or (size == 1 and values.ndim == 0):
        return tuple(values.ravel().tolist())
    if values.shape == (paths, size) or (size == 1 and values.shape == (paths,)):
        return values.reshape(-1, size)
    rows = f", or such a row for each of the {paths:,} paths" if paths and paths > 1 else ""
    raise ValueError(f"{name} must hold {_each(names)}{rows}; found the shape {values.shape}")
