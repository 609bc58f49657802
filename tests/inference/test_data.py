"""Data as people keep them, and results as they look at them and store them."""

import contextlib
import datetime
import math
import pickle
import re
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import matplotlib
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import pdifmp
from pdifmp.inference.data.tables import Data, Table
from pdifmp.parameters.priors import Prior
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
        ("Instrument,Reader X\nTime,12:30\nFilter,600\nt,z\n.5,-.25\n1,\n2.25,1.125\n", "utf-8"),
        ("t,z,inf,600\n0.5,-0.25,1,2\n1,,1,2\n2.25,1.125,1,2\n", "utf-8"),
        ("t,z,note\n0.5,-0.25\n1\n2.25,1.125\n", "utf-8"),
        ("T,Z\n0.5,-0.25\n1,\n2.25,1.125\n", "utf-8"),
        ("t,Z,z\n0.5,9,-0.25\n1,9,\n2.25,9,1.125\n", "utf-8"),
        ('t,z,x,x,norm\n0.5,-0.25,"1,234",,a\n1,,<2,,b\n2.25,1.125,"0,5",1,c\n', "utf-8"),
        ('t,z,note\n0.5,-0.25,"redone,\n2 times"\n1,,5" dish\n2.25,1.125,"open\n', "utf-8"),
        ("t;z\n0,5;-0.25\n1;\n2,25;1.125\n", "utf-8"),
    ],
)
def test_a_file_is_read_however_it_was_saved(text, encoding, tmp_path):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    assert loglik(tmp_path / "data.csv") == loglik(DATA)


def test_other_tables_give_the_same(tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet")
    DATA.set_index("t").to_parquet(tmp_path / "indexed.parquet")
    with pd.ExcelWriter(tmp_path / "data.xlsx") as workbook:
        DATA.to_excel(workbook, sheet_name="first", startrow=2, startcol=1)
        workbook.sheets["first"]["A1"] = "Sizes in 2024"
        (2 * DATA).to_excel(workbook, sheet_name="second")
        workbook.book.active = 1
    same = [
        tmp_path / "indexed.parquet",
        tmp_path / "data.xlsx",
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
        ("t;z\n1;1,234\n2;5\n", r"line 2 .* '1,234', in which ',' may mark decimals or thousands"),
        ("t;z\n0,5;1.234\n", r"line 2 .* '1\.234', in which '\.' may mark"),
        ("t;z\n1;0,5\n2;2.5\n", r"line 3 .* '2\.5', below 0,5 in the same column"),
        ("t;z\n1;0,5\n2;1.125\n", r"line 3 .* '1\.125', in which '\.' may mark"),
        ('t,z\n"0,5",1.234\n', r"line 2 .* '1\.234', in which '\.' may mark"),
        ('t,z,x\n1,"1,234","1,2"\n2,987,\n3,"2,500",\n', r"line 2 .* or to '\.' if this is 1234"),
        ("t\tz\n1\t1.234\n2\t987\n3\t12.500\n", r"line 2 .* or to ',' if this is 1234"),
        ('t,z,note\n1,1,\n2,1,"hemolysed\n3,1,\n4,1,\n', "line 3 .* opens a quotation mark"),
        ('t,z,note\n1,1,"hemolysed\n2,1\n3,1,5"\n4,1,\n', "line 2 .* opens a quotation mark"),
        ('t,note,z\n1,"hemolysed,1\n2,,1\n', "line 2 .* opens a quotation mark"),
        ("t,z\n1,<0.5\n", r"line 2 .* z = '<0\.5'.* censored, and a blank .* would bias"),
        ("PK\x03\x04", "save the table as CSV or .xlsx"),
        ("t,z\n1,2\n2,3,5\n3,1\n4,1\n", r"line 3 .* has 3 cells.*decimal comma"),
        ("t,z\n1,2,5\n2,3,5\n", r"line 2 .* has 3 cells.*decimal comma"),
        ("t z\n1 2\n2\n3 1\n4 1\n", r"line 3 .* has 1 cells"),
        ("t,z\n1,2\n\n2,3 mm\n", r"line 4 of .*data.csv has z = '3 mm', not a number"),
        ("t,z\nday,mm\n1,2\n", r"line 2 .* has t = 'day'"),
        ("t,z\n,\n1,2\n,3\n", r"line 4 .* has no time"),
        ("t,z\nNA,NA\n1,2\n", r"line 2 .* has no time"),
        ("t,z\n2020-03-01,2\n", r"line 2 .*set time_unit"),
        ("t,z\n1,2\n-1,3\n", r"line 3 .* t = -1, before t_start = 0; lower t_start"),
        ("cell,t,z\na,1,2\na,2,3\nTotal,3,5\n", r"line 4 .* seems to hold totals"),
        ("t,z\n3 May 2020,2\n", "set time_unit"),
        ("t,z,z\n1,2,3\n", "two columns named 'z'"),
        ("day,z\n1,2\n", "unknown time column 't'.*choose from: day, z"),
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
    with pytest.raises(ValueError, match=r"row 0 of the data .* set time_unit"):
        loglik(DATA.assign(t=pd.date_range("2020", periods=3)))
    with pytest.raises(ValueError, match="set time_unit"):
        loglik(DATA.assign(t=pd.to_timedelta([1, 2, 3], "D")))
    with pytest.raises(ValueError, match="row 1 of the data belongs to no series"):
        loglik(DATA.assign(cell=["a", None, "b"]), by="cell")
    with pytest.raises(ValueError, match="data must be a DataFrame"):
        loglik(DATA.to_numpy())


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return tmp_path / "data.csv"

    return save


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ('t,z\n1,"1,234"\n2,987\n', ".", [1234, 987]),
        ('t,z\n1,"1,234"\n2,987\n', ",", [1.234, 987]),
        ("t\tz\n1\t1.234\n2\t12.500\n", ",", [1234, 12500]),
        ("t\tz\n1\t1.234\n2\t12.500\n", ".", [1.234, 12.5]),
        ("t,z\n1,1.234\n2,12.500\n", None, [1.234, 12.5]),
        ('t,z\n1,"1,234"\n2,"1,234,567"\n', None, [1234, 1234567]),
        ("t;z\n1;1.234\n2;-1.234,5\n3;1\xa0234,5\n", None, [1234, -1234.5, 1234.5]),
        ("t,z\n1,True\n2,FALSE\n3,\n", None, [1, 0, math.nan]),
    ],
)
def test_a_column_is_read_by_its_own_cells_or_by_decimal(text, decimal, values, saved):
    np.testing.assert_array_equal(Data(saved(text), "t", None, 0, decimal).columns["z"], values)


