"""Which source files each step depends on. A change to one of them reruns the step."""

from functools import cache

from pdifmp.common.digests import digest, file_digest, package_files

_LIBRARY = ("engine/*.py", "convergence.py", "coupling.py", "grid.py", "model.py", "request.py")
_STORED = ("run.py", "simulation.py", "storage.py", "version.py", "experiments/panels.py")
_ESTIMATES = ("estimates.py", "orders.py")

SOURCES = {
    "simulate": (*_LIBRARY, *_STORED),
    "table": (*_ESTIMATES, "experiments/tables.py"),
    "variant": ("claims/variants.py", "experiments/tables.py"),
    "summary": (*_ESTIMATES, "claims/data.py", "claims/summary.py"),
    "figure": ("plots/*.py", "plots/*.mplstyle", "text.py"),
    "claims": (*_ESTIMATES, "claims/*.py", "text.py"),
    "report": ("report/*.py", "report/*.html", "report/*.css", "text.py"),
}


@cache
def of_step(step: str) -> str:
    return file_digest(*package_files(*SOURCES[step]))


def of_simulation(kind: str, model_digest: str) -> str:
    own = file_digest(*package_files(f"experiments/{kind}.py"))
    return digest(of_step("simulate"), own, model_digest)
