"""Independent prior laws for some parameters.

Samplers work on normal scores. A parameter's normal score is the standard normal number that has
the same quantile as its value has in the prior. In these, every prior is the standard normal law,
and has no edge.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from pdifmp.common import checks
from pdifmp.model import Model


class Law(NamedTuple):
    """The law of one parameter, from either of SciPy's two interfaces."""

    ppf: Callable[..., Any]
    isf: Callable[..., Any]
    support: Callable[[], tuple[float, float]]
    density: Callable[[float], float]  # or the probability, for a discrete law

    def is_near(self, value: float, other: float) -> bool:
        """Return whether two values differ by no more than rounding, on the scale of this law."""
        return (
            value == other
            or abs(value - other) <= 1e-12 * abs(self.ppf(np.array([0.25, 0.75]))).max()
        )


class Prior:
    """The laws of the parameters that vary. `argument` is what the user called them."""

    def __init__(self, model: Model, given: Any, params: Any, argument: str = "prior") -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                f'{argument} must give parameters their ranges, as in {{"rate": (0, 4)}}, '
                f"found {given!r}"
            )
        named = model.by_parameter(given, f"parameter in {argument}")
        self.laws = {name: _law(f"{argument}[{name!r}]", law) for name, law in named.items()}
        self.names = list(self.laws)
        self._ranges = {name: model.ranges.get(name, (-np.inf, np.inf)) for name in self.names}
        fixed = model.by_parameter(params) if isinstance(params, Mapping) else {}
        for name, law in self.laws.items():
            check_is_a_number(model, name)
            if name in fixed and fixed[name] != model.params[name]:
                raise ValueError(f"{name} is in both params and {argument}; take it out of one")
            (least, greatest), (low, high) = self._ranges[name], law.support()
            if not (law.is_near(low, max(low, least)) and law.is_near(high, min(high, greatest))):
                raise ValueError(
                    f"{argument}[{name!r}] covers [{low:g}, {high:g}], and the model allows only "
                    f"[{least:g}, {greatest:g}]; narrow it, or take a law such as stats.truncnorm"
                )

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values for these normal scores. Both have a column for each parameter."""
        tails = special.ndtr(-abs(scores))  # which keeps its digits far out on either side
        columns = [
            np.where(z < 0, law.ppf(tail), law.isf(tail))
            for law, z, tail in zip(self.laws.values(), scores.T, tails.T, strict=True)
        ]
        # An edge of a law may lie beyond the model's range by a rounding error.
        return np.clip(np.column_stack(columns), *np.transpose([*self._ranges.values()]))

    @property
    def median(self) -> np.ndarray:
        return self.values(np.zeros((1, len(self.names))))[0]

    def pressed_edges(self, scores: np.ndarray) -> list[str]:
        """Return a warning for each edge of the prior that seems to hold a posterior back."""
        found = []
        for (name, law), z in zip(self.laws.items(), scores.T, strict=True):
            for side, sign, end in zip(("lower", "upper"), (1, -1), law.support(), strict=True):
                # The prior's mass beyond the posterior's outermost 2.5%, and beyond its median.
                outermost, outer, middle = special.ndtr(np.quantile(sign * z, [0, 0.025, 0.5]))
                # At the end itself, rounding decides whether there is a density.
                near, nearer = map(law.density, (law.ppf if sign > 0 else law.isf)([1e-3, 1e-6]))
                is_cut_off = np.isfinite(end) and nearer > near / 2
                has_gap = outermost > outer * 500 / len(z)  # a small sample leaves one by chance
                reaches_the_edge = middle < 0.25 and outer < 0.1 * middle and not has_gap
                if is_cut_off and reaches_the_edge and self._can_widen(name, end):
                    found.append(
                        f"the posterior of {name} presses on the {side} edge of its prior, "
                        f"{end:g}; widen the prior if values beyond that make sense, or else "
                        "give the model that range"
                    )
                elif not is_cut_off and middle < 0.001:
                    found.append(
                        f"the posterior of {name} lies at the edge of its prior, far out in the "
                        f"{side} tail; widen the prior, or check the model and the data's units"
                    )
        return found

    def _can_widen(self, name: str, end: float) -> bool:
        """Return whether the user chose an edge, unlike a model's range, or a scale's 0."""
        law = self.laws[name]
        is_natural = tuple(law.support()) == (0, np.inf)
        return not (is_natural or any(law.is_near(end, limit) for limit in self._ranges[name]))


def check_is_a_number(model: Model, name: str) -> None:
    """Raise if a parameter that is to vary is an array."""
    if np.ndim(model.params[name]):
        raise ValueError(
            f"parameter {name} is an array, and only single numbers can be varied; "
            "give the entries that matter names of their own"
        )


def _law(name: str, given: Any) -> Law:
    """Read one law, given as (low, high) or as a distribution of scipy.stats."""
    if isinstance(given, stats.rv_continuous | stats.rv_discrete) and not given.numargs:
        given = given()
    if isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        law = Law(given.ppf, given.isf, given.support, getattr(given, "pdf", None) or given.pmf)
    elif hasattr(given, "iccdf") and not isinstance(given, type):  # such as stats.Normal()
        law = Law(given.icdf, given.iccdf, given.support, given.pdf)
    else:
        return _uniform(name, given)
    if np.ndim(median := law.ppf(0.5)) or not np.isfinite(median):
        raise ValueError(f"{name} must be a law of one number, with valid arguments")
    return law


def _uniform(name: str, given: Any) -> Law:
    """Read (low, high) as a uniform law."""
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise ValueError(
            f"{name} must be (low, high), or a frozen law of scipy.stats such as "
            f"stats.loguniform(1, 100); found {given!r}"
        )
    low, high = (checks.finite(f"each end of {name}", end) for end in given)
    if low >= high:
        raise ValueError(
            f"{name} must be (low, high) with low below high, found ({low:g}, {high:g}); "
            "params fixes a parameter at one value"
        )
    return _law(name, stats.uniform(low, high - low))
