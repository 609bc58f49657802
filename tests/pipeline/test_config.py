import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pdifmp.experiments.config import fields
from pdifmp.experiments.sources import Sources
from pdifmp.pipeline.config import reading
from pdifmp.pipeline.config.errors import ConfigError
from tests.plans import default_jobs, digests, jobs_for, result_of
from tests.workspace import PAPER_FIGURES, ROOT


def sweep(text):
    return f"experiments: {{glioma_lambda0: {{{text}}}}}"


def shards(jobs, name="glioma_lambda0"):
    return set(jobs.all["table", name].inputs)


def shard_needs(jobs, name, paths):
    return jobs.shard(min(shards(jobs, name)).parent.name, range(paths)).needs


def test_the_default_config_has_the_papers_sizes():
    experiments = default_jobs().plan.experiments
    assert set(PAPER_FIGURES) <= set(experiments)
    for name in PAPER_FIGURES[2:6]:
        settings = experiments[name].settings
        assert (settings.h, settings.t_end) == (1e-4, 360)
        assert settings.paths >= 128
    assert all(job.needs.mem_mb <= 1600 for job in default_jobs().all.values())


@pytest.mark.parametrize(
    "override",
    [
        *(sweep(f"h: {h}") for h in ("1e-4", "1.0e-4", "0.0001", '"1e-4"', "10^-4")),
        sweep("t_end: 360.0, paths: 2.56e2, vary: {lambda0: ['0.2', 7e-1, 2.0, 5]}"),
        sweep("scheme: tem, clip_rate: 'false', points: '720', show: x, rate_bound: 'null'"),
        sweep("params: {b: 0.2, a: 0.5}, y0: [-0.0, 0.1], v0: 0.00021, shard_paths: 7"),
        "{seed: '1', only: '', limits: {steps: 1e15}, claims: {smallest_effect: 1e-1}}",
        "experiments: {example2_rmse: {rate_bound: 2, reference: exact}}",
        "experiments: {example2_rmse: {schemes: tem, component: y}}",
        "models: {glioma: {params: {lambda0: 7e-1}}, gbm_poisson: null}",
        sweep("kind: SWEEP, scheme: TEM, at_domain: Count, caption: , params: "),
        "experiments: {example2_rmse: {reference: Exact, decisions: SHARED, y0: 50}}",
    ],
)
def test_other_spellings_and_restated_defaults_change_nothing(override):
    assert digests(jobs_for(override)) == digests(default_jobs())


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 2**80))
def test_numbers_survive_as_text(number, whole):
    assert (fields.number(repr(number)), fields.whole(str(whole))) == (number, whole)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sed: 2", "config: unknown key 'sed'; did you mean 'seed'"),
        ("seed: -1", "config.seed: expected greater than or equal to 0"),
        (sweep("pahts: 9"), "glioma_lambda0: unknown key 'pahts'; did you mean 'paths'"),
        (sweep("params: {lamda1: 9}"), "did you mean 'lambda1'"),
        ("models: {glioma: {params: {kplus: 1}}}", "models.glioma: .*did you mean 'k_plus'"),
        ("models: {gloima: {}}", "did you mean 'glioma'"),
        (sweep("kind: swep"), "did you mean 'sweep'"),
        (sweep("model: absent.py:model"), "'absent.py' is not in"),
        (sweep("scheme: exact"), "needs Model"),
        (sweep("show: y"), "unknown component to show 'y'"),
        (sweep("show: [x, z, v]"), "at most 2 items"),
        (sweep("at_domain: bounce"), "unknown at_domain 'bounce'"),
        (sweep("at_domain: reflect, y0: [2, 0]"), "starts beyond the reflecting boundary 'x = 1'"),
        ("experiments: {weak_order: {at_domain: stop}}", "needs a domain"),
        (sweep("kind: distribution, show: stopped_at"), "needs a boundary that stops"),
        (sweep("figure: draw"), "expected FILE.py:FUNCTION"),
        (sweep("h: 0"), r"\.h: expected greater than 0"),
        (sweep("h: .nan"), r"\.h: .*finite"),
        (sweep("h: yes"), r"\.h: .*finite number, found True"),
        (sweep("h: null"), "glioma_lambda0: h is needed"),
        (sweep("h: small"), "expected a number such as"),
        (sweep("h: '0,001'"), "decimal comma"),
        (sweep("paths: 2.5"), "expected a whole number"),
        (sweep("y0: 3"), "y0 must hold one number for each"),
        (sweep("y0: [1]"), "one number for each"),
        (sweep("params: {turn_probability: 2}"), "must lie in"),
        (sweep("params: {lambda0: 2}"), "both params and vary"),
        (sweep("vary: {lambda0: []}"), "the list is empty"),
        (sweep("vary: {lambda0: {from: 1, to: 2}}"), "lambda0: a range needs from, to and count"),
        (sweep("vary: {lambda0: {form: 1}}"), "did you mean 'from'"),
        (sweep("vary: {lambda0: {from: 1, to: 2, count: 1}}"), "count must be from 2 to 64"),
        (sweep("vary: {lambda0: {from: 1, to: 1, count: 2}}"), "listed twice"),
        (sweep("vary: {lambda0: {from: 0, to: 1, count: 2, scale: log}}"), "cannot reach .* 0"),
        (sweep("vary: {lambda0: {from: 1, to: 2, count: 2, scale: ln}}"), "unknown scale 'ln'"),
        (sweep("vary: {lambda0: null}"), "vary is empty"),
        (sweep("vary: {lambda0: [1, 1.0]}"), "listed twice"),
        (sweep("vary: {a: [1], b: [1]}"), "one or two parameters"),
        (sweep("domain: {x: [1, -1]}"), r"must be \[low, high\]"),
        (sweep("h: 1e-14"), r"3.6e\+16 steps .*limits.steps"),
        (sweep("rate_bound: 1e12"), "proposals .*lower rate_bound"),
        (sweep("points: 1e11"), "GB of memory .*lower points"),
        (sweep("h: 1, paths: 1e7"), "GB of saved output.*limits.saved_gb"),
        (sweep("paths: 1e5, shard_paths: 1"), "jobs, past .*raise shard_paths"),
        ("experiments: {glioma_lamda0: {paths: 9}}", "did you mean 'glioma_lambda0'"),
        ("experiments: {new: {kind: sweep, model: glioma}}", "t_end: this is missing"),
        ("experiments: {'../up': {}}", "not a safe file name"),
        ("experiments: {'a b; c': {}}", "not a safe file name"),
        ("experiments: {größe: {}}", "differ on how to store 'ö'.*`title` may be any text"),
        ("experiments: {Claims: {}}", "share its files with 'claims'"),
        ("experiments: {weak_order: {params: {mean_jump: 1}}}", "E y is infinite"),
        ("claims: {variants: {odd: {y0: [1]}}}", "claims.variants.odd: y0 must hold"),
    ],
)
def test_a_bad_config_is_refused_by_name(override, message):
    with pytest.raises(ConfigError, match=message):
        jobs_for(override)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: [0,2, 0,7]", "0,2 looks like a decimal comma"),
        ("a: [0,2; 0,7]", "decimal comma"),
        ("a: [0,05]", "0,05 looks like a decimal comma"),
        ("b: 1\na: {h: 0,001}", "line 2: 0,001 looks like a decimal comma"),
        ("a: 1\na: 2", "'a' is given twice"),
        ("seed: 010", "base 8"),
        ("a: [1", "not valid YAML"),
    ],
)
def test_slips_that_yaml_would_misread(text, message):
    with pytest.raises(ConfigError, match=message):
        reading.read_text(text, "file")


