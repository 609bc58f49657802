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
