"""Run Snakemake as a user would."""

import atexit
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
QUICK = ROOT / "workflow" / "quick.yaml"
PAPER_FIGURES = (
    "example1_rmse",
    "example2_rmse",
    "glioma_lambda0",
    "glioma_lambda1",
    "glioma_ab_high_lambda0",
    "glioma_ab_low_lambda0",
    "tem_vs_tsm",
)


@dataclass
class Workspace:
    folder: Path
    environment: dict = field(default_factory=dict)

    def __truediv__(self, name):
        return self.folder / name

    def command(self, *arguments, config=(), files=(QUICK,), cores=2):
        command = [sys.executable, "-m", "snakemake", *arguments, "--cores", cores]
        command += ["--snakefile", ROOT / "Snakefile", "--directory", self.folder]
        command += ["--configfile", *files] + (["--config", *config] if config else [])
        return [str(part) for part in command]

    def run(self, *arguments, fails=False, **options):
        command = self.command(*arguments, **options)
        if self.environment:
            return run(command, fails, env=os.environ | self.environment)
        return launch(*command[2:], fails=fails)

    def planned(self, *arguments, **options):
        """How many jobs of each rule a run would start."""
        return rules_in(self.run(*arguments, "--dry-run", **options))

    def copy(self, folder):
        shutil.copytree(self.folder, folder)
        return Workspace(folder)

    def one_shard_of_each_rule(self):
        patterns = (f"results/cache/{kind}-*/*.sample.parquet" for kind in ("sweep", "weak_error"))
        return [min(self.folder.glob(pattern)).relative_to(self.folder) for pattern in patterns]

    def checksums(self, cache=True):
        files = [*self.folder.glob("figures/[!.]*"), *self.folder.glob("results/**/*.parquet")]
        files += [*self.folder.glob("results/*.csv"), *self.folder.glob("results/*.html")]
        return {
            str(file.relative_to(self.folder)): hashlib.sha256(file.read_bytes()).hexdigest()
            for file in files
            if cache or "cache" not in file.relative_to(self.folder).parts
        }


def rules_in(output):
    rules = re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE)
    return dict(Counter(rule for rule in rules if rule != "all"))


@cache
def _launcher():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    server = subprocess.Popen([sys.executable, "-u", "-m", "tests.launcher"], cwd=ROOT, **pipes)
    atexit.register(server.communicate)
    return server


def launch(*words, cwd=ROOT, fails=False):
    """`snakemake …` or `pdifmp …` in a process of its own, which has its imports done already."""
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as output:
        print(json.dumps([list(map(str, words)), str(cwd), output.name]), file=_launcher().stdin)
        code, printed = int(_launcher().stdout.readline()), output.read()
    assert (code != 0) == fails, printed[-6000:]
    return printed


def snakemake(folder, *arguments, fails=False):
    """As typed in a study's folder."""
    output = launch("snakemake", *arguments, "--cores", "2", cwd=folder, fails=fails)
    assert "Traceback" not in output
    return output


def run(command, fails=False, **options):
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert (done.returncode != 0) == fails, done.stdout[-6000:]
    return done.stdout


def pages_of(pdf):
    """The words on each page of a PDF, as Poppler reads them."""
    return [
        " ".join(page.split()) for page in run(["pdftotext", "-raw", pdf, "-"]).split("\f")[:-1]
    ]


def python(code, **environment):
    return run([sys.executable, "-c", code], env=os.environ | environment)
