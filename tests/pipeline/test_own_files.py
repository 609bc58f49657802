"""A user's file finds what lies around it, as it does when Python runs it."""

import shutil
import sys
from pathlib import Path

import pytest

from pdifmp.experiments.sources import Sources, source_digest
from pdifmp.pipeline import meaning

READS_ABOVE = """
from pathlib import Path
DATA = Path(__file__).parent.parent / "k.txt"
def value():
    return DATA.read_text()
"""


def test_a_file_knows_its_full_path_and_its_digest_does_not(tmp_path, monkeypatch):
    (tmp_path / "first/study").mkdir(parents=True)
    (tmp_path / "first/study/mine.py").write_text(READS_ABOVE)
    (tmp_path / "first/k.txt").write_text("1")
    for copy in ("same", "edited"):
        shutil.copytree(tmp_path / "first", tmp_path / "deeper" / copy)
    (tmp_path / "deeper/edited/k.txt").write_text("2")
    values, digests = [], []
    for place in ("first", "deeper/same", "deeper/edited"):
        monkeypatch.chdir(tmp_path / place / "study")
        function = Sources([Path()]).function("mine.py:value")
        values.append(function())
        digests.append(meaning.read_by(function, ["mine.py"]))
    assert values == ["1", "1", "2"]
    assert digests[0] == digests[1] != digests[2]


def test_a_function_imports_the_module_beside_it_and_never_a_namesake(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "sibling.py").write_text(f"V = {name!r}")
        (tmp_path / name / "late.py").write_text("def f():\n import sibling\n return sibling.V")
    (tmp_path / "b/early.py").write_text("import sibling\nf = lambda: sibling.V")
    sources = Sources([tmp_path])
    assert sources.function("a/late.py:f")() == "a"
    before = source_digest(sources.origins)
    (tmp_path / "a/sibling.py").write_text("V = 'edited'")
    assert source_digest(sources.origins) != before
    assert sources.function("b/early.py:f")() == "b"
    with pytest.raises(ValueError, match=r"imports sibling, which could be .* top of the file"):
        sources.function("b/late.py:f")
    del sys.modules["sibling"]
