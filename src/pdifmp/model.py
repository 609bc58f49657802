"""The definition of a piecewise diffusion Markov process (PDifMP).

Such a process has a continuous part y and a discrete part v. Between events, y follows an Itô
stochastic differential equation and v stays constant. An event may change both. Events are set off
by the triggers of `pdifmp.triggers`: a jump rate, a boundary or a timer.

`State` and `Params` are for annotating a model's functions.
"""

import keyword
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from types import MappingProxyType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdifmp import summaries
from pdifmp.common import checks, warning
from pdifmp.triggers import Boundary, EffectFunction, Function, Jump, StateFunction, Timer

# For annotations. A function receives y as an array, and may return a tuple, a list or a number.
State = NDArray[np.float64] | Any
Params = Any  # the parameters as attributes: p.mu
Flow = Function  # (t, y, v, p, h, dw) to the new y

MOST_COMPONENTS = 10_000
MOST_PARAMETERS = 1_100_000  # numbers, in all arrays together

# Result tables have these columns, and name a component's own columns with these endings.
_COLUMNS = ("path", "t", "v", "proposal", "jumps", "clipped", "record")
_EVENT_COLUMNS = ("kind", "stopped_at")  # only for a model that names its events
_ENDINGS = ("_before", "_min", "_max")
_FUNCTIONS = ("drift", "diffusion", "rate", "jump", "exact_flow", "rate_bound", "exact_mean")
_MAPPINGS = ("params", "jumps", "boundaries", "timers", "ranges", "units")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """A piecewise diffusion Markov process (y, v).

    Between events, dy = drift dt + diffusion dW in Itô's sense, and v is constant. All arguments
    are keywords and are kept as attributes. A model needs nothing but one name in `state` or in
    `discrete`. It cannot be changed; `dataclasses.replace` makes a variant.

    The functions are plain Python and NumPy. Each receives the time ``t``, the array ``y`` of the d
    continuous components, ``v``, and ``p``, which has the parameters as attributes. It may return
    an array, a list or a tuple, or a number in place of a vector of length one.

    Parameters
    ----------
    state : sequence of str, optional
        The names of the d continuous components.
    discrete : sequence of str, optional
        The names of the components of v. Without them, v is one number and not an array.
    params : dict, optional
        The parameters' names and default values, which are numbers or arrays.
    drift : callable, optional
        ``drift(t, y, v, p)`` returns d numbers.
    diffusion : callable, optional
        ``diffusion(t, y, v, p)`` returns d rows of m numbers, for m Wiener processes. If it returns
        just d numbers, each component has a Wiener process of its own.
    jumps : dict of str to Jump, optional
        The kinds of random jump, by name.
    rate : callable, optional
        With `jump` and `marks`, a short way to give one `Jump`, whose name is "jump".
    jump : callable, optional
        The effect of that jump.
    marks : int, default 0
        The number of uniform random numbers that `jump` receives.
    boundaries : dict of str to Boundary, optional
        The boundaries of the domain, by name.
    timers : dict of str to Timer, optional
        The events at given times, by name. Those that are due together fire in this order.
    subflows : sequence of callable, optional
        The parts of the splitting scheme "tsm", which applies them in order. Each ``flow(t, y, v,
        p, h, dw)`` returns y after a step h with the Wiener increments dw.
    exact_flow : callable, optional
        For the scheme "exact": one such flow, which solves the whole equation over a step.
    y0 : array_like, optional
        The default start of y. An entry may be a parameter's name.
    v0 : array_like, default 0
        The default start of v. An entry may be a parameter's name.
    rate_bound : callable, optional
        ``rate_bound(t_end, y0, v0, p)`` returns the default bound on the sum of the rates, with
        which jumps are found by thinning.
    exact_mean : callable, optional
        ``exact_mean(t, y0, v0, p)`` returns E y(t), with which `weak_error` then compares.
    ranges : dict, optional
        The least and the greatest value that are allowed for a parameter, as a pair.
    units : dict, optional
        The units of ``t``, of components and of parameters, for the labels of axes.
    name : str, default "model"
        A name that is recorded with results.

    Raises
    ------
    ValueError
        If a name is unusable or taken twice, or an argument has the wrong type, shape or range. The
        functions themselves are checked when the model is first simulated.

    Examples
    --------
    A level that decays, and is raised by one at the times of a Poisson process:

    >>> import pdifmp
    >>> shots = pdifmp.Model(
    ...     name="shots",
    ...     state=["level"],
    ...     params={"decay": 0.5},
    ...     y0=0,
    ...     drift=lambda t, y, v, p: -p.decay * y,
    ...     rate=lambda t, y, v, p: 2,
    ...     jump=lambda t, y, v, p, u: (y + 1, v),
    ... )
    >>> shots
    <Model shots: state level; flow drift; jumps jump; params decay = 0.5>
    >>> shots.components
    ('level', 'v')
    """

    state: Sequence[str] = ()
    discrete: Sequence[str] = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    drift: StateFunction | None = None
    diffusion: StateFunction | None = None
    jumps: Mapping[str, Jump] = field(default_factory=dict)
    rate: StateFunction | None = None
    jump: EffectFunction | None = None
    marks: int = 0
    boundaries: Mapping[str, Boundary] = field(default_factory=dict)
    timers: Mapping[str, Timer] = field(default_factory=dict)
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
        keep("ranges", MappingProxyType(self.by_parameter(self.ranges, "parameter in ranges")))
        keep("params", MappingProxyType(self.resolve_params(None)))
        if self.y0 is not None:
            keep("y0", self.resolve_start(None, None)[0])

    def __getstate__(self) -> dict[str, Any]:
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return values | {name: dict(values[name]) for name in _MAPPINGS}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update({"timers": {}} | values)
        self.__post_init__()

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> summaries.Summary:
        boundaries = [
            f"{name} ({'forced jump' if callable(boundary.then) else boundary.then})"
            for name, boundary in self.boundaries.items()
        ]
        rows = {
            "state": self.state,
            "discrete": self.discrete,
            "flow": self.flow_parts,
            "jumps": list(self.all_jumps),
            "boundaries": boundaries,
            "timers": list(self.timers),
            "params": [summaries.parameter(*pair) for pair in self.params.items()],
        }
        texts = {name: summaries.listed(items) for name, items in rows.items()}
        return summaries.Summary(f"Model {self.name}", texts)

    def _check_names(self) -> None:
        if not (self.state or self.discrete) or len(self.state) > MOST_COMPONENTS:
            raise ValueError(
                f'state must name at least one component, such as ("y",), unless `discrete` does, '
                f"and at most {MOST_COMPONENTS:,}; found {len(self.state):,}"
            )
        names = [*self.state, *self.discrete]
        for name in (*names, *self.params):
            usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not usable or name.startswith("_"):
                raise ValueError(
                    f"{name!r} cannot name a component or parameter: use a Python name "
                    "that is not a keyword and does not start with an underscore"
                )
        fixed = [*_COLUMNS, *(_EVENT_COLUMNS if self.event_names else ())]
        if self.discrete:
            fixed.remove("v")
        derived = [name + end for name in self.components for end in _ENDINGS]
        columns = Counter([*fixed, *names, *derived])
        for name in names:
            if columns[name] > 1:
                raise ValueError(
                    f"the component name {name!r} is taken by another column; rename it"
                )
        for name, count in Counter(map(checks.in_source, self.params)).items():
            if count > 1:
                raise ValueError(f"Python reads two of the parameters' names as {name!r}")

    def _check_parts(self) -> None:
        for name in _FUNCTIONS:
            if getattr(self, name) is not None:
                checks.function(name, getattr(self, name))
        for flow in self.subflows:
            checks.function("a subflow", flow)
        if self.flow_parts and not self.state:
            raise ValueError(f"{self.flow_parts[0]} moves y, so `state` must name its components")
        if (self.rate is None) != (self.jump is None):
            raise ValueError("rate and jump go together; give both, or neither for no jumps")
        taken = ["jump"] if self.rate else []
        for attribute, trigger in (("jumps", Jump), ("boundaries", Boundary), ("timers", Timer)):
            for name, part in getattr(self, attribute).items():
                if not isinstance(name, str) or not isinstance(part, trigger):
                    raise ValueError(
                        f"{attribute} must map each name to a pdifmp.{trigger.__name__}, "
                        f"found {name!r}: {part!r}"
                    )
                if name in taken:
                    raise ValueError(f"{name!r} names two jumps, boundaries or timers; rename one")
                taken.append(name)

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the components of y, followed by those of v."""
        return *self.state, *(self.discrete or ("v",))

    @property
    def all_jumps(self) -> dict[str, Jump]:
        """Every kind of jump by name, including the one that `rate` and `jump` give."""
        short = {"jump": Jump(self.rate, self.jump, self.marks)} if self.rate and self.jump else {}
        return short | dict(self.jumps)

    kinds = all_jumps  # the name that earlier releases gave it

    @property
    def event_names(self) -> tuple[str, ...]:
        """The names of all jumps, boundaries and timers; empty if it has only `rate` and `jump`."""
        is_named = self.jumps or self.boundaries or self.timers
        return (*self.all_jumps, *self.boundaries, *self.timers) if is_named else ()

    @property
    def flow_parts(self) -> list[str]:
        """The names of the fields that move y. If there are none, y rests between events."""
        return [x for x in ("drift", "diffusion", "subflows", "exact_flow") if getattr(self, x)]

    def by_parameter(self, given: Mapping[str, Any], what: str = "parameter") -> dict[str, Any]:
        """Return a dict with its keys checked, and spelt as the model's parameters are.

        :meta private:
        """
        return {checks.one_of(what, name, self.params): x for name, x in given.items()}

    def resolve_params(
        self, params: Mapping[str, Any] | None, *, _hint: str = ""
    ) -> dict[str, Any]:
        """Return the values of all parameters, with some of the defaults replaced.

        Parameters
        ----------
        params : dict or None
            The values that replace defaults.

        Returns
        -------
        dict
            A float or an array for each of the model's parameters.

        Raises
        ------
        ValueError
            If a name is unknown, or a value has the wrong shape or lies outside its range.

        Examples
        --------
        >>> import pdifmp
        >>> pdifmp.Model(state=["x"], params={"a": 1, "b": 2}).resolve_params({"b": 5})
        {'a': 1.0, 'b': 5.0}
        """
        if params is not None and not isinstance(params, Mapping):
            raise ValueError(f"params must be a dict of names and numbers, found {params!r}")
        resolved, params = {}, self.by_parameter(params or {})
        for name, value in {**self.params, **params}.items():
            _warn_of_labels(name, value)
            resolved[name] = value = checks.numbers(f"parameter {name}", value)
            if name in params and np.ndim(value) != np.ndim(self.params[name]):
                raise ValueError(
                    f"parameter {name} must have a shape like its default's, "
                    f"{np.shape(self.params[name])}, found {np.shape(value)}{_hint}"
                )
            self.check_range(name, value)
        if (size := sum(getattr(x, "size", 1) for x in resolved.values())) > MOST_PARAMETERS:
            raise ValueError(
                f"the parameters hold {size:,} numbers; the most is {MOST_PARAMETERS:,}"
            )
        return resolved

    def check_range(self, name: str, values: Any) -> None:
        """Raise ValueError if a value of the named parameter lies outside its range.

        :meta private:
        """
        least, greatest = self.ranges.get(name, (-math.inf, math.inf))
        for value in [values] if isinstance(values, float) else (values.min(), values.max()):
            if not least <= value <= greatest:
                raise ValueError(
                    f"parameter {name} must lie in [{least:g}, {greatest:g}], found {value:g}"
                )

    def resolve_start(
        self, y0: Any, v0: Any, paths: int | None = None, params: Mapping[str, Any] | None = None
    ) -> tuple[Any, Any]:
        """Return the given start (y0, v0), or else the model's own.

        A start that differs between paths is an array. An entry may be a parameter's name. With
        `params` it is replaced by that parameter's value, which may be an array with one for each
        path.

        :meta private:
        """
        y0, v0 = self.y0 if y0 is None else y0, self.v0 if v0 is None else v0
        if y0 is None and not self.state:
            y0 = ()
        if y0 is None:
            raise ValueError(
                f"y0 is needed, as the model has no default start: give {_each(self.state)}"
            )
        if isinstance(v0, int | float) and v0 == 0:
            v0 = [v0] * (len(self.discrete) or 1)
        y0 = self._named_start("y0", y0, self.state, paths, params)
        v0 = self._named_start("v0", v0, self.discrete or "v", paths, params)
        if self.discrete:
            return y0, v0
        return y0, v0[:, 0] if isinstance(v0, np.ndarray) else v0[0]

    def _named_start(
        self, what: str, given: Any, names: Sequence[str], paths: int | None, params: Any
    ) -> Any:
        """Return y0 or v0 as `_start` does, but allow the names of parameters as entries."""
        entries = given if isinstance(given, list | tuple) else [given]
        if not any(isinstance(entry, str) for entry in entries):
            return _start(what, given, names, paths)
        numbers = _start(what, [0.0 if isinstance(x, str) else x for x in entries], names, None)
        found = []
        for entry, number in zip(entries, numbers, strict=True):
            if not isinstance(entry, str):
                found.append(number)
                continue
            name = checks.one_of(f"parameter in {what}", entry, self.params)
            if np.ndim(self.params[name]):
                raise ValueError(f"{what} names the parameter {name}, which is not a single number")
            found.append(name if params is None else params[name])
        if any(map(np.ndim, found)):
            return np.column_stack(np.broadcast_arrays(*found))
        return tuple(found)

    def evaluate(self, name: str, t: float, y0: State, v0: Any, params: Mapping[str, Any]) -> Any:
        """Call the model's `rate_bound` or `exact_mean`, with tuples or else with arrays.

        :meta private:
        """
        function, (y0, v0) = getattr(self, name), self.resolve_start(y0, v0, None, params)
        p = SimpleNamespace(**{checks.in_source(key): x for key, x in params.items()} | {**params})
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
        """Return the given bound or else the model's own, or infinity if there is none.

        :meta private:
        """
        if bound is None and self.rate_bound:
            bound = self.evaluate("rate_bound", t_end, y0, v0, params)
        if isinstance(bound, np.ndarray) and bound.size == 1:
            bound = bound.item()
        if bound is None or (isinstance(bound, float) and bound == math.inf):
            return math.inf
        if checks.finite("rate_bound", bound) < 0:
            raise ValueError(f"rate_bound must be at least 0, found {bound!r}")
        return float(bound) + 0.0


def _warn_of_labels(name: str, value: Any) -> None:
    """Warn if a pandas Series has integer labels that will be read as other positions."""
    labels = getattr(value, "index", None)
    if getattr(getattr(labels, "dtype", None), "kind", "") in ("i", "u") and np.ndim(value) == 1:
        labels = np.asarray(labels)
        if ((labels != np.arange(len(labels))) & (labels >= 0) & (labels < len(labels))).any():
            warning.warn(
                f"parameter {name} loses its labels, so p.{name}[k] is the entry at position k and "
                "not the one labelled k. If that is what you mean, give it with .to_numpy()",
                UserWarning,
            )


def _each(names: Sequence[str]) -> str:
    shown = [*names[:6], "…"] if len(names) > 6 else names
    return f"one number for each of ({', '.join(shown)})"


def _start(name: str, given: Any, names: Sequence[str], paths: int | None) -> Any:
    """Return a checked start: a tuple for all paths, or an array with a row for each."""
    values, size = np.asarray(checks.numbers(name, given)), len(names)
    if not size and values.size:
        raise ValueError(
            f"the model has no `state`, so leave out {name}; v0 starts the discrete ones"
        )
    if values.shape == (size,) or (size == 1 and values.ndim == 0) or not size:
        return tuple(values.ravel().tolist())
    if values.shape == (paths, size) or (size == 1 and values.shape == (paths,)):
        return values.reshape(-1, size)
    rows = f", or such a row for each of the {paths:,} paths" if paths and paths > 1 else ""
    if paths == 1 and values.shape[1:] == (size,):
        rows = f", unless you give paths={len(values)}"
    raise ValueError(f"{name} must hold {_each(names)}{rows}; found the shape {values.shape}")
