import math

import numpy as np
import pytest
from matplotlib.patches import StepPatch
from scipy import linalg, stats

import pdifmp
from pdifmp.analysis import coupling
from pdifmp.experiments.sweep import table as sweep_table
from pdifmp.models import gbm_state_rate, glioma
from pdifmp.pipeline import layout
from tests.plans import figure_of, result_of
from tests.support import assert_mean, assert_slope, standard_error
from tests.zoo import EVERYTHING, neuron

GLIOMA = {"model": "glioma", "t_end": 5, "paths": 300}
SWEEP = GLIOMA | {"kind": "sweep", "h": 0.1, "points": 13, "vary": {"lambda0": [0.5, 2]}}
COMPARISON = GLIOMA | {"kind": "scheme_comparison", "steps": [0.1, 0.02], "points": 10}
ERRORS = {"model": "gbm_state_rate", "t_end": 1, "paths": 1100, "steps": [0.25, 0.125]}
STRONG = ERRORS | {"kind": "strong_error", "decisions": "own"}
WEAK = ERRORS | {"kind": "weak_error"}
DISTRIBUTION = GLIOMA | {"kind": "distribution", "h": 0.1, "vary": {"lambda0": [0.5, 2]}}
ZOO = "tests/zoo.py"
NEURON = {"model": f"{ZOO}:NEURON", "kind": "distribution", "t_end": 2, "h": 0.01, "paths": 3000}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "entry", [SWEEP, COMPARISON, STRONG, WEAK, DISTRIBUTION], ids=lambda one: one["kind"]
)
def test_tables_do_not_depend_on_the_sharding(entry, monkeypatch):
    result_of(entry, "whole")
    monkeypatch.setattr(sweep_table, "_ROWS_IN_MEMORY", 1)
    monkeypatch.setattr(coupling, "_CHUNK_NUMBERS", 1000)
    result_of(entry | {"shard_paths": 77}, "split")
    for file in (layout.table, layout.sample):
        assert file("whole").read_bytes() == file("split").read_bytes()


def test_a_sweep_holds_the_librarys_paths_at_one_shared_bound():
    settings, table, sample, _ = result_of(SWEEP | {"shard_paths": 100})
    rows = table[(table.lambda0 == 0.5) & (table.component == "x")]
    same = {"t_end": 5, "h": 0.1, "paths": 300, "seed": 1, "save_at": rows.t.to_numpy()}
    run = pdifmp.simulate(glioma, params={"lambda0": 0.5}, rate_bound=settings.rate_bound, **same)
    assert settings.rate_bound > 2
    assert (rows.path_0 == run.y[0, :, 0]).all()
    quantiles = np.quantile(run.y[:, :, 0], [0.05, 0.5, 0.95], axis=0)
    assert (quantiles == rows[["q05", "median", "q95"]].to_numpy().T).all()
    assert (sample[sample.lambda0 == 0.5].x_max == run.y_max[:, 0]).all()


def test_a_strong_error_is_the_root_mean_square_of_the_librarys_runs():
    table = result_of(STRONG).table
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
    table = result_of(WEAK | entry | {"reference": reference}).table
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
    table = result_of(WEAK | entry).table
    assert not table.clear.any()
    assert not table.fitted.any()
    assert table.slope.isna().all()


@pytest.mark.parametrize("reference", ["exact", "expected", 2**-7])
def test_the_librarys_weak_error_is_the_workflows(reference):
    params = {"mu": 1, "sigma": 0.2, "rate": 2, "mean_jump": 0.1}
    settings = {"params": params, "steps": [0.25, 0.125, 0.0625], "t_end": 1, "paths": 3000}
    settings["reference"] = reference
    table = pdifmp.weak_error(pdifmp.models.gbm_poisson, seed=1, **settings)
    stored = result_of(WEAK | settings | {"model": "gbm_poisson"}).table
    assert table.equals(stored[table.columns])
    strong = pdifmp.strong_error(glioma, steps=[0.5], t_end=1, paths=2, seed=1)
    assert list(table.columns) == list(strong.columns)


def test_a_distribution_holds_the_librarys_values_and_students_interval():
    settings, table, sample, _ = result_of(DISTRIBUTION | {"show": "z"})
    same = {"t_end": 5, "h": 0.1, "paths": 300, "seed": 1, "rate_bound": settings.rate_bound}
    z = pdifmp.simulate(glioma, params={"lambda0": 2}, **same).y[:, -1, 1]
    assert (sample[sample.lambda0 == 2].z == z).all()
    rows = table[table.lambda0 == 2]
    interval = stats.ttest_1samp(z, 0).confidence_interval()
    assert rows[["mean", "low", "high"]].iloc[0].tolist() == pytest.approx([z.mean(), *interval])
    assert (rows.density * (rows.right - rows.left)).sum() == pytest.approx(1)


def test_a_survival_curve_counts_the_paths_that_never_stopped():
    _, table, sample, _ = result_of(NEURON | {"show": "stopped_at"})
    times = pdifmp.simulate(neuron(), t_end=2, h=0.01, paths=3000, seed=1).stopped_at
    assert (sample.stopped_at == times).all()
    assert (table.survival == (times > table.t.to_numpy()[:, None]).mean(axis=1)).all()
    assert 0 < table.never_stopped[0] == np.isinf(times).sum()
    assert table["mean"][0] == pytest.approx(times[np.isfinite(times)].mean())


