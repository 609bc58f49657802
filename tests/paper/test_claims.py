"""The verdicts follow from the data. These tests make the data up."""

import math

import numpy as np
import pandas as pd
import pytest

from pdifmp.analysis.estimates import UNKNOWN, Interval
from pdifmp.claims import judging
from pdifmp.claims.rule import Rule, verdict
from pdifmp.experiments.tables import Result
from pdifmp.paper import names
from tests.plans import CLAIMS, default_jobs

RULE = Rule(smallest_effect=0.1, smallest_share=0.05)
SUPPORTED, CONTRADICTED, INCONCLUSIVE = "supported", "contradicted", "inconclusive"
EXPERIMENTS = default_jobs().plan.experiments
PATHS = 200
SIZES = np.geomspace(1e-6, 1e-2, PATHS)  # paths differ far more than any effect: pairing matters
WOBBLE = np.resize([1.5, 1 / 1.5], PATHS)


@pytest.mark.parametrize(
    ("found", "holds", "expected"),
    [
        (Interval(0.5, 0.47, 0.53), RULE.order(0.5), SUPPORTED),
        (Interval(0.37, 0.3, 0.44), RULE.order(0.5), CONTRADICTED),
        (Interval(1, 0.9, 1.1), RULE.order(0.5), CONTRADICTED),
        (Interval(1, 0.9, 1.1), RULE.order_at_least(0.5), SUPPORTED),
        (Interval(0.5, 0.2, 0.8), RULE.order(0.5), INCONCLUSIVE),
        (Interval(1.02, 1.019, 1.021), RULE.wider, CONTRADICTED),  # certain, but trivial
        (Interval(1.2, 1.05, 1.4), RULE.wider, INCONCLUSIVE),
        (Interval(0.5, 0.4, 0.6), RULE.narrower, SUPPORTED),
        (UNKNOWN, RULE.wider, INCONCLUSIVE),
    ],
)
def test_the_rule(found, holds, expected):
    assert verdict(found, holds) == expected


def sweeps(factor):
    """Results in which a path's range is its size times `factor` of the panel's parameters."""
    results = {}
    for name in names.SWEEPS:
        settings = EXPERIMENTS[name].settings
        panels = [
            pd.DataFrame({"panel": k, "x_min": 0.0, "x_max": SIZES * factor(pd.Series(params))})
            for k, params in enumerate(map(settings.params_of, settings.panels))
        ]
        results[name] = Result(
            settings.as_dict() | {"domain": {"x": (-1, 1)}}, None, pd.concat(panels)
        )
    return results


def judged(data, variants=None):
    found = judging.measure(CLAIMS, data, variants or {}, RULE)
    return found[found.role.isin(["claim", "evidence"])].set_index("id")


@pytest.mark.parametrize(
    ("name", "wider_where"),
    [
        ("lambda0_widens", lambda p: p.lambda0 == 5),
        ("lambda1_widens", lambda p: p.lambda1 == 0.1),
        ("attractant_widens", lambda p: p.a == 3),
        ("repellent_narrows", lambda p: p.b == 0.02),
        ("both_high_widest", lambda p: p.a == p.b == 3),
        ("low_lambda0_lowers", lambda p: p.lambda0 == 0.7),
    ],
)
def test_each_comparison_can_get_each_verdict(name, wider_where):
    effects = (
        (1.2, SUPPORTED),
        (0.5, CONTRADICTED),
        (1.02, CONTRADICTED),
        (1.1 * WOBBLE, INCONCLUSIVE),
    )
    for effect, expected in effects:
        data = sweeps(lambda p, effect=effect: effect if wider_where(p) else 1)
        assert judged(data).verdict[name] == expected


@pytest.mark.parametrize(
    ("leaving", "expected"), [(0, SUPPORTED), (10, INCONCLUSIVE), (60, CONTRADICTED)]
)
def test_staying_in_the_domain_is_judged_by_the_worst_panel(leaving, expected):
    far = np.where(np.arange(PATHS) < leaving, 1e9, 1)
    row = judged(sweeps(lambda p: far if p.lambda0 == 5 else 1)).loc["stays_in_domain"]
    assert (row.verdict, row.estimate) == (expected, leaving / PATHS)


@pytest.mark.parametrize(
    ("ratio", "order", "expected"),
    [(0.5, 0.5, SUPPORTED), (1, 0, CONTRADICTED), (WOBBLE / 1.1, 0.1 * WOBBLE**0.1, INCONCLUSIVE)],
)
def test_the_comparison_of_schemes_can_get_each_verdict(ratio, order, expected):
    settings = EXPERIMENTS[names.COMPARISON].settings
    rows = [
        pd.DataFrame(
            {"path": range(PATHS), "scheme": scheme, "x_min": 0.0, "x_max": SIZES * factor}
        ).assign(x_square_difference=h ** (2 * order))
        for h in settings.steps
        for scheme, factor in (("tem", 1), ("tsm", ratio))
    ]
    sample = pd.concat(rows).sort_values("path", kind="stable")
    verdicts = judged({names.COMPARISON: Result(settings.as_dict(), None, sample)}).verdict
    assert (verdicts.tsm_steadier, verdicts.tem_tsm_agree) == (expected, expected)


@pytest.mark.parametrize(
    ("name", "experiment", "order"),
    [
        ("strong_order_example1", names.EXAMPLE1, 0.5),
        ("strong_order_example2_shared", names.EXAMPLE2, 0.5),
        ("strong_order_example2_own", names.EXAMPLE2_OWN, 0.5),
        ("strong_order_theorem", names.SWITCHING_OWN, 0.5),
        ("weak_order", names.WEAK, 1),
    ],
)
def test_each_order_can_get_each_verdict(name, experiment, order):
    cases = (order, 0.01, SUPPORTED), (order / 2, 0.01, CONTRADICTED), (order, 0.3, INCONCLUSIVE)
    for slope, margin, expected in cases:
        fit = {"slope": slope, "slope_low": slope - margin, "slope_high": slope + margin}
        table = pd.DataFrame({"measure": ["rmse", "bias"], "scheme": "tem", "panel": 0} | fit)
        data = {experiment: Result(EXPERIMENTS[experiment].settings.as_dict(), table, None)}
        assert judged(data).verdict[name] == expected


def test_a_variant_with_another_verdict_is_named():
    rising, falling = sweeps(lambda p: p.lambda0), sweeps(lambda p: 1 / p.lambda0)
    differs = judged(rising, {"same": rising, "other": falling}).differs_in
    assert (differs.lambda0_widens, differs.attractant_widens) == ("other", "")


def test_a_claim_without_its_experiment_is_inconclusive_and_says_why():
    found = judged({})
    assert list(found.index) == list(CLAIMS)
    assert (found.verdict == INCONCLUSIVE).all()
    assert math.isnan(found.estimate.weak_order)
    assert "no experiment weak_order" in found.measure.weak_order
