"""All that pdifmp takes from inside Snakemake. Where one is missing, a convenience is lost."""

from functools import reduce
from typing import Any

# Each attribute of `workflow` that is used, and what it serves.
INTERNALS = {
    "current_basedir": "config.yaml is found beside the Snakefile, from any working directory",
    "config_settings": "slips in --configfile and --config are found, and no job reads them again",
    "modifier": "as a module, pdifmp leaves the outer workflow's config alone",
    "configfiles": "files that git does not track reach an archive, and a node of its own",
    "executor_plugin": "a run that finds nothing to do still fails if a target is stale",
    "remote_execution_settings": "a study's queue.py does not hide Python's own from a job",
}


def get(workflow: Any, name: str, default: Any = None) -> Any:
    """Return an attribute of one of the INTERNALS, or the default if this Snakemake lacks it."""
    assert name.partition(".")[0] in INTERNALS
    try:
        return reduce(getattr, name.split("."), workflow)
    except AttributeError:
        return default


def put(workflow: Any, name: str, value: Any) -> None:
    """Set an attribute of one of the INTERNALS, if this Snakemake has it."""
    owner, _, attribute = name.rpartition(".")
    if hasattr(found := get(workflow, owner), attribute):
        setattr(found, attribute, value)
