"""The quick workflow, from end to end."""

import html
import os
import platform
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import pdifmp
from tests.plans import CLAIMS
from tests.workspace import PAPER_FIGURES, QUICK, Workspace, run

ONE = "figures/glioma_lambda0.pdf"


def test_it_makes_every_figure_table_and_claim(quick):
    for name in PAPER_FIGURES:
        assert (quick / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (quick / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
    for file in quick.folder.glob("results/**/*.parquet"):
        table = pd.read_parquet(file)
        recorded = [table.attrs[key] for key in ("seed", "format_version", "package_version")]
        assert recorded == [1, 3, pdifmp.__version__]
        assert len(table) > 0
    claims = pd.read_csv(quick / "results/claims.csv")
    assert list(claims.id) == list(CLAIMS)
    assert list(claims.id[claims.role != "claim"]) == ["strong_order_example2_own"]
    assert len(claims) == 14
    assert ((claims.low <= claims.estimate) & (claims.estimate <= claims.high)).all()


def test_a_second_run_has_nothing_to_do_even_without_snakemakes_records_or_the_cache(finished):
    assert finished.planned() == {}
    shutil.rmtree(finished / ".snakemake")
    shutil.rmtree(finished / "results/cache")
    assert finished.planned() == {}


def test_one_figure_builds_only_what_it_needs(workspace):
    assert workspace.planned(ONE) == {"simulate_paths": 2, "tabulate": 1, "draw": 1}


def test_going_back_to_cached_settings_is_noticed_without_snakemakes_records(finished):
    before = finished.checksums(cache=False)
    more = ["experiments={glioma_lambda0: {vary: {lambda0: [0.2, 1, 5]}}}"]
    assert finished.planned(ONE, config=more) == {"simulate_paths": 1, "tabulate": 1, "draw": 1}
    assert finished.planned() == {}  # the dry run did no harm
    finished.run(ONE, config=more)
    assert finished.checksums(cache=False)[ONE] != before[ONE]
    shutil.rmtree(finished / ".snakemake")
    assert finished.planned(ONE) == {"tabulate": 1, "draw": 1}
    finished.run(ONE)
    assert finished.checksums(cache=False) == before


@pytest.mark.parametrize(
    ("edited", "text", "figures", "simulations"),
    [
        ("experiments/plotting/journal.mplstyle", "lines.linewidth: 2", 13, 0),
        ("models/gbm_poisson.py", "object.__setattr__(gbm_poisson, 'marks', 2)", 2, 3),
        ("engine/schemes.py", "EDITED = True", 13, 25),
        ("engine/schemes.py", "# only a comment", 0, 0),
    ],
)
def test_an_edit_to_the_source_reruns_just_what_depends_on_it(
    finished, tmp_path, edited, text, figures, simulations
):
    package = Path(pdifmp.__file__).parent
    shutil.copytree(package, tmp_path / "src/pdifmp")
    shutil.copytree(package.parents[1] / "docs", tmp_path / "docs")
    with (tmp_path / "src/pdifmp" / edited).open("a") as file:
        file.write(f"{text}\n")
    finished.environment = {"PYTHONPATH": str(tmp_path / "src")}
    planned = finished.planned()
    assert planned.get("draw", 0) == figures
    assert sum(n for rule, n in planned.items() if rule.startswith("simulate")) == simulations


def test_text_from_the_config_stays_text_in_both_reports(finished, tmp_path):
    words = "<script>alert(1)</script> `touch pwned` $(touch pwned) {input} {{7*7}} *x* $^$ '\""
    file = tmp_path / "words.yaml"
    file.write_text(f"experiments:\n  example2_rmse:\n    title: |-\n      {words}\n")
    files = {"files": (QUICK, file)}
    finished.run(**files)
    page = (finished / "results/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert words in html.unescape(page)
    assert not (finished / "pwned").exists()

    finished.run("--report", tmp_path / "snakemake.html", **files)
    page = (tmp_path / "snakemake.html").read_text(encoding="utf-8")
    assert "<script>alert(1)" not in page
    assert "Every run jumps when the reference does" in page


@pytest.mark.parametrize(
    "pattern", ["results/example2_rmse.parquet", "results/cache/weak*/*.parquet"]
)
def test_a_truncated_file_is_named_with_a_command_that_rebuilds_it(finished, pattern):
    before = finished.checksums()
    files = finished.folder.glob(pattern)
    (file,) = (x for x in files if pd.read_parquet(x).attrs["settings"]["model"] != "gbm_switching")
    os.truncate(file, 1000)
    targets = "figures/example2_rmse.pdf", "figures/weak_order.pdf"
    output = finished.run(*targets, fails=True)
    assert f"{file.relative_to(finished.folder)} is truncated or damaged" in output
    assert "Traceback" not in output
    figures = {name: x for name, x in finished.checksums().items() if name.startswith("figures")}
    assert figures.items() <= before.items()

    command = shlex.split(re.search(r"Rebuild it with:\s+(.*)", output)[1])
    run([sys.executable, "-m", *command])
    finished.run(*targets)
    assert finished.checksums() == before


def test_a_broken_bound_names_the_fix_and_leaves_no_output(workspace):
    config = ["only=example2_rmse", "experiments={example2_rmse: {rate_bound: 0.001}}"]
    output = workspace.run(config=config, fails=True)
    assert "exceeds rate_bound = 0.001" in output
    assert "Traceback" not in output
    assert "rate_slope" not in output.partition("Error in rule")[2]  # its settings are said once
    assert workspace.checksums() == {}


def test_a_killed_run_resumes_to_the_same_bytes_whatever_the_cores_folder_and_zone(quick, tmp_path):
    (tmp_path / "matplotlibrc").write_text("lines.linewidth: 9\nsavefig.bbox: tight\n")
    elsewhere = {"TZ": "Asia/Kathmandu", "MATPLOTLIBRC": str(tmp_path), "PYTHONHASHSEED": "5"}
    other = Workspace(tmp_path / "elsewhere", elsewhere)
    # What is left out is made again: one sweep, a figure of each sort, and all that follows them.
    again = "glioma_lambda0.*", "weak_order.p[dn][fg]", "tem_vs_tsm.p[dn][fg]", "report.html"
    shutil.copytree(quick.folder, other.folder, ignore=shutil.ignore_patterns(".snakemake", *again))
    sharded = {"config": ["experiments={glioma_lambda0: {shard_paths: 50}}"], "cores": 3}
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command, environment = other.command(**sharded), os.environ | elsewhere
    with subprocess.Popen(command, env=environment, start_new_session=True, **options) as process:
        # The worst moment: a job has written one of its files, and has not finished.
        while process.poll() is None and not (other / "results/glioma_lambda0.parquet").exists():
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (other / "results/report.html").exists()
    other.run("--unlock", **sharded)
    other.run("--rerun-incomplete", **sharded)
    assert other.checksums(cache=False) == quick.checksums(cache=False)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the kernels are those of x86-64")
def test_the_bytes_do_not_depend_on_the_kernels_of_linear_algebra(quick, tmp_path):
    """Nehalem's kernels fuse no multiply-add, unlike those that any present CPU is given."""
    slope = "{kind: sensitivity, model: glioma, outcome: 'workflow/outlook.py:log_range', t_end: 9"
    config = [f"experiments={{slope: {slope}, h: 1, paths: 64, wrt: [a, lambda0]}}}}"]
    own, other = Workspace(tmp_path / "own"), Workspace(tmp_path / "other")
    other.environment = {"OPENBLAS_CORETYPE": "Nehalem"}
    own.run("results/slope.parquet", config=config)
    other.run("results/slope.parquet", config=config)
    other.run()
    assert other.checksums() == quick.checksums() | own.checksums()