def test_decimal_reaches_the_reader_and_is_held_against_the_cells(saved):
    file = saved("t;z\n0,5;1,125\n")
    assert loglik(file, decimal=",") == loglik({"t": [0.5], "z": [1.125]})
    with pytest.raises(ValueError, match=r"line 2 .* t = '0,5', not a number if decimal is '\.'"):
        loglik(file, decimal=".")
    with pytest.raises(ValueError, match="decimal must be"):
        loglik(file, decimal="comma")


def test_a_column_whose_name_is_a_number_can_be_read(saved):
    data = Data(saved("t,600,inf\n1,2,3\n"), "t", None, 0)
    assert (data.columns["column_600"], data.columns["inf"]) == (2, 3)


def test_a_formula_without_a_result_is_not_taken_for_a_blank(tmp_path):
    pd.DataFrame({"t": [1, 2], "z": [1, "=B2+1"]}).to_excel(tmp_path / "data.xlsx", index=False)
    with pytest.raises(ValueError, match=r"row 3 of .*xlsx has z = '=B2\+1'.* save it"):
        loglik(tmp_path / "data.xlsx")


@pytest.mark.parametrize("cell", [".", "<0.5"])
@pytest.mark.parametrize("in_python", [False, True])
def test_text_in_a_column_that_one_branch_reads_is_named(cell, in_python, saved):
    def observe(t, y, v, p, row):
        kind = float(str(row.kind)) if in_python else row.kind
        return -((row.z - y[0]) ** 2) if kind == 1 else -((row.w - y[0]) ** 2)

    file = saved(f"t,kind,z,w\n1,1,0,\n2,2,0,{cell}\n")
    with warnings.catch_warnings(action="ignore", category=pdifmp.PythonFallbackWarning):
        with pytest.raises(ValueError, match=f"line 3 of .* has w = '{cell}', not a number"):
            loglik(file, observe)


DAYS = pd.to_datetime(["2024-02-28 00:00", "2024-03-01 00:00", "2024-03-13 00:00"])


@pytest.mark.parametrize(
    "times",
    [
        ["2024-02-28", "2024-03-01", "2024-03-13"],
        ["28.02.2024", "01.03.2024", "13.03.2024"],
        ["2/28/24 6:00 PM", "3/1/24 6:00 PM", "3/13/24 6:00 PM"],
        ["28 Feb 2024", "1 Mar 2024", "13 Mar 2024"],
        ["February 28, 2024", "March 1, 2024", "March 13, 2024"],
        ["2024-02-28T00:00:00Z", "2024-03-01T01:00:00+01:00", "2024-03-12T19:00:00-05:00"],
        [20240228, 20240301, 20240313],
        [0, 2, 14],
        DAYS,
        DAYS.date,
        DAYS.to_period("D"),
        DAYS - DAYS[0],
    ],
)
def test_dates_count_from_the_earliest(times):
    assert Data({"t": times}, "t", None, None, time_unit="day").t.tolist() == [0, 2, 14]


