"""The workflow with a storage provider, on nodes that share no disk."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdifmp.pipeline import project
from tests.workspace import QUICK, Workspace, run, snakemake

PLUGINS = Path(__file__).with_name("plugins")
FILES = {
    "mine.py": """
import numpy as np, pdifmp
from lib.helper import drift

SPEED = np.load("large.npy")[-1]
model = pdifmp.Model(state=["x"], y0=0, params={"a": SPEED}, drift=drift, diffusion=lambda *_: 1)

def observe(t, y, v, p, row):
    return -((row.x - y[0]) ** 2) / 2

def outcome(run):
    return run.y[:, -1, 0] * np.loadtxt("factor" + ".txt")
""",
    "lib/helper.py": "RATE = float(open('rate.txt').read())\ndrift = lambda t, y, v, p: p.a * RATE",
    "rate.txt": "2",
    "factor.txt": "3",
    "raw.csv": "t,x\n1,2\n",
}
COMMON = {"model": "mine.py:model", "h": 0.5}
EXPERIMENTS = {
    "paths": COMMON | {"kind": "sweep", "t_end": 1, "paths": 4, "points": 2},
    "slope": COMMON | {"kind": "sensitivity", "outcome": "mine.py:outcome", "t_end": 1, "paths": 8},
    "fit": COMMON | {"kind": "fit", "observe": "mine.py:observe", "data": "clean.csv", "draws": 20},
}
EXPERIMENTS["slope"]["inputs"] = ["factor.txt"]
EXPERIMENTS["fit"] |= {"prior": {"a": [0, 3]}, "particles": 16}
CLEANING = """
rule clean:
    input: local("raw.csv")
    output: "clean.csv"
    shell: "cp {input} {output}"
"""


def own_study(folder):
    """A study outside git, with a helper, data from a rule, and a file too large to be a source."""
    project.init(folder, blank=True)
    (folder / "lib").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    np.save(folder / "large.npy", np.ones(1_300_000))
    (folder / "config.yaml").write_text(json.dumps({"seed": 1, "experiments": EXPERIMENTS}))
    with (folder / "Snakefile").open("a") as file:
        file.write(CLEANING)
    return Workspace(folder)


def on_islands(study, storage, *arguments, **environment):
    (islands := study.folder.parent / "islands").mkdir(exist_ok=True)
    path = os.pathsep.join([str(PLUGINS), os.environ.get("PYTHONPATH", "")])
    environment |= {"ISLANDS": str(islands), "PYTHONPATH": path}
    options = "--executor island --jobs 2 --shared-fs-usage none --seconds-between-status-checks 1"
    command = [sys.executable, "-m", "snakemake", *arguments, *options.split(), *storage]
    return run(command, cwd=study.folder, env=os.environ | environment)


def in_folder(folder):
    if not shutil.which("rsync"):
        pytest.skip("Snakemake's fs storage needs rsync")
    return "--default-storage-provider", "fs", "--default-storage-prefix", f"{folder}/"


def test_a_study_of_ones_own_gives_the_same_bytes_without_a_shared_disk(tmp_path):
    here, there = own_study(tmp_path / "here"), own_study(tmp_path / "there")
    snakemake(here.folder)
    storage = in_folder(tmp_path / "bucket")
    on_islands(there, storage)
    assert there.checksums(cache=False) == here.checksums(cache=False)
    assert not (there / "clean.csv").exists()
    assert "Nothing to be done" in snakemake(there.folder, *storage)

    # With a provider and a shared disk, a typed target is the stored copy.
    (there / "factor.txt").write_text("5")
    snakemake(there.folder, "results/slope.parquet", *storage)
    stored = pd.read_parquet(tmp_path / "bucket/results/slope.parquet")
    assert stored.derivative[0] == pytest.approx(10)


def test_the_claims_run_without_a_shared_disk(quick, tmp_path):
    project.init(tmp_path / "study")
    study = Workspace(tmp_path / "study")
    for file in quick.folder.glob("results/**/*.parquet"):
        if file.parent.name in ("results", "variants") and not file.name.startswith("redraw"):
            (study / "results/variants").mkdir(parents=True, exist_ok=True)
            (study / file.relative_to(quick.folder)).write_bytes(file.read_bytes())
    on_islands(study, in_folder(tmp_path / "bucket"), "results/claims.csv", "--configfile", QUICK)
    assert study.checksums(cache=False).items() <= quick.checksums(cache=False).items()
    assert (tmp_path / "bucket/results/claims.csv").is_file()


@pytest.fixture
def bucket():
    """The options and the environment for an S3 bucket on moto's server, on this machine."""
    import boto3

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, keys = f"http://127.0.0.1:{port}", {"aws_access_key_id": "x", "aws_secret_access_key": "x"}
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        while server.poll() is None and socket.socket().connect_ex(("127.0.0.1", port)):
            time.sleep(0.1)
        client = boto3.client("s3", endpoint_url=url, region_name="us-east-1", **keys)
        client.create_bucket(Bucket="study")
        options = "--default-storage-provider s3 --default-storage-prefix s3://study/"
        options += f" --storage-s3-endpoint-url {url}"
        environment = {f"SNAKEMAKE_STORAGE_S3_{name}_KEY": "x" for name in ("ACCESS", "SECRET")}
        yield options.split(), environment | {"AWS_EC2_METADATA_DISABLED": "true"}
        server.terminate()


@pytest.mark.s3
@pytest.mark.timeout(1800)  # each job starts two Snakemakes, and fetches the study first
def test_the_quick_workflow_gives_the_same_bytes_through_s3(quick, bucket, tmp_path):
    project.init(tmp_path / "study")
    study, (storage, environment) = Workspace(tmp_path / "study"), bucket
    on_islands(study, storage, "--configfile", QUICK, **environment)
    assert study.checksums(cache=False) == quick.checksums(cache=False)