def test_a_bom_windows_line_ends_and_tight_lists_are_fine(workspace, tmp_path):
    file = tmp_path / "windows.yaml"
    text = "only: glioma_lambda0\nexperiments:\n  glioma_lambda0:\n    vary: {lambda0: [1,2,5]}\n"
    file.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert workspace.planned(files=[file]) == {"simulate_paths": 3, "tabulate": 1, "draw": 1}


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("experiments={glioma_lambda0: {pahts: 9}}", "did you mean 'paths'"),
        ("experiments={glioma_lambda0: {vary: {lambda0: [0,2, 0,7]}}}", "decimal comma"),
        ("only=glioma_lamda0", "did you mean 'glioma_lambda0'"),
    ],
)
def test_snakemake_refuses_without_a_traceback_or_any_output(workspace, argument, message):
    output = workspace.run(config=[argument], fails=True)
    assert message in output
    assert "Traceback" not in output
    assert not (workspace / "results").exists()


def test_a_new_sweep_value_adds_one_panel_unless_it_raises_the_bound():
    before = shards(default_jobs())
    assert len(shards(jobs_for(sweep("vary: {lambda0: [0.2, 1, 0.7, 2, 5]}"))) - before) == 2
    assert not shards(jobs_for(sweep("vary: {lambda0: [0.2, 0.7, 2, 5, 9]}"))) & before


