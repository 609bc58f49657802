import shutil
import signal

import pytest
from hypothesis import settings

from tests.workspace import Workspace

# Seeded, and without a deadline, as a first example may wait for the compiler.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and the tests of an interruption would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "a folder")


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """A finished quick run. Tests that change it work on a copy."""
    workspace = Workspace(tmp_path_factory.mktemp("quick") / "with space")
    workspace.run()
    return workspace


@pytest.fixture
def finished(quick, tmp_path):
    return quick.copy(tmp_path / "a copy")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    has_latex = shutil.which("latexmk") and shutil.which("pdftotext")
    for item in items:
        if item.get_closest_marker("latex") and not has_latex:
            item.add_marker(pytest.mark.skip(reason="needs latexmk and pdftotext"))
        if "quick" in item.fixturenames:  # on one worker, so that it is run once
            item.add_marker(pytest.mark.xdist_group("quick"))
