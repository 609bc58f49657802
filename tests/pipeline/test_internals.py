"""What pdifmp takes from inside Snakemake. The other tests here show what each of those does."""

import re
import tomllib
from importlib.metadata import version
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from snakemake.settings.types import StorageSettings

from pdifmp.common.digests import package_files
from pdifmp.pipeline.internals import INTERNALS, WORKING, Snakemake
from tests.workspace import ROOT, snakemake

ASKING = """
from pdifmp.pipeline.internals import INTERNALS, Snakemake

def ask(once_read):
    for name in INTERNALS:
        if name.startswith(("dag.", "dag_", "remote_")) == once_read:  # these come later
            Snakemake(workflow).get(name)
            print("found", name, flush=True)
    return []

ask(once_read=False)

rule all:
    input: lambda wildcards: ask(once_read=True)
"""


def test_the_installed_snakemake_has_each(tmp_path):
    (tmp_path / "Snakefile").write_text(ASKING)
    found = re.findall(r"^found (.*)", snakemake(tmp_path, "--dry-run"), re.MULTILINE)
    assert set(found) == set(INTERNALS)


@pytest.mark.parametrize("name", INTERNALS)
def test_a_missing_one_is_named_with_the_versions_that_work(name):
    with pytest.raises(SystemExit) as stop:
        Snakemake(SimpleNamespace()).get(name)
    for part in (f"`workflow.{name}`", f"Snakemake {version('snakemake')}", WORKING):
        assert part in stop.value.code


def test_a_missing_one_is_not_written_to_in_silence():
    workflow = SimpleNamespace(config={}, config_settings=SimpleNamespace())
    with pytest.raises(SystemExit, match="overwrite_config"):
        Snakemake(workflow).drop_its_reading_of_the_config()


def test_a_default_storage_provider_is_named():
    workflow = SimpleNamespace(storage_settings=StorageSettings(default_storage_provider="fs"))
    assert Snakemake(workflow).options_that_move_files() == ["--default-storage-provider fs"]


def test_the_versions_said_to_work_include_the_pinned_one():
    pins = (ROOT / "envs/requirements.txt").read_text()
    assert re.search(r"^snakemake==(\S+)", pins, re.MULTILINE)[1] in Requirement(WORKING).specifier


def test_pip_installs_just_the_versions_said_to_work():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert WORKING in project["dependencies"]


def test_each_is_used_and_no_other_file_reaches_into_snakemake():
    files = [*package_files("**/*.py"), ROOT / "Snakefile", *ROOT.glob("workflow/rules/*")]
    texts = {file: file.read_text(encoding="utf-8") for file in files}
    everything = "".join(texts.values())
    assert [name for name in INTERNALS if not re.search(f'"{name}"[^:]', everything)] == []

    reaching = r"\b_workflow\b|(?<![\w./])workflow\.\w|(import|from) snakemake(?!\.utils)"
    assert [file.name for file, text in texts.items() if re.search(reaching, text)] == [
        "internals.py"
    ]
