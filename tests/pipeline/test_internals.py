"""What pdifmp takes from inside Snakemake. The other tests here show what each of those does."""

import re

import pandas as pd

from pdifmp.common.digests import package_files
from pdifmp.pipeline import project
from pdifmp.pipeline.internals import INTERNALS
from tests.workspace import ROOT, snakemake

ASKING = """
from pdifmp.pipeline.internals import INTERNALS

def ask(wildcards):
    print("lacks", [name for name in INTERNALS if name not in dir(workflow)], flush=True)
    return []

rule all:
    input: ask
"""
SMALL = (
    "{seed: 1, experiments: {mine: {kind: distribution, model: glioma, t_end: 1, h: 1, paths: 2}}}"
)


def test_the_installed_snakemake_has_each(tmp_path):
    (tmp_path / "Snakefile").write_text(ASKING)
    assert "lacks []" in snakemake(tmp_path, "--dry-run")


def test_a_study_runs_and_notices_a_change_without_any_of_them(tmp_path):
    project.init(tmp_path, blank=True)
    (tmp_path / "config.yaml").write_text(SMALL)
    text = (tmp_path / "Snakefile").read_text(encoding="utf-8")
    assert text.count("(workflow, ") == 2
    (tmp_path / "Snakefile").write_text(text.replace("(workflow, ", "(object(), "), "utf-8")
    for seed in (2, 3):
        snakemake(tmp_path, "results/mine.parquet", "--config", f"seed={seed}")
        assert pd.read_parquet(tmp_path / "results/mine.parquet").attrs["seed"] == seed


def test_each_is_used_and_only_the_code_for_older_studies_reaches_further():
    files = [*package_files("**/*.py"), ROOT / "Snakefile", *ROOT.glob("workflow/rules/*")]
    texts = {file: file.read_text(encoding="utf-8") for file in files}
    everything = "".join(texts.values())
    assert [name for name in INTERNALS if not re.search(f'"{name}(\\.|"[^:])', everything)] == []
    reaching = r"(?<![\w/])(?<!given\.)_?workflow\.(?!rst)\w"
    assert [file.name for file, text in texts.items() if re.search(reaching, text)] == ["compat.py"]
