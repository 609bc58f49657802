"""Planning keeps the parse of source files between commands. Try to get a stale result past it."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pdifmp.experiments.sources import Sources, with_boundaries
from pdifmp.pipeline import code, meaning
from pdifmp.pipeline.config import reading
from pdifmp.pipeline.jobs import Jobs
from pdifmp.pipeline.planning import make_plan
from tests.plans import default_jobs

PACKAGE = {
    "__init__.py": "",
    "step.py": "from mine import first\nNAMES = 'table.txt', 'later.txt'",
    "first.py": "from mine.deep import aaa",
    "table.txt": "1",
    "broken.py": "def (",
    "deep/__init__.py": "",
    "deep/aaa.py": "X = 1",
    "deep/bbb.py": "X = 2",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def edit_by_stealth(file, old, new):
    """Change a file, and keep its size, its inode and its dates."""
    before, text = file.stat(), file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size


@pytest.fixture
def package(tmp_path, monkeypatch):
    write(tmp_path / "mine", PACKAGE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PDIFMP_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "mine"


def found(_=None):
    return code.Code().of("mine.step")


def test_the_second_command_parses_nothing_unless_the_parser_has_changed(package, monkeypatch):
    before = found()
    monkeypatch.setattr(code, "mentions", lambda source: 1 / 0)
    assert found() == before
    monkeypatch.setattr(code, "_PARSER", "that of another Python")
    with pytest.raises(ZeroDivisionError):
        found()


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("deep/aaa.py", "1", "3"), ("first.py", "aaa", "bbb"), ("table.txt", "1", "2")],
)
def test_an_edit_that_keeps_size_and_date_is_noticed(package, monkeypatch, file, old, new):
    before = found()
    edit_by_stealth(package / file, old, new)
    after = found()
    monkeypatch.setenv("PDIFMP_CACHE_DIR", str(package.parent / "empty"))
    assert before != after == found()


def test_a_named_file_that_appears_later_is_noticed(package):
    before = found()
    (package / "later.txt").write_text("1")
    assert found() != before


@pytest.mark.parametrize(
    "damage",
    [lambda x: b"", lambda x: x[:-5], lambda x: x.replace(b"aaa", b"bbb")],
    ids=["emptied", "cut short", "altered"],
)
def test_a_damaged_entry_is_not_believed(package, damage):
    before, entries = found(), list(package.parent.glob("cache/*"))
    assert len(entries) == 2
    for entry in entries:
        entry.write_bytes(damage(entry.read_bytes()))
    assert found() == before


def test_a_cache_that_cannot_be_written_changes_nothing(package, monkeypatch):
    before = found()
    monkeypatch.setenv("PDIFMP_CACHE_DIR", str(package / "table.txt" / "below a file"))
    assert found() == before


def test_commands_may_fill_the_cache_at_the_same_time(package):
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(found, range(8))) == {found()}


STUDY = {
    "mine.py": """
import os, pathlib, warnings, pdifmp, helper
warnings.warn("a warning from my file")
RATE = helper.RATE * float(pathlib.Path("rate.txt").read_text()) * float(os.environ["MY_RATE"])
model = pdifmp.Model(state=["x"], y0=1, drift=lambda t, y, v, p: -RATE * y[0] + 0.5)
""",
    "helper.py": "RATE = 2",
    "rate.txt": "3",
}


def test_a_users_files_are_run_and_may_warn_at_every_command(tmp_path, monkeypatch):
    def digest(assignment="seed=1"):
        entry = {"kind": "sweep", "model": "mine.py:model", "t_end": 1, "h": 0.5, "paths": 2}
        config = reading.read_assignment(assignment) | {"experiments": {"one": entry}}
        with pytest.warns(UserWarning, match="a warning from my file"):
            return Jobs(make_plan(config, [Path()])).tables["one"].digest

    write(tmp_path, STUDY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("MY_RATE", "1")
    seen = [digest()]
    assert digest() == seen[0]
    for file, old, new in [
        ("mine.py", "0.5", "0.7"),
        ("helper.py", "2", "5"),
        ("rate.txt", "3", "7"),
    ]:
        edit_by_stealth(tmp_path / file, old, new)
        seen.append(digest())
    monkeypatch.setenv("MY_RATE", "2")
    seen += [digest(), digest("seed=2")]
    assert len(set(seen)) == 6


@pytest.mark.parametrize(
    "name", ["example1_rmse", "example2_rmse", "switching_own_jumps", "tem_vs_tsm"]
)
def test_an_audit_would_not_change_the_meaning_of_a_built_in_model(name):
    settings = default_jobs().plan.experiments[name].settings
    model = Sources().model(settings.model)
    model = with_boundaries(model, {model.state[0]: [-100, 100]}, "reflect")
    requests = settings.requests_to_trace(model)
    assert meaning.of(settings.model, model, requests) == meaning.of("a user's", model, requests)
