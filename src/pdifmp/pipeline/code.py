"""Which source files each step depends on. A change to what one of them does reruns the step."""

from pdifmp.common.digests import code_digest, digest, file_digest, package_files
from pdifmp.experiments import KINDS
from pdifmp.pipeline import project

_EVERY_STEP = ("pipeline/steps.py", "pipeline/jobs.py", "common/storage.py", "version.py")
_LIBRARY = (
    "compiler/**/*.py",
    "runtime/*.py",
    "common/grid.py",
    "engine/*.py",
    "model.py",
    "run.py",
    "request.py",
    "common/checks.py",
)
_STUDIES = ("analysis/coupling.py", "analysis/studies.py")
_SHARED = ("panels", "sources", "tables")
_ESTIMATES = ("analysis/estimates.py", "analysis/orders.py")

SOURCES = {
    "simulate": (*_LIBRARY, *_STUDIES, *(f"experiments/{name}.py" for name in (*KINDS, *_SHARED))),
    "table": _ESTIMATES,
    "variant": ("claims/variants.py",),
    "summary": (*_ESTIMATES, "claims/__init__.py", "claims/data.py", "claims/summary.py"),
    "figure": ("plots/*.py", "plots/*.mplstyle", "common/text.py"),
    "claims": (*_ESTIMATES, "claims/*.py", "common/text.py"),
    "report": ("report/*.py", "report/*.html", "report/*.css", "common/text.py"),
}


def of_step(step: str) -> str:
    readings = file_digest(project.READINGS) if step == "report" else None
    return digest(readings, *map(code_digest, package_files(*_EVERY_STEP, *SOURCES[step])))


def of_package() -> str:
    """Of every byte. It is quick, and while it stays the same, so does that of each step."""
    return file_digest(*package_files("**/*.py", "*/*.mplstyle", "report/*.html", "*/*.css"))


def of_all() -> dict[str, str]:
    return {step: of_step(step) for step in SOURCES} | {"package": of_package()}
