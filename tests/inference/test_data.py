"""Data as people keep them, and results as they look at them and store them."""

import pickle
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import pdifmp
from tests.inference.cases import EXACT, OU, noisy
from tests.workspace import python

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error")
STORED = Path(__file__).parents[1] / "data"
DATA = pd.DataFrame({"t": [0.5, 1, 2.25], "z": [-0.25, None, 1.125]})


def loglik(data, observe=noisy, **more):
    return pdifmp.likelihood(OU, data, observe, particles=200, seed=1, **EXACT, **more).loglik


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("t,z\n0.5,-0.25\n1,\n2.25,1.125", "utf-8"),
        ("t;z\r\n0,5;-0,25\r\n1;NA\r\n2,25;1,125\r\n", "utf-8-sig"),
        ("t\tz\n0,5\t−0,25\n1\t\n2,25\t1,125\n", "utf-16"),
        ("t\tz\r0.5\t-2.5e-1\r1\tnan\r2.25\t1.125\r", "utf-16-be"),
        ('"t","z"\n"0,5","-0,25"\n1,""\n"2,25","1,125"\n', "utf-8"),
        ("Größe, in 2024\n\n t , z \n\n0.5, -0.25\n,\n1,#N/A\n2.25 ,1.125\n\n", "cp1252"),
        ("sep=;\nSizes;;\nt;z;note\n0.5;-0.25;a, b\n1;;\n2.25;1.125;c\n", "utf-8"),
        ("Sizes,2024,\n,t,z\n0,0.5,-0.25\n1,1,\n2,2.25,1.125\n", "utf-8"),
        ("t    z\n0.5  -0.25\n1    NA\n2.25 1.125\n", "utf-8"),
    ],
)
def test_a_file_is_read_however_it_was_saved(text, encoding, tmp_path):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    assert loglik(tmp_path / "data.csv") == loglik(DATA)


