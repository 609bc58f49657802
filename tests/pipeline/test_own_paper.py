"""An author's own experiments, claims and manuscript."""

import os
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.linalg import expm

import pdifmp
from pdifmp.pipeline import freshness, project, running
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import digests, result_of, run_job
from tests.workspace import ROOT, pages_of, rules_in, run, snakemake

CODE = """
import pandas as pd
from pdifmp.runtime.simulation import checked_threads

def echo(seed, **params):
    return pd.DataFrame([{"seed": seed, "threads": checked_threads(None), **params}])

def doubled(seed):
    return pd.read_parquet("results/first.parquet")[["k"]] * 2
"""
CLAIMS = """
from pdifmp.claims import Finding, claim

@claim("The <b>number</b> is large")
def large_k(results):
    k = results["first"].table.k[0]
    yield Finding("k", (k, k - 0.5, k + 0.5), holds=(2, None))
    yield Finding("the seed", results["first"].settings["seed"])
"""
FIRST = {"kind": "custom", "table": "mine.py:echo", "params": {"k": 3}}
SECOND = {"kind": "custom", "table": "mine.py:doubled", "inputs": ["results/first.parquet"]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # which a job sets for the rest of its process
    Path("mine.py").write_text(CODE)
    Path("claims.py").write_text(CLAIMS)


def planned(first=FIRST, **config):
    return Jobs(make_plan({"seed": 7, "experiments": {"first": first}} | config, [Path()]))


def run_all(jobs):
    for job in jobs.all.values():
        run_job(jobs, job)
    return jobs


def table_of(expression):
    Path("mine.py").write_text(f"import pandas as pd\ndef echo(seed, k):\n    return {expression}")
    return result_of(FIRST).table


def test_a_function_gets_the_seed_its_parameters_and_the_jobs_threads():
    params = {"error": "1e-3", "paths": "1e4", "steps": ["2^-3"], "label": "007", "on": True}
    jobs = planned(FIRST | {"params": params})
    running.run(jobs, jobs.tables["first"], 3)
    (row,) = pd.read_parquet("results/first.parquet").to_dict("records")
    expected = {"seed": 7, "threads": 3, "error": 0.001, "paths": 10_000, "steps": [0.125]}
    assert row == params | expected
    assert isinstance(row["paths"], int)


def test_an_index_that_means_something_is_kept():
    data = "pd.DataFrame({'g': ['a', 'b', 'a'], 'x': [1, 2, 5]})"
    table = table_of(f"{data}.groupby('g').agg(['min', 'max'])")
    assert table.to_dict("list") == {"g": ["a", "b"], "x min": [1, 2], "x max": [5, 2]}
    assert list(table_of(f"{data}.query('x > 1')")) == ["g", "x"]
    assert table_of(f"{data}.groupby(pd.cut([1, 2, 5], [0, 9])).max()")["index"][0] == "(0, 9]"


@pytest.mark.parametrize(
    ("expression", "cause"),
    [("None", "must return a DataFrame"), ("1 / 0", "line 3: ZeroDivisionError")],
)
def test_a_function_that_gives_no_table_names_its_experiment(expression, cause):
    with pytest.raises(ValueError, match=f"experiment mine fails at mine.py.*{cause}"):
        table_of(expression)


def test_a_parameter_that_the_function_lacks_is_refused_before_any_job():
    with pytest.raises(ValueError, match=r"experiments\.first: .*unexpected keyword argument 'k'"):
        planned(FIRST | {"table": "mine.py:doubled"})


@pytest.mark.parametrize("name", ["first.parquet", "second.parquet", "second.tex", "report.html"])
def test_a_circle_of_inputs_is_refused(name):
    experiments = {"first": FIRST | {"inputs": [f"results/{name}"]}, "second": SECOND}
    with pytest.raises(ValueError, match=r"experiments\.(first|second): the inputs form a circle"):
        planned(experiments=experiments)


@pytest.mark.parametrize("extra_rate", [0, 3])
def test_the_multilevel_example_finds_the_mean(extra_rate):
    levels = runpy.run_path(ROOT / "workflow/examples/multilevel.py")["levels"]
    table = levels(1, error=2e-3, finest=7, extra_rate=extra_rate)
    if extra_rate:
        model = pdifmp.models.gbm_switching
        ends = pdifmp.simulate(model, scheme="exact", t_end=1, h=1, paths=10**6, seed=2).y[:, -1]
        truth, noise = ends.mean(), ends.std() / 1e3
    else:  # the backward equation of the trend's Markov chain
        truth, noise = expm([[0, 0.5], [0.5, -1]])[0].sum(), 0
    error = np.hypot(table["standard error"].iloc[-1], noise)
    assert abs(table["sum"].iloc[-1] - truth) < 4 * error < abs(table["sum"][0] - truth)
    assert table["standard error"].iloc[-1] == pytest.approx(2e-3, rel=0.2)
    assert table.variance.iloc[-1] < table.variance[1] / 4  # or the levels would not be coupled


def test_an_authors_claims_get_verdicts_and_the_paper_is_not_mentioned():
    run_all(planned(claims={"file": "claims.py"}))
    (row,) = pd.read_csv("results/claims.csv").itertuples()
    assert (row.id, row.estimate, row.verdict, row.holds_if) == ("large_k", 3, "supported", "≥ 2")
    assert pd.read_csv("results/evidence.csv").estimate.tolist() == [7]
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert "The &lt;b&gt;number&lt;/b&gt; is large" in page
    assert "<td>3</td>" in page
    assert "Buckwar" not in page


def test_an_edit_to_a_claim_simulates_nothing_even_in_the_same_file():
    Path("mine.py").write_text(CODE + CLAIMS)
    before = digests(planned(claims={"file": "mine.py"}))
    Path("mine.py").write_text(CODE + CLAIMS.replace("(2, None)", "(4, None)"))
    after = digests(run_all(planned(claims={"file": "mine.py"})))
    changed = {name for step, name in after if after[step, name] != before[step, name]}
    assert changed == {"claims", "numbers", "report"}
    assert pd.read_csv("results/claims.csv").verdict[0] == "contradicted"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["first"].table', '["frist"].table', "large_k fails at claims.py, line 6.*'first'"),
        ("(k, k - 0.5, k + 0.5)", "(k - 0.5, k, k + 0.5)", "with the estimate between"),
        ("(k, k - 0.5, k + 0.5)", "k", r"expected \(estimate, low, high\)"),
        ("(2, None)", "(2, 1)", r"holds must be \(low, high\)"),
        ("yield ", "", "yields no Finding"),
        ('("The <b>number</b> is large")', "", "needs its statement"),
        ("@claim", "#", "has no claim"),
        ("\n@", "\n@claim('Another')\ndef large_k(results): pass\n@", "two claims are called"),
    ],
)
def test_a_faulty_claim_is_refused(old, new, cause):
    Path("claims.py").write_text(CLAIMS.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        run_all(planned(claims={"file": "claims.py"}))


def test_a_study_without_the_papers_experiments_has_none_of_its_claims():
    jobs = planned(experiments={"weak_order": FIRST}, claims={"smallest_effect": 0.1})
    assert "claims" not in {step for step, _ in jobs.all}


def manuscript(body, first=FIRST):
    preamble = r"\documentclass{article}\usepackage{booktabs}\input{results/numbers}"
    Path("paper.tex").write_text(f"{preamble}\n\\begin{{document}}\n{body}\n\\end{{document}}\n")
    return planned(first, claims={"file": "claims.py"}, manuscript="paper.tex")


@pytest.mark.latex
def test_text_in_a_table_stays_text():
    cells = {"50% & more": "[a_b]", "λ₀": r"\input{x} #1 $ {~^}", "<|>": "--", "small": -1.5e-7}
    cells |= {"typed": 1000.12, "computed": 1000 / 3}
    run_all(manuscript(r"\input{results/first}", FIRST | {"params": cells | {"k": 3}}))
    (words,) = pages_of("results/manuscript.pdf")
    for expected in (
        "50% & more",
        "λ0",
        "[a b]",
        r"\input{x} #1 $ {",
        "<|>",
        "--",
        "−1.5×10−7 1000.12 333.3",
    ):
        assert expected.replace(" ", "") in words.replace(" ", "")


@pytest.mark.latex
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (r"\result{small_k}", r"paper\.tex:3: .*no \\result for the claim `small_k'"),
        (r"\input{chapter}", r"chapter\.tex:2: Undefined control sequence"),
        (r"\input{absent}", r"(?s)absent\.tex' not found.*paper\.tex:3"),
        (r"\cite{x}\bibliographystyle{plain}\bibliography{bad}", r"line 1 of file \S*bad\.bib"),
        (r"\input{results/gone}", "shows results/gone.tex, which the present config does not make"),
    ],
)
def test_a_faulty_manuscript_is_refused(body, cause):
    run_all(planned(experiments={"gone": FIRST}))
    Path("results/logs").mkdir()
    Path("results/logs/gone.latex.log").touch()
    Path("chapter.tex").write_text("Fine.\n\\nonsense\n")
    Path("bad.bib").write_text("@misc{x, title={A} author={B}}")
    with pytest.raises(ValueError, match=cause):
        run_all(manuscript(body))


