"""The range of x in every panel of the glioma sweeps."""

from collections.abc import Mapping

from pdifmp.experiments.records import Experiment
from pdifmp.paper import names


def reads(experiments: Mapping[str, Experiment]) -> list[str]:
    """Return the names of the glioma sweeps that the config has."""
    present = [name for name in names.SWEEPS if name in experiments]
    return [name for name in present if names.is_glioma_sweep(experiments[name].settings)]
