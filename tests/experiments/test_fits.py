"""The kinds `fit` and `sensitivity`."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import pdifmp
from pdifmp.pipeline.config.reading import plain
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.inference.cases import assert_posterior
from tests.manual import blocks
from tests.pipeline.test_clusters import cluster
from tests.plans import digests, figure_of, result_of
from tests.workspace import ROOT, Workspace

MINE = """
import math
import pdifmp

model = pdifmp.Model(
    discrete=["n"],
    params={"rate": 2, "spare": 0},
    rate=lambda t, y, v, p: p.rate,
    jump=lambda t, y, v, p, u: (y, v + 1),
)

def observe(t, y, v, p, row):
    return 0.0 if v[0] == row.n else -math.inf

def count(run):
    return run.v[:, -1, 0]

def leaping(run):
    return count(run) + (run.request.params["spare"] > 0)

def second(run):
    return run.v[:, 1, 0]

def derived(draws):
    return {"wait $^$": 1 / draws.rate}

def clashing(draws):
    return {"rate": draws.rate}
"""
COUNTS = "counts {1} $x.csv"
BASE = {"kind": "fit", "model": "mine.py:model", "prior": {"rate": {"gamma": 2}}, "draws": 200}
FIT = BASE | {"observe": "mine.py:observe", "data": COUNTS}
FIT |= {"time": "day", "by": "trap", "reset": "n"}
ABC = BASE | {"summary": "mine.py:count", "t_end": 2}
DRIVERS = {"kind": "sensitivity", "model": "mine.py:model", "outcome": "mine.py:count"}
DRIVERS |= {"t_end": 3, "paths": 500}


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    Path(COUNTS).write_text("trap;day;n\na;1;3\na;2,5;1\nb;1;2\n")
    return runpy.run_path("mine.py")


def jobs_of(config=(), **entries):
    return Jobs(make_plan({"seed": 1, "experiments": entries, **dict(config)}, [Path()]))


def test_a_fit_is_the_librarys_with_what_is_derived(mine):
    result, figure, caption = figure_of(FIT | {"derived": "mine.py:derived"})
    own = {"time": "day", "by": "trap", "reset": ["n"], "draws": 200, "seed": 1}
    post = pdifmp.fit(mine["model"], COUNTS, mine["observe"], prior={"rate": stats.gamma(2)}, **own)
    numbers = {name: getattr(post, name) for name in ("ess", "log_evidence", "evidence_error")}
    pd.testing.assert_frame_equal(result.table[:1], post.table.assign(**numbers))
    stored = pdifmp.Posterior.from_parquet("results/mine.sample.parquet")
    pd.testing.assert_frame_equal(stored.table.assign(**numbers), result.table)
    assert stored.samples["wait $^$"].tolist() == (1 / post.samples.rate).tolist()

    ends = result.table.loc[1, ["prior_low", "prior_high"]].to_numpy(float)
    error = np.sqrt(0.025 * 0.975 / 100_000)
    assert stats.invgamma(2).cdf(ends) == pytest.approx([0.025, 0.975], abs=4 * error)
    assert figure.axes[-1].get_xlabel() == r"wait \$^\$"
    assert f"3 rows of {COUNTS}" in caption.text


def test_a_fit_reads_dates_and_decimal_commas_as_it_reads_plain_numbers():
    rows = "trap;day;n\na;2024-03-01;3,000\na;2024-03-02 12:00;1,000\nb;2024-03-01;2,000\n"
    Path("dated.csv").write_text(rows)
    keys = plain(yaml.safe_load('{decimal: ",", time_unit: day, t_start: 2024-02-29, by: [trap]}'))
    dated = result_of(FIT | {"data": "dated.csv", "draws": 20} | keys).table
    pd.testing.assert_frame_equal(dated, result_of(FIT | {"draws": 20}).table)


def test_exact_data_with_settings_for_each_series_and_a_figure_that_shows_them():
    Path("walk.py").write_text(
        "import pdifmp\n"
        "model = pdifmp.Model(state=['x'], params={'s': 1, 'push': 0, 'x0': 0},\n"
        "    drift=lambda t, y, v, p: p.push, diffusion=lambda t, y, v, p: p.s)\n"
    )
    Path("walk.csv").write_text("id,t,z,wind\na,1960,0,1\na,1961,2,1\nb,5,1,0\nb,6,3,0\nb,7,2,0\n")
    entry = {"kind": "fit", "model": "walk.py:model", "data": "walk.csv", "h": 1, "by": "id"}
    entry |= {"observe": {"x": "z"}, "per_series": {"push": "wind"}, "t_start": "first"}
    result, figure, caption = figure_of(entry | {"prior": {"s": {"loguniform": [0.01, 1000]}}})
    assert_posterior(result.sample.s**2, stats.invgamma(3 / 2, scale=6 / 2).cdf, 900)
    median, data = figure.axes[0].lines
    assert data.get_xydata().tolist() == [[1960, 0], [1961, 2]]
    assert median.get_ydata()[[0, -1]] == pytest.approx([0, 2], abs=1e-4)
    assert "the series a over the band" in caption.text

    sweep = {"kind": "sweep", "model": "walk.py:model", "y0": ["x0"], "vary": {"x0": [3, 5]}}
    table = result_of(sweep | {"t_end": 1, "h": 1, "paths": 2}).table
    assert table[(table.t == 0) & (table.component == "x")].path_0.tolist() == [3, 5]


def test_abc_reads_its_summaries_from_a_file_and_saves_the_times_that_are_asked_for():
    Path("seen.csv").write_text("n\n3\n5\n4\n")
    entry = ABC | {"data": "seen.csv", "summary": "mine.py:second", "draws": 1000}
    result = result_of(entry | {"points": 4})
    exact = stats.gamma(2 + 12, scale=1 / (1 + 3 * 0.5))
    assert_posterior(result.sample.rate, exact.cdf, effective=400)
    assert result_of(entry | {"save_at": [0, 0.5, 2]}).table.equals(result.table)


def test_simulated_data_are_called_so_and_a_doubt_is_in_the_caption():
    entry = ABC | {"simulated": 30, "params": {"rate": 5}, "prior": {"rate": [0, 4.5]}}
    result, figure, caption = figure_of(entry)
    assert result.table.truth.tolist() == [5]
    assert figure.get_suptitle().startswith("Simulated data: 30 series")
    assert "were simulated" in caption.text
    assert "Warning: the posterior of rate presses on the upper edge" in caption.text


def test_derivatives_and_indices_are_the_librarys(mine):
    arguments, own = (mine["model"], mine["count"]), {"t_end": 3, "paths": 500, "seed": 1}
    result, figure, _ = figure_of(DRIVERS | {"wrt": "rate"})
    pd.testing.assert_frame_equal(result.table, pdifmp.sensitivity(*arguments, wrt="rate", **own))
    assert figure.axes[0].patches[0].get_width() == 2 * result.table.derivative[0]
    result, figure, caption = figure_of(DRIVERS)  # with a parameter at 0, nothing is scaled
    assert figure.axes[0].patches[0].get_width() == result.table.derivative[0]
    assert "Warning" not in caption.text
    result, _, caption = figure_of(DRIVERS | {"outcome": "mine.py:leaping"})
    assert result.table.derivative.isna().tolist() == [False, True]
    assert "Warning: the mean is discontinuous at spare = 0" in caption.text

    result, figure, _ = figure_of(DRIVERS | {"over": {"rate": ["1e0", 6]}})
    table = pdifmp.sobol(*arguments, over={"rate": (1, 6)}, **own)
    pd.testing.assert_frame_equal(result.table, table)
    assert [bar.get_width() for bar in figure.axes[0].patches] == [*table["first"], *table.total]


def test_an_edit_reruns_only_what_reads_it():
    def changed(before, **changes):
        after = digests(jobs_of(fit=FIT | changes, drivers=DRIVERS))
        return {key for key in after if after[key] != before[key]} - {("report", "report")}

    before = digests(jobs_of(fit=FIT, drivers=DRIVERS))
    Path("mine.py").write_text(f"{MINE}# a comment\n")
    assert changed(before) == set()
    assert changed(before, title="New") == {("figure", "fit")}
    assert changed(before, draws=77) == {(step, "fit") for step in ("compute", "figure", "latex")}


SIDE_FILES = """
import numpy as np
import pandas as pd
from scipy import stats