def test_at_domain_counts_reflects_or_stops(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import pdifmp\n"
        "w = pdifmp.Model(state=['x'], params={'s': [1]}, diffusion=lambda t, y, v, p: p.s.sum())"
    )
    entry = {"model": "mine.py:w", "kind": "sweep", "t_end": 1, "h": 0.1, "paths": 20_000, "y0": 1}
    entry |= {"domain": {"x": [0, ".inf"]}, "params": {"s": [0.25, 0.75]}, "points": 1}
    free, reflected, stopped = (
        result_of(entry | {"at_domain": x}).sample for x in ("count", "reflect", "stop")
    )
    assert_mean(free.x_end < 0, stats.norm.cdf(-1))
    assert_mean(reflected.x_end, stats.foldnorm(1).mean())
    assert_mean(stopped.stopped_at <= 1, 2 * stats.norm.cdf(-1))
    assert reflected.x_min.min() >= stopped.x_min.min() == 0


@pytest.mark.parametrize(
    "entry",
    [
        {"kind": "sweep", "h": 0.1, "show": "spikes", "vary": {"push": [1, 2]}},
        {"kind": "sweep", "h": 0.1, "show": ["x", "z"], "rate_bound": 4},
        {"kind": "distribution", "h": 0.1, "show": "kicks", "rate_bound": "inf"},
        {"kind": "scheme_comparison", "steps": [0.1, 0.05], "schemes": ["tem", "milstein"]},
        {"kind": "strong_error", "steps": [0.1, 0.05], "decisions": "own"},
        {"kind": "strong_error", "steps": [0.1, 0.05], "component": "z"},
        {"kind": "weak_error", "steps": [0.1, 0.05], "component": "spikes"},
    ],
    ids=lambda entry: entry["kind"],
)
def test_every_kind_takes_a_model_with_everything(entry, tmp_path):
    name = "DIAGONAL" if "schemes" in entry else "EVERYTHING"
    entry = entry | {"model": f"{ZOO}:{name}", "t_end": 2, "paths": 200, "v0": [0, 1]}
    result, figure, _ = figure_of(entry, "whole")
    result_of(entry | {"shard_paths": 77}, "split")
    assert layout.table("whole").read_bytes() == layout.table("split").read_bytes()
    assert result.metadata["settings"]["discrete"] == list(EVERYTHING.discrete)
    drawn = np.concatenate([heights(ax) for ax in figure.axes])
    table = result.table
    if entry["kind"].endswith("error"):
        wanted = np.log2(table.estimate[table.measure.isin(["rmse", "bias"])].abs())
    elif entry["kind"] == "distribution":
        wanted = table.density
    else:
        shown = np.ravel(entry.get("show", "x"))[-1]
        wanted = table[table.component == shown]["value" if "value" in table else "path_0"]
    assert wanted.nunique() > 1
    assert np.isin(wanted, drawn).all()


def heights(ax):
    """Of every point of every line and histogram."""
    steps = [patch.get_data().values for patch in ax.patches if isinstance(patch, StepPatch)]
    return np.concatenate([*(line.get_ydata() for line in ax.lines), *steps])


def test_a_warning_stays_with_the_table_the_figure_and_the_caption(tmp_path):
    (tmp_path / "seasons.py").write_text(
        "import numpy as np, pdifmp\n"
        "model = pdifmp.Model(discrete=['n'], rate=lambda t, y, v, p: 1 + np.cos(2 * np.pi * t),\n"
        "                     jump=lambda t, y, v, p, u: (y, v + 1))\n"
    )
    entry = {"kind": "distribution", "model": "seasons.py:model", "t_end": 10, "paths": 60}
    result, figure, caption = figure_of(entry | {"h": 1, "shard_paths": 20})
    (warning,) = result.metadata["warnings"]
    assert "changes too much within a step of 1" in warning
    assert warning in caption.text
    assert "may be off" in figure.get_supxlabel()

    result, figure, _ = figure_of(entry | {"h": 0.02})
    assert (result.metadata["warnings"], figure.get_supxlabel()) == ([], "")


def test_a_weak_error_says_when_it_leaves_out_part_of_the_bias(tmp_path):
    (tmp_path / "ageing.py").write_text(
        "import pdifmp\n"
        "model = pdifmp.Model(state=['age', 'count'], y0=[0, 0], drift=lambda t, y, v, p: (1, 0),\n"
        "                     rate=lambda t, y, v, p: 5 * (y[0] > 0.25),\n"
        "                     jump=lambda t, y, v, p, u: ((0, y[1] + 1), v))\n"
    )
    entry = {"kind": "weak_error", "model": "ageing.py:model", "component": "count"}
    entry |= {"steps": [1, 0.5], "t_end": 20, "paths": 300, "shard_paths": 50}
    result, _, caption = figure_of(entry)
    (warning,) = [text for text in result.metadata["warnings"] if "leaves out part" in text]
    assert warning in caption.text
    assert result_of(entry | {"rate_bound": 5}).metadata["warnings"] == []