def test_a_parameter_reaches_only_what_uses_it():
    before, after = default_jobs(), jobs_for("models: {glioma: {params: {lambda0: 0.6}}}")
    changed = {
        name for name in before.names("table") if shards(before, name) != shards(after, name)
    }
    assert changed == {"tem_vs_tsm", "glioma_strong_error", "outlook_costs"}  # sweeps set their own


def test_needs_grow_with_the_work():
    small, large = (jobs_for(sweep(f"paths: {n}, shard_paths: {n}")) for n in (256, 25_600))
    needs = shard_needs(small, "glioma_lambda0", 256), shard_needs(large, "glioma_lambda0", 25_600)
    assert all(less < more for less, more in zip(*needs, strict=True))


MODEL = """
import dataclasses, pathlib, pdifmp, helper
SCALE = float(pathlib.Path(__file__).with_name("scale.txt").read_text())
mine = dataclasses.replace(pdifmp.models.glioma, rate=lambda t, y, v, p: SCALE * helper.rate(p))
"""


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("mine.py", MODEL.replace("SCALE *", "SCALE +")),
        ("helper.py", "def rate(p): return p.lambda1"),
        ("scale.txt", "0.6"),
    ],
)
def test_an_edit_to_a_users_model_or_to_what_it_reads_changes_its_shards(tmp_path, file, text):
    files = {"mine.py": MODEL, "helper.py": "def rate(p): return p.lambda0", "scale.txt": "0.5"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    before, again = (jobs_for(sweep("model: 'mine.py:mine'"), folder=tmp_path) for _ in range(2))
    (tmp_path / file).write_text(text)
    after = jobs_for(sweep("model: 'mine.py:mine'"), folder=tmp_path)
    assert shards(before) == shards(again)
    assert not shards(before) & shards(after)
    assert shards(before, "glioma_lambda1") == shards(after, "glioma_lambda1")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1\ny = 1 / 0", "mine.py, line 2: ZeroDivisionError"),
        ("def (", "SyntaxError"),
        ("from pdifmp.models import glioma as mien", "did you mean 'mien'"),
    ],
)
def test_a_bad_model_file_is_named(tmp_path, code, message):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(ConfigError, match=message):
        jobs_for(sweep("model: 'mine.py:mine'"), folder=tmp_path)


