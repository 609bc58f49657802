import shlex
import sys

import pytest

from tests.workspace import ROOT, run

PROFILES = ROOT / "workflow" / "profiles"


def test_the_generic_profile_gives_the_same_bytes(quick, workspace, tmp_path):
    submit, asked = tmp_path / "submit", tmp_path / "asked"
    submit.write_text(
        f'echo "$1 $2 $3" >> {shlex.quote(str(asked))}\nsh "$4" > /dev/null 2>&1 &\necho $!\n'
    )
    command = (
        f"sh {shlex.quote(str(submit))} {{threads}} {{resources.mem_mb}} {{resources.runtime}}"
    )
    cluster = "--profile", PROFILES / "generic", "--cluster-generic-submit-cmd", command
    workspace.run(*cluster, "--jobs", 20, "--seconds-between-status-checks", 1)
    assert workspace.checksums() == quick.checksums()
    requests = [line.split() for line in asked.read_text().splitlines()]
    assert len(requests) > 40
    assert all(int(amount) > 0 for request in requests for amount in request)


@pytest.mark.slurm
def test_a_real_slurm_gives_the_same_bytes(quick, workspace, tmp_path_factory):
    cluster = "--profile", PROFILES / "slurm", "--slurm-status-command", "squeue"
    command = workspace.command(*cluster, "--slurm-init-seconds-before-status-checks", 5)
    run(
        [
            sys.executable,
            ROOT / "tests" / "one_node_slurm.py",
            tmp_path_factory.mktemp("s"),
            *command,
        ]
    )
    assert workspace.checksums() == quick.checksums()