def test_dates_give_the_likelihood_of_the_times_since_t_start(tmp_path):
    dated = DATA.assign(t=pd.Timestamp("1666-06-18") + pd.to_timedelta([30, 60, 135], "min"))
    dated.to_csv(tmp_path / "data.csv")
    assert loglik(tmp_path / "data.csv", time_unit="hours", t_start="1666-06-18") == loglik(DATA)
    DATA.assign(t=DAYS).to_excel(tmp_path / "data.xlsx")
    data = Data(tmp_path / "data.xlsx", "t", None, datetime.date(2024, 2, 21), time_unit="week")
    assert data.t.tolist() == pytest.approx([1, 9 / 7, 3])


def test_an_hour_that_the_clocks_skip_is_not_counted():
    times = pd.to_datetime(["2024-03-31 00:00", "2024-04-01 00:00"]).tz_localize("Europe/Vienna")
    assert Data({"t": times}, "t", None, None, time_unit="hour").t.tolist() == [0, 23]


@pytest.mark.parametrize(
    ("times", "more", "message"),
    [
        (["01/01/2024", "01/02/2024"], {}, "row 1 .* may be 2 January 2024 or 1 February 2024"),
        (["13/01/2024", "01/14/2024"], {}, "row 1 .* not a date in the form of 13/01/2024"),
        (["2023-02-28", "2023-02-29"], {}, "row 1 .* not a date"),
        (["2024-01-01", "2024-01-02 00:00Z"], {}, "row 1 .* time zone with all dates or none"),
        (["2024-01-01", None], {}, "row 1 .* has no time"),
        (["2024-03-01"], {"t_start": "01/02/2024"}, "t_start is '01/02/2024', which may be"),
        (["2024-03-01"], {"t_start": 5}, "the times are dates, but t_start is 5"),
        (["2024-03-01"], {"t_start": "2024-03-02"}, "t = 2024-03-01, before t_start = 2024-03-02"),
        (["2024-03-01"], {"time_unit": "dya"}, "unknown time_unit 'dya'; did you mean 'day'"),
    ],
)
def test_dates_that_are_wrong_or_ambiguous_are_explained(times, more, message):
    with pytest.raises(ValueError, match=message):
        loglik({"t": times, "z": 1}, **{"time_unit": "day"} | more)


def test_na_names_no_series_but_none_does(saved):
    with pytest.raises(ValueError, match=r"line 3 .* belongs to no series: its drug is missing"):
        loglik(saved("drug,t,z\nnone,1,0\nNA,1,0\n"), by="drug")


def test_series_of_two_labels_keep_them_in_the_table_the_plot_and_a_file(tmp_path, monkeypatch):
    data = DATA.assign(failed=[1, "2b", 1], x_low=["a", "a", "b"])
    settings = {"particles": 200, "seed": 1, **EXACT}
    found = pdifmp.likelihood(OU, data, noisy, by=["failed", "x_low"], **settings)
    assert found.loglik == loglik(DATA.assign(cell=["1a", "2ba", "1b"]), by="cell")
    pd.testing.assert_frame_equal(found.table[["failed", "x_low"]], data[["failed", "x_low"]])
    assert found.table["filter.failed"].tolist() == [0, 0, 0]

    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    found.to_parquet("~/found.parquet")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    stored = pdifmp.Likelihood.from_parquet("~/found.parquet")
    assert stored.table.failed.tolist() == ["1", "2b", "1"]
    assert stored.plot().axes[1].get_title() == "failed = 2b, x_low = a"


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


@pytest.mark.parametrize(
    "text",
    [
        't,z,note\n1,1,cloudy\n2,2,"\n3,3,"\n4,4,sun\n',
        't;z;note\n1;1;cloudy\n2;2;" \n3;3;" \n4;4;sun\n',
        'site,t,z\nA,1,1\n",2,2\n",3,3\nB,4,4\n',
        't,site,z,note\n1,A,1,sun\n2,",2,"\n',
        't,site,note,z\n1,A,sun,1\n2,",",2\n',
    ],
)
def test_ditto_marks_hide_no_cell(text, saved):
    with pytest.raises(ValueError, match=r"line 3 .* opens a quotation mark"):
        loglik(saved(text))


