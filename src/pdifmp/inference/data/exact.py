"""Components that are seen exactly, which the user names in a dict in place of `observe`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdifmp.common import checks
from pdifmp.inference.data.tables import Data
from pdifmp.model import Model

_RELATIVE, _ABSOLUTE = 1e-9, 1e-12  # far above the rounding of many steps, and below any noise


def rounding(value: Any) -> Any:
    """Return the distance within which another number counts as equal to this one."""
    return _RELATIVE * abs(value) + _ABSOLUTE


def columns_of(model: Model, observe: Mapping[str, str], data: Data) -> dict[int, str]:
    """Return each component's column. Components are numbered through y and then v."""
    if not observe:
        raise ValueError('observe must give components their columns, as in {"x": "price"}')
    found = {}
    for name, column in observe.items():
        component = checks.one_of("component in observe", name, model.components)
        found[model.components.index(component)] = data.attribute_for("column in observe", column)
    return found


def equality(columns: Mapping[int, str]) -> Callable[..., Any]:
    """Return an `observe` that tests whether the components equal their cells, up to rounding."""
    pairs = tuple(columns.items())

    def observe(t: Any, y: Any, v: Any, p: Any, row: Any) -> Any:
        state, terms = (*y, *np.atleast_1d(v)), []
        for component, column in pairs:
            cell = getattr(row, column)
            is_met = np.isnan(cell) | (abs(state[component] - cell) <= rounding(cell))
            terms.append(np.where(is_met, 0.0, -math.inf))
        return sum(terms)

    return observe
