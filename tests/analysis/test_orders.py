import math

import numpy as np
import pytest

import pdifmp
from pdifmp.analysis import estimates
from pdifmp.analysis.coupling import jumps_differ
from pdifmp.models import gbm_state_rate, gbm_switching, glioma
from tests.support import assert_slope, model, standard_error
from tests.zoo import EVERYTHING, hawkes

STEPS = [2.0**-k for k in range(6, 10)]


def test_tem_has_order_one_half_with_the_constant_that_theory_gives():
    """Without drift or jumps, the mean-square error is y0² (e^(σ²T) − (1 + σ²h)^(T/h))."""
    params = {"mu": 0, "rate_slope": 0}
    table = pdifmp.strong_error(
        gbm_state_rate, steps=STEPS, t_end=1, paths=5000, seed=1, params=params
    )
    for row in table[table.measure == "rmse"].itertuples():
        exact = 50 * math.sqrt(math.exp(0.04) - (1 + 0.04 * row.h) ** (1 / row.h))
        assert abs(row.estimate - exact) <= 4 * standard_error(row.low, row.high)
    assert_slope(table.iloc[0], 0.5)


def test_tem_has_order_one_half_with_jumps():
    table = pdifmp.strong_error(gbm_switching, steps=STEPS, t_end=1, paths=2000, seed=1)
    assert_slope(table.iloc[0], 0.5)


def test_tsm_has_order_one():
    settings = {"t_end": 4, "paths": 500, "seed": 1, "reference": 2**-15, "y0": (0.1, 0.5)}
    table = pdifmp.strong_error(glioma, scheme="tsm", steps=[8 * h for h in STEPS], **settings)
    assert_slope(table.iloc[0], 1)


def test_tsm_and_tem_converge_to_the_same_process():
    """If their limits differed, TEM's distance from a fine TSM would level off."""
    settings = {"t_end": 1, "paths": 1000, "seed": 1, "reference": 2**-13, "y0": (0.1, 0.9)}
    table = pdifmp.strong_error(glioma, steps=STEPS, reference_scheme="tsm", **settings)
    assert_slope(table.iloc[0], 0.5)


def test_the_exact_flow_has_no_error():
    settings = {"t_end": 1, "paths": 200, "seed": 1, "decisions": "own"}
    table = pdifmp.strong_error(gbm_state_rate, scheme="exact", steps=STEPS, **settings)
    assert table.estimate.max() < 50 * 512 * np.finfo(float).eps


def test_shared_jumps_follow_the_reference_where_own_jumps_do_not():
    """The state is W + ∫t dt, which Euler's rule gets wrong, and the rate is a switch in it."""
    switch = model(
        drift=lambda t, y, v, p: (t,),
        exact_flow=lambda t, y, v, p, h, dw: (y[0] + t * h + h * h / 2 + dw[0],),
        rate=lambda t, y, v, p: y[0] > 0,
        jump=lambda t, y, v, p, u: ((y[0] + 100,), v),
    )
    settings = {"steps": [0.5, 0.25], "t_end": 1, "paths": 2000, "seed": 1}
    shared, own = (pdifmp.strong_error(switch, decisions=d, **settings) for d in ("shared", "own"))
    assert shared.estimate[0] <= 0.5 / 2 < 1 < own.estimate[0]  # Euler's error is at most hT/2


def test_paths_differ_if_they_accept_other_proposals_even_as_many():
    settings = {"t_end": 3, "h": 1, "paths": 300, "first_path": 7, "seed": 1, "rate_bound": 2}
    runs = [
        pdifmp.simulate(gbm_state_rate, params={"sigma": s, "mu": 0}, **settings) for s in (0, 0.2)
    ]
    lists = [[list(r.jumps.proposal[r.jumps.path == path]) for path in r.path] for r in runs]
    expected = np.array([one != other for one, other in zip(*lists, strict=True)])
    assert (jumps_differ(*runs) == expected).all()
    assert (expected & (runs[0].jump_count == runs[1].jump_count)).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": []}, "one or more steps"),
        ({"steps": [0.1, 0.1]}, "each once"),
        ({"steps": [1, 1 / math.pi]}, "share no noise grid"),
        ({"reference": 0.5}, "below the finest"),
        ({"decisions": "owm"}, "did you mean 'own'"),
        ({"component": "x"}, "unknown component 'x'"),
        ({"paths": 1}, "at least 2"),
    ],
)
def test_a_bad_study_is_refused(change, message):
    settings = {"steps": STEPS, "t_end": 1, "paths": 10, "seed": 1} | change
    with pytest.raises(ValueError, match=message):
        pdifmp.strong_error(gbm_state_rate, **settings)