def test_a_models_digest_ignores_comments_names_and_layout(tmp_path):
    files = {"mine.py": MODEL, "helper.py": "def rate(p): return p.lambda0", "scale.txt": "0.5"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    before = jobs_for(sweep("model: 'mine.py:mine'"), folder=tmp_path)
    (tmp_path / "mine.py").write_text("# mine\n" + MODEL.replace("SCALE", "factor"))
    (tmp_path / "helper.py").write_text("def rate(q):\n    found = q.lambda0\n    return found")
    assert digests(jobs_for(sweep("model: 'mine.py:mine'"), folder=tmp_path)) == digests(before)


def test_a_models_files_are_those_that_are_not_installed(tmp_path, monkeypatch):
    """As in a checkout or a home folder, where installed packages lie below the model's file."""
    monkeypatch.chdir(tmp_path)
    for name in ("site-packages/library.py", "package/helper.py"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    imports = "import library\nfrom package import helper\nfrom pdifmp.models import glioma"
    (tmp_path / "mine.py").write_text(imports)
    for _ in range(2):
        sources = Sources([tmp_path])
        sources.model("mine.py:glioma")
        files = list(sources.origins["mine.py:glioma"].digests)
        assert files == ["mine.py", str(tmp_path / "package/helper.py")]


@pytest.mark.parametrize("name", ["2024_01", "0x10", "010", "1e3", "on", "2024-01-05", "report"])
def test_a_name_is_text(name):
    entry = "{kind: sweep, model: glioma, t_end: 1, h: 1, paths: 2}"
    plan = jobs_for(f"{{only: [{name}], experiments: {{{name}: {entry}}}}}").plan
    assert (plan.only, list(plan.experiments)[-1]) == ([name], name)
    assert reading.read_assignment(f"only={name}") == {"only": name}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_file_with_a_byte_order_mark_or_as_json_with_tabs_is_the_same(tmp_path, encoding):
    clean, file = reading.read_file(ROOT / "config.yaml"), tmp_path / "config.yaml"
    clean["experiments"]["weak_order"]["title"] = "𝔼 y"
    for text in (yaml.safe_dump(clean, sort_keys=False), json.dumps(clean, indent="\t")):
        file.write_text(text, encoding=encoding, newline="\r\n")
        assert digests(jobs_for(json.dumps(reading.read_file(file)))) == digests(
            jobs_for(json.dumps(clean))
        )


def test_a_file_in_an_unmarked_encoding_is_read_or_refused(tmp_path):
    (tmp_path / "mine.yaml").write_text("title: é", encoding="utf-16-le")
    assert reading.read_file(tmp_path / "mine.yaml") == {"title": "é"}
    (tmp_path / "mine.yaml").write_text("title: é", encoding="cp1252")
    with pytest.raises(ConfigError, match="save it as UTF-8"):
        reading.read_file(tmp_path / "mine.yaml")


def test_needs_follow_the_models_width_and_cost(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np, pdifmp\n"
        "def of(d): return pdifmp.Model(state=[f'x{k}' for k in range(d)], y0=np.ones(d),\n"
        "    drift=lambda t, y, v, p: np.sin(y - y[:, None]).mean(axis=1))\n"
        "narrow, wide = of(2), of(60)"
    )
    entry = "kind: sweep, t_end: 1, h: 1e-5, paths: 256, shard_paths: 256, points: 2"
    experiments = ", ".join(f"{x}: {{model: 'mine.py:{x}', {entry}}}" for x in ("narrow", "wide"))
    jobs = jobs_for(f"experiments: {{{experiments}}}", folder=tmp_path)
    narrow, wide = (shard_needs(jobs, name, 256) for name in ("narrow", "wide"))
    assert wide.runtime > narrow.runtime + 256e5 * 60**2 * 1e-9 / 60  # a sine takes over 1 ns
    assert wide.mem_mb > narrow.mem_mb > 2 * 630


def test_an_override_does_not_reach_through_a_yaml_alias(workspace):
    config = ["experiments={glioma_ab_high_lambda0: {vary: {a: [1]}}}"]
    planned = workspace.planned("figures/glioma_ab_low_lambda0.pdf", config=config)
    assert planned["simulate_paths"] == 4


def test_a_configfile_in_utf16_stops_snakemake_itself_as_the_manual_says(workspace, tmp_path):
    """Snakemake reads it before any of our code runs. If this fails, config.md can say less."""
    (file := tmp_path / "mine.yaml").write_text("seed: 2", encoding="utf-16")
    assert "UnicodeDecodeError" in workspace.run("--dry-run", files=[file], fails=True)


MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"


@pytest.mark.parametrize("in_the_model", [MICRO, MU])
@pytest.mark.parametrize("in_the_config", [MICRO, MU])
def test_the_micro_sign_and_mu_name_one_parameter(
    tmp_path, monkeypatch, in_the_model, in_the_config
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import pdifmp\n"
        f"mine = pdifmp.Model(state=['x'], y0=0, params={{'{in_the_model}': 1}},\n"
        f"    drift=lambda t, y, v, p: p.{MICRO})",
        encoding="utf-8",
    )
    entry = {"kind": "distribution", "model": "mine.py:mine", "t_end": 1, "h": 1, "paths": 2}
    given = result_of(entry | {"params": {in_the_config: 3}})
    varied = result_of(entry | {"vary": {in_the_config: [4, 5]}})
    assert [*given.sample.x, *varied.sample.x] == [3, 3, 4, 4, 5, 5]
