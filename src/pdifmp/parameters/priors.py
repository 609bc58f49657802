"""Independent laws for some parameters.

Samplers work on normal scores, in which every prior is the standard normal law and has no edge.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from pdifmp.common import checks
from pdifmp.model import Model


class Prior:
    """`argument` is the name under which the user gave the laws."""

    def __init__(self, model: Model, given: Any, params: Any, argument: str = "prior") -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                f'{argument} must give parameters their ranges, as in {{"rate": (0, 4)}}, '
                f"found {given!r}"
            )
        named = model.by_parameter(given, f"parameter in {argument}")
        self.laws = {name: _law(f"{argument}[{name!r}]", law) for name, law in named.items()}
        self.names = list(self.laws)
        fixed = model.by_parameter(params) if isinstance(params, Mapping) else {}
        for name, law in self.laws.items():
            check_is_a_number(model, name)
            if name in fixed and fixed[name] != model.params[name]:
                raise ValueError(f"{name} is in both params and {argument}; take it out of one")
            least, greatest = model.ranges.get(name, (-np.inf, np.inf))
            low, high = law.support()
            if low < least or high > greatest + 4 * np.spacing(min(abs(greatest), 1e300)):
                raise ValueError(
                    f"{argument}[{name!r}] covers [{low:g}, {high:g}], and the model allows only "
                    f"[{least:g}, {greatest:g}]; narrow it, or take a law such as stats.truncnorm"
                )

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Both have a column for each parameter."""
        tails = special.ndtr(-abs(scores))  # which keeps its digits far out on either side
        columns = [
            np.where(z < 0, law.ppf(tail), law.isf(tail))
            for law, z, tail in zip(self.laws.values(), scores.T, tails.T, strict=True)
        ]
        return np.column_stack(columns)

    @property
    def median(self) -> np.ndarray:
        return self.values(np.zeros((1, len(self.names))))[0]

    def pressed_edges(self, scores: np.ndarray) -> list[str]:
        """Where a posterior sample seems to be held back by the prior, in words."""
        found = []
        for (name, law), z in zip(self.laws.items(), scores.T, strict=True):
            for side, sign, end in zip(("lower", "upper"), (1, -1), law.support(), strict=True):
                # The prior's mass beyond the posterior's outermost 2.5%, and beyond its median.
                outer, middle = special.ndtr(np.quantile(sign * z, [0.025, 0.5]))
                is_cut_off = np.isfinite(end) and hasattr(law, "pdf") and law.pdf(end) > 0
                if is_cut_off and middle < 0.25 and outer < 0.1 * middle:
                    found.append(
                        f"the posterior of {name} presses on the {side} edge of its prior, "
                        f"{end:g}; widen the prior, if values beyond that make sense"
                    )
                elif not is_cut_off and middle < 0.001:
                    found.append(
                        f"the posterior of {name} lies at the edge of its prior, far out in the "
                        f"{side} tail; widen the prior, or check the model and the data's units"
                    )
        return found


def check_is_a_number(model: Model, name: str) -> None:
    if np.ndim(model.params[name]):
        raise ValueError(
            f"parameter {name} is an array, and only single numbers can be varied; "
            "give the entries that matter names of their own"
        )


def _law(name: str, given: Any) -> Any:
    if isinstance(given, stats.rv_continuous | stats.rv_discrete) and not given.numargs:
        given = given()
    if isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        if np.ndim(given.median()) or not np.isfinite(given.median()):
            raise ValueError(f"{name} must be a law of one number, with valid arguments")
        return given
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
    return stats.uniform(low, high - low)