def test_milstein_has_order_one():
    settings = {"t_end": 1, "paths": 2000, "seed": 1, "scheme": "milstein"}
    table = pdifmp.strong_error(gbm_state_rate, steps=STEPS, **settings)
    assert_slope(table.iloc[0], 1)


def test_milstein_has_order_one_for_commuting_noise():
    """Two geometric Brownian motions on the same two Wiener processes, with the exact flow."""
    s = np.array([[0.3, 0.2], [-0.1, 0.4]])
    pair = pdifmp.Model(
        state=("a", "b"),
        diffusion=lambda t, y, v, p: s * y[:, None],
        exact_flow=lambda t, y, v, p, h, dw: y * np.exp(s @ dw - (s**2).sum(axis=1) * h / 2),
    )
    settings = {"y0": (1, 2), "t_end": 1, "paths": 2000, "seed": 1, "scheme": "milstein"}
    assert_slope(pdifmp.strong_error(pair, steps=STEPS, **settings).iloc[0], 1)


def test_one_milstein_step_by_hand_and_at_the_root_of_0():
    cir = model(diffusion=lambda t, y, v, p: 0.6 * math.sqrt(max(y[0], 0)))
    settings = {"t_end": 0.3, "h": 0.3, "seed": 1, "paths": 3, "params": {"rate": 0}}
    dw, y0 = pdifmp.simulate(model(), **settings).y[:, -1, 0], np.array([2, 0, -1])
    found = pdifmp.simulate(cir, y0=y0, scheme="milstein", **settings).y[:, -1, 0]
    step = 0.6 * math.sqrt(2) * dw[0] + 0.6**2 / 4 * (dw[0] ** 2 - 0.3)
    assert found == pytest.approx([2 + step, 0, -1], rel=1e-14)


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda t, y, v, p: (y[1], 1),
        lambda t, y, v, p: (1 + v * y[1], 1),
        lambda t, y, v, p: (max(y[1], 1), 1),
    ],
)
def test_milstein_refuses_noise_that_does_not_commute(diffusion):
    crossed = pdifmp.Model(state=("a", "b"), diffusion=diffusion)
    with pytest.raises(ValueError, match=r"do not commute.*Lévy areas"):
        pdifmp.simulate(crossed, y0=(0, 0), t_end=1, h=0.1, seed=1, scheme="milstein")


def test_with_own_jumps_milstein_meets_the_theorems_bound():
    settings = {
        "t_end": 1,
        "paths": 200_000,
        "seed": 1,
        "decisions": "own",
        "observable": "bounded",
    }
    steps = [2.0**-k for k in range(3, 9)]
    table = pdifmp.strong_error(gbm_switching, steps=steps, scheme="milstein", **settings)
    rows = table.groupby("measure").first()
    assert_slope(rows.loc["rmse"], 0.545, their_error=standard_error(0.532, 0.559))
    assert_slope(rows.loc["share_differing"], 0.94, their_error=0.01)
    assert_slope(rows.loc["rmse_agreeing"], 0.99, their_error=0.01 / math.sqrt(12))


@pytest.mark.parametrize(("scheme", "order"), [("tem", 0.5), ("milstein", 1)])
def test_runs_without_a_bound_stay_coupled(scheme, order):
    settings = {"t_end": 1, "paths": 2000, "seed": 1, "rate_bound": math.inf, "scheme": scheme}
    assert_slope(pdifmp.strong_error(gbm_state_rate, steps=STEPS, **settings).iloc[0], order)


def test_without_a_bound_the_weak_order_is_one():
    table = pdifmp.weak_error(
        hawkes(), steps=[2**-k for k in range(5, 9)], t_end=2, paths=100_000, seed=1
    )
    assert_slope(table.iloc[0], 1)


@pytest.mark.parametrize("bound", [None, 4])
@pytest.mark.parametrize("decisions", ["shared", "own"])
def test_runs_with_walls_stay_coupled(bound, decisions):
    settings = {"t_end": 1, "paths": 2000, "seed": 1, "rate_bound": bound, "decisions": decisions}
    table = pdifmp.strong_error(EVERYTHING, steps=[2**-2, 2**-4, 2**-6], **settings)
    assert table.slope_low[0] > 0


@pytest.mark.parametrize("bound", [None, 4])
def test_the_typical_path_between_walls_has_order_one_half_or_better(bound):
    """The mean square is ruled by the few paths that fire in one run and not in the other."""
    settings = {"t_end": 1, "paths": 2000, "seed": 1, "rate_bound": bound, "noise_step": 2**-10}
    coarse, fine, finest = (
        pdifmp.simulate(EVERYTHING, h=2**-k, **settings).y[:, -1] for k in (3, 7, 10)
    )
    far, near = (estimates.median(abs(y - finest).sum(axis=1)) for y in (coarse, fine))
    assert near.high < far.low / 2**2