def test_a_name_that_could_mean_two_columns_is_refused_only_if_it_is_read():
    data = DATA.assign(**{"CD4+": 1, "CD4-": 2})
    assert loglik(data) == loglik(DATA)
    for observe in (lambda t, y, v, p, row: -row.CD4, lambda t, y, v, p, row: -row.cd4):
        with pytest.raises(ValueError, match=r"could be the column 'CD4\+' or 'CD4-'"):
            loglik(data, observe)


def hours(times, start=None):
    return Data({"t": times}, "t", None, start, time_unit="hour").t.tolist()


def test_two_digit_years_may_cross_2000_but_not_the_pivot():
    assert hours(["12/31/99", "1/1/00"]) == [0, 24]
    assert hours(["12/31/1968", "1/1/1969", "1/1/2068"])[1] == 24
    with pytest.raises(ValueError, match=r"'12/31/68', which would be in 2068, .* four digits"):
        hours(["12/31/68", "1/1/69"])


def test_a_column_of_half_converted_dates_is_refused():
    with pytest.raises(ValueError, match="'13/03/2024', which is text among true dates"):
        hours([datetime.datetime(2024, 12, 3), "13/03/2024"])


def test_an_extra_empty_cell_is_refused_unless_all_rows_have_it(saved):
    assert loglik(saved("t,z\n0.5,-0.25,\n1,,\n2.25,1.125,\n")) == loglik(DATA)
    with pytest.raises(ValueError, match=r"line 3 .* has 4 cells"):
        loglik(saved("t,z,note\n1,987,\n2,1,234,\n3,900,\n"))


@pytest.mark.parametrize(
    "text",
    [
        "# t z\n0.5 -0.25\n1 nan\n2.25 1.125\n",
        "# t,z\n0.5,-0.25\n1,nan\n2.25,1.125\n",
        "# t z\n1 0.5 -0.25\n2 1 nan\n3 2.25 1.125\n",
        "# t, z in mm\nt,z\n0.5,-0.25\n1,\n2.25,1.125\n",
        "Station,T,Operator\nX,warm,Bob\n\nt,z,n\n0.5,-0.25,1\n1,,1\n2.25,1.125,1\n",
    ],
)
def test_the_header_is_found_among_comments_and_settings(text, saved):
    assert loglik(saved(text)) == loglik(DATA)


def test_a_hidden_sheet_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as workbook:
        (2 * DATA).to_excel(workbook, sheet_name="old")
        DATA.to_excel(workbook, sheet_name="new")
        workbook.sheets["old"].sheet_state = "hidden"
    assert loglik(tmp_path / "data.xlsx") == loglik(DATA)


def test_durations_and_dates_as_spreadsheets_write_them():
    assert hours(["00:30:00", "126:15:00"]) == [0.5, 126.25]
    assert hours(["0 days 00:30:00", "1 days 12:00:00"]) == [0.5, 36]
    assert hours([datetime.time(0, 30), datetime.timedelta(hours=26)]) == [0.5, 26]
    assert hours(["1 Sept 2024", "3 Sep 2024"]) == [0, 48]
    with pytest.raises(ValueError, match="may be h:mm or m:ss"):
        hours(["0:30", "1:15"])
    with pytest.raises(ValueError, match="serial numbers, format them as dates"):
        hours([45364, 45365], start="2024-03-12")


def test_a_second_and_wider_block_is_refused(saved):
    with pytest.raises(ValueError, match=r"line 5 .* has 3 cells"):
        loglik(saved("t,z\n1,1\n2,2\n\nt,z,sd\n3,3,1\n4,4,1\n5,5,1\n"))


@pytest.mark.parametrize("name", ["count", "index"])
@pytest.mark.parametrize(
    ("text", "message"), [("t,cuont\n1,1\n", "unknown column"), ("t,{}\n1,<5\n", "is censored")]
)
def test_a_column_that_is_named_like_a_tuples_method_is_missed(name, text, message, saved):
    with pytest.raises(ValueError, match=message):
        loglik(saved(text.format(name)), lambda t, y, v, p, row: -1 if getattr(row, name) else -2)


def test_labels_in_another_encoding_are_never_merged(tmp_path):
    (tmp_path / "data.csv").write_bytes("id,t,z\n左,1,0\n生,1,0\n".encode("shift_jis"))
    with contextlib.suppress(ValueError):  # a refusal is as good
        assert len(Data(tmp_path / "data.csv", "t", "id", 0).series) == 2


