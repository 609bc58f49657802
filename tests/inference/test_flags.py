"""A column of True and False keeps its meaning for code that tests it with `is`."""

import pandas as pd
import pytest

import pdifmp
from tests.inference.cases import COUNTER


def cost(flag):
    return -1.0 if flag is False else -10.0 if flag is True else -100.0


@pytest.mark.filterwarnings("ignore::pdifmp.PythonFallbackWarning", "ignore:.*lacks flag")
@pytest.mark.parametrize(
    "observe",
    [
        lambda t, y, v, p, row: (
            row.x - (1 if row.flag is False else 10 if row.flag is True else 100)
        ),
        lambda t, y, v, p, row: row.x + cost(row.flag),
    ],
)
@pytest.mark.parametrize(
    ("flags", "right"),
    [
        ([False, True, False], -12),
        ([False, True, None], -111),
        (pd.array([False, True, None], dtype="boolean"), -111),
    ],
)
def test_a_flag_is_true_or_false(observe, flags, right):
    data = pd.DataFrame({"t": [1, 2, 3], "x": 0.0, "flag": flags})
    found = pdifmp.likelihood(COUNTER, data, observe, particles=100, seed=1)
    assert found.loglik == pytest.approx(right)