def test_other_tables_give_the_same(tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet")
    same = [
        str(tmp_path / "data.parquet"),
        DATA.to_dict("list"),
        DATA.set_index("t"),
        DATA.convert_dtypes(),
        DATA.astype(object).rename(columns={"z": " z "}),
        DATA.assign(**{"class": 1, "2nd": 2, "when": pd.Timestamp("2020-01-01")}),
    ]
    assert [loglik(data) for data in same] == [loglik(DATA)] * len(same)


def test_a_column_whose_name_has_spaces_is_read_with_underscores():
    def observe(t, y, v, p, row):
        return -abs(row.size_mm - y[0])

    plain = loglik(DATA.rename(columns={"z": "size_mm"}), observe)
    assert loglik(DATA.rename(columns={"z": "size (mm)"}), observe) == plain


def test_series_whose_names_are_one_number_stay_apart(tmp_path):
    (tmp_path / "data.csv").write_text("cell,t,z\n1.1,1,0\n1.10,1,0\n")
    found = pdifmp.likelihood(OU, tmp_path / "data.csv", noisy, by="cell", seed=1, **EXACT)
    assert found.table.cell.tolist() == ["1.1", "1.10"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;z\n1;1,234\n2;5\n", r"line 2 .* 1,234, in which ',' may mark decimals or thousands"),
        ("t;z\n0,5;1.234\n", r"line 2 .* 1\.234, in which '\.' may mark"),
        ("t;z\n0,5;1\n1;2.5\n", r"both 0,5 \(line 2\) and 2\.5 \(line 3\)"),
        ("t,z\n1,2\n2,3,5\n3,1\n4,1\n", r"line 3 .* has 3 cells.*decimal comma"),
        ("t,z\n1,2,5\n2,3,5\n", r"line 2 .* has 3 cells.*decimal comma"),
        ("t,z\n1,2\n2\n3,1\n4,1\n", r"line 3 .* has 1 cells"),
        ("t,z\n1,2\n\n2,3 mm\n", r"line 4 of .*data.csv has z = '3 mm', not a number"),
        ("t,z\nday,mm\n1,2\n", r"line 2 .* has t = 'day'"),
        ("t,z\n,\n1,2\n,3\n", r"line 4 .* has no time"),
        ("t,z\nNA,NA\n1,2\n", r"line 2 .* has no time"),
        ("t,z\n2020-03-01,2\n", r"line 2 .*turn dates into numbers.*pd.to_datetime"),
        ("t,z\n1,2\n-1,3\n", r"line 3 .* t = -1, before t_start = 0; lower t_start"),
        ("cell,t,z\na,1,2\na,2,3\nTotal,3,5\n", r"line 4 .* seems to hold totals"),
        ("t,z\n3 May 2020,2\n", "turn dates into numbers"),
        ("t,z,z\n1,2,3\n", "two columns named 'z'"),
        ("T,z\n1,2\n", "unknown time column 't'.*choose from: T, z"),
        ("t,z\n1,\n", "no row has a value for z"),
        ("1,2\n3,4\n", "needs a line of column names"),
        ("", "needs a line of column names"),
    ],
)
def test_a_file_that_is_wrong_or_ambiguous_is_explained(text, message, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        loglik(tmp_path / "data.csv")


def test_a_frame_that_is_wrong_is_explained():
    with pytest.raises(ValueError, match=r"row 0 of the data .* turn dates into numbers"):
        loglik(DATA.assign(t=pd.date_range("2020", periods=3)))
    with pytest.raises(ValueError, match="turn durations into numbers"):
        loglik(DATA.assign(t=pd.to_timedelta([1, 2, 3], "D")))
    with pytest.raises(ValueError, match="row 1 of the data belongs to no series"):
        loglik(DATA.assign(cell=["a", None, "b"]), by="cell")
    with pytest.raises(ValueError, match="data must be a DataFrame"):
        loglik(DATA.to_numpy())


def results():
    """Those in tests/data were stored from here."""
    data = DATA.assign(cell=["<b>$", "<b>$", "b"])
    found = pdifmp.likelihood(OU, data, noisy, by="cell", particles=200, seed=1, **EXACT)
    prior = {"m": (-9, 9), "s": (0.5, 2)}
    return found, pdifmp.fit(OU, DATA, noisy, prior=prior, draws=50, seed=1, **EXACT)


def test_results_pickle_and_are_stored_whole(tmp_path):
    for result in results():
        result.to_parquet(tmp_path / "result.parquet")
        assert pd.read_parquet(tmp_path / "result.parquet").attrs["format_version"] == 3
        stored = type(result).from_parquet(tmp_path / "result.parquet")
        for copy in (stored, pickle.loads(pickle.dumps(result))):
            pd.testing.assert_frame_equal(copy.table, result.table)
            assert (repr(copy), copy.settings) == (repr(result), result.settings)


def test_a_table_of_derivatives_carries_its_version_into_a_file(tmp_path):
    table = pdifmp.sensitivity(OU, lambda run: run.y[:, -1], t_end=1, paths=50, seed=7, **EXACT)
    table.to_parquet(tmp_path / "table.parquet")
    facts = pd.read_parquet(tmp_path / "table.parquet").attrs
    assert (facts["format_version"], facts["kind"], facts["seed"]) == (3, "sensitivity", 7)


def test_files_of_format_3_can_be_read():
    found = pdifmp.Likelihood.from_parquet(STORED / "likelihood-format-3.parquet")
    assert found.table.loglik.sum() == pytest.approx(found.loglik)
    np.testing.assert_array_equal(found.measured["z"], DATA.z)
    post = pdifmp.Posterior.from_parquet(STORED / "posterior-format-3.parquet")
    assert post.samples.shape == (50, 2)
    assert post.table.prior_high.tolist() == pytest.approx([8.55, 1.9625])


def test_results_show_themselves_and_keep_a_label_as_text():
    found, post = results()
    assert "&lt;b&gt;$" in found._repr_html_()
    assert "narrowed" in post._repr_html_()

    figure = found.plot()
    figure.canvas.draw()
    mean, points = figure.axes[0].lines
    np.testing.assert_array_equal(mean.get_ydata(), found.table.x[:2])
    np.testing.assert_array_equal(points.get_ydata(), DATA.z[:2])
    _, pair, _ = post.plot().axes
    np.testing.assert_array_equal(pair.lines[0].get_xydata(), post.samples)


def test_importing_the_package_loads_none_of_this():
    code = "import sys, pdifmp; print(*{'pandas', 'scipy.stats', 'llvmlite'} & {*sys.modules})"
    assert python(code).strip() == ""