WEIGHT, NAMES = float(np.loadtxt("at_import.txt")), {"a", "b", "c", "d"}
TABLE, LAW = pd.read_csv("table.csv"), stats.norm(0, 1)

def weight():
    return WEIGHT * len(NAMES) * TABLE.x[0] * LAW.std() * np.loadtxt("at_call.txt")

def weighted(*arguments):
    return weight()
"""


@pytest.mark.parametrize(
    ("entry", "key"), [(DRIVERS, "outcome"), (FIT, "observe"), (FIT, "derived")]
)
def test_what_a_function_reads_from_side_files_counts(entry, key):
    def digest():
        return jobs_of(one=entry | {key: "side.py:weighted"}).tables["one"].digest

    files = {"at_import.txt": "1", "at_call.txt": "1", "table.csv": "x\n1"}
    for name, content in (files | {"side.py": SIDE_FILES}).items():
        Path(name).write_text(content)
    found = [digest()]
    Path("side.py").write_text(f"# a comment\n{SIDE_FILES}")
    assert digest() == found[0]
    for name, content in files.items():
        Path(name).write_text(content.replace("1", "2"))
        found.append(digest())
    assert len(set(found)) == 4


def test_a_value_for_every_experiment_gives_way_to_a_prior():
    jobs = jobs_of({"models": {"mine.py:model": {"params": {"rate": 3, "spare": 1}}}}, fit=FIT)
    assert jobs.plan.experiments["fit"].settings.params == {"spare": 1}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (FIT | {"summary": "mine.py:count"}, "either observe.* or summary"),
        (FIT | {"data": None}, "either data"),
        (FIT | {"time": "days"}, "time column 'days'; did you mean 'day'"),
        (FIT | {"t_start": 2}, r"line 2 of counts.* before t_start"),
        (FIT | {"t_end": 5}, "t_end goes only with summary"),
        (FIT | {"reset": "m"}, "component in reset 'm'"),
        (FIT | {"params": {"rate": 1}}, "rate is in both params and prior"),
        (FIT | {"prior": {"rte": [0, 1]}}, "'rte'; did you mean 'rate'"),
        (FIT | {"prior": {"rate": [2, 1]}}, "low below high"),
        (FIT | {"prior": {"rate": [0, 5, 1]}}, r"expected \[low, high\]"),
        (FIT | {"prior": {"rate": {"lognormal": 1}}}, "did you mean 'lognorm'"),
        (FIT | {"prior": {"rate": {"gamma": {"shape": 1}}}}, "gamma takes a, loc, scale"),
        (FIT | {"prior": {"rate": {"gamma": -1}}}, "valid arguments"),
        (FIT | {"prior": {}}, "prior is empty"),
        (FIT | {"draws": 1e12}, "past the limit"),
        (ABC | {"simulated": 5, "t_end": None}, "summary needs t_end"),
        (ABC | {"simulated": 5, "by": "trap"}, "by goes only with observe"),
        (ABC | {"simulated": 5, "simulations": 10}, "simulations must be .* at least 1,?000"),
        (ABC | {"simulated": 5, "points": 2, "save_at": [1]}, "points or save_at"),
        (DRIVERS | {"over": {"rate": [0, 1]}, "wrt": "rate"}, "not both"),
        (DRIVERS | {"outcome": "mine.py:cont"}, "'cont'; did you mean 'count'"),
        (DRIVERS | {"model": "glioma", "over": {"a": [-1, 1]}, "h": 1}, "a must lie in"),
        (DRIVERS | {"model": "glioma"}, "h is needed"),
        (DRIVERS | {"paths": 1e9}, "GB of memory"),
    ],
)
def test_a_wrong_entry_is_refused_before_any_job(entry, message):
    with pytest.raises(ValueError, match=message):
        jobs_of(mine=entry)


@pytest.mark.parametrize(
    ("entry", "rows", "message"),
    [
        (FIT, "trap,day,m\na,1,3", "unknown column 'n'"),
        (FIT, "trap,day,n\na,1,3\na,2,few", "line 3 of .*'few'"),
        (FIT, "trap,day,n\na,1,\na,2,", "no row has a value for n"),
        (ABC, "n\n3\nfew", "line 3 of .*'few'"),
        (ABC, "n\n3\ninf", "line 3 of .*inf"),
        (ABC, "n,m\n3,4", "a row like the observed"),
    ],
)
def test_data_that_the_fit_would_refuse_are_refused_before_any_job(entry, rows, message):
    Path(COUNTS).write_text(f"{rows}\n")
    with pytest.raises(ValueError, match=message):
        jobs_of(mine=entry | {"data": COUNTS})


def test_a_derived_column_cannot_hide_a_parameter():
    with pytest.raises(ValueError, match="derived gives 'rate', which is a parameter"):
        result_of(FIT | {"derived": "mine.py:clashing"})


def test_the_entries_in_the_manual_are_valid():
    (text,) = [text for _, text in blocks("docs/config.md") if "kind: fit" in text]
    plan = make_plan({"seed": 1, **yaml.safe_load(text)}, [ROOT, ROOT / "workflow/examples"])
    assert list(plan.experiments) == ["plague", "drivers"]


def test_a_cluster_gives_the_bytes_of_this_process(tmp_path):
    entries = {"fit": FIT, "drivers": DRIVERS | {"over": {"rate": [1, 6]}}}
    Path("mine.yaml").write_text(yaml.safe_dump({"seed": 1, "experiments": entries}))
    study, files = Workspace(tmp_path), [f"results/{name}.parquet" for name in entries]
    options = "--replace-workflow-config", *cluster(tmp_path)
    study.run(*files, *options, files=[tmp_path / "mine.yaml"])
    before = study.checksums()
    for name, entry in yaml.safe_load(Path("mine.yaml").read_text())["experiments"].items():
        result_of(entry, name)
    assert len(before) == 4  # with the draws that the fit keeps in the cache
    assert study.checksums() == before
