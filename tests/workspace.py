"""Run Snakemake as a user would."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass, field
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
        return run(self.command(*arguments, **options), fails, env=os.environ | self.environment)

    def planned(self, *arguments, **options):
        """How many jobs of each rule a run would start."""
        output = self.run(*arguments, "--dry-run", **options)
        rules = re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE)
        return dict(Counter(rule for rule in rules if rule != "all"))

    def copy(self, folder):
        shutil.copytree(self.folder, folder)
        return Workspace(folder)

    def checksums(self, cache=True):
        files = [*self.folder.glob("figures/[!.]*"), *self.folder.glob("results/**/*.parquet")]
        files += [*self.folder.glob("results/*.csv"), *self.folder.glob("results/*.html")]
        return {
            str(file.relative_to(self.folder)): hashlib.sha256(file.read_bytes()).hexdigest()
            for file in files
            if cache or "cache" not in file.relative_to(self.folder).parts
        }


def run(command, fails=False, **options):
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert (done.returncode != 0) == fails, done.stdout[-6000:]
    return done.stdout


def python(code, **environment):
    return run([sys.executable, "-c", code], env=os.environ | environment)