def test_a_line_may_be_longer_than_the_csv_modules_limit(saved):
    names, cells = (",".join(f"{k:0.500f}{x}" for k in range(300)) for x in ("mm", ""))
    file = saved(f"t,z,{names}\n1,2,{cells}\n")
    assert loglik(file) == loglik({"t": [1], "z": [2]})


@pytest.mark.parametrize("separator", " \t,")
def test_the_row_names_of_r_are_passed_over(separator, saved):
    text = '"t" "z"\n"1" 0.5 -0.25\n"2" 1 NA\n"7" 2.25 1.125\n'.replace(" ", separator)
    assert loglik(saved(text)) == loglik(DATA)


def workbook(file, rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, number_format in dict(formats).items():
        book.active[place].number_format = number_format
    book.save(file)
    return file


@pytest.mark.parametrize(("is_calculated", "result"), [(False, 0), (False, 3), (True, 0)])
def test_a_formulas_zero_counts_only_if_it_was_calculated(is_calculated, result, tmp_path):
    written = zipfile.ZipFile(workbook(tmp_path / "a.xlsx", [["t", "z"], [1, "=A2-1"]]))
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as book:
        for name in written.namelist():
            text = re.sub(
                r"</f><v ?/?>(</v>)?", f"</f><v>{result}</v>", written.read(name).decode()
            )
            book.writestr(name, text.replace('fullCalcOnLoad="1"', "") if is_calculated else text)
    data = Data(tmp_path / "b.xlsx", "t", None, 0)
    if is_calculated or result:
        assert data.columns["z"] == result
    else:
        assert "save it, so that its formulas have results" in data.faults["z"]


def test_durations_of_whole_days_in_the_format_of_a_clock(tmp_path):
    formats = {f"A{k}": "h:mm" for k in range(2, 6)}
    for days, expected in ([1, 2, 3], [24, 48, 72]), ([0, 0.5, 1.25, 70], [0, 12, 30, 1680]):
        file = workbook(tmp_path / "a.xlsx", [["t"], *zip(days)], formats)
        assert Data(file, "t", None, None, time_unit="hour").t.tolist() == expected


def test_a_formatted_cell_far_away_costs_no_memory(tmp_path):
    rows = [["t", "z"], [0.5, -0.25], [1], [2.25, 1.125]]
    file = workbook(tmp_path / "a.xlsx", rows, {"J65536": "0.00"})
    tracemalloc.start()
    Table(file, "t")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e7
    assert loglik(file) == loglik(DATA)


LONG_FORM = "t,kind,z\n1,drug,1\n1,none,2\n2,other,3\n3,drug,\n3,effect,4\n"
WEIGHTS = {"drug": 1, "none": 10, "other": 100, "effect": 1000}


@pytest.mark.parametrize(
    ("observe", "expected"),
    [
        (lambda t, y, v, p, row: -row.z if row.kind == "drug" else -2 * row.z, -19),
        (lambda t, y, v, p, row: -row.z * (row.kind in ("none", "effect")), -6),
        (lambda t, y, v, p, row: -row.z * WEIGHTS[row.kind], -4321),
        (lambda t, y, v, p, row: -row.z * row.Kind.startswith("e"), -4),
    ],
)
def test_a_column_of_words_can_be_read(observe, expected, saved):
    assert loglik(saved(LONG_FORM), observe) == pytest.approx(expected)


@pytest.mark.parametrize("test", [bool, lambda kind: kind == 1])
def test_a_word_is_not_taken_for_a_flag_or_a_number(test, saved):
    with pytest.raises(ValueError, match="is text; compare it with other text"):
        loglik(saved(LONG_FORM), lambda t, y, v, p, row: -1 if test(row.kind) else -2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,kind\n1,1\n2,2\n", "compares a column of numbers or flags with the text '1'"),
        ("t,kind\n1,drug\n2,\n", "line 3 .* has no kind; write a word in every row"),
        ('"t","kind"\n"1",0.5,""\n"2",1,""\n', "may start with R's row names"),
    ],
)
def test_words_that_are_in_doubt_are_refused(text, message, saved):
    with pytest.raises(ValueError, match=message):
        loglik(saved(text), lambda t, y, v, p, row: -1 if row.kind == "1" else -2)


@pytest.mark.parametrize("prior", [(0.1, 0.3), stats.uniform(0.1, 0.2)])
def test_an_edge_of_the_prior_is_noticed_whatever_its_rounding(prior):
    scores = np.abs(np.random.default_rng(1).normal(size=(1000, 1)))
    near_the_top = stats.norm.isf(scores / 50)
    (warning,) = Prior(OU, {"s": prior}, None).pressed_edges(near_the_top)
    assert "presses on the upper edge" in warning