@pytest.mark.latex
def test_a_manuscript_runs_no_command():
    Path("latexmkrc").write_text("system('touch by_perl');")
    run_all(manuscript(r"\immediate\write18{touch by_tex}Escape: \the\pdfshellescape"))
    assert pages_of("results/manuscript.pdf") == ["Escape: 0 1"]
    assert list(Path().glob("by_*")) == []


@pytest.mark.latex
def test_a_manuscript_follows_every_file_that_latex_read_and_keeps_its_bytes():
    files = {"parts/one.tex": r"Old \cite{x}.", "my.bib": "@misc{x, author={Ng}, title={Old}}"}
    Path("parts").mkdir()
    for name, text in files.items():
        Path(name).write_text(text)
    jobs = run_all(
        manuscript(r"\today\include{parts/one}\bibliographystyle{plain}\bibliography{my}")
    )
    job, pdf = jobs.all["manuscript", "manuscript"], Path("results/manuscript.pdf")
    first = pdf.read_bytes()
    run_job(jobs, job)
    assert (pdf.read_bytes(), freshness.is_stale(job, jobs)) == (first, False)
    assert pages_of(pdf)[0] == "Old [1]. 1"
    for name, text in files.items():
        Path(name).write_text(text.replace("Old", "New"))
        assert freshness.is_stale(job, jobs)
        run_job(jobs, job)
    assert "Old" not in "".join(pages_of(pdf))


