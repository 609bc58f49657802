import math

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import linalg

import pdifmp
from pdifmp import plots
from pdifmp.experiments import sweep
from pdifmp.models import gbm_state_rate, glioma
from pdifmp.pipeline import layout
from tests.plans import result_of
from tests.support import assert_slope, standard_error

GLIOMA = {"model": "glioma", "t_end": 5, "paths": 300}
SWEEP = GLIOMA | {"kind": "sweep", "h": 0.1, "points": 13, "vary": {"lambda0": [0.5, 2]}}
COMPARISON = GLIOMA | {"kind": "scheme_comparison", "steps": [0.1, 0.02], "points": 10}
ERRORS = {"model": "gbm_state_rate", "t_end": 1, "paths": 1100, "steps": [0.25, 0.125]}
STRONG = ERRORS | {"kind": "strong_error", "decisions": "own"}
WEAK = ERRORS | {"kind": "weak_error"}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("entry", [SWEEP, COMPARISON, STRONG, WEAK], ids=lambda one: one["kind"])
def test_tables_do_not_depend_on_the_sharding(entry, monkeypatch):
    result_of(entry, "whole")
    monkeypatch.setattr(sweep, "_ROWS_IN_MEMORY", 1)
    monkeypatch.setattr(pdifmp.analysis.coupling, "_CHUNK_NUMBERS", 1000)
    result_of(entry | {"shard_paths": 77}, "split")
    for part in ("table", "sample"):
        assert (
            layout.tables("whole")[part].read_bytes() == layout.tables("split")[part].read_bytes()
        )


def test_a_sweep_holds_the_librarys_paths_at_one_shared_bound():
    (settings, table, sample), _ = result_of(SWEEP | {"shard_paths": 100})
    rows = table[(table.lambda0 == 0.5) & (table.component == "x")]
    same = {"t_end": 5, "h": 0.1, "paths": 300, "seed": 1, "save_at": rows.t.to_numpy()}
    run = pdifmp.simulate(
        glioma, params={"lambda0": 0.5}, rate_bound=settings["rate_bound"], **same
    )
    assert settings["rate_bound"] > 2
    assert (rows.path_0 == run.y[0, :, 0]).all()
    quantiles = np.quantile(run.y[:, :, 0], [0.05, 0.5, 0.95], axis=0)
    assert (quantiles == rows[["q05", "median", "q95"]].to_numpy().T).all()
    assert (sample[sample.lambda0 == 0.5].x_max == run.y_max[:, 0]).all()


def test_a_strong_error_is_the_root_mean_square_of_the_librarys_runs():
    (_, table, _), _ = result_of(STRONG)
    same = {"t_end": 1, "paths": 1100, "seed": 1, "h": 0.125, "save_at": [0, 0.25, 0.5, 0.75, 1]}
    tem, exact = (pdifmp.simulate(gbm_state_rate, scheme=s, **same) for s in ("tem", "exact"))
    found = table[table.h == 0.125].set_index("measure").estimate
    assert found.rmse == pytest.approx(np.sqrt(((tem.y - exact.y) ** 2).mean(axis=0)).max())


def tems_exact_mean(h, mu=1, rate=2, mean_jump=0.1):
    """Within a step, the mean at the last grid point and the mean since then solve a linear ODE."""
    system = [[rate / (1 - mean_jump) - rate, rate / (1 - mean_jump)], [mu, -rate]]
    return 50 * (linalg.expm(np.array(system) * h) @ [1, 0]).sum() ** round(1 / h)


@pytest.mark.parametrize("reference", ["exact", "expected", 2**-9])
def test_weak_errors_match_their_closed_form(reference):
    params = {"mu": 1, "sigma": 0.2, "rate": 2, "mean_jump": 0.1}
    steps = [2.0**-k for k in range(3, 7)]
    entry = {"model": "gbm_poisson", "params": params, "steps": steps, "paths": 100_000}
    (_, table, _), _ = result_of(WEAK | entry | {"reference": reference})
    truth = 50 * math.exp(1 + 2 / 0.9 - 2)
    bias = {h: tems_exact_mean(h) - truth for h in steps}
    exact = {"bias": bias, "richardson": {h: 2 * bias[h] - bias[2 * h] for h in steps[1:]}}
    for row in table.itertuples():
        error = standard_error(row.low, row.high)
        assert abs(row.estimate - exact[row.measure][row.h]) <= 4 * error
    for measure, rows in table[table.fitted].groupby("measure"):
        if len(rows) > 1:
            logs = np.log([abs(exact[measure][h]) for h in rows.h])
            assert_slope(rows.iloc[0], np.polyfit(np.log(rows.h), logs, 1)[0])
    assert table.fitted.sum() >= 4


def test_a_bias_within_the_noise_is_not_fitted():
    entry = {"model": "gbm_poisson", "params": {"mu": 0, "sigma": 0.2}}  # then TEM has no bias
    (_, table, _), _ = result_of(WEAK | entry)
    assert not table.clear.any()
    assert not table.fitted.any()
    assert table.slope.isna().all()


@pytest.mark.parametrize(
    "entry",
    [
        SWEEP | {"vary": None, "rate_bound": 0.6, "clip_rate": True, "v0": 0},
        SWEEP | {"vary": {"a": [0, 1, 2, 3, 90]}, "domain": {"x": [0, 1]}},
        STRONG | {"paths": 2, "panels": [{"sigma": 0, "mu": 0}, {"sigma": 0.1}, {}]},
        WEAK | {"schemes": ["tem", "exact"]},
    ],
    ids=["clipped and still", "far outside", "no error", "two schemes"],
)
def test_awkward_results_are_drawn(entry, tmp_path):
    plots.draw(*result_of(entry), [tmp_path / "figure.png"], "")
    assert 0.005 < (imread(tmp_path / "figure.png")[..., :3] < 0.9).mean() < 0.5