def study(**config):
    project.init(Path(), blank=True)
    experiments = {"first": FIRST, "second": SECOND}
    Path("config.yaml").write_text(yaml.safe_dump({"seed": 1, "experiments": experiments} | config))


def test_a_table_follows_its_input_and_a_target_follows_the_table():
    study(targets=["copy.tex"])
    with open("Snakefile", "a") as rules:
        rules.write('\nrule copy:\n input: "results/second.tex"\n output: "copy.tex"\n')
        rules.write(' shell: "cp {input} {output}"\n')
    snakemake(Path.cwd())
    assert r"{6} \\" in Path("copy.tex").read_text()
    snakemake(Path.cwd(), "--config", "experiments={first: {params: {k: 4}}}")
    assert r"{8} \\" in Path("copy.tex").read_text()
    assert (
        rules_in(snakemake(Path.cwd(), "--config", "experiments={first: {params: {k: 4}}}")) == {}
    )


def test_without_latexmk_only_the_manuscript_is_refused_and_before_any_job():
    study(manuscript="paper.tex")
    Path("paper.tex").touch()
    Path("bin").mkdir()
    for program in set(os.listdir("/bin")) - {"latexmk"}:
        Path("bin", program).symlink_to(f"/bin/{program}")
    command = [sys.executable, "-m", "snakemake", "--cores", "1"]
    without = os.environ | {"PATH": str(Path("bin").absolute())}
    assert "apt-get install latexmk" in run(command, fails=True, env=without)
    assert not Path("results/first.parquet").exists()
    assert "write_latex" in run([*command, "--dry-run", "results/first.tex"], env=without)


def test_several_targets_in_a_fresh_folder_and_a_damaged_input():
    study()
    snakemake(Path.cwd(), "results/first.parquet", "results/second.tex")
    os.truncate("results/first.parquet", 100)
    output = snakemake(Path.cwd(), "results/second.tex", fails=True)
    assert "snakemake results/first.parquet --cores 1 --force" in output


def test_a_later_date_on_an_input_runs_nothing():
    study()
    snakemake(Path.cwd(), "results/second.parquet")
    shutil.rmtree(".snakemake")
    Path("results/first.parquet").touch()
    assert rules_in(snakemake(Path.cwd(), "results/second.parquet")) == {}
